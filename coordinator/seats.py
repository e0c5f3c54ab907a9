"""Which process holds each id in a series of solves, and when it was last heard, with no I/O."""

from dataclasses import dataclass

from ..common.errors import ProblemError
from ..protocol.coordination.series import Seat
from .claims import Claim, Claims


@dataclass
class _Holder(Claim):
    """Its token is empty once it has left."""

    call: int = 0
    is_done: bool = False  # whether it has left for good


class Seats(Claims[_Holder]):
    def __init__(self, agents: int) -> None:
        super().__init__(agents)
        self.awaited_since: dict[int, float] = {}  # those who have made no call meanwhile
        self.is_new = True  # whether no agent has solved anything before it came to us

    @property
    def are_all_done(self) -> bool:
        return sum(holder.is_done for holder in self.claims.values()) == self.agents

    def is_live(self, agent: int, now: float) -> bool:
        return super().is_live(agent, now) and bool(self.claims[agent].token)

    def present(self, now: float) -> list[int]:
        return [agent for agent in self.claims if self.is_live(agent, now)]

    def silence(self, agent: int, now: float) -> float | None:
        """How long it is since the agent spoke, or None if it never has."""
        return now - self.claims[agent].seen_at if agent in self.claims else None

    def lateness(self, agent: int, now: float) -> float:
        """For how long others have waited for the agent to call, over any number of solves."""
        return now - self.awaited_since.setdefault(agent, now)

    def excuse(self, seconds: float) -> None:
        """We were frozen for that long, and nobody was silent."""
        for holder in self.claims.values():
            holder.seen_at += seconds
        for agent in self.awaited_since:
            self.awaited_since[agent] += seconds

    def claim(self, seat: Seat, now: float) -> int | None:
        """The id for this process, or None while it is unclear whether its holder lives."""
        if seat.agents != self.agents:
            raise ProblemError(f"agents is {seat.agents} here but {self.agents} at the coordinator")
        self.require_id(seat.agent)
        if (agent := self.id_for(seat.agent, seat.token, now)) is None:
            return None
        self.is_new &= agent in self.claims or not seat.solve
        holder = self.claims.setdefault(agent, _Holder("", now))
        if seat.outline or (holder.token, holder.call) != (seat.token, seat.call):
            self.awaited_since.pop(agent, None)
        holder.token, holder.call = "" if seat.leaves else seat.token, seat.call
        holder.seen_at = now
        holder.is_done = seat.leaves == "for good"
        return agent
