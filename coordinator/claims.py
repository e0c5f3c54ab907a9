"""Which process holds each id, with no I/O. An id has one live holder."""

from dataclasses import dataclass
from itertools import chain
from typing import Generic, TypeVar

from ..common.errors import ProblemError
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
