"""How a swarm is to run a problem."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, field

from ...common.options import canonical
from ...optim.base import FeasibleSet
from ...optim.graphs.graph import Graph
from ...optim.steps.rules import FrankWolfe, StepRule, choose_method
from .faults import Faults

SWARM_KEYS = ("agents", "graph", "edges", "on_loss", "patience", "private", "min_count")
SOLVE_KEYS = ("method", "leaps", "tol", "atol", "max_time", "max_steps", "delta", "step")
# The table that each key belongs in.
HOMES = dict.fromkeys(SWARM_KEYS, "swarm") | dict.fromkeys((*SOLVE_KEYS, "folds"), "solve")
MIN_COUNT = 3  # the default, as in DataSHIELD and vantage6
NO_PRIVATE_RATINGS = (
    "cannot go with ratings: each belongs to one site, so the total gradient would show it"
)


@dataclass(frozen=True)
class Settings:
    """How to run a problem. None leaves the choice to the swarm, or sets no limit."""

    agents: int
    graph: Graph
    on_loss: str = "wait"
    patience: float = 60.0
    method: str = "auto"
    tol: float = 1e-4
    atol: float | None = None
    max_time: float | None = None
    max_steps: int | None = None
    delta: float | None = None
    step: FrankWolfe = field(default_factory=FrankWolfe)
    faults: Faults = field(default_factory=Faults)
    leaps: bool = True
    private: bool = False
    make_rule: Callable[[], StepRule] | None = None  # the user's own; `method` is then its name
    rule_files: tuple[str, ...] = ()
    min_count: int | None = None  # as given

    @property
    def fewest_rows(self) -> int:
        """That a private total may come from."""
        return self.min_count or (MIN_COUNT if self.private else 1)

    @property
    def is_plain(self) -> bool:
        """Whether agents step as in the paper's scheme, by its rule or by the user's."""
        return self.method == "frank_wolfe" or self.make_rule is not None

    def method_for(self, feasible_set: FeasibleSet) -> str:
        return self.method if self.is_plain else choose_method(self.method, feasible_set)

    def terms(self) -> dict[str, str]:
        """What all parties must agree on, as short text under each dotted key."""
        graph = self.graph.family or self.graph.edges
        step = astuple(self.step)
        values = vars(self) | {"graph": graph, "step": step, "min_count": self.fewest_rows}
        # Without these two, the terms are those under which earlier releases saved runs.
        if not self.private:
            del values["private"]
        if self.fewest_rows == 1:
            del values["min_count"]
        return {f"{HOMES[key]}.{key}": canonical(values[key]) for key in HOMES if key in values}
