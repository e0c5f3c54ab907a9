"""One site's part of a regression: what its result says beside x."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ..common.arrays import Array, dense
from ..common.limits import MAX_HESSIAN
from ..optim.base import FeasibleSet
from ..optim.costs.table import TableCost, TargetSums
from ..protocol.coordination.status import PathPoint, ResultRecord
from ..protocol.messages import Stage, Verdict
from ..solvers.consensus.member import Consensus
from ..solvers.consensus.task import Task
from ..solvers.settings import SolveSettings
from .estimates.constrained import Examined, with_shrinkage
from .estimates.terms import Terms
from .remarks import odd_loss, radius_hint

SCORES = {"classes": "accuracy", "events": "pseudo-R²"}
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
    inner_set: FeasibleSet  # of those coordinates
    terms: Callable[[], Terms]
    pooled_weight: float  # of all sites' rows
    path: tuple[PathPoint, ...] = ()  # if cross-validation chose the radius
    is_listed: bool = False  # whether it chose among the user's

    def member(self, settings: SolveSettings, stage: Stage | None = None) -> Consensus:
        if settings.is_plain or not settings.leaps or self.shape[0] > MAX_HESSIAN:
            return super().member(settings, stage)
        return Examined(self, settings, self.terms(), self.inner_set, self.pooled_weight)

    def result(self, record: ResultRecord, verdict: Verdict, member: Consensus) -> ResultRecord:
        record = self.described(record, verdict, member)
        if verdict.answer and verdict.is_final:
            # Steps may stop well inside a set that binds, but the probe has gone on.
            is_probed = member.settings.is_plain
            x = member.point_of_bound(verdict.answer) if is_probed else verdict.answer.x
            x, is_exact = dense(x)[: self.width], isinstance(member, Examined)
            record = with_shrinkage(record, self.inner_set, x, is_exact, self.terms)
        return replace(
            record, warnings=(*record.warnings, *self._hints(verdict, member.statistics))
        )

    def described(self, record: ResultRecord, verdict: Verdict, member: Any) -> ResultRecord:
        """The result, with what holds of any fit, in a set or not."""
        record = super().result(record, verdict, member)
        return replace(
            record,
            units="standardized" if self.is_standardized else "own",
            radius=self.radius,
            path=self.path,
            positive=record.model.positives if record.model else (),
            score=SCORES.get(self.cost.target, "R²"),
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
