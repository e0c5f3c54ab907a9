"""What agents say to each other. `docs/internals/protocol.md` gives the rules in prose.

Every message states how things stand, never what changed, so it may be lost, repeated or
overtaken: the next one makes up for it. A field's type is also the decoder's rule for it, and where
that is `Any`, the solver's `Schema` gives the type.
"""

import operator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, TypeAlias

from ..common import arrays
from ..common.arrays import Array

Vector: TypeAlias = Annotated[Array, "vector"]  # n numbers
Point: TypeAlias = Annotated[arrays.Point, "point"]  # those, or a matrix's factors
Mass: TypeAlias = Annotated[Array, "mass"]  # n numbers, then a weight
Curvature: TypeAlias = Annotated[Array, "curvature"]  # one number, a diagonal, or a matrix
Term: TypeAlias = Annotated[arrays.Gradient, "term"]  # of a sum: an array, or some entries
AgentId: TypeAlias = Annotated[int, "agent"]
AgentIds: TypeAlias = Annotated[tuple[AgentId, ...], "ascending"]
Members: TypeAlias = Annotated[tuple[AgentId, ...], "ascending", "some"]
StopReason: TypeAlias = Literal[
    "converged", "infeasible", "max_time", "max_steps", "stalled", "interrupted", "failed", "missed"
]
FINAL = ("converged", "infeasible", "stalled")  # A run that ended in any other way may be resumed.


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


@dataclass(frozen=True, order=True)
class Stage:
    """A later part of a run, such as the fit after a search. Only the solver reads `body`."""

    number: int
    body: bytes


@dataclass(frozen=True)
class Roster:
    """Whose costs are in the objective, and the endpoint of every agent, member or not."""

    revision: int
    members: Members
    endpoints: Annotated[tuple[Endpoint, ...], "each agent"]
    stage: Stage | None = None  # unless it is the first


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
class Terms:
    """What some agents add to an audit."""

    effort: Effort
    is_exhausted: bool  # whether one of them has reached `max_steps`
    sums: Annotated[tuple[Term | None, ...], "few"]  # in the order that the solver has for them
    masked: bytes = b""  # in a private swarm, in place of `sums`


@dataclass(frozen=True)
class Finding:
    """What the root concluded from audit `number`."""

    number: int
    effort: Effort
    body: Annotated[Any, "finding"]


@dataclass(frozen=True)
class Answer:
    """The best that audits have found for these members: `lower_bound` ≤ optimum ≤ `objective`."""

    members: Members
    x: Annotated[Any, "answer"]
    objective: float
    lower_bound: float

    @property
    def gap(self) -> float:
        # Bounds that cross by a rounding error are uncertain by that much.
        return abs(self.objective - self.lower_bound)


@dataclass(slots=True)
class PeerMessage:
    """Nothing changes one. They are not frozen only because that makes them slow to build."""

    run: str  # the run's id, a colon, and a hash of the sender's terms
    sender: AgentId


# Published to out-neighbours.


@dataclass(slots=True)
class Heartbeat(PeerMessage):
    """Shows that an agent with nothing else to say is still running."""

    epoch: int


@dataclass(slots=True)
class State(PeerMessage):
    """The sender's point after `count` steps, and all the mass it has offered since `anchor`."""

    epoch: int
    anchor: int  # the audit that the tracker started from, or 0 for the start of the epoch
    sequence: int
    count: int
    x: Point
    running_sum: Mass | None  # absent until there is a tracker
    note: Annotated[bytes, "note"] = b""  # from a user's rule


@dataclass(slots=True)
class Audit(PeerMessage):
    """Passed on from the root to open audit `number` with a question, and with none to close it.

    `finding` is the newest there is, so the next open does for a close.
    """

    epoch: int
    number: int
    question: Annotated[Any, "question"]
    holds: bool  # whether agents are to hold their steps
    finding: Finding | None


@dataclass(slots=True)
class Tally(PeerMessage):
    """The terms of the sender's subtree, added up for its parent."""

    epoch: int
    number: int
    terms: Terms


@dataclass(slots=True)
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

    @property
    def is_final(self) -> bool:
        return self.status in FINAL


# Published to everyone who is connected, so that the sender need not dial them.


@dataclass(slots=True)
class Busy(PeerMessage):
    """The sender is alive, but inside its cost or oracle, where it can answer no call."""


@dataclass(slots=True)
class Mismatch(PeerMessage):
    """The reply to a call from an agent with other terms. Ours are a line each, as key = value."""

    terms: str


@dataclass(slots=True)
class Correction(PeerMessage):
    """The reply to a call from an agent that our roster has at another address than its own."""

    roster: Roster


# Sent to one agent's control socket. These never carry a vector.


@dataclass(slots=True)
class Call(PeerMessage):
    """The sender's roster and the age of the run, as a question or as the reply to one."""

    roster: Roster
    seconds: float
    wants_reply: bool


@dataclass(slots=True)
class Ack(PeerMessage):
    """The sender has read the publication of that `serial`, or with 0, a piece of one.

    `held` has the serial of the last of each kind in `HELD` that it has had in this epoch.
    """

    epoch: int
    serial: int
    held: tuple[int, int, int]


@dataclass(slots=True)
class Farewell(PeerMessage):
    """The sender has the verdict and has unsubscribed."""


NOTICES = (Busy, Mismatch, Correction)
PUBLISHED = (Heartbeat, State, Audit, Tally, Verdict, *NOTICES)
CONTROL = (Ack, Call, Farewell)
HELD = (Audit, Tally, State)
