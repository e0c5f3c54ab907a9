import numpy as np

from ...common.arrays import Array
from .table import TableCost, TargetSums


class LeastSquares(TableCost):
    """½ mean((a·x − b)²)."""

    target = "mean"
    effect = "coefficient"
    steepness = 0.0

    def _loss(self, predictions: Array) -> tuple[Array, Array]:
        residuals = predictions - self._targets
        return 0.5 * residuals**2, residuals

    def constant_loss(self, sums: TargetSums) -> float:
        # A large mean leaves the difference to rounding, which must not flatter the constant.
        return 0.5 * (sums.square - sums.mean**2 + 1e-14 * sums.square)

    def _second_derivatives(self, predictions: Array) -> Array:
        return np.ones(self.rows)
