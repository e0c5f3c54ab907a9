"""Sets of matrices whose oracle needs one extreme eigenvector, where a projection needs them all.

On a large matrix the oracle is iterative, so `lower_bound` stands behind the certificate.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arguments import as_matrix_shape, as_radius, as_shape
from ..base import Array
from ..lanczos import generic_vector, top_eigenpair
from .base import SLACK, BuiltInSet, onto_simplex, safely_scaled

MAX_DENSE = 64
LANCZOS_STEPS = 48
LANCZOS_TOLERANCE = 1e-6
STIR = 1e-2
EPSILON = float(np.finfo(np.float64).eps)


class _WarmStarted(BuiltInSet):
    """A set whose oracle begins its search at the last call's eigenvector."""

    _last: Array | None = None

    def _search(self, times: Callable[[Array], Array], size: int) -> Array:
        start = generic_vector(size)
        if self._last is not None:
            # Stirred, since Lanczos never leaves an eigenvector, even one that is no longer top.
            start = self._last + STIR * start
        _, self._last = top_eigenpair(times, start, LANCZOS_STEPS, LANCZOS_TOLERANCE)
        return self._last

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_last"}


class NuclearBall(_WarmStarted):
    """The matrices whose singular values sum to at most the radius."""

    def __init__(self, shape: tuple[int, int], radius: float = 1.0) -> None:
        self.shape = as_matrix_shape(shape)
        self.radius = as_radius(radius)

    def lmo(self, direction: Array) -> Array:
        wide = self._wide(safely_scaled(direction)[0])
        if len(wide) <= MAX_DENSE:
            short = np.linalg.eigh(wide @ wide.T)[1][:, -1]
        else:
            # Single precision doubles the speed, and the error in the value is the square of
            # the error in this vector.
            single = wide.astype(np.float32)
            short = self._search(lambda v: single @ (v.astype(np.float32) @ single), len(wide))
        long = short @ wide
        if norm := math.sqrt(long @ long):
            long *= -self.radius / norm
        return np.outer(short, long) if wide.shape == self.shape else np.outer(long, short)

    def lower_bound(self, direction: Array) -> float:
        scaled, scale = safely_scaled(direction)
        wide = self._wide(scaled)
        top = math.sqrt(np.linalg.eigvalsh(wide @ wide.T)[-1])
        return -self.radius * top * (1 + 2 * sum(self.shape) * EPSILON) * scale

    def project(self, point: Array) -> Array:
        if not self._is_well_inside(point):
            left, values, right = np.linalg.svd(np.asarray(point, np.float64), full_matrices=False)
            if values.sum() > self.radius:
                values = onto_simplex(values, self.radius)
                rank = np.count_nonzero(values)
                return np.asarray((left[:, :rank] * values[:rank]) @ right[:rank])
        return np.array(point, dtype=np.float64)

    def _holds(self, x: Array) -> bool:
        limit = self.radius * (1 + SLACK)
        return self._is_well_inside(x) or float(np.linalg.norm(x, "nuc")) <= limit

    def _is_well_inside(self, point: Array) -> bool:
        """Whether the Frobenius norm alone shows the point to be in the ball."""
        scaled, scale = safely_scaled(point)
        return math.sqrt(min(self.shape) * np.vdot(scaled, scaled)) * scale <= self.radius

    def _wide(self, matrix: Array) -> Array:
        return matrix if self.shape[0] <= self.shape[1] else matrix.T

    def __repr__(self) -> str:
        return f"NuclearBall({self.shape}, radius={self.radius})"


class Spectrahedron(_WarmStarted):
    """The symmetric positive semidefinite n × n matrices whose trace is the radius."""

    def __init__(self, n: int, radius: float = 1.0) -> None:
        self.shape = as_shape(n, n)
        self.radius = as_radius(radius)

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

    def __repr__(self) -> str:
        return f"Spectrahedron({self.shape[0]}, radius={self.radius})"


def _symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.T)
