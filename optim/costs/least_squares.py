import numpy as np

from ...common.arrays import Array
from .table import TableCost, TargetSums


class LeastSquares(TableCost):
    """The cost of linear regression: ½ mean((a·x − b)²) over the rows a of a table.

    Like every built-in cost, it is a function `x -> (value, gradient)`. It can be multiplied by a
    number of 0 or more, and added to a number or to any other cost.

    Args:
        A: The features, with a row for each observation: an array, a SciPy sparse matrix, or a data
            frame, whose columns the agents match by name. A sparse one stays sparse.
        b: The target of each row.
        offset: A vector to subtract from every row of A, such as the columns' means.
        weights: A number of 0 or more for each row, which makes the mean a weighted one.

    Raises:
        ProblemError: A value is missing or not finite, or the sizes do not agree.

    Examples:
        >>> import numpy as np
        >>> import wolfepack as wp
        >>> cost = wp.LeastSquares([[1, 0], [0, 2]], [1, 2])
        >>> cost(np.zeros(2))
        (1.25, array([-0.5, -2. ]))
        >>> ridge = cost + 0.5 * wp.SquaredDistance(np.zeros(2))
        >>> ridge(np.ones(2))
        (0.5, array([0.5, 0.5]))
    """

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
