from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import ProblemError
from ...common.limits import MAX_FULL_CURVATURE
from ..arguments import as_matrix, as_vector, is_sparse, require_shape
from ..base import Array
from ..lanczos import generic_vector, top_eigenpair


class Quadratic:
    """½ xᵀQx + cᵀx, for a Q whose symmetric part is positive semidefinite."""

    def __init__(self, Q: Any, c: ArrayLike | None = None) -> None:
        matrix = as_matrix(Q, "Q")
        rows, size = matrix.shape
        if rows != size:
            raise ProblemError(f"Q must be square, but its shape is {matrix.shape}")
        self.shape: tuple[int, ...] = (size,)
        self._matrix = 0.5 * matrix + 0.5 * matrix.T
        self._linear = np.zeros(size) if c is None else as_vector(c, size, "c", "row of Q")
        if (lowest := _negative_curvature(self._matrix)) is not None:
            raise ProblemError(
                f"Q is not positive semidefinite (it has an eigenvalue of {lowest:.3g} or less), "
                "so the cost is not convex"
            )

    def __call__(self, x: Array) -> tuple[float, Array]:
        require_shape(self, x, self.shape)
        gradient = self._matrix @ x + self._linear
        return 0.5 * float((gradient + self._linear).dot(x)), gradient

    def curvature(self, x: Array) -> Array:
        """Q; only its diagonal beyond `MAX_FULL_CURVATURE` coordinates."""
        if self.shape[0] > MAX_FULL_CURVATURE:
            return np.array(self._matrix.diagonal())
        return np.array(self._matrix.toarray() if is_sparse(self._matrix) else self._matrix)

    def __repr__(self) -> str:
        return f"<Quadratic of {self.shape[0]} coordinates>"


def _negative_curvature(matrix: Any) -> float | None:
    """A clearly negative value of xᵀQx at a unit x, if a short search finds one."""
    size, scale = matrix.shape[0], float(abs(matrix).max()) or 1.0
    steps = max(2, min(MAX_FULL_CURVATURE, 2_000_000 // size))
    top, _ = top_eigenpair(lambda x: (matrix @ x) / -scale, generic_vector(size), steps, 1e-12)
    # The allowance covers a singular Q that was rounded to single precision.
    return -top * scale if top > 1e-6 * min(size, 100) ** 0.5 else None
