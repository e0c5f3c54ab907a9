from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.options import Options, as_number
from .table import TableCost


class Huber(TableCost):
    """The cost of a linear regression that resists outliers.

    It is the mean, over the rows a of a table, of a loss of the residual r = a·x − b. The loss is ½
    r² for |r| up to the threshold, and goes on linearly beyond it.

    Args:
        A: The features, as in `LeastSquares`.
        b: The target of each row.
        threshold: The size of residual beyond which the loss is linear, above 0.
        offset: As in `LeastSquares`.
        weights: As in `LeastSquares`.

    Raises:
        ProblemError: A value is missing or out of range, or the sizes do not agree.
    """

    target = "location"
    file_keys: ClassVar = {"threshold": 0.5}

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        threshold: float = 1.0,
        *,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(A, b, offset=offset, weights=weights)
        self.threshold = as_number(threshold, "the threshold")

    @classmethod
    def read_arguments(cls, keys: Options) -> dict[str, Any]:
        meaning = "the size of residual beyond which the loss is linear"
        threshold = keys.number("threshold", above=0)
        return {"threshold": threshold or keys.missing("threshold", meaning)}

    def _loss(self, predictions: Array) -> tuple[Array, Array]:
        residuals = predictions - self._targets
        slopes = np.minimum(np.maximum(residuals, -self.threshold), self.threshold)
        return slopes * (residuals - 0.5 * slopes), slopes

    def _second_derivatives(self, predictions: Array) -> Array:
        # Those of the parabola that touches the loss from above: its own are 0 for an outlier.
        return self.threshold / np.maximum(np.abs(predictions - self._targets), self.threshold)
