from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import as_vector
from ..base import Array
from .table import TableCost


class LeastSquares(TableCost):
    """½ mean((a·x − b)²)."""

    target = "mean"

    def __init__(self, A: Any, b: ArrayLike, *, offset: ArrayLike | None = None) -> None:
        super().__init__(A, offset)
        self._targets = as_vector(b, self.rows, "b", "row of A")

    def _loss(self, predictions: Array) -> tuple[float, Array]:
        residuals = predictions - self._targets
        return 0.5 * residuals.dot(residuals), residuals

    def _second_derivatives(self, predictions: Array) -> Array:
        return np.ones(self.rows)
