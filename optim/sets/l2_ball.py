import math

import numpy as np

from ...common.arrays import Array
from .base import SLACK, SetWithRadius, safely_scaled


class L2Ball(SetWithRadius):
    """‖x‖₂ ≤ radius."""

    prefers_projection = True

    def lmo(self, direction: Array) -> Array:
        direction, _ = safely_scaled(direction)
        norm = math.sqrt(direction.dot(direction))
        return direction * (-self.radius / norm) if norm else np.zeros(self.shape)

    def project(self, point: Array) -> Array:
        scaled, scale = safely_scaled(point)
        norm = math.sqrt(scaled.dot(scaled))
        if norm * scale <= self.radius:
            return np.array(point, dtype=np.float64)
        return scaled * (self.radius / norm)

    def _holds(self, x: Array) -> bool:
        scaled, scale = safely_scaled(x)
        return math.sqrt(scaled.dot(scaled)) * scale <= self.radius * (1 + SLACK)
