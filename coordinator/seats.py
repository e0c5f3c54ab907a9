"""Which process holds each id in a series of solves, and when it was last heard, with no I/O."""

from dataclasses import dataclass

from ..common.errors import ProblemError
from ..protocol.coordination.series import Seat
from ..protocol.roster import heartbeat_of
from .registry import STALE


@dataclass
class _Holder:
    token: str  # empty once it has left
    seen_at: float
    call: int = 0
    is_done: bool = False  # whether it has left for good
    rival: str = ""  # another process that wants the id, and since when
    rival_since: float = 0.0


class Seats:
    def __init__(self, agents: int) -> None:
        self.agents, self.stale = agents, STALE * heartbeat_of(agents)
        self.holders: dict[int, _Holder] = {}
        self.awaited_since: dict[int, float] = {}  # those who have made no call meanwhile
        self.is_new = True  # whether no agent has solved anything before it came to us

    @property
    def are_all_done(self) -> bool:
        return sum(holder.is_done for holder in self.holders.values()) == self.agents

    def present(self, now: float) -> list[int]:
        return [a for a, h in self.holders.items() if h.token and now - h.seen_at < self.stale]

    def silence(self, agent: int, now: float) -> float | None:
        """How long it is since the agent spoke, or None if it never has."""
        return now - self.holders[agent].seen_at if agent in self.holders else None

    def lateness(self, agent: int, now: float) -> float:
        """For how long others have waited for the agent to call, over any number of solves."""
        return now - self.awaited_since.setdefault(agent, now)

    def excuse(self, seconds: float) -> None:
        """We were frozen for that long, and nobody was silent."""
        for holder in self.holders.values():
            holder.seen_at += seconds
        for agent in self.awaited_since:
            self.awaited_since[agent] += seconds

    def claim(self, seat: Seat, now: float) -> int | None:
        """The id for this process, or None while it is unclear whether its holder lives."""
        if seat.agents != self.agents:
            raise ProblemError(f"agents is {seat.agents} here but {self.agents} at the coordinator")
        if seat.agent is not None and seat.agent >= self.agents:
            raise ProblemError(f"there is no agent {seat.agent}; ids are 0 to {self.agents - 1}")
        wanted = range(self.agents) if seat.agent is None else [seat.agent]
        own = (a for a in wanted if a in self.holders and self.holders[a].token == seat.token)
        if (agent := next(own, None)) is None:
            present = self.present(now)
            agent = next((a for a in wanted if a not in present), None)
        if agent is None:
            self._contest([self.holders[a] for a in wanted], seat, now)
            return None
        self.is_new &= agent in self.holders or not seat.solve
        holder = self.holders.setdefault(agent, _Holder("", now))
        if seat.outline or (holder.token, holder.call) != (seat.token, seat.call):
            self.awaited_since.pop(agent, None)
        holder.token, holder.call = "" if seat.leaves else seat.token, seat.call
        holder.seen_at = now
        holder.is_done = seat.leaves == "for good"
        return agent

    def _contest(self, holders: list[_Holder], seat: Seat, now: float) -> None:
        """A process killed a moment ago looks alive until its next word is due."""
        for holder in holders:
            if holder.rival != seat.token:
                holder.rival, holder.rival_since = seat.token, now
        if all(holder.seen_at > holder.rival_since + 0.1 for holder in holders):
            if seat.agent is None:
                raise ProblemError(f"all {self.agents} ids are taken by running agents")
            raise ProblemError(f"duplicate id: agent {seat.agent} is already running")
