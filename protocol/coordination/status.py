"""The picture of a run that the coordinator keeps, and the result as it is sent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal, TypeAlias

from ...common.arrays import Array, LowRank
from ...common.text import name_agents
from ..history import Activity, Progress
from ..messages import FINAL, AgentId, AgentIds, Effort, Members, StopReason
from ..trace import Trace
from .summaries import Feature

Phase: TypeAlias = Literal["waiting", "running", "ended"]
AgentHealth: TypeAlias = Literal[
    "absent", "ready", "up", "busy", "waiting", "silent", "excluded", "done"
]
LinkHealth: TypeAlias = Literal["up", "down", "unknown"]
IncidentKind: TypeAlias = Literal[
    "start", "silent", "back", "restart", "cut", "heal", "epoch", "end", "busy", "error"
]
Note: TypeAlias = Literal[
    "", "baseline", "constant", "collinear", "not identified", "separation", "too few rows"
]
PROVEN = ("converged", "infeasible")  # No other agent of the run can bring a better result.


@dataclass(frozen=True)
class ModelRecord:
    """What model.json is made from, in the data's own units.

    For ratings it has only the `kind`, and the two ids as `names`.
    """

    kind: str
    form: str = ""  # as in `Columns`, of the table as it is written
    target: str = ""
    names: tuple[str, ...] = ()  # of the coefficients
    coefficients: Array | None = None
    intercept: float = 0.0
    features: tuple[Feature, ...] = ()
    means: Array | None = None  # of the coded columns
    missing: str = "refuse"
    na: tuple[tuple[str, tuple[str, ...]], ...] = ()  # by column, with "" for any
    labels: tuple[str, ...] = ()  # negative and positive, as they are predicted
    positives: tuple[str, ...] = ()
    places: tuple[int, ...] = ()  # of unnamed features in a file, and then that file's width
    unnamed: tuple[str, ...] = ()  # the categories in which rows were fitted without a level
    not_na: tuple[tuple[str, tuple[str, ...]], ...] = ()  # as `na` is
    added: tuple[tuple[str, str], ...] = ()  # the key and the column of any exposure and offset
    is_shrunk: bool = False  # whether the set binds


@dataclass(frozen=True)
class Term:
    """A coefficient or the intercept. With a `note`, it is no estimate and its error is 0."""

    name: str
    estimate: float
    error: float
    note: Note


@dataclass(frozen=True)
class Inference:
    """What a fit without a set says of its estimates' precision."""

    effect: str  # what to report: "odds ratio", "rate ratio", "hazard ratio" or "coefficient"
    errors: Literal["model", "robust"]
    terms: tuple[Term, ...]
    has_intercept: bool  # as the last term
    freedom: float  # the degrees of Student's t, or 0 for the normal distribution
    rows: int
    weight: float  # of those rows
    events: float | None
    deviance: float


@dataclass(frozen=True)
class PathPoint:
    """One radius, with the mean loss on held-out rows, and their accuracy or R²."""

    radius: float
    loss: float
    score: float


@dataclass(frozen=True)
class Piece:
    """The plan that one agent offered to an audit, which no party is sent.

    x is flat, and `names` label it, if any.
    """

    agent: int
    audit: str
    x: Array
    shape: tuple[int, ...]
    names: tuple[str, ...]


@dataclass(frozen=True)
class Allocation:
    """The resources; and if there was an `audit` of plans, their totals and the prices."""

    resources: tuple[str, ...]  # their names, if they have any
    lower: tuple[float | None, ...]
    upper: tuple[float | None, ...]
    maximizes: bool
    audit: str = ""
    usage: Array | None = None
    prices: Array | None = None
    violation: float | None = None
    # The rest is filled in for the user. In every message it is empty or None.
    kept: tuple[Piece, ...] = ()  # at an agent: its plans of recent audits, for its launcher
    own: Piece | None = None  # at an agent: that of this audit, which is the result's x too
    plans: tuple[Piece | None, ...] | None = None  # from a launcher: every agent's

    def __post_init__(self) -> None:
        columns = self.resources or None, self.lower, self.upper, self.usage, self.prices
        if not self.lower or len({len(each) for each in columns if each is not None}) > 1:
            raise ValueError("the names, limits, usage and prices must be of the same resources")


def describe_reliance(lost: Sequence[int]) -> str:
    return (
        f"there is no plan from {name_agents(lost)}, yet the usage and the other plans count on "
        "its share; do not carry them out, but solve again"
    )


@dataclass(frozen=True)
class ResultRecord:
    """A `Result` in the form that can be sent: x is in the user's terms, but flat.

    It has `x` or `factors`, never both, and that of an allocation has neither. The fields from
    `model` on may be None or empty.
    """

    status: StopReason
    message: str
    method: str
    agents: Members
    x: Array | None = None  # absent if no audit was completed, or if there are `factors`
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
    factors: Annotated[LowRank, "factors"] | None = None
    model: ModelRecord | None = None
    units: str = ""  # of x, for a table: "standardized" or "own"
    radius: float | None = None  # for a table
    path: tuple[PathPoint, ...] = ()  # if cross-validation chose that
    score: str = ""  # what the path's scores are: "accuracy" or "R²"
    allocation: Allocation | None = None
    positive: tuple[str, ...] = ()  # of a logistic cost: the labels that the probability is of
    inference: Inference | None = None
    traces: tuple[Trace | None, ...] = ()  # by agent; for the user, and empty in every message

    @property
    def answer(self) -> Array | LowRank | None:
        return self.factors or self.x

    @property
    def is_final(self) -> bool:
        return self.status in FINAL

    @property
    def rank(self) -> tuple[bool, bool, bool, float, float]:
        """Orders the results of one run's agents; the greatest is the run's."""
        status, is_explained = self.status, self.culprit is not None
        tightness = -math.inf if self.gap is None else -self.gap
        # Among equals, an agent that was restarted has seen less of the history.
        reach = -self.history[0].seconds if self.history else -math.inf
        is_proven = status in PROVEN
        return is_proven, is_explained, status != "interrupted", tightness, reach

    def __post_init__(self) -> None:
        fits = self.x is None or self.x.size == math.prod(self.shape)
        fits &= self.factors is None or self.factors.shape == self.shape
        if not fits or (self.answer is not None and self.objective is None):
            raise ValueError("x must fit its shape and come with its objective")


@dataclass(frozen=True)
class AgentStatus:
    """The counts start again with the agent. `docs/reference/output.md` explains each `health`."""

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
    round_trip: float | None = None  # in seconds
    rate: float | None = None  # in bytes a second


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
    """All that the coordinator knows of a run, from which status.json is made."""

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
    activity: Activity | None = None  # while there is no `progress`

    def ended_with(self, result: ResultRecord) -> "Status":
        """This status with the result that the user gets, whatever the coordinator had heard."""
        history = result.history or self.history
        ended = replace(self, phase="ended", seconds=result.seconds, result=result, activity=None)
        return replace(ended, history=history, progress=history[-1] if history else None)
