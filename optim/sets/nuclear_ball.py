import math
from typing import ClassVar

import numpy as np

from ...common.arrays import Array
from ..arguments import as_matrix_shape, as_radius
from .base import EPSILON, MAX_DENSE, SLACK, SpectralSet, safely_scaled
from .simplex import onto_simplex


class NuclearBall(SpectralSet):
    """The matrices whose singular values sum to at most the radius, which favours a low rank.

    Args:
        shape: The numbers of rows and columns.
        radius: The size of the set, 0 or more.

    Raises:
        ProblemError: A size is not a whole number above 0, or the radius is negative or not finite.
    """

    file_keys: ClassVar = {"radius": 2, "shape": [2, 3]}

    def __init__(self, shape: tuple[int, int], radius: float = 1.0) -> None:
        self.shape = as_matrix_shape(shape)
        self.radius = self.largest_entry = as_radius(radius)

    def lmo(self, direction: Array) -> Array:
        """Return a point v of the set that minimizes ⟨`direction`, v⟩.

        It needs only the top singular pair. If the shorter side is at most 64, it comes from a
        dense decomposition. Above that it comes from Lanczos iterations that start at the last
        call's answer, and may be inexact.
        """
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
        """Return a number that is proven to be at most ⟨`direction`, v⟩ for every v in the set.

        It always uses a dense decomposition, so a run's gap does not depend on Lanczos iterations.
        """
        scaled, scale = safely_scaled(direction)
        wide = self._wide(scaled)
        top = math.sqrt(np.linalg.eigvalsh(wide @ wide.T)[-1])
        return -self.radius * top * (1 + 2 * sum(self.shape) * EPSILON) * scale

    def project(self, point: Array) -> Array:
        """Return the point of the set that is nearest to `point`, by a full SVD."""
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
