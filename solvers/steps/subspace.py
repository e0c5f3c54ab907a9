"""`sliding` on the spectral sets, whose vertices are matrices of rank one.

Such a set has a continuum of vertices, and a list of old ones soon goes stale. So these solvers
keep the subspace that the active vertices span, widen it by one oracle call a step, turn it by
one power iteration, and correct the weights inside it. Nothing larger than it is decomposed.
"""

import numpy as np

from ...common.arrays import Array
from ...optim.checked import Oracle
from .nearest import Nearest, shrink_to_sum


class _Space(Nearest):
    def __init__(self, oracle: Oracle, radius: float) -> None:
        self.oracle, self.radius = oracle, radius
        self.basis = np.zeros((oracle.shape[1], 0))

    def _target(self, mix: Array, pull: Array) -> Array:
        return (mix - pull / self.metric.largest).reshape(self.oracle.shape)

    def _widened(self, direction: Array) -> Array:
        """The basis, and the right factor of the oracle's vertex for `direction`."""
        vertex = self.oracle.vertex(direction.ravel()).reshape(self.oracle.shape)
        return np.column_stack([self.basis, vertex[np.einsum("ij,ij->i", vertex, vertex).argmax()]])


class SingularSpace(_Space):
    """On the nuclear-norm ball."""

    def __call__(self, mix: Array, pull: Array) -> Array:
        target = self._target(mix, pull)
        unexplained = (target @ self.basis) @ self.basis.T - target
        columns = np.linalg.qr(target @ self._widened(unexplained))[0]
        left, weights, right = np.linalg.svd(columns.T @ target, full_matrices=False)
        if weights.sum() > self.radius:
            weights = shrink_to_sum(weights, self.radius, np.ones(len(weights)))
        active = weights > 1e-15 * weights[0]
        self.basis = right[active].T
        point: Array = (columns @ (left * weights)[:, active]) @ right[active]
        return point.ravel()


class EigenSpace(_Space):
    """On the spectrahedron."""

    point: Array | float = 0.0

    def __call__(self, mix: Array, pull: Array) -> Array:
        target = self._target(mix, pull)
        target = (target + target.T) / 2
        span = np.hstack([self._widened(self.point - target), target @ self.basis])
        columns = np.linalg.qr(span)[0]
        weights, vectors = np.linalg.eigh(columns.T @ target @ columns)
        weights = shrink_to_sum(weights, self.radius, np.ones(len(weights)))
        self.basis = columns @ vectors[:, weights > 0]
        root = self.basis * np.sqrt(weights[weights > 0])
        point: Array = root @ root.T
        self.point = point
        return point.ravel()
