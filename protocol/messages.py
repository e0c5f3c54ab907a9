"""What agents say to each other. `docs/protocol.md` gives the rules in prose.

Every message states how things stand, never what changed, so it may be lost, repeated or
overtaken: the next one makes up for it. A field's type is also the decoder's rule for it.
"""

import operator
from dataclasses import dataclass, replace
from typing import Annotated, Literal, TypeAlias

from ..optim import compact
from ..optim.base import Array
from ..optim.samples import CurvatureRequest
from .models import Selection

Vector: TypeAlias = Annotated[Array, "vector"]  # n numbers
Point: TypeAlias = Annotated[compact.Point, "point"]  # those, or a matrix's factors
Gradient: TypeAlias = Annotated[compact.Gradient, "gradient"]  # those, or some entries
Mass: TypeAlias = Annotated[Array, "mass"]  # a gradient's n numbers, then a weight
Curvature: TypeAlias = Annotated[Array, "curvature"]  # one number, a diagonal, or a matrix
AgentId: TypeAlias = Annotated[int, "agent"]
AgentIds: TypeAlias = Annotated[tuple[AgentId, ...], "ascending"]
Members: TypeAlias = Annotated[tuple[AgentId, ...], "ascending", "some"]
StopReason: TypeAlias = Literal[
    "converged", "max_time", "max_steps", "stalled", "interrupted", "failed", "missed"
]
FINAL = ("converged", "stalled")  # A run that ended in any other way may be resumed.


@dataclass(frozen=True, order=True)
class Endpoint:
    """Where an agent listens. `incarnation` grows each time that it starts.

    Only by its random `token` is a process sure to differ from every earlier one.
    """

    incarnation: int
    address: str
    token: str = ""

    def after(self, earlier: "Endpoint") -> "Endpoint":
        return replace(self, incarnation=max(self.incarnation, earlier.incarnation + 1))


@dataclass(frozen=True)
class Roster:
    """Whose costs are in the objective, and the endpoint of every agent, member or not."""

    revision: int
    members: Members
    endpoints: Annotated[tuple[Endpoint, ...], "each agent"]
    selection: Selection | None = None  # once cross-validation has chosen the radius


@dataclass(frozen=True)
class Effort:
    """Steps taken, messages and bytes sent, and audits made as the root."""

    steps: int = 0
    messages: int = 0
    bytes: int = 0
    audits: int = 0

    def __add__(self, other: "Effort") -> "Effort":
        return Effort(*map(operator.add, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Sums:
    """What some agents add to an audit, each weighted by its share of the objective."""

    value: float
    gradient: Gradient
    curvature: Curvature | None
    start_value: float  # the cost at the starting point
    cost_scale: float  # how much the cost's tangent at the starting point can change over the set
    effort: Effort
    exhausted: bool  # whether one of these agents has reached `max_steps`
    outside: AgentId | None = None  # one whose cost is infinite there, which voids the sums
    masked: bytes = b""  # in a private swarm, all of these but `effort` and `exhausted`
    statistics: tuple[float, ...] = ()  # of a table; see `Iterate.statistics`


@dataclass(frozen=True)
class Advice:
    """How `sliding` and `projected` are to step from now on."""

    step_size: float
    curvature: Curvature | None  # what to measure distance by, if that changes
    gradient: Vector | None  # the exact gradient, if every tracker is to start afresh from it
    rewind: bool  # whether every agent is to move to the candidate first


@dataclass(frozen=True)
class Finding:
    """What audit `number` showed about its candidate."""

    number: int
    objective: float | None  # absent where it is infinite
    lower_bound: float | None
    effort: Effort
    advice: Advice | None


@dataclass(frozen=True)
class Answer:
    """The best audited point for these members: `objective` is F(x), and `lower_bound` ≤ F*."""

    members: Members
    x: Point
    objective: float
    lower_bound: float

    @property
    def gap(self) -> float:
        # Bounds that cross by a rounding error are uncertain by that much.
        return abs(self.objective - self.lower_bound)


@dataclass(frozen=True)
class PeerMessage:
    run: str  # the run's id, a colon, and a hash of the sender's terms
    sender: AgentId


# Published to out-neighbours.


@dataclass(frozen=True)
class Heartbeat(PeerMessage):
    """Shows that an agent with nothing else to say is still running."""

    epoch: int


@dataclass(frozen=True)
class State(PeerMessage):
    """The sender's point after `count` steps, and all the mass it has offered since `anchor`."""

    epoch: int
    anchor: int  # the audit that the tracker started from, or 0 for the start of the epoch
    sequence: int
    count: int
    x: Point
    running_sum: Mass | None  # absent until there is a tracker


@dataclass(frozen=True)
class Audit(PeerMessage):
    """Passed on from the root to open audit `number` on a candidate, and with none to close it.

    `finding` is the newest there is, so the next open does for a close. Between leaps none is sent.
    """

    epoch: int
    number: int
    candidate: Point | None
    is_leap: bool  # whether agents are to hold their steps
    request: CurvatureRequest | None
    finding: Finding | None
    fold: int | None = None  # in cross-validation, the one that is held out


@dataclass(frozen=True)
class Tally(PeerMessage):
    """The sums over the sender's subtree, for its parent."""

    epoch: int
    number: int
    sums: Sums


@dataclass(frozen=True)
class Verdict(PeerMessage):
    """The decision to end the run, flooded. `answer` is absent if no audit was completed."""

    status: StopReason
    message: str
    answer: Answer | None
    effort: Effort
    seconds: float
    absent: AgentIds = ()  # those whose silence ended the run
    culprit: AgentId | None = None  # the agent whose cost or oracle failed
    is_proven: bool = True  # false if audits contradict each other, which voids the lower bound
    statistics: tuple[float, ...] = ()  # of the last audit

    @property
    def is_final(self) -> bool:
        return self.status in FINAL


# Published to everyone who is connected, so that the sender need not dial them.


@dataclass(frozen=True)
class Busy(PeerMessage):
    """The sender is alive, but inside its cost or oracle, where it can answer no call."""


@dataclass(frozen=True)
class Mismatch(PeerMessage):
    """The reply to a call from an agent with other terms. Ours are a line each, as key = value."""

    terms: str


@dataclass(frozen=True)
class Correction(PeerMessage):
    """The reply to a call from an agent that our roster has at another address than its own."""

    roster: Roster


# Sent to one agent's control socket. These never carry a vector.


@dataclass(frozen=True)
class Call(PeerMessage):
    """The sender's roster and the age of the run, as a question or as the reply to one."""

    roster: Roster
    seconds: float
    wants_reply: bool


@dataclass(frozen=True)
class Ack(PeerMessage):
    """The sender has read the publication of that `serial`, or with 0, a piece of one.

    `held` has the serial of the last of each kind in `HELD` that it has had in this epoch.
    """

    epoch: int
    serial: int
    held: tuple[int, int, int]


@dataclass(frozen=True)
class Farewell(PeerMessage):
    """The sender has the verdict and has unsubscribed."""


NOTICES = (Busy, Mismatch, Correction)
PUBLISHED = (Heartbeat, State, Audit, Tally, Verdict, *NOTICES)
CONTROL = (Ack, Call, Farewell)
HELD = (Audit, Tally, State)
