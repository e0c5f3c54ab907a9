"""The bounds that rows imply, one row at a time and with no linear program.

A row Σ a_j x_j ≤ b limits each term to b less the least that the others can be. That limit may let
another row limit its own terms, and so on along a battery's hours or a grid's lines.

Here a column has two *sides*, x_j and −x_j, numbered j and j + width, and each has a *ceiling*. An
inequality is a sum of sides with positive weights. It is read when all but one of its terms have a
floor, and again when all have, so the time is in proportion to the entries.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ....common.arrays import Array, Indices
from .constraints import Constraints

ROUNDING = 1e-8
"""More than the share of its terms that a sum can lose, even one over the most columns allowed."""
UNDERFLOW = float(np.finfo(np.float64).tiny)


def with_implied_bounds(held: Constraints, near: Array) -> Constraints:
    """The same set, with tighter bounds in place of those that are not within ± `near`."""
    if ((-near < held.lower) & (held.upper < near)).all():
        return held
    with np.errstate(over="ignore", invalid="ignore"):
        ceilings = _Propagation(held, near).run()
    return replace(held, lower=-ceilings[len(near) :], upper=ceilings[: len(near)])


class _Propagation:
    """A side is *open* until its ceiling is near. Only then do other ceilings rest on it."""

    def __init__(self, held: Constraints, near: Array) -> None:
        width, height = len(held.lower), len(held.row_lower)
        self.ceilings, self.near = np.append(held.upper, -held.lower), np.append(near, near)
        self.was_open = self.ceilings >= self.near
        self.is_open = self.was_open.copy()
        self.limits = np.append(held.row_upper, -held.row_lower)
        rows, values = (
            np.append(held.rows, held.rows + height),
            np.append(held.values, -held.values),
        )
        sides = np.append(held.columns, held.columns) + width * (values < 0)
        has_open = np.bincount(rows, self.is_open[sides], 2 * height) > 0
        self.is_useful = has_open & (self.limits < np.inf)
        kept = self.is_useful[rows]
        self.rows, self.sides, self.weights = rows[kept], sides[kept], np.abs(values[kept])
        self.opposites = (self.sides + width) % (2 * width)  # whose ceilings are the terms' floors
        self.by_row = _Index(self.rows, 2 * height)
        self.by_opposite = _Index(self.opposites, 2 * width)

    def run(self) -> Array:
        waiting = self.rows[self.is_open[self.opposites]]
        floorless = np.bincount(waiting, minlength=len(self.limits))
        ready = np.flatnonzero(self.is_useful & (floorless <= 1))
        while len(ready):
            sides, ceilings = self._implied_by(ready, floorless[ready] == 0)
            np.minimum.at(self.ceilings, sides, ceilings)
            closed = _distinct(sides[self.is_open[sides] & (ceilings < self.near[sides])])
            self.is_open[closed] = False
            helped = self.rows[self.by_opposite.terms_of(closed)[0]]
            np.subtract.at(floorless, helped, 1)
            ready = _distinct(helped[floorless[helped] <= 1])
        return self.ceilings

    def _implied_by(self, rows: Indices, is_floored: NDArray[np.bool_]) -> tuple[Indices, Array]:
        """Ceilings for each row's one term with no floor, or for all if it has no such term."""
        terms, owners = self.by_row.terms_of(rows)
        sides, opposites, weights = self.sides[terms], self.opposites[terms], self.weights[terms]
        is_floorless, limits = self.is_open[opposites], self.limits[rows]
        floors = np.where(is_floorless, 0.0, -weights * self.ceilings[opposites])
        doubts = ROUNDING * (np.abs(limits) + np.bincount(owners, np.abs(floors))) + UNDERFLOW
        rooms = limits - np.bincount(owners, floors) + doubts
        ceilings = (rooms[owners] + floors) / weights
        holds = (is_floorless | is_floored[owners]) & self.was_open[sides] & np.isfinite(ceilings)
        return sides[holds], ceilings[holds]


class _Index:
    """Finds the terms of a few owners without a look at all the others."""

    def __init__(self, owners: Indices, count: int) -> None:
        self.order = np.argsort(owners, kind="stable")
        self.counts = np.bincount(owners, minlength=count)
        self.ends = self.counts.cumsum()

    def terms_of(self, owners: Indices) -> tuple[Indices, Indices]:
        """Their terms, and for each the place of its owner in `owners`."""
        counts = self.counts[owners]
        places = np.arange(len(owners)).repeat(counts)
        shifts = self.ends[owners] - counts.cumsum()
        return self.order[np.arange(len(places)) + shifts[places]], places


def _distinct(indices: Indices) -> Indices:
    """A long chain has a round for each link, which `np.unique` would make much slower."""
    return np.array(list(set(indices.tolist())), dtype=np.intp)
