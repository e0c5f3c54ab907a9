"""Choosing the radius: every site holds out the fold that the root's `PathSearch` asks for.

That is the run's first stage. The second fits the chosen radius, and proves its answer from the
beginning.

The search is made of leaps, with a fold as the question's `part`. A site deals its rows to the
folds once, in any fair way. It leaves that fold out of its value, gradient and curvature, but still
divides by the weight of all its rows. In any audit a table's statistics are its `TargetSums`, and
here its `HeldOut` follow, all times its share of the objective. A finding has no objective, and a
`Standing` as its statistics. In the end the root puts stage 1 in its roster and calls everyone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Indices, dense
from ...optim.checked import LocalCost
from ...optim.costs.table import TableCost
from ...protocol.coordination.status import PathPoint, ResultRecord
from ...protocol.messages import Audit, Stage, Verdict
from ...protocol.roles import Leader, Place, Sums
from ...solvers.consensus.member import Consensus
from ...solvers.consensus.proximal import ProximalMember
from ...solvers.consensus.records import Judgement
from ...solvers.settings import SolveSettings
from ..task import TableTask
from .path_search import HeldOut, PathSearch, Standing

HUGE = 1e30  # stands for a held-out loss that overflows


@dataclass(frozen=True, kw_only=True)
class TunedTask(TableTask):
    """A task whose radius is still to be chosen."""

    radii: tuple[float, ...]  # ascending; none if the swarm is to find its own
    folds: int
    task_at: Callable[[float], TableTask]
    deal: Callable[[int], Indices]  # given our id, the fold of each row

    def member(self, settings: SolveSettings, stage: Stage | None = None) -> Consensus:
        """The second stage's body has doubles: the chosen radius, and then each `PathPoint`."""
        if stage is None:
            return HoldingOut(self, replace(settings, method="auto", make_rule=None))
        radius, *points = np.asarray_chkfinite(np.frombuffer(stage.body, "<f8")).tolist()
        path = tuple(PathPoint(*point) for point in np.reshape(points, (-1, 3)).tolist())
        return replace(self.task_at(radius), path=path, is_listed=bool(self.radii)).member(settings)

    def result(self, record: ResultRecord, verdict: Verdict, member: Consensus) -> ResultRecord:
        record = replace(super().result(record, verdict, member), radius=None)
        if verdict.status not in ("max_time", "interrupted"):
            return record
        cause = record.message.removesuffix(" before it converged")
        return replace(record, message=f"{cause} before it had chosen the radius")


class HoldingOut(ProximalMember):
    """It answers for the rows outside the fold that is asked for, and scores x on those inside."""

    task: TunedTask
    is_limited = False  # The search ends by itself, and `max_steps` is for the fit.

    def __init__(self, task: TunedTask, settings: SolveSettings) -> None:
        super().__init__(task, settings)
        self.own_statistics = *task.statistics, *HeldOut()
        self.split: tuple[int, LocalCost, TableCost] | None = None  # for the last fold

    def join(self, place: Place) -> None:
        super().join(place)
        self.centre = 0.0

    def answer(self, audit: Audit) -> Sums:
        self.count = 0  # No fit of the search is a point to resume from.
        task, fold = self.task, audit.question.part
        if not self.split or self.split[0] != fold:
            is_held = task.deal(self.place.agent) == fold
            training, held = map(task.cost.of_rows, map(np.flatnonzero, (~is_held, is_held)))
            self.split = fold, LocalCost(training, self.oracle), held
        _, cost, held = self.split
        with np.errstate(all="ignore"):
            scores = np.nan_to_num(held.scores(dense(audit.question.x)), nan=HUGE).clip(max=HUGE)
        terms = held.share, *scores.tolist(), *held.target_moments(self.centre), held.floor
        self.own_statistics = *task.statistics, *terms
        return self._sums_at(audit.question, cost, has_point=audit.number > 1)

    def learn(self, audit: Audit, finding: Judgement) -> None:
        self.centre, radius, tried, loss = Standing(*finding.statistics)
        trial = f"trying {radius:g} (number {tried + 1:g})" if radius else "finding the first"
        fold = f"fold {audit.question.part + 1} of {self.task.folds}"
        self.activity = loss, f"choosing the radius: {trial}, {fold}"

    def lead(self) -> Leader:
        return PathSearch(self, self.task.radii, self.task.folds, self.task.task_at)
