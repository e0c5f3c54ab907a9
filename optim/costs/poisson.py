import math

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import ProblemError
from .table import TableCost, TargetSums


class Poisson(TableCost):
    """The cost of a regression of counts: mean(exp(a·x) − b a·x) over the rows a of a table.

    With large counts, most of this is a constant that even a perfect fit has, and the rest is half
    the mean deviance. So `tol` is a share of that rest, or of |objective| if that is smaller. If
    rounding keeps the gap above such a tolerance, the run converges once it can gain no more,
    provided that the gap is within `tol` · |objective|.

    Args:
        A: The features, as in `LeastSquares`.
        b: The count of each row, whose expected value is exp(a·x).
        offset: As in `LeastSquares`.
        weights: As in `LeastSquares`.

    Raises:
        ProblemError: A value is missing or not finite, a count is negative, or the sizes do not
            agree.
    """

    target = "counts"
    effect = "rate ratio"

    def constant_loss(self, sums: TargetSums) -> float:
        return sums.mean * (1 - math.log(sums.mean)) if sums.mean > 0 else 0.0

    def _read_targets(self, b: ArrayLike) -> Array:
        if (counts := super()._read_targets(b)).min() < 0:
            raise ProblemError(f"b holds {counts.min():g}, but counts cannot be negative")
        return counts

    def _loss(self, predictions: Array) -> tuple[Array, Array]:
        expected = np.exp(predictions)
        return expected - self._targets * predictions, expected - self._targets

    def _second_derivatives(self, predictions: Array) -> Array:
        return np.exp(predictions)

    @staticmethod
    def inverse_link(predictions: Array) -> Array:
        return np.exp(predictions)

    def _least_losses(self) -> Array:
        counts = self._targets
        return counts - counts * np.log(np.where(counts > 0, counts, 1.0))
