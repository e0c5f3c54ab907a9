import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ..arguments import as_finite, as_shape, require_shape
from ..names import names_along
from .combined import BuiltInCost


class Linear(BuiltInCost):
    """⟨c, x⟩, for an x of the shape of c."""

    def __init__(self, c: ArrayLike) -> None:
        self.c = np.array(as_finite(c, "c"), ndmin=1)
        self.shape = as_shape(*self.c.shape)
        self._axes = tuple(names_along(c, axis, "c") for axis in range(len(self.shape)))

    def __call__(self, x: Array) -> tuple[float, Array]:
        require_shape(self, x, self.shape)
        return float(np.vdot(self.c, x)), self.c.copy()

    def curvature(self, x: Array) -> Array:
        return np.zeros(1)

    def __repr__(self) -> str:
        return f"<Linear of shape {self.shape}>"
