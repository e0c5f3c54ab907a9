"""What an array, a cost and a feasible set are."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Shape: TypeAlias = tuple[int, ...]

Cost: TypeAlias = Callable[[Array], tuple[float, Array]]
"""`x -> (value, gradient)`, convex and differentiable on the set.

A cost may also have `curvature(x)`: its Hessian at x, or a positive semidefinite stand-in. That is
an n × n matrix up to `MAX_FULL_CURVATURE` coordinates, or else the n entries of its diagonal.
"""


class FeasibleSet(Protocol):
    """A compact convex set, known through its linear oracle.

    A set may also have `project(point)`, `contains(point)` and `lower_bound(direction)`. The last
    is a proven bound on the oracle's optimal value; without it the oracle must be exact.
    """

    @property
    def shape(self) -> Shape: ...

    def lmo(self, direction: Array) -> Array:
        """A point v of the set that minimizes ⟨direction, v⟩."""
        ...
