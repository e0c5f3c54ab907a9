import numpy as np

from ...common.arrays import Array
from .base import SLACK, SetWithRadius
from .simplex import onto_simplex


class L1Ball(SetWithRadius):
    """‖x‖₁ ≤ radius."""

    has_sparse_vertices = True

    def lmo(self, direction: Array) -> Array:
        steepest = np.abs(direction).argmax()
        vertex = np.zeros(self.shape)
        vertex[steepest] = -self.radius if direction[steepest] > 0 else self.radius
        return vertex

    def project(self, point: Array) -> Array:
        sizes = np.abs(point, dtype=np.float64)
        if np.add.reduce(sizes) <= self.radius:
            return np.array(point, dtype=np.float64)
        return np.copysign(onto_simplex(sizes, self.radius), point)

    def _holds(self, x: Array) -> bool:
        return float(np.abs(x).sum()) <= self.radius * (1 + SLACK)
