"""The leader of cross-validation: it fits every fold at one radius after another.

Each fit starts from the last, moves by leaps, and is not certified. Without a list of radii, the
search fits the intercept alone and finds from there a first radius that suits the data's units.
The radius then grows by `GROWTH`: by less while the deviance falls fast, and by more where nothing
changes. The search ends when the set no longer binds, after `MOST_RADII`, or when the held-out loss
has `RISES` times been above its least by more than any one column could still gain.
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...common.arrays import dense
from ...common.errors import BadAnswer
from ...optim.checked import Oracle
from ...optim.costs.table import TargetSums
from ...protocol.coordination.status import PathPoint
from ...protocol.messages import Audit, Stage
from ...protocol.roles import Leader, Sums
from ...solvers.consensus.member import Consensus
from ...solvers.consensus.records import Evaluation, Judgement, Question
from ...solvers.leaps.newton import NewtonLeaps
from ...solvers.samples import Sample
from ...solvers.steps.rules import choose_method
from ..task import TableTask
from .first_radius import NO_RADIUS, FirstRadius, rounded

TOLERANCE, MOST_LEAPS = 1e-4, 25  # for one fold at one radius
SLOW_GROWTH, GROWTH, FAST_GROWTH, MOST_RADII = 1.01, 1.5, 4.0, 60
LARGEST_FALL = 0.8  # the share of the deviance that its tangent may lose up to the next radius
RISES = 3  # radii in a row whose held-out loss is clearly worse, after which we stop


class HeldOut(NamedTuple):
    """The terms that a fold's rows add to means over all rows."""

    share: float = 0.0  # of the weight
    loss: float = 0.0
    errors: float = 0.0  # the squared error, or the number of wrong labels
    mean: float = 0.0  # of the targets' distances from the centre
    square: float = 0.0  # of those distances
    floor: float = 0.0  # the least possible loss


class Standing(NamedTuple):
    """The statistics of a finding. Every agent sees them, so none may be of a single fold."""

    centre: float  # Targets are summed from here, or a large mean would leave no variance.
    radius: float  # 0 until the first is known
    tried: float  # how many radii came before it
    loss: float  # the least held-out loss so far, or until there is one, the loss at x = 0


@dataclass
class _Fold:
    number: int
    leaps: NewtonLeaps
    held: HeldOut = field(default_factory=HeldOut)  # at its best point


