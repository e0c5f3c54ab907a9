"""The nuclear-norm ball as a set of vectors: its matrices' values at the observed entries.

Matrix completion depends on those alone, so its bounds can be found with no dense matrix.
"""

from typing import Any

import numpy as np

from ..common.arrays import Array, Indices, LowRank, Shape
from ..common.lanczos import generic_vector, top_eigenpair
from ..optim.sets.base import EPSILON, STIR
from ..optim.sets.nuclear_ball import NuclearBall

ROWS_AT_ONCE = 256
MAX_DENSE = 100_000  # entries, up to which arrays are quicker than importing SciPy


class ObservedBall:
    def __init__(self, matrix_shape: Shape, radius: float, entries: Indices) -> None:
        self.shape, self.radius = (len(entries),), radius
        self.height, self.width = matrix_shape
        self.rows, self.columns = np.divmod(entries, self.width)
        self.starts = self.rows.searchsorted(np.arange(self.height + 1))
        self.is_tall = self.height > self.width
        self.top = generic_vector(min(matrix_shape))  # the last answer's factor on the shorter side
        self.margin = 1e-10  # by which the last proof had to raise the estimate

    def wide(self, values: Array) -> Any:
        """The matrix of those values, turned so that its shorter side comes first."""
        if self.height * self.width <= MAX_DENSE:
            matrix = np.zeros((self.height, self.width))
            matrix[self.rows, self.columns] = values
        else:
            from scipy.sparse import csr_array

            matrix = csr_array((values, self.columns, self.starts), shape=(self.height, self.width))
        return matrix.T if self.is_tall else matrix

    def observed(self, x: LowRank) -> Array:
        return x.at(self.rows, self.columns)

    def lmo(self, direction: Array) -> Array:
        wide = self.wide(direction / (np.abs(direction).max() or 1.0))
        self._top_value(wide, 24, 1e-6)
        long = wide.T @ self.top
        long *= -self.radius / (np.linalg.norm(long) or 1.0)
        left, right = (long, self.top) if self.is_tall else (self.top, long)
        return np.asarray(left[self.rows] * right[self.columns])

    def lower_bound(self, direction: Array) -> float:
        """If λI less the Gram matrix has a Cholesky factor, no singular value is above √λ."""
        if not (scale := float(np.abs(direction).max())):
            return 0.0
        if isinstance(wide := self.wide(direction / scale), np.ndarray):
            return scale * NuclearBall((len(wide), wide.shape[1]), self.radius).lower_bound(wide)
        from scipy.linalg.lapack import dpotrf

        wide = wide.tocsr()
        side, tall = wide.shape[0], wide.T.tocsr()
        estimate = max(self._top_value(wide, 150, 1e-10), 1.0)
        gram = np.empty((side, side))
        for first in range(0, side, ROWS_AT_ONCE):
            span = slice(first, first + ROWS_AT_ONCE)
            gram[span] = -(wide[span] @ tall).toarray()
        diagonal = gram.diagonal().copy()
        self.margin = max(self.margin / 30, 1e-13)
        while True:
            np.fill_diagonal(gram, diagonal + (ceiling := estimate * (1 + self.margin)))
            if not dpotrf(gram.T, lower=True, clean=False, overwrite_a=True)[1]:
                break
            self.margin *= 30
            for row in range(side):  # The attempt has spoilt one triangle, and left the other.
                gram[row, row:] = gram[row:, row]
        # The rounding of the factorization, and of the sums that made the Gram matrix.
        ceiling += EPSILON * (side * (side + 2) * ceiling - wide.shape[1] * diagonal.sum())
        return -self.radius * scale * float(np.sqrt(ceiling))

    def _top_value(self, wide: Any, steps: int, tolerance: float) -> float:
        tall = wide.T
        start = self.top + STIR * generic_vector(len(self.top))
        value, self.top = top_eigenpair(lambda v: wide @ (tall @ v), start, steps, tolerance)
        return value
