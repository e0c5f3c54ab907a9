"""A close box around a polytope, with the proof that the polytope is neither empty nor unbounded.

Most blocks need no linear program: their rows imply bounds, and a simple guess meets the rows. The
others are surveyed.
"""

from dataclasses import replace

import numpy as np

from ....common.arrays import Array
from .blocks import BATCH, SMALL_BATCH, batches, blocks_of
from .constraints import Constraints
from .linear_program import without_idle_bounds
from .propagation import with_implied_bounds
from .survey import FAR, Survey, beyond
from .units import guessed_units, power_of_two, smallest_shares, typical_shares

GUESS_SLACK = 1e-12
"""The share of a row's terms by which a guess may break it, which is less than a vertex may."""


def enclosed(held: Constraints) -> tuple[Constraints, Array]:
    """The same set, with finite bounds that are not far beyond it, and one of its points."""
    width, blocks = len(held.lower), blocks_of(held)
    # The steps of a long chain may add up, each as large as its row.
    leeway = np.maximum(FAR, 2.0 * np.bincount(blocks)[blocks[:width]])
    implied = with_implied_bounds(held, leeway * smallest_shares(held))
    units = guessed_units(without_idle_bounds(held, implied))
    shares = typical_shares(held, units)
    near = leeway * shares
    for limit in near, np.full(width, np.inf):
        implied = with_implied_bounds(implied, limit)
    box = _widened(implied, held, power_of_two(np.minimum(units, shares)))
    inside = _guess(held, box)
    broken = held.broken_rows(inside, GUESS_SLACK * np.abs(inside))
    far = np.flatnonzero((box.lower <= -near) | (box.upper >= near))
    # A column with no bound takes linear programs of its own, which should be small.
    is_free = np.isinf(box.lower) & np.isinf(box.upper)
    size = SMALL_BATCH if is_free.any() else BATCH
    for batch in batches(held, blocks, blocks[np.append(far, width + broken)], size):
        own = batch.own_columns
        survey = Survey(batch, batch.within(box), units[own], shares[own], leeway[own])
        proven, inside[own] = survey.proven_box(), survey.inside
        box.lower[own], box.upper[own] = proven.lower, proven.upper
    return box, inside


def _widened(implied: Constraints, held: Constraints, units: Array) -> Constraints:
    """With the implied bounds moved out, so that the set touches none but those in `held`."""
    with np.errstate(over="ignore", invalid="ignore"):
        lower = np.fmax(held.lower, -beyond(-implied.lower, units))
        upper = np.fmin(held.upper, beyond(implied.upper, units))
    return replace(held, lower=lower, upper=upper)


def _guess(held: Constraints, box: Constraints) -> Array:
    """Start near 0. Each row that is not met moves its columns by one share of their room."""
    start = held.clipped(box.clipped(np.zeros(len(held.lower))))
    with np.errstate(all="ignore"):
        totals = held.row_sums(held.values * start[held.columns])
        needs = totals.clip(held.row_lower, held.row_upper) - totals
        rises = needs[held.rows] * held.values > 0
        rooms = np.where(rises, box.upper[held.columns], box.lower[held.columns])
        rooms -= start[held.columns]
        moves = rooms * (needs / held.row_sums(held.values * rooms))[held.rows]
        return held.clipped(start + held.column_sums(np.where(np.isfinite(moves), moves, 0.0)))