class PathSearch(Leader):
    def __init__(
        self,
        member: Consensus,
        radii: tuple[float, ...],
        folds: int,
        task_at: Callable[[float], TableTask],
    ) -> None:
        """`radii` are ascending. With none, it finds its own."""
        self.member, self.radii, self.count, self.task_at = member, radii, folds, task_at
        self.path: list[PathPoint] = []
        self.training = [math.inf]  # what is `_left` in all folds, at each radius
        self.turn = self.tries = 0  # whose it is among the folds, and how long it has been
        self.whole = TargetSums(0.0, 0.0, 0.0, 0.0)  # of all rows, from the first audit on
        self.first: FirstRadius | None = None  # while we test it
        self.folds: list[_Fold] = []
        self._move_to(radii[0] if radii else NO_RADIUS)

    def ask(self, now: float) -> Question:
        fold, calls = self.folds[self.turn], 1000
        if self.first:
            return Question(self.first.point + 0.0, None, fold.number)
        if fold.leaps.base:
            x = fold.leaps.propose(calls)
        elif self.turn:
            x = self._best(self.folds[self.turn - 1]).x
        else:
            x = np.zeros(self.oracle.size)
        return Question(x + 0.0, fold.leaps.request(x, None), fold.number)

    def conclude(
        self, audit: Audit, totals: Sums, is_exhausted: bool, now: float
    ) -> tuple[Judgement, Stage | None]:
        total = self.member.sums.total(totals, audit.question.request)
        end = None
        if audit.number == 1:
            # The targets were summed from 0, so the question is asked again.
            self.whole = _statistics(_finite(total))[0]
        elif self.first:
            if self.first.is_small(dense(total.gradient) if total else None):
                self._move_to(self.first.radius)
                self.first = None
        else:
            end = self._advance(audit.question, total)
        return Judgement(None, None, None, self._standing()), end

    def _advance(self, question: Question, total: Evaluation | None) -> Stage | None:
        x, fold = dense(question.x), self.folds[self.turn]
        self.tries += 1
        if total and not _statistics(total)[1].share and len(self.folds) > 1:
            # Only each site knows which rows it holds out, so an empty fold shows only now.
            del self.folds[self.turn]
            return self._pass_to(self.turn)
        if total is None and fold.leaps.base:
            fold.leaps.learn_outside(x)
        else:
            self._learn(fold, question, _finite(total))
        if not (self._is_solved(fold) or self.tries >= MOST_LEAPS):
            return None
        if self.radius == NO_RADIUS and not self.radii:
            self.first, self.tries = FirstRadius(fold.leaps, self.width), 0
            return None
        return self._pass_to(self.turn + 1)

    def _learn(self, fold: _Fold, question: Question, total: Evaluation) -> None:
        x, gradient = dense(question.x), dense(total.gradient)
        sample = Sample(x, total.value, gradient, self.oracle.vertex(gradient), total.curvature)
        fold.leaps.learn(sample, question.request)
        if fold.leaps.base is sample:
            fold.held = _statistics(total)[1]

    def _pass_to(self, turn: int) -> Stage | None:
        self.turn, self.tries = turn % len(self.folds), 0
        return self._finish_radius() if turn == len(self.folds) else None

    def _standing(self) -> Standing:
        loss = min((point.loss for point in self.path), default=self.whole.loss_at_zero)
        radius = 0.0 if self.radius == NO_RADIUS else self.radius
        return Standing(self.whole.mean, radius, len(self.path), loss)

    def _is_solved(self, fold: _Fold) -> bool:
        """Against the loss that is left, or on separable rows, a little of a constant's."""
        constant = self.task.cost.constant_loss(self.whole) - self.whole.floor
        return self._best(fold).gap <= TOLERANCE * max(self._left(fold), 1e-3 * constant)

    def _left(self, fold: _Fold) -> float:
        """How far the fit's loss is above that of a perfect fit: half its deviance."""
        return abs(self._best(fold).value - (self.whole.floor - fold.held.floor))

    def _held_out(self) -> HeldOut:
        """Means over the folds' rows, which are all unless `min_count` keeps some in every fit."""
        sums = np.sum([fold.held for fold in self.folds], axis=0)
        return HeldOut(*(sums / (sums[0] or 1.0)).tolist())

    def _finish_radius(self) -> Stage | None:
        held = self._held_out()
        variance = 1.0 if self.task.cost.target == "classes" else held.square - held.mean**2
        errors = held.errors
        if self.task.cost.target == "events":  # Then those are the loss with equal hazards.
            errors, variance = held.loss, held.errors
        score = 1 - errors / variance if variance > 0 else 0.0
        self.path.append(PathPoint(self.radius, held.loss, score))
        self.training.append(sum(map(self._left, self.folds)))
        if (radius := self._next_radius()) is None:
            chosen = min(self.path, key=lambda point: point.loss).radius
            numbers = np.append(chosen, list(map(astuple, self.path)))
            return Stage(1, numbers.astype("<f8").tobytes())
        self._move_to(radius)
        return None

    def _next_radius(self) -> float | None:
        path, table = self.path, self.task
        if radii := self.radii:
            return radii[len(path)] if len(path) < len(radii) else None
        least = min(point.loss for point in path)
        margin = 0.02 * (path[0].loss - least) + 1e-3 * abs(least - self._held_out().floor)
        margin = max(margin, min(self._gain_left(fold) for fold in self.folds))
        has_risen = len(path) > RISES and all(p.loss > least + margin for p in path[-RISES:])
        is_free = not any(table.is_binding(self._best(fold).x) for fold in self.folds)
        if is_free or len(path) == MOST_RADII or (has_risen and path[-1].loss > path[-2].loss):
            return None
        return rounded(self.radius * self._growth(is_best=path[-1].loss == least))

    def _growth(self, is_best: bool) -> float:
        *_, before, now = self.training
        # With little noise, as in large counts, the good radii lie close together.
        fits, width = map(self._best, self.folds), self.width
        fall = -sum(float(fit.gradient[:width] @ fit.vertex[:width]) for fit in fits)
        if is_best and (GROWTH - 1) * fall > LARGEST_FALL * now:
            return max(1 + LARGEST_FALL * now / fall, SLOW_GROWTH)
        # Columns in unlike units leave long stretches on which nothing changes.
        is_flat = len(self.path) > 1 and before - now < 2e-3 * (self.training[1] - now)
        return FAST_GROWTH if is_flat else GROWTH

    def _gain_left(self, fold: _Fold) -> float:
        """The most that one column alone could still take off the loss.

        A column in small units needs a large radius, so it may come after others have overfitted.
        """
        slopes = self._best(fold).gradient[: self.width]
        bends = fold.leaps.curvature.diagonal(self.oracle.size)[: self.width]
        return float(np.max(slopes[bends > 0] ** 2 / bends[bends > 0], initial=0.0)) / 2

    def _move_to(self, radius: float) -> None:
        self.radius, self.task = radius, self.task_at(radius)
        self.oracle = oracle = Oracle(self.task.feasible_set)
        self.width = self.task.width
        method = choose_method("auto", oracle.feasible_set)
        self.folds = [replace(fold, leaps=fold.leaps.within(oracle)) for fold in self.folds]
        self.folds = self.folds or [
            _Fold(n, NewtonLeaps(oracle, method)) for n in range(self.count)
        ]

    def _best(self, fold: _Fold) -> Sample:
        assert fold.leaps.base
        return fold.leaps.base


def _finite(total: Evaluation | None) -> Evaluation:
    if total is None:
        raise BadAnswer("a cost is infinite where cross-validation starts; set standardize")
    return total


def _statistics(total: Evaluation) -> tuple[TargetSums, HeldOut]:
    count = len(TargetSums._fields)
    return TargetSums(*total.statistics[:count]), HeldOut(*total.statistics[count:])
