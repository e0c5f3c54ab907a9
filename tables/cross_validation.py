"""Choosing the radius: the root leaps along a path of radii, with each fold held out in turn.

That is the run's first stage. The second fits the chosen radius, and proves its answer from the
beginning.
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace

import numpy as np

from ..common.arrays import Indices, dense
from ..common.errors import BadAnswer
from ..optim.checked import LocalCost, Oracle
from ..optim.costs.table import TableCost
from ..protocol.coordination.status import PathPoint, ResultRecord
from ..protocol.messages import Audit, Stage, Verdict
from ..protocol.roles import Leader, Sums
from ..solvers.consensus.member import Consensus
from ..solvers.consensus.proximal import ProximalMember
from ..solvers.consensus.records import Question
from ..solvers.leaps.newton import NewtonLeaps
from ..solvers.samples import Sample
from ..solvers.settings import SolveSettings
from ..solvers.steps.rules import choose_method
from .task import TableTask

TOLERANCE, MOST_LEAPS = 1e-4, 25  # for one fold at one radius
GROWTH, FAST_GROWTH, MOST_RADII = 1.5, 4.0, 60
RISES = 3  # radii in a row whose held-out loss is clearly worse, after which we stop
HUGE = 1e30  # stands for a held-out loss that overflows


@dataclass(frozen=True, kw_only=True)
class TunedTask(TableTask):
    """A task whose radius is still to be chosen."""

    radii: tuple[float, ...]  # ascending; none if the swarm is to find its own
    folds: int
    task_at: Callable[[float], TableTask]
    deal: Callable[[int], Indices]  # given our id, the fold of each row

    def member(self, settings: SolveSettings, stage: Stage | None = None) -> Consensus:
        """The second stage's body has the chosen radius, and three doubles for each point tried."""
        if stage is None:
            return HoldingOut(self, replace(settings, method="auto", make_rule=None))
        radius, *points = np.asarray_chkfinite(np.frombuffer(stage.body, "<f8")).tolist()
        path = tuple(PathPoint(*point) for point in np.reshape(points, (-1, 3)).tolist())
        return replace(self.task_at(radius), path=path, is_listed=bool(self.radii)).member(settings)

    def result(self, record: ResultRecord, verdict: Verdict, member: Consensus) -> ResultRecord:
        ending = " before it had chosen the radius" if verdict.status == "max_time" else ""
        record = super().result(record, verdict, member)
        return replace(record, message=record.message + ending, radius=None)


class HoldingOut(ProximalMember):
    """It answers for the rows outside the fold that is asked for, and scores x on those inside."""

    task: TunedTask

    def __init__(self, task: TunedTask, settings: SolveSettings) -> None:
        super().__init__(task, settings)
        self.own_statistics = (0.0,) * 6  # the fold's share, two `scores` and three `target_sums`
        self.split: tuple[int, LocalCost, TableCost] | None = None  # for the last fold

    def answer(self, audit: Audit) -> Sums:
        task, fold = self.task, audit.question.part
        if not self.split or self.split[0] != fold:
            is_held = task.deal(self.place.agent) == fold
            training, held = map(task.cost.of_rows, map(np.flatnonzero, (~is_held, is_held)))
            self.split = fold, LocalCost(training, self.oracle), held
        _, cost, held = self.split
        with np.errstate(all="ignore"):
            scores = np.nan_to_num(held.scores(dense(audit.question.x)), nan=HUGE).clip(max=HUGE)
        self.own_statistics = held.share, *scores.tolist(), *held.target_sums()
        return self._sums_at(audit.question, cost, has_point=audit.number > 1)

    def lead(self) -> Leader:
        return PathSearch(self, self.task)


@dataclass
class _Fold:
    leaps: NewtonLeaps
    statistics: tuple[float, ...] = ()  # at its best point


