"""How a swarm is to run a problem."""

from dataclasses import astuple, dataclass, field

from ...common.options import canonical
from ...protocol.coordination.status import ResultRecord
from ...protocol.messages import StopReason
from ...solvers.settings import SolveSettings
from .faults import Faults

SWARM_KEYS = ("agents", "graph", "edges", "on_loss", "patience", "private", "min_count")
SOLVE_KEYS = ("method", "leaps", "tol", "atol", "max_time", "max_steps", "delta", "step", "record")
# The table that each key belongs in.
HOMES = dict.fromkeys(SWARM_KEYS, "swarm") | dict.fromkeys((*SOLVE_KEYS, "folds"), "solve")
MIN_COUNT = 3  # the default, as in DataSHIELD and vantage6


@dataclass(frozen=True)
class Settings(SolveSettings):
    """All that `[swarm]`, `[solve]` and `[faults]` say."""

    faults: Faults = field(default_factory=Faults)
    rule_files: tuple[str, ...] = ()
    min_count: int | None = None  # as given

    @property
    def fewest_rows(self) -> int:
        """That a private total may come from."""
        return self.min_count or (MIN_COUNT if self.private else 1)

    def empty_result(self, status: StopReason, message: str) -> ResultRecord:
        """That of a run that ended before any audit did."""
        return ResultRecord(status, message, self.method, tuple(range(self.agents)))

    def terms(self) -> dict[str, str]:
        """What all parties must agree on, as short text under each dotted key."""
        graph = self.graph.family or self.graph.edges
        step = astuple(self.step)
        values = vars(self) | {"graph": graph, "step": step, "min_count": self.fewest_rows}
        del values["record"]  # It is each agent's own affair.
        # Without these two, the terms are those under which earlier releases saved runs.
        if not self.private:
            del values["private"]
        if self.fewest_rows == 1:
            del values["min_count"]
        return {f"{HOMES[key]}.{key}": canonical(values[key]) for key in HOMES if key in values}
