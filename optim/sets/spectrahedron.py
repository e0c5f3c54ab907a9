import math

import numpy as np

from ...common.arrays import Array
from ..arguments import as_radius, as_shape
from .base import EPSILON, MAX_DENSE, SLACK, SpectralSet, safely_scaled
from .simplex import onto_simplex


class Spectrahedron(SpectralSet):
    """The symmetric positive semidefinite matrices whose trace is the radius.

    Args:
        n: The number of rows, and of columns.
        radius: The trace, 0 or more.

    Raises:
        ProblemError: A size is not a whole number above 0, or the radius is negative or not finite.
    """

    default_radius = 1.0

    def __init__(self, n: int, radius: float = 1.0) -> None:
        self.shape = as_shape(n, n)
        self.radius = self.largest_entry = as_radius(radius)

    def lmo(self, direction: Array) -> Array:
        """Return a point v of the set that minimizes ⟨`direction`, v⟩.

        It needs only the lowest eigenvector. If n is at most 64, it comes from a dense
        decomposition. Above that it comes from Lanczos iterations that start at the last call's
        answer, and may be inexact.
        """
        matrix = _symmetric(safely_scaled(direction)[0])
        if len(matrix) <= MAX_DENSE:
            lowest = np.linalg.eigh(matrix)[1][:, 0]
        else:
            lowest = self._search(lambda vector: -(matrix @ vector), len(matrix))
        root = math.sqrt(self.radius) * lowest
        return np.outer(root, root)

    def lower_bound(self, direction: Array) -> float:
        """Return a number that is proven to be at most ⟨`direction`, v⟩ for every v in the set.

        It always uses a dense decomposition, so a run's gap does not depend on Lanczos iterations.
        """
        scaled, scale = safely_scaled(direction)
        values = np.linalg.eigvalsh(_symmetric(scaled))
        rounding = 4 * len(values) * EPSILON * np.abs(values).max()
        return self.radius * float(values[0] - rounding) * scale

    def project(self, point: Array) -> Array:
        """Return the point of the set that is nearest to `point`, by a full eigendecomposition."""
        matrix = _symmetric(np.asarray(point, dtype=np.float64))
        if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
            return np.diag(onto_simplex(matrix.diagonal(), self.radius))
        values, vectors = np.linalg.eigh(matrix)
        values = onto_simplex(values, self.radius)
        roots = vectors[:, values > 0] * np.sqrt(values[values > 0])
        nearest: Array = roots @ roots.T
        return nearest

    def _holds(self, x: Array) -> bool:
        faults = np.abs(x - x.T).max(), abs(x.trace() - self.radius), -np.linalg.eigvalsh(x)[0]
        return float(max(faults)) <= SLACK * self.radius


def _symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.T)
