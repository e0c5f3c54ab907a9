"""What the fixed point of private sums can hide from the root.

Each agent rounds each of its numbers by less than a unit, so a total is off by less than `error`.
That can turn a faint slope round, and then the oracle's vertex is at the wrong end of the set. So
the error of such a slope counts over the whole width of the set, and not just up to the vertex.
"""

from functools import cached_property

import numpy as np

from ...common.arrays import Array
from ...common.lanczos import generic_vector
from ...optim.checked import Oracle
from ...optim.sets.product import Product
from ...protocol.private.fixed_point import UNIT
from ..samples import Sample

# A slope above this many errors is off by far less than its last digit, as it is in plain sums.
FAINT = 2.0**64
MOST_MEASURED = 64  # coordinates of a user's set, each of which takes two calls of the oracle
# Only the calls of every coordinate can prove a width. Beyond that, a chord escapes notice only
# if each of these directions sees less than this share of it: for random ones, a chance of 1e-16.
DIRECTIONS, LEAST_SEEN = 4, 1e-4


class Resolution:
    """That of the private sums of so many `members`."""

    def __init__(self, oracle: Oracle, members: int) -> None:
        self.oracle, self.error = oracle, UNIT * members

    def hidden_fall(self, sample: Sample) -> float:
        """How much the rounding can add to the gap at the sample."""
        moves = np.abs(sample.x - sample.vertex)
        if (faint := np.abs(sample.gradient) < FAINT * self.error).any():
            moves = np.where(faint, self._widths, moves)
        # The value counts twice: it may be too high for the bound, or too low for the answer.
        return self.error * (2 + float(moves.sum()))

    def least_curvature(self, curvature: Array) -> Array:
        """Rounding lifts a faint curvature to a unit, which would pass a long slope for a bowl."""
        if curvature.ndim == 2:
            return curvature - self.error * len(curvature) * np.eye(len(curvature))
        return curvature - self.error

    @cached_property
    def _widths(self) -> Array:
        return _widths_of(self.oracle)


def _widths_of(oracle: Oracle) -> Array:
    """For each coordinate, a bound on how far apart two points of the set are in it."""
    held, size = oracle.feasible_set, oracle.size
    if box := oracle.shortcuts.box if oracle.shortcuts else oracle.box:
        return np.ravel(box.upper - box.lower)
    if type(held) is Product:
        return np.concatenate([_widths_of(Oracle(part)) for part in held.sets])
    if oracle.is_built_in and hasattr(held, "largest_entry"):
        return np.full(size, 2 * held.largest_entry)
    if size <= MOST_MEASURED:
        return np.array([_width_along(oracle, axis) for axis in np.eye(size)])
    seen = max(_width_along(oracle, generic_vector(size, n)) for n in range(DIRECTIONS))
    return np.full(size, seen * np.sqrt(size) / LEAST_SEEN)


def _width_along(oracle: Oracle, direction: Array) -> float:
    """Both ends count from 0, since their difference could be lost in their last digits."""
    return sum(
        abs(float(way @ oracle.vertex(way)) if oracle.is_exact else oracle.lower_bound(way))
        for way in (direction, -direction)
    )
