import numpy as np

from ...common.arrays import Array
from .base import SLACK, SetWithRadius
from .simplex import onto_simplex


class L1Ball(SetWithRadius):
    """The vectors with ‖x‖₁ ≤ radius. This is the lasso's constraint, which sets entries to zero.

    Args:
        n: The number of coordinates.
        radius: The size of the set, 0 or more.

    Raises:
        ProblemError: A size is not a whole number above 0, or the radius is negative or not finite.

    Examples:
        >>> import wolfepack as wp
        >>> ball = wp.L1Ball(3, radius=2)
        >>> ball.lmo([1.0, -5.0, 2.0]), ball.project([3.0, 2.0, 0.1])
        (array([0., 2., 0.]), array([1.5, 0.5, 0. ]))
    """

    has_sparse_vertices = True

    def lmo(self, direction: Array) -> Array:
        """Return a vertex v that minimizes ⟨`direction`, v⟩, by the entry of greatest size."""
        steepest = np.abs(direction).argmax()
        vertex = np.zeros(self.shape)
        vertex[steepest] = -self.radius if direction[steepest] > 0 else self.radius
        return vertex

    def project(self, point: Array) -> Array:
        """Return the point of the set that is nearest to `point`."""
        sizes = np.abs(point, dtype=np.float64)
        if np.add.reduce(sizes) <= self.radius:
            return np.array(point, dtype=np.float64)
        return np.copysign(onto_simplex(sizes, self.radius), point)

    def _holds(self, x: Array) -> bool:
        return float(np.abs(x).sum()) <= self.radius * (1 + SLACK)
