"""What agents and onlookers say to the coordinator, and its replies.

Each request gets one reply, and is repeated until it has one. Only `ResultRecord` holds a vector.
"""

from dataclasses import dataclass, replace

from ..history import Activity, Progress
from ..messages import AgentId, AgentIds, Effort, Endpoint, Roster
from ..roster import with_endpoint
from .series import Seat, Turn
from .status import ResultRecord, Status

INTERVAL = 0.25  # seconds before a request is repeated
SLOWEST_RATE = 50_000  # the bytes a second that are allowed for, to and from the coordinator


@dataclass(frozen=True)
class Plan:
    """All that an agent needs from bootstrap."""

    run: str
    layout: bytes  # the agreed shape of the data, packed
    digests: tuple[str, ...]  # of each agent's data
    roster: Roster

    def moving(self, agent: int, endpoint: Endpoint) -> "Plan":
        return replace(self, roster=with_endpoint(self.roster, agent, endpoint))


# Requests.


@dataclass(frozen=True)
class Share:
    """A site's masked part of the pooled moments, for the draft of that run."""

    run: str
    masked: bytes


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
    is_replacement: bool = False  # whether a launcher ended the id's last holder, so none waits
    share: Share | None = None

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.incarnation, self.address, self.token)


@dataclass(frozen=True)
class LinkReport:
    """What an agent has measured of the link to an out-neighbour: seconds, and bytes a second."""

    receiver: AgentId
    round_trip: float
    rate: float  # 0 if it is unknown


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
    busy: float = 0.0  # for how many seconds it has been inside its cost or oracle
    links: tuple[LinkReport, ...] = ()
    activity: Activity | None = None


@dataclass(frozen=True)
class ResultReport:
    """An agent's result; also the reply to an agent that comes after the end."""

    run: str
    agent: AgentId
    result: ResultRecord
    is_verdict: bool  # false for an agent's best so far, when the swarm goes on


@dataclass(frozen=True)
class Failure:
    """The agent cannot take part, and is about to exit. `reason` holds none of its data."""

    agent: AgentId
    reason: str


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
    trouble: str = ""  # what is known to be wrong with one of them
    draft: Plan | None = None  # in a private swarm, a plan that lacks only this agent's `Share`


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
    """A report arrived. An agent whose epoch is not `epoch` says `Hello` again.

    To any other request it means that there is no answer yet, so the agent is to ask again.
    """

    epoch: int = 0
    wants_answer: bool = False  # whether the agent is to send its best so far, in a `ResultReport`


@dataclass(frozen=True)
class Received:
    """A `ResultReport` or a `Failure` arrived."""

    run: str


REQUESTS = (Hello, Report, ResultReport, Failure, Query, Seat)
REPLIES = (Wait, Welcome, Outdated, Refusal, Noted, Received, ResultReport, Status, Turn)
