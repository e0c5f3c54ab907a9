import numpy as np

from ..base import Array
from .table import TableCost


class LeastSquares(TableCost):
    """½ mean((a·x − b)²)."""

    target = "mean"

    def _loss(self, predictions: Array) -> tuple[float, Array]:
        residuals = predictions - self._targets
        return 0.5 * residuals.dot(residuals), residuals

    def _second_derivatives(self, predictions: Array) -> Array:
        return np.ones(self.rows)
