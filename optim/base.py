"""What a cost and a feasible set are."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from ..common.arrays import Array, Shape

Cost: TypeAlias = Callable[[Array], tuple[float, Array]]
"""`x -> (value, gradient)`, convex and differentiable on the set.

It may be infinite where x is outside its domain. It may also have `curvature(x)`: its Hessian at x,
the diagonal of that, or a positive semidefinite stand-in for either. It may have
`hessian_block(x, coordinates)`: the Hessian's rows and columns at those coordinates.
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