class PathSearch(Leader):
    def __init__(self, member: HoldingOut, tuning: TunedTask) -> None:
        self.member, self.tuning = member, tuning
        self.is_classifier = tuning.cost.target == "classes"
        self.path: list[PathPoint] = []
        self.training = [math.inf]  # the loss on the rows that were trained on, at each radius
        self.fold = self.tries = 0
        self.highest = 0.0
        self.is_measuring = not self.tuning.radii  # whether we have yet to find the first radius
        self.folds: list[_Fold] = []
        self._move_to(self.tuning.radii[0] if self.tuning.radii else 1.0)

    def ask(self, now: float) -> Question:
        leaps, calls = self.folds[self.fold].leaps, 1000
        if leaps.base:
            x = leaps.propose(calls)
        elif self.fold:
            x = self._best(self.folds[self.fold - 1]).x
        else:
            x = np.zeros(self.oracle.size)
        return Question(x + 0.0, leaps.request(x, None), self.fold)

    def conclude(
        self, audit: Audit, totals: Sums, is_exhausted: bool, now: float
    ) -> tuple[None, Stage | None]:
        x, request, fold = dense(audit.question.x), audit.question.request, self.folds[self.fold]
        self.tries += 1
        if total := self.member.sums.total(totals, request):
            gradient = dense(total.gradient)
            sample = Sample(x, total.value, gradient, self.oracle.vertex(gradient), total.curvature)
            fold.leaps.learn(sample, request)
            if fold.leaps.base is sample:
                fold.statistics = total.statistics
        elif fold.leaps.base:
            fold.leaps.learn_outside(x)
        else:
            raise BadAnswer("a cost is infinite where cross-validation starts; set standardize")
        if self.is_measuring:
            self.is_measuring = False
            self._move_to(self._first_radius(fold.leaps))
        elif self._is_solved(self._best(fold)) or self.tries >= MOST_LEAPS:
            self.fold, self.tries = (self.fold + 1) % len(self.folds), 0
            return None, None if self.fold else self._finish_radius()
        return None, None

    def _is_solved(self, best: Sample) -> bool:
        """Against the loss that is left, or on separable rows, a little of what there was."""
        *_, least_held_out = self.folds[self.fold].statistics
        least = least_held_out * (len(self.folds) - 1)
        self.highest = max(self.highest, left := abs(best.value - least))
        return best.gap <= TOLERANCE * max(left, 1e-3 * self.highest)

    def _first_radius(self, leaps: NewtonLeaps) -> float:
        """A small share of the way to the best point towards one vertex."""
        best = self._best(self.folds[0])
        move = best.vertex.copy()
        move[self.width :] = 0.0
        slope = -float(best.gradient @ move)
        bend = float(move @ leaps.curvature.times(move))
        return _rounded(slope / bend / 8) if slope > 0 and bend > 0 else 1.0

    def _finish_radius(self) -> Stage | None:
        share, *sums = np.sum([fold.statistics for fold in self.folds], axis=0)
        # The share is 1 but for rounding, unless `min_count` keeps some rows in every fit.
        loss, errors, mean, square, _ = np.divide(sums, round(share, 6) or 1.0)
        variance = 1.0 if self.is_classifier else square - mean**2
        score = 1 - errors / variance if variance > 0 else 0.0
        self.path.append(PathPoint(self.radius, float(loss), float(score)))
        self.training.append(sum(self._best(fold).value for fold in self.folds))
        if (radius := self._next_radius()) is None:
            chosen = min(self.path, key=lambda point: point.loss).radius
            numbers = np.append(chosen, list(map(astuple, self.path)))
            return Stage(1, numbers.astype("<f8").tobytes())
        self._move_to(radius)
        return None

    def _next_radius(self) -> float | None:
        path, table = self.path, self.task
        if radii := self.tuning.radii:
            return radii[len(path)] if len(path) < len(radii) else None
        least = min(point.loss for point in path)
        margin = 0.02 * (path[0].loss - least) + 1e-3 * abs(least)
        margin = max(margin, min(self._gain_left(fold) for fold in self.folds))
        has_risen = len(path) > RISES and all(p.loss > least + margin for p in path[-RISES:])
        is_free = not any(table.is_binding(self._best(fold).x) for fold in self.folds)
        if is_free or len(path) == MOST_RADII or (has_risen and path[-1].loss > path[-2].loss):
            return None
        # Columns in unlike units leave long stretches on which nothing changes.
        *_, before, now = self.training
        is_flat = len(path) > 1 and before - now < 2e-3 * (self.training[1] - now)
        return _rounded(self.radius * (FAST_GROWTH if is_flat else GROWTH))

    def _gain_left(self, fold: _Fold) -> float:
        """The most that one column alone could still take off the loss.

        A column in small units needs a large radius, so it may come after others have overfitted.
        """
        slopes = self._best(fold).gradient[: self.width]
        bends = fold.leaps.curvature.diagonal(self.oracle.size)[: self.width]
        return float(np.max(slopes[bends > 0] ** 2 / bends[bends > 0], initial=0.0)) / 2

    def _move_to(self, radius: float) -> None:
        self.radius, self.task = radius, self.tuning.task_at(radius)
        self.oracle = oracle = Oracle(self.task.feasible_set)
        self.width = self.task.width
        method = choose_method("auto", oracle.feasible_set)
        self.folds = [replace(fold, leaps=fold.leaps.within(oracle)) for fold in self.folds]
        count = self.tuning.folds
        self.folds = self.folds or [_Fold(NewtonLeaps(oracle, method)) for _ in range(count)]

    def _best(self, fold: _Fold) -> Sample:
        assert fold.leaps.base
        return fold.leaps.base


def _rounded(radius: float) -> float:
    return float(f"{min(radius, 1e100):.3g}")
