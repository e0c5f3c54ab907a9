"""A polyhedron without what would leave it no interior, or only make its systems larger."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from ....common.arrays import Array, Indices
from ....common.lanczos import generic_vector
from ....optim.sets.polytope.constraints import Constraints

ROUNDING = 1e-14  # of a row's terms
MOST_PASSES = 10


@dataclass(frozen=True)
class Reduced:
    """row_lower ≤ matrix @ x[free] ≤ row_upper within the bounds; elsewhere x is as in `fixed`."""

    fixed: Array
    free: Indices
    matrix: Any
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array

    def whole(self, x: Array) -> Array:
        whole = self.fixed.copy()
        whole[self.free] = x
        return whole


def reduced(held: Constraints) -> Reduced:
    """The same set. All its bounds must be finite."""
    shape = len(held.row_lower), len(held.lower)
    matrix = csr_array((held.values, (held.rows, held.columns)), shape=shape)
    matrix, row_lower, row_upper = _without_twins(matrix, held.row_lower, held.row_upper)
    lower, upper = held.lower.copy(), held.upper.copy()
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    for _ in range(MOST_PASSES):
        is_done = True
        for sign, side in (1, row_upper), (-1, row_lower):
            # A row that can only just be met fixes all its variables.
            first, second = (lower, upper)[::sign]
            nearest = rising @ first + falling @ second
            rounding = ROUNDING * (rising @ abs(first) - falling @ abs(second))
            is_forcing = (sign * (side - nearest) <= rounding).astype(float)
            at_first, at_second = (is_forcing @ rising > 0), (is_forcing @ falling < 0)
            is_done &= not (lower < upper)[at_first | at_second].any()
            second[at_first] = first[at_first]
            first[at_second] = second[at_second]
        if is_done:
            break
    least, most = rising @ lower + falling @ upper, rising @ upper + falling @ lower
    row_lower = np.where((row_lower <= least) | (least == most), -np.inf, row_lower)
    row_upper = np.where((row_upper >= most) | (least == most), np.inf, row_upper)
    rows = np.flatnonzero(np.isfinite(row_lower) | np.isfinite(row_upper))
    free, fixed = np.flatnonzero(lower < upper), np.where(lower < upper, 0.0, lower)
    sides = (row_lower - matrix @ fixed)[rows], (row_upper - matrix @ fixed)[rows]
    return Reduced(fixed, free, matrix[rows][:, free], *sides, lower[free], upper[free])


def _without_twins(matrix: Any, lower: Array, upper: Array) -> tuple[Any, Array, Array]:
    """Rows that are the same but for their sign become one, such as the two sides of a range."""
    marks = matrix @ generic_vector(matrix.shape[1])
    signs = np.where(marks < 0, -1.0, 1.0)
    matrix = csr_array(diags_array(signs, shape=(len(signs),) * 2) @ matrix)
    lower, upper = np.where(signs < 0, -upper, lower), np.where(signs < 0, -lower, upper)
    _, firsts, groups = np.unique(abs(marks), return_index=True, return_inverse=True)
    twins, rows = firsts[groups], np.arange(len(marks))
    twins = np.where(abs(matrix - matrix[twins]).sum(axis=1) > 0, rows, twins)
    np.maximum.at(lower, twins, lower.copy())
    np.minimum.at(upper, twins, upper.copy())
    kept = np.flatnonzero(twins == rows)
    return matrix[kept], np.minimum(lower, upper)[kept], upper[kept]
