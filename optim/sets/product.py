import math
from collections.abc import Iterator
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ..arguments import as_shape, shape_of_set
from ..base import FeasibleSet


class Product:
    """A flat vector whose consecutive slices each lie in a set of their own.

    It has `project` and `contains` if every part does, and `lower_bound` if any part does.

    Args:
        *sets: The parts, in order. They may be built in or your own, and a matrix is flattened row
            by row.

    Attributes:
        slices: Where each part stands, so that `x[slices[i]]` is in `sets[i]`.

    Raises:
        ProblemError: There is no part, or one is not a set.

    Examples:
        >>> import wolfepack as wp
        >>> wp.Product(wp.Simplex(2), wp.Box(0, 5)).lmo([3.0, 1.0, -1.0])
        array([0., 1., 5.])
    """

    def __init__(self, *sets: FeasibleSet) -> None:
        if not sets:
            raise ProblemError("a product needs at least one set")
        ends = list(accumulate((math.prod(shape_of_set(part)) for part in sets), initial=0))
        self.sets = sets
        self.slices = tuple(slice(start, end) for start, end in pairwise(ends))
        self.shape = as_shape(ends[-1])
        self.prefers_projection = all(getattr(part, "prefers_projection", False) for part in sets)
        if all(hasattr(part, "project") for part in sets):
            self.project = partial(self._each, "project")
        if all(hasattr(part, "contains") for part in sets):
            self.contains = self._contains
        if any(hasattr(part, "lower_bound") for part in sets):
            self.lower_bound = self._lower_bound

    def lmo(self, direction: Array) -> Array:
        """Return a point v that minimizes ⟨`direction`, v⟩, by asking each part for its slice."""
        return self._each("lmo", direction)

    def _each(self, method: str, vector: Array) -> Array:
        answers = [getattr(part, method)(piece) for part, piece in self._pieces(vector)]
        return np.concatenate(answers, axis=None, dtype=np.float64)

    def _contains(self, point: Array) -> bool:
        pieces = self._pieces(point)
        return np.shape(point) == self.shape and all(part.contains(x) for part, x in pieces)

    def _lower_bound(self, direction: Array) -> float:
        return math.fsum(
            part.lower_bound(piece)
            if hasattr(part, "lower_bound")
            else np.vdot(piece, part.lmo(piece.copy()))
            for part, piece in self._pieces(direction)
        )

    def _pieces(self, vector: Array) -> Iterator[tuple[Any, Array]]:
        vector = np.asarray(vector, dtype=np.float64)
        for part, span in zip(self.sets, self.slices, strict=True):
            yield part, vector[span].reshape(part.shape)

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.sets))})"
