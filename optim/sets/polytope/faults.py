"""The checks of HiGHS's evidence that a polytope is empty or unbounded, and the errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....common.arrays import Array
from ....common.errors import ProblemError
from ....common.text import listed
from .constraints import Constraints

CLEAR_MISS = 1e-9
"""Rows that miss each other by less than this share of their terms are for the precise method."""
DRIFT = 1e-12
"""A row whose terms cancel to this share along a ray does not end it, but for rounding error."""


def proves_empty(duals: Array, held: Constraints) -> bool:
    """Whether the rows, added up with these weights, miss the bounds by more than rounding."""
    is_held = held.column_sums(np.abs(duals)[held.rows]) > 0
    lower, upper = (np.where(is_held, bound, 0.0) for bound in (held.lower, held.upper))
    nowhere = np.zeros(len(is_held))
    terms = held.side_sizes + held.row_sums(abs(held.values * held.clipped(nowhere)[held.columns]))
    with np.errstate(invalid="ignore"):
        miss = replace(held, lower=lower, upper=upper).dual_bound(nowhere, duals)
        return bool(miss > CLEAR_MISS * np.abs(duals) @ terms)


def endless_part(ray: Array, held: Constraints) -> Array:
    """The entries of the ray that no bound ends, or all zeros if a row ends them."""
    limits = held.row_lower, held.row_upper, held.lower, held.upper
    floors, tops, lower, upper = (np.where(np.isinf(limit), limit, 0.0) for limit in limits)
    cone = Constraints(held.rows, held.columns, held.values, floors, tops, lower, upper)
    ray = cone.clipped(ray)
    return 0 * ray if len(cone.broken_rows(ray, DRIFT * np.abs(ray))) else ray


def empty(held: Constraints, rows: Sequence[int]) -> ProblemError:
    return ProblemError(
        f"the polytope is empty: no point within the bounds meets {listed(rows, 5, held.row)}; "
        "loosen one"
    )


def unbounded(held: Constraints, column: int, sign: float) -> ProblemError:
    return ProblemError(
        f"the polytope is unbounded in {held.column(column)}; "
        f"give it {'an upper' if sign > 0 else 'a lower'} bound"
    )
