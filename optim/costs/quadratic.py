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
    """½ xᵀQx + cᵀx, for a Q whose symmetric part is positive semidefinite."""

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
        """Q; only its diagonal beyond `MAX_FULL_CURVATURE` coordinates."""
        if self.shape[0] > MAX_FULL_CURVATURE:
            return np.array(self._matrix.diagonal())
        return self.hessian_block(x, np.arange(self.shape[0]))

    def hessian_block(self, x: Array, coordinates: Indices) -> Array:
        """Q, in those of its rows and columns."""
        return as_dense(self._matrix[coordinates][:, coordinates])

    def __repr__(self) -> str:
        return f"<Quadratic of {self.shape[0]} coordinates>"


def with_linear(cost: Any, c: Array) -> Any:
    """A copy of a quadratic with another c, which shares Q and does not test it again."""
    twin = copy.copy(cost)
    twin._linear = c
    return twin
