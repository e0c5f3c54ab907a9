"""What agents and onlookers say to the coordinator, and its replies.

Each request gets one reply, and is repeated until it has one. Only `ResultRecord` holds a vector.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from ..optim.base import Array
from .messages import AgentId, AgentIds, Effort, Members, Roster, StopReason

Phase: TypeAlias = Literal["waiting", "running", "ended"]
AgentHealth: TypeAlias = Literal["absent", "ready", "up", "waiting", "silent", "excluded", "done"]
LinkHealth: TypeAlias = Literal["up", "down", "unknown"]
IncidentKind: TypeAlias = Literal[
    "start", "silent", "back", "restart", "cut", "heal", "epoch", "end"
]


@dataclass(frozen=True)
class Plan:
    """All that an agent needs from bootstrap."""

    run: str
    layout: bytes  # the agreed shape of the data, packed
    digests: tuple[str, ...]  # of each agent's data
    roster: Roster


@dataclass(frozen=True)
class Progress:
    """One row of a run's history: the best objective and the certified gap at that time."""

    seconds: float
    objective: float
    gap: float
    steps: int
    agents: int


@dataclass(frozen=True)
class ResultRecord:
    """A `Result` in the form that can be sent: x is in the user's terms, but flat."""

    status: StopReason
    message: str
    method: str
    agents: Members
    x: Array | None = None  # absent if no audit was completed
    shape: tuple[int, ...] = ()
    names: tuple[str, ...] | None = None
    axes: tuple[tuple[str, ...], tuple[str, ...]] | None = None
    objective: float | None = None
    gap: float | None = None
    missing: AgentIds = ()
    culprit: AgentId | None = None
    effort: Effort = field(default_factory=Effort)
    seconds: float = 0.0
    startup_seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    history: tuple[Progress, ...] = ()

    def __post_init__(self) -> None:
        if self.x is not None and (self.objective is None or self.x.size != math.prod(self.shape)):
            raise ValueError("x must fit its shape and come with its objective")


# Requests.


@dataclass(frozen=True)
class Hello:
    """Asks to join. `agent` is absent to be given an id, and `summary` until the data is read.

    An agent that has a `plan` already shows it, which teaches a restarted coordinator the run.
    """

    token: str  # tells this process from any other that claims the id
    agent: int | None
    terms: tuple[tuple[str, str], ...]
    incarnation: int
    address: str
    summary: bytes | None
    plan: Plan | None
    finished_run: str | None  # a run that this agent saw to its end, and will not join again


@dataclass(frozen=True)
class Report:
    """One agent's scalar metrics."""

    run: str
    agent: AgentId
    incarnation: int
    epoch: int
    seconds: float
    effort: Effort
    lost: int  # in-neighbours' states that never came, or came after a newer one
    dropped: int  # messages that the decoder refused
    estimate: float | None  # the agent's own, unproven, estimate of its error
    silent: AgentIds  # in-neighbours that it does not hear
    progress: Progress | None


@dataclass(frozen=True)
class ResultReport:
    """An agent's result; also the reply to an agent that comes after the end."""

    run: str
    agent: AgentId
    result: ResultRecord
    is_verdict: bool  # false for an agent's best so far, when the swarm goes on


@dataclass(frozen=True)
class Query:
    """Asks for the `Status`: with its history and result, or without."""

    full: bool


# Replies.


@dataclass(frozen=True)
class Wait:
    """The id is reserved, and the run starts when `missing` have come."""

    agent: AgentId
    missing: AgentIds


@dataclass(frozen=True)
class Welcome:
    agent: AgentId
    plan: Plan
    returning: bool


@dataclass(frozen=True)
class Outdated:
    """The plan that an agent showed is of a run that has been left behind."""

    run: str


@dataclass(frozen=True)
class Refusal:
    reason: str


@dataclass(frozen=True)
class Noted:
    """A report arrived. An agent whose epoch is not `epoch` says `Hello` again."""

    epoch: int
    wants_answer: bool


@dataclass(frozen=True)
class Received:
    """A `ResultReport` arrived."""

    run: str


@dataclass(frozen=True)
class AgentStatus:
    """The counts start again with the agent. `docs/watching.md` explains each `health`."""

    agent: int
    health: AgentHealth
    address: str
    steps: int = 0
    steps_per_second: float = 0.0
    messages: int = 0
    bytes: int = 0
    lost: int = 0
    dropped: int = 0
    estimate: float | None = None
    restarts: int = 0


@dataclass(frozen=True)
class LinkStatus:
    sender: int
    receiver: int
    health: LinkHealth


@dataclass(frozen=True)
class Estimates:
    """The least, median and greatest of the agents' own error estimates at one time."""

    seconds: float
    low: float
    median: float
    high: float


@dataclass(frozen=True)
class Incident:
    seconds: float
    kind: IncidentKind
    agent: int | None
    text: str


@dataclass(frozen=True)
class Status:
    """All that the coordinator knows of a run."""

    run: str = ""
    phase: Phase = "waiting"
    terms: tuple[tuple[str, str], ...] = ()
    seconds: float = 0.0
    epochs: int = 0
    progress: Progress | None = None
    agents: tuple[AgentStatus, ...] = ()
    links: tuple[LinkStatus, ...] = ()
    incidents: tuple[Incident, ...] = ()
    history: tuple[Progress, ...] = ()
    estimates: tuple[Estimates, ...] = ()
    result: ResultRecord | None = None

    def ended_with(self, result: ResultRecord) -> "Status":
        """This status with the result that the user gets, whatever the coordinator had heard."""
        history = result.history or self.history
        ended = replace(self, phase="ended", seconds=result.seconds, result=result)
        return replace(ended, history=history, progress=history[-1] if history else None)


def heartbeat_of(agents: int) -> float:
    """Seconds between heartbeats. A large swarm would be swamped by frequent ones."""
    return max(0.25, agents / 80)


REQUESTS = (Hello, Report, ResultReport, Query)
REPLIES = (Wait, Welcome, Outdated, Refusal, Noted, Received, ResultReport, Status)
