"""One site's part of a regression: what its result says beside x."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ..common.arrays import Array, dense
from ..optim.costs.table import TableCost, TargetSums
from ..protocol.coordination.status import PathPoint, ResultRecord
from ..protocol.messages import Verdict
from ..solvers.consensus.member import Consensus
from ..solvers.consensus.task import Task
from .remarks import odd_loss, radius_hint

ENLARGE = 'try a larger one, or radius = "auto"'
RESCALE = "if the columns are in unlike units, try standardize = true"
LARGEST_WON = 'the largest radius in the list was the best; add larger ones, or try radius = "auto"'


@dataclass(frozen=True, kw_only=True)
class TableTask(Task):
    """Its `statistics` are the cost's `target_sums`."""

    cost: TableCost = field(kw_only=False)
    width: int  # the coordinates that the radius bounds, which leaves out an intercept
    is_standardized: bool
    radius: float | None
    is_binding: Callable[[Array], bool]  # whether a larger radius could do better than at that x
    path: tuple[PathPoint, ...] = ()  # if cross-validation chose the radius
    is_listed: bool = False  # whether it chose among the user's

    def result(self, record: ResultRecord, verdict: Verdict, member: Consensus) -> ResultRecord:
        record = super().result(record, verdict, member)
        return replace(
            record,
            warnings=(*record.warnings, *self._hints(verdict, member.statistics)),
            units="standardized" if self.is_standardized else "own",
            radius=self.radius,
            path=self.path,
            positive=record.model.positives if record.model else (),
            score="accuracy" if self.cost.target == "classes" else "R²",
        )

    def remarks(self, verdict: Verdict, member: Consensus) -> list[str]:
        answer, notes = verdict.answer, list(self.notes)
        is_known = verdict.is_final and member.statistics
        if answer and is_known and member.place.agent in answer.members:
            least, share = TargetSums(*member.statistics).floor, member.place.share
            notes += odd_loss(self.cost, dense(answer.x), answer.objective, least, share)
        return notes

    def _hints(self, verdict: Verdict, statistics: tuple[float, ...]) -> list[str]:
        path, answer, radius = self.path, verdict.answer, self.radius
        if not (answer and verdict.is_final and radius is not None and self.is_binding(answer.x)):
            return []
        if self.is_listed:
            return [LARGEST_WON] if path[-1].radius == radius else []
        if (path and self.is_standardized) or len(statistics) != len(TargetSums._fields):
            return []
        sums = TargetSums(*statistics)
        constant, least = self.cost.constant_loss(sums), sums.floor
        if path:
            held_out = min(point.loss for point in path)
            return radius_hint(radius, held_out, constant, least, RESCALE)
        return radius_hint(radius, answer.objective, constant, least, ENLARGE)
