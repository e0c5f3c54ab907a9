import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ..arguments import as_finite, as_shape, require_shape
from ..names import names_along
from .combined import BuiltInCost


class Linear(BuiltInCost):
    """The cost ⟨c, x⟩, which is the sum of the products of their entries.

    Args:
        c: An array of the shape of x. A Series or a frame also names the coordinates.

    Raises:
        ProblemError: An entry is missing or not finite.
    """

    def __init__(self, c: ArrayLike) -> None:
        self.c = np.array(as_finite(c, "c"), ndmin=1)
        self.shape = as_shape(*self.c.shape)
        self._axes = tuple(names_along(c, axis, "c") for axis in range(len(self.shape)))

    def __call__(self, x: Array) -> tuple[float, Array]:
        require_shape(self, x, self.shape)
        return float(np.vdot(self.c, x)), self.c.copy()

    def curvature(self, x: Array) -> Array:
        """Return the Hessian's diagonal, which is 0 at every `x`, as one number for all entries."""
        return np.zeros(1)

    def __repr__(self) -> str:
        return f"<Linear of shape {self.shape}>"
