"""The root's part in cross-validation: leap along a path of radii, with each fold held out in turn.

Invariant: it only chooses the radius. The run that follows proves its answer from the beginning.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....optim.base import Array
from ....optim.checked import BadAnswer, Oracle
from ....optim.compact import dense
from ....optim.leaps.newton import NewtonLeaps
from ....optim.samples import CurvatureRequest, Sample
from ....optim.steps.rules import choose_method
from ....problems.sites import Task
from ....protocol.messages import Audit, Sums
from ....protocol.models import PathPoint, Selection

TOLERANCE, MOST_LEAPS = 1e-4, 25  # for one fold at one radius
GROWTH, FAST_GROWTH, MOST_RADII = 1.5, 4.0, 60
RISES = 3  # radii in a row whose held-out loss is clearly worse, after which we stop


@dataclass
class _Fold:
    leaps: NewtonLeaps
    statistics: tuple[float, ...] = ()  # at its best point


class PathSearch:
    def __init__(self, task: Task) -> None:
        assert task.tuning and task.table
        self.tuning = task.tuning
        self.is_classifier = task.table.cost.target == "classes"
        self.path: list[PathPoint] = []
        self.training = [math.inf]  # the loss on the rows that were trained on, at each radius
        self.number = self.fold = self.tries = 0
        self.highest = 0.0
        self.is_measuring = not self.tuning.radii  # whether we have yet to find the first radius
        self.folds: list[_Fold] = []
        self._move_to(self.tuning.radii[0] if self.tuning.radii else 1.0)

    def open(self) -> tuple[Array, CurvatureRequest | None]:
        """The next candidate, for `fold`."""
        self.number += 1
        leaps, calls = self.folds[self.fold].leaps, 1000
        if leaps.base:
            x = leaps.propose(calls)
        elif self.fold:
            x = self._best(self.folds[self.fold - 1]).x
        else:
            x = np.zeros(self.oracle.size)
        return x + 0.0, leaps.request(x, None)

    def close(self, audit: Audit, sums: Sums) -> Selection | None:
        assert audit.candidate is not None
        x = dense(audit.candidate)
        fold = self.folds[self.fold]
        self.tries += 1
        if sums.outside is None:
            gradient = dense(sums.gradient)
            sample = Sample(x, sums.value, gradient, self.oracle.vertex(gradient), sums.curvature)
            fold.leaps.learn(sample, audit.request)
            if fold.leaps.base is sample:
                fold.statistics = sums.statistics
        elif fold.leaps.base:
            fold.leaps.learn_outside(x)
        else:
            raise BadAnswer("a cost is infinite where cross-validation starts; set standardize")
        if self.is_measuring:
            self.is_measuring = False
            self._move_to(self._first_radius(fold.leaps))
        elif self._is_solved(self._best(fold)) or self.tries >= MOST_LEAPS:
            self.fold, self.tries = (self.fold + 1) % len(self.folds), 0
            return None if self.fold else self._finish_radius()
        return None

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

    def _finish_radius(self) -> Selection | None:
        share, *sums = np.sum([fold.statistics for fold in self.folds], axis=0)
        # The share is 1 but for rounding, unless `min_count` keeps some rows in every fit.
        loss, errors, mean, square, _ = np.divide(sums, round(share, 6) or 1.0)
        variance = 1.0 if self.is_classifier else square - mean**2
        score = 1 - errors / variance if variance > 0 else 0.0
        self.path.append(PathPoint(self.radius, float(loss), float(score)))
        self.training.append(sum(self._best(fold).value for fold in self.folds))
        if (radius := self._next_radius()) is None:
            return Selection.of(min(self.path, key=lambda point: point.loss).radius, self.path)
        self._move_to(radius)
        return None

    def _next_radius(self) -> float | None:
        path, table = self.path, self.task.table
        if radii := self.tuning.radii:
            return radii[len(path)] if len(path) < len(radii) else None
        assert table
        least = min(point.loss for point in path)
        margin = 0.02 * (path[0].loss - least) + 1e-3 * abs(least)
        margin = max(margin, min(self._gain_left(fold) for fold in self.folds))
        has_risen = len(path) > RISES and all(
            point.loss > least + margin for point in path[-RISES:]
        )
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
        assert self.task.table
        self.width = self.task.table.width
        method = choose_method("auto", oracle.feasible_set)
        self.folds = [replace(fold, leaps=fold.leaps.within(oracle)) for fold in self.folds]
        self.folds = self.folds or [
            _Fold(NewtonLeaps(oracle, method)) for _ in range(self.tuning.folds)
        ]

    def _best(self, fold: _Fold) -> Sample:
        assert fold.leaps.base
        return fold.leaps.base


def _rounded(radius: float) -> float:
    return float(f"{min(radius, 1e100):.3g}")
