import math

import numpy as np

from ...common.arrays import Array
from .base import SLACK, SetWithRadius, safely_scaled


class L2Ball(SetWithRadius):
    """The vectors with ‖x‖₂ ≤ radius. This is the constraint of ridge regression.

    Args:
        n: The number of coordinates.
        radius: The size of the set, 0 or more.

    Raises:
        ProblemError: A size is not a whole number above 0, or the radius is negative or not finite.
    """

    prefers_projection = True

    def lmo(self, direction: Array) -> Array:
        """Return a point v that minimizes ⟨`direction`, v⟩, by going straight against it."""
        direction, _ = safely_scaled(direction)
        norm = math.sqrt(direction.dot(direction))
        return direction * (-self.radius / norm) if norm else np.zeros(self.shape)

    def project(self, point: Array) -> Array:
        """Return the point of the set that is nearest to `point`."""
        scaled, scale = safely_scaled(point)
        norm = math.sqrt(scaled.dot(scaled))
        if norm * scale <= self.radius:
            return np.array(point, dtype=np.float64)
        return scaled * (self.radius / norm)

    def _holds(self, x: Array) -> bool:
        scaled, scale = safely_scaled(x)
        return math.sqrt(scaled.dot(scaled)) * scale <= self.radius * (1 + SLACK)
