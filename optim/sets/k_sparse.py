from typing import Any, ClassVar

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.limits import MAX_DIMENSION
from ...common.options import Options, as_count
from .base import SLACK, SetWithRadius


class KSparse(SetWithRadius):
    """The vectors with ‖x‖∞ ≤ radius and ‖x‖₁ ≤ k · radius.

    This is the convex hull of the vectors that have k entries of ±radius, and zeros elsewhere.

    Args:
        n: The number of coordinates.
        k: The number of nonzero entries in a vertex, from 1 to n.
        radius: The greatest size of an entry, 0 or more.

    Raises:
        ProblemError: An argument is out of its range.
    """

    file_keys: ClassVar = {"k": 2, "radius": 2, "n": 4}

    def __init__(self, n: int, k: int, radius: float = 1.0) -> None:
        super().__init__(n, radius)
        self.k = as_count(k, "k")
        if self.k > n:
            raise ProblemError(f"k = {k} is more than the {n} coordinates of x")

    @classmethod
    def read_arguments(cls, keys: Options) -> dict[str, Any]:
        k = keys.integer("k", 1, keys.integer("n", 1) or MAX_DIMENSION)
        k = k or keys.missing("k", "the number of nonzeros in a vertex")
        return super().read_arguments(keys) | {"k": k}

    def lmo(self, direction: Array) -> Array:
        """Return a vertex v that minimizes ⟨`direction`, v⟩, by the k entries of greatest size."""
        direction = np.asarray(direction)
        steepest = np.abs(direction).argpartition(-self.k)[-self.k :]
        vertex = np.zeros(self.shape)
        vertex[steepest] = np.copysign(self.radius, -direction[steepest])
        return vertex

    def project(self, point: Array) -> Array:
        """Return the point of the set that is nearest to `point`."""
        radius, sizes = self.radius, np.abs(point, dtype=np.float64)
        capped = np.minimum(sizes, radius)
        if capped.sum() > self.k * radius:
            # Sizes drop by one level, which is within a radius of the kth largest. Their capped
            # sum is linear in that level between the knots, so interpolation finds it exactly.
            sizes -= np.partition(sizes, -self.k)[-self.k]
            near = np.sort(sizes[np.abs(sizes) < radius])
            knots = np.concatenate([near, near - radius])
            order = knots.argsort(kind="stable")[::-1]
            knots = knots[order]
            slopes = np.where(order < len(near), 1.0, -1.0).cumsum()
            sums = np.append(0.0, (slopes[:-1] * (knots[:-1] - knots[1:])).cumsum())
            level = np.interp((self.k - np.count_nonzero(sizes >= radius)) * radius, sums, knots)
            capped = np.minimum(np.maximum(sizes - level, 0.0), radius)
        return np.copysign(capped, point)

    def _holds(self, x: Array) -> bool:
        sizes = np.abs(x)
        return float(max(sizes.max(), sizes.sum() / self.k)) <= self.radius * (1 + SLACK)
