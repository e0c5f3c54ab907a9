import numpy as np

from ...common.arrays import Array
from .base import SLACK, SetWithRadius


def onto_simplex(values: Array, total: float) -> Array:
    """The nearest vector with no negative entry and this sum."""
    # Measured from the largest value, or rounding would swallow a total that is small beside it.
    shifted = values - values[values.argmax()]
    ranked = shifted.copy()
    ranked.sort()
    ranked[-1] = -total
    levels = np.add.accumulate(ranked[::-1])
    levels /= np.arange(1.0, len(ranked) + 1)
    shifted -= levels[levels.argmax()]
    nearest: Array = np.maximum(shifted, 0.0, out=shifted)
    return nearest


class Simplex(SetWithRadius):
    """The vectors with x ≥ 0 and Σ x = radius, such as probabilities or shares of a budget.

    Args:
        n: The number of coordinates.
        radius: The sum of the entries, 0 or more.

    Raises:
        ProblemError: A size is not a whole number above 0, or the radius is negative or not finite.
    """

    has_sparse_vertices = True
    default_radius = 1.0

    def lmo(self, direction: Array) -> Array:
        """Return a vertex v that minimizes ⟨`direction`, v⟩, by the least entry."""
        vertex = np.zeros(self.shape)
        vertex[np.asarray(direction).argmin()] = self.radius
        return vertex

    def project(self, point: Array) -> Array:
        """Return the point of the set that is nearest to `point`."""
        return onto_simplex(np.asarray(point, dtype=np.float64), self.radius)

    def _holds(self, x: Array) -> bool:
        return float(max(-x.min(), abs(x.sum() - self.radius))) <= SLACK * self.radius
