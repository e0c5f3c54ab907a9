import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ..arguments import as_finite, as_shape, require_shape
from ..names import names_along
from .combined import BuiltInCost


class SquaredDistance(BuiltInCost):
    """The cost ½ ‖x − center‖².

    Args:
        center: An array of the shape of x. A Series or a frame also names the coordinates.

    Raises:
        ProblemError: An entry is missing or not finite.
    """

    def __init__(self, center: ArrayLike) -> None:
        self.center = np.atleast_1d(as_finite(center, "center"))
        self.shape = as_shape(*self.center.shape)
        self._axes = tuple(names_along(center, axis, "center") for axis in range(len(self.shape)))

    def __call__(self, x: Array) -> tuple[float, Array]:
        require_shape(self, x, self.shape)
        away = x - self.center
        return 0.5 * float(np.vdot(away, away)), away

    def curvature(self, x: Array) -> Array:
        """Return the Hessian's diagonal, which is 1 at every `x`, as one number for all entries."""
        return np.ones(1)

    def __repr__(self) -> str:
        return f"<SquaredDistance of shape {self.shape}>"
