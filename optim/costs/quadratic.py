import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, Indices
from ...common.errors import ProblemError
from ...common.limits import MAX_FULL_CURVATURE
from ..arguments import as_dense, as_matrix, as_vector, require_shape
from ..names import in_order, names_along
from .combined import BuiltInCost
from .convexity import require_semidefinite


class Quadratic(BuiltInCost):
    """The cost ½ xᵀQx + cᵀx.

    The test of Q's convexity does not depend on its units. It allows for single-precision rounding,
    but not for a negative diagonal entry. Beyond 4,000 coordinates, unless Q is sparse with a
    narrow band, it only searches for a negative eigenvalue, and can miss one.

    Args:
        Q: A square array, sparse matrix or frame. Only its symmetric part counts.
        c: A vector, 0 by default.

    Raises:
        ProblemError: Q is not positive semidefinite, an entry is not finite, or the sizes do not
            agree.
    """

    def __init__(self, Q: Any, c: ArrayLike | None = None) -> None:
        matrix = as_matrix(Q, "Q")
        rows, size = matrix.shape
        if rows != size:
            raise ProblemError(f"Q must be square, but its shape is {matrix.shape}")
        self.shape: tuple[int, ...] = (size,)
        matrix, names = in_order(matrix, Q, names_along(Q, 1, "Q"), "Q")
        linear = np.zeros(size) if c is None else as_vector(c, size, "c", "row of Q")
        self._linear, names = in_order(linear, c, names, "c")
        self._matrix = 0.5 * matrix + 0.5 * matrix.T
        self._axes = (names,)
        require_semidefinite(self._matrix)

    def __call__(self, x: Array) -> tuple[float, Array]:
        require_shape(self, x, self.shape)
        gradient = self._matrix @ x + self._linear
        return 0.5 * float((gradient + self._linear).dot(x)), gradient

    def curvature(self, x: Array) -> Array:
        """Return the Hessian, which is Q at every `x`; only its diagonal if Q is large."""
        if self.shape[0] > MAX_FULL_CURVATURE:
            return np.array(self._matrix.diagonal())
        return self.hessian_block(x, np.arange(self.shape[0]))

    def hessian_block(self, x: Array, coordinates: Indices) -> Array:
        """Return the rows and columns of Q at those `coordinates`, whatever `x` is."""
        return as_dense(self._matrix[coordinates][:, coordinates])

    def __repr__(self) -> str:
        return f"<Quadratic of {self.shape[0]} coordinates>"


def with_linear(cost: Any, c: Array) -> Any:
    """A copy of a quadratic with another c, which shares Q and does not test it again."""
    twin = copy.copy(cost)
    twin._linear = c
    return twin
