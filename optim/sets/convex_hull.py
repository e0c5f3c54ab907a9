from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.options import Options
from ..arguments import as_finite, as_shape
from .base import SLACK, BuiltInSet, safely_scaled


class ConvexHull(BuiltInSet):
    """The weighted means of some given points.

    Args:
        points: A list of vectors, or of matrices, all of one shape.

    Raises:
        ProblemError: There are no points, or an entry is not finite.
    """

    ndim = None
    file_keys: ClassVar = {"points": [[0, 0], [2, 0], [1, 3], [1, 1]]}

    def __init__(self, points: ArrayLike) -> None:
        self.points = np.array(as_finite(points, "points"), order="C")
        if self.points.ndim < 2 or not self.points.size:
            raise ProblemError(
                f"points has shape {self.points.shape}; list the points, as in [[0, 1], [2, 3]]"
            )
        self.shape = as_shape(*self.points.shape[1:])
        self.largest_entry = float(max(self.points.max(), -self.points.min()))

    @classmethod
    def read_arguments(cls, keys: Options) -> dict[str, Any]:
        if "points" not in keys:
            keys.missing("points", "a list of points, such as [[0, 1], [2, 3]]")
        return {"points": keys.array("points")}

    def lmo(self, direction: Array) -> Array:
        """Return that point v, of those given, which minimizes ⟨`direction`, v⟩."""
        values = self._rows @ safely_scaled(direction)[0].ravel()
        return np.array(self.points[values.argmin()])

    def _holds(self, x: Array) -> bool:
        """Whether some weights, none negative and summing to 1, give x."""
        from scipy.optimize import nnls

        # Each coordinate is measured in its own unit: its spread, or else its rounding error.
        units = np.maximum(np.ptp(self._rows, axis=0), 1e-5 * np.abs(self._rows).max(axis=0))
        with np.errstate(over="ignore"):
            offsets = (self._rows - x.ravel()) / np.where(units > 0, units, units.max() or 1.0)
        if np.abs(offsets).max() > 2:
            return False
        system = np.vstack([offsets.T, np.ones(len(offsets))])
        goal = np.append(np.zeros(x.size), 1.0)
        weights, _ = nnls(system, goal, maxiter=30 * len(offsets))
        return float(np.abs(system @ weights - goal).max()) <= SLACK

    @property
    def _rows(self) -> Array:
        return self.points.reshape(len(self.points), -1)

    def __repr__(self) -> str:
        return f"<ConvexHull of {len(self.points)} points of shape {self.shape}>"
