from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, Shape
from ...common.errors import ProblemError
from ...common.options import Options
from ..arguments import as_finite, as_floats, as_shape
from .base import SLACK, BuiltInSet


class Box(BuiltInSet):
    """The arrays x with lower ≤ x ≤ upper, entry by entry.

    Args:
        lower: The least value of each entry, as an array of the shape of x, or one number for all.
        upper: The greatest value, in the same forms. If both are numbers, x has one coordinate.

    Raises:
        ProblemError: A bound is not finite, the shapes differ, or the box is empty.

    Examples:
        >>> import wolfepack as wp
        >>> box = wp.Box(0, [1, 2])
        >>> box.lmo([1.0, -1.0]), box.project([0.5, 7.0]), box.contains([1, 3])
        (array([0., 2.]), array([0.5, 2. ]), False)
    """

    prefers_projection = True
    ndim = None
    file_keys: ClassVar = {"radius": None, "lower": -1, "upper": [1, 2], "n": None, "shape": None}

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = as_floats(lower, "lower"), as_floats(upper, "upper")
        if low.shape != high.shape and low.ndim and high.ndim:
            raise ProblemError(f"the box's lower has shape {low.shape}, but upper {high.shape}")
        self.shape = as_shape(*(low.shape or high.shape or (1,)))
        self.lower = np.full(self.shape, as_finite(low, "the box's lower"))
        self.upper = np.full(self.shape, as_finite(high, "the box's upper"))
        if (crossed := self.lower > self.upper).any():
            first = tuple(np.argwhere(crossed)[0].tolist())
            raise ProblemError(
                f"the box is empty: lower{list(first)} = {self.lower[first]} is above "
                f"upper{list(first)} = {self.upper[first]}"
            )

    @classmethod
    def read_arguments(cls, keys: Options) -> dict[str, Any]:
        radius, lower, upper = keys.number("radius", least=0), *map(keys.array, ("lower", "upper"))
        if radius is not None:
            if lower is not None or upper is not None:
                keys.fail("radius", "cannot stand beside lower or upper; keep one or the other")
            lower, upper = np.array(-radius), np.array(radius)
        if lower is None or upper is None:
            keys.missing("lower" if lower is None else "upper", "both lower and upper, or radius")
        if (crossed := lower > upper).any():
            place = f" at index {np.argwhere(crossed)[0].tolist()}" if crossed.ndim else ""
            keys.fail("lower", f"is above upper{place}, so the box is empty")
        return {"lower": lower, "upper": upper}

    @classmethod
    def read_shape(cls, keys: Options) -> Shape | None:
        shape = super().read_shape(keys)
        for key in ("lower", "upper"):
            if (own := getattr(keys.array(key), "shape", ())) and shape not in (None, own):
                keys.fail(key, f"has shape {own}, but the box has shape {shape}")
            shape = shape or own or None
        return shape

    @classmethod
    def of_shape(cls, shape: Shape, **bounds: Any) -> Any:
        return cls(np.broadcast_to(bounds["lower"], shape), bounds["upper"])

    def lmo(self, direction: Array) -> Array:
        """Return a corner v that minimizes ⟨`direction`, v⟩, by the sign of each entry."""
        return np.where(np.greater(direction, 0.0), self.lower, self.upper)

    def project(self, point: Array) -> Array:
        """Return the point of the set that is nearest to `point`."""
        nearest: Array = np.minimum(np.maximum(point, self.lower), self.upper)
        return nearest

    def _holds(self, x: Array) -> bool:
        slack = SLACK * np.maximum(-self.lower, self.upper)
        return bool(np.all((self.lower - slack <= x) & (x <= self.upper + slack)))

    def __repr__(self) -> str:
        lower, upper = (
            np.array2string(bound, separator=", ", threshold=6).replace("\n", "")
            for bound in (self.lower, self.upper)
        )
        return f"Box({lower}, {upper})"
