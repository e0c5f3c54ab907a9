"""Which process holds each id, in a run or a series, with no I/O. An id has one live holder."""

from dataclasses import dataclass
from itertools import chain
from typing import Generic, TypeVar

from ..common.errors import ProblemError
from ..protocol.coordination.series import Seat
from ..protocol.messages import Endpoint
from ..protocol.roster import heartbeat_of

STALE = 6  # heartbeats of silence, after which an agent's id can be taken
MAX_WAITING = 1000
NOWHERE = Endpoint(0, "")


@dataclass
class Claim:
    token: str
    seen_at: float
    endpoint: Endpoint = NOWHERE


C = TypeVar("C", bound=Claim)


class Claims(Generic[C]):
    def __init__(self, agents: int) -> None:
        self.agents, self.stale = agents, STALE * heartbeat_of(agents)
        self.claims: dict[int, C] = {}
        self.waiting: dict[str, float] = {}  # since when, by token

    def is_live(self, agent: int, now: float) -> bool:
        return agent in self.claims and now - self.claims[agent].seen_at < self.stale

    def waited(self, token: str, now: float) -> float:
        """How long it is since this process was first asked to wait."""
        if len(self.waiting) >= MAX_WAITING:
            self.waiting.clear()
        return now - self.waiting.setdefault(token, now)

    def require_id(self, agent: int | None) -> None:
        if agent is not None and agent >= self.agents:
            raise ProblemError(f"there is no agent {agent}; ids are 0 to {self.agents - 1}")

    def id_for(self, asked: int | None, token: str, now: float) -> int | None:
        """The id for this process, or None while it is unclear whether its holder lives."""
        wanted = range(self.agents) if asked is None else [asked]
        own = (a for a in wanted if a in self.claims and self.claims[a].token == token)
        free = (a for a in wanted if not self.is_live(a, now))
        if (agent := next(chain(own, free), None)) is not None:
            return agent
        asked_at = now - self.waited(token, now)
        if min(self.claims[agent].seen_at for agent in wanted) < asked_at + 0.1:
            return None  # A process killed a moment ago looks alive until its next word is due.
        if asked is None:
            raise ProblemError(f"all {self.agents} ids are taken by running agents")
        where = self.claims[asked].endpoint.address
        raise ProblemError(
            f"duplicate id: agent {asked} is already running{where and f' at {where}'}"
        )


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
