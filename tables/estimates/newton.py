"""Newton's method without a set, and a lower bound that holds for every x.

Let g and H be the gradient and the Hessian at x, and λ² = gᵀH⁻¹g. The curvature of these losses
falls by at most a factor of eᵗ when no row's prediction moves by more than t, and a move u changes
none by more than R √(uᵀHu), for the R of `Newton.gap`. So if λR < 1, the objective rises again in
every direction: a minimizer exists, and its objective is at least F(x) − λ² / (2 − λR). This is
generalized self-concordance (Bach, "Self-concordant analysis for logistic regression", 2010).

Invariant: `base` is the best point so far, but for rounding. Steps decide only how fast it gets
to the minimizer.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from .directions import ROUNDED, Basis

FIRST_TRUST = 2.0  # the root mean square by which the first step may change the predictions
FAR = 3.0  # the same measure, for all steps in a coordinate that has run away
HASTE = 3.0  # by which the steps grow in a direction that creeps


@dataclass(frozen=True)
class Point:
    """An audited x, with the objective's value and derivatives."""

    x: Array
    value: float
    gradient: Array
    hessian: Array


class Newton:
    """It starts from the `first` point, and moves the coordinates of `basis` alone.

    `lengths` are the Euclidean lengths of the columns over all `rows`, times the loss's
    `steepness`. They are 0 for a parabola, which needs no care.
    """

    def __init__(self, first: Point, basis: Basis, lengths: Array, rows: float) -> None:
        self.base, self.basis, self.lengths = first, basis, lengths
        # The length, under the first Hessian, of a move that changes each prediction by about 1.
        bends = first.hessian.diagonal()[lengths > 0] / lengths[lengths > 0] ** 2
        self.unit = math.sqrt(rows * bends.max(initial=0.0))
        self.trust = FIRST_TRUST * self.unit or math.inf  # the longest step, under that Hessian
        self.haste, self.first_hessian = 1.0, first.hessian
        self._adopt(first)

    @property
    def candidate(self) -> Array:
        return np.asarray(self.base.x + self.step)

    @property
    def decrement(self) -> float:
        """λ, in the directions that have curvature left."""
        return float(np.linalg.norm(self.curved @ self.base.gradient))

    @property
    def gap(self) -> float:
        """A bound on the fall that is left, or infinity. Along `flat` it is only estimated."""
        reach = float(self.lengths @ np.linalg.norm(self.curved, axis=0))
        if (bend := self.decrement * reach) >= 1:
            return math.inf
        flat_fall = self.unit * float(np.abs(self.flat @ self.base.gradient).sum())
        return self.decrement**2 / (2 - bend) + flat_fall

    def runaways(self, width: int) -> list[int]:
        """If no minimizer is in sight: which of the first `width` coordinates have gone far."""
        if not self.unit or (self.gap < math.inf and not len(self.flat)):
            return []
        moves = np.abs(self.base.x * self.basis.sizes)[:width] / self.unit
        return np.flatnonzero(moves > max(FAR, 0.1 * moves.max())).tolist()

    def learn(self, point: Point | None) -> None:
        """Take in the audit of the candidate, which is None if a cost is infinite there."""
        base, step = self.base, self.step
        if point is None:
            return self._step_back(0.1)
        slope, rise = float(base.gradient @ step), point.value - base.value
        noise = 1e-13 * (abs(base.value) + np.abs(base.gradient) @ np.abs(base.x))
        if rise <= noise or point.gradient @ step <= 0:
            self.trust = max(self.trust, 2 * self._length(step))
            return self._adopt(point)
        before, after = (float(step @ each.hessian @ step) for each in (base, point))
        if after > 3 * before > 0:  # The least of a curve whose curvature grows exponentially
            rate = math.log(after / before)
            return self._step_back(min(math.log1p(-rate * slope / before) / rate, 0.5))
        return self._step_back(min(max(-slope / (2 * (rise - slope)), 0.1), 0.5))

    def _adopt(self, point: Point) -> None:
        last, self.base = self.base, point
        curvatures, directions = self.basis.principal(point.hessian)
        slopes = directions @ point.gradient
        rounding = 0.01 * directions**2 @ point.hessian.diagonal()
        floor = ROUNDED * np.maximum(curvatures.max(initial=1.0), rounding)
        is_flat = (curvatures < floor) & (np.abs(slopes) < 100 * floor * self.unit)
        self.flat = directions[is_flat]
        directions, slopes = directions[~is_flat], slopes[~is_flat]
        curvatures = np.maximum(curvatures, floor)[~is_flat]
        self.curved = directions / np.sqrt(curvatures)[:, None]  # H⁻¹ is curvedᵀ curved.

        moves = -slopes / curvatures
        # On an exponential's tail, each step is as long as the last and takes the same share off.
        bent = np.sum(directions @ last.hessian * directions, axis=1)
        went = -(directions @ last.gradient) / np.maximum(bent, curvatures)
        creeps = (curvatures < 0.5 * bent) & (moves * went > 0.8 * went**2)
        self.haste = HASTE * self.haste if creeps.any() else 1.0
        if self.gap == math.inf:  # Otherwise no prediction moves by as much as 1.
            moves = moves.clip(-self.trust, self.trust)
        self.plain_step = moves @ directions
        self.step = np.where(creeps, self.haste * moves, moves) @ directions

    def _step_back(self, share: float) -> None:
        if self.haste > 1:
            self.step, self.haste = self.plain_step, 1.0
        else:
            self.step = share * self.step
            self.trust = self._length(self.step)

    def _length(self, move: Array) -> float:
        return float(np.linalg.norm(self.basis.axes @ (self.first_hessian @ move)))
