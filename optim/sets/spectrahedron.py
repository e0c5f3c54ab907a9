import math

import numpy as np

from ...common.arrays import Array
from ..arguments import as_radius, as_shape
from .base import EPSILON, MAX_DENSE, SLACK, SpectralSet, safely_scaled
from .simplex import onto_simplex


class Spectrahedron(SpectralSet):
    """The symmetric positive semidefinite n × n matrices whose trace is the radius."""

    default_radius = 1.0

    def __init__(self, n: int, radius: float = 1.0) -> None:
        self.shape = as_shape(n, n)
        self.radius = self.largest_entry = as_radius(radius)

    def lmo(self, direction: Array) -> Array:
        matrix = _symmetric(safely_scaled(direction)[0])
        if len(matrix) <= MAX_DENSE:
            lowest = np.linalg.eigh(matrix)[1][:, 0]
        else:
            lowest = self._search(lambda vector: -(matrix @ vector), len(matrix))
        root = math.sqrt(self.radius) * lowest
        return np.outer(root, root)

    def lower_bound(self, direction: Array) -> float:
        scaled, scale = safely_scaled(direction)
        values = np.linalg.eigvalsh(_symmetric(scaled))
        rounding = 4 * len(values) * EPSILON * np.abs(values).max()
        return self.radius * float(values[0] - rounding) * scale

    def project(self, point: Array) -> Array:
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
