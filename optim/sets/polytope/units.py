"""The units in which HiGHS sees columns and rows, since its tolerances are absolute.

They are powers of two, which lose no bits. A poor choice costs time, and never changes the set.
"""

import numpy as np

from ....common.arrays import Array, Indices
from .constraints import Constraints

HUGE = 1e19
"""A bound of this size is more likely to stand for infinity than to show a column's size."""


def guessed_units(constraints: Constraints) -> Array:
    """Each column's likely size, from its bounds and from the sizes of its rows."""
    held, count = constraints, len(constraints.lower)
    owners = np.concatenate([held.columns, np.arange(count), np.arange(count)])
    bounds = np.abs(np.concatenate([held.lower, held.upper]))
    units = np.full(count, np.nan)
    # Each round carries sizes across one more row with no right-hand side.
    for _ in range(1 if _modest(held.side_sizes).all() else 4):
        shares = _row_sizes(held, units)[held.rows] / np.abs(held.values)
        units = _medians(owners, np.append(shares, _modest(bounds)), count)
    reach = np.maximum(np.abs(held.lower), np.abs(held.upper))
    return power_of_two(np.fmin(units, reach))


def typical_shares(held: Constraints, units: Array) -> Array:
    """The least size at which each column is as large as one of its rows."""
    return _shares(held, _row_sizes(held, units))


def smallest_shares(held: Constraints) -> Array:
    """The least size at which each column is as large as any number in one of its rows can be."""
    reach = np.maximum(np.abs(held.lower), np.abs(held.upper))[held.columns]
    smallest = np.where(held.side_sizes > 0, held.side_sizes, np.inf)
    with np.errstate(over="ignore"):
        np.minimum.at(smallest, held.rows, np.where(reach > 0, reach * abs(held.values), np.inf))
        return _shares(held, smallest)


def _shares(held: Constraints, row_sizes: Array) -> Array:
    shares = np.full(len(held.lower), np.inf)
    np.fmin.at(shares, held.columns, row_sizes[held.rows] / np.abs(held.values))
    return shares


def box_units(box: Constraints) -> Array:
    """Each column's width, unless that is lost beside its distance from 0."""
    reach = np.maximum(np.abs(box.lower), np.abs(box.upper))
    return power_of_two(np.maximum(box.upper / 2 - box.lower / 2, 1e-4 * reach))


def row_units(rows: Indices, terms: Array, count: int) -> Array:
    """Each row's largest term, or less if its smallest term would be lost beside that."""
    largest, smallest = np.zeros(count), np.full(count, np.inf)
    np.maximum.at(largest, rows, np.abs(terms))
    np.minimum.at(smallest, rows, np.abs(terms))
    return power_of_two(np.clip(1e4 * smallest, 1e-8 * largest, largest))


def _row_sizes(held: Constraints, units: Array) -> Array:
    """The size of each row's right-hand side, or else of its typical term, or else NaN."""
    sides = _modest(held.side_sizes)
    terms = np.where(sides[held.rows] > 0, 0.0, np.abs(held.values) * units[held.columns])
    return np.where(sides > 0, sides, _medians(held.rows, terms, len(sides)))


def _modest(sizes: Array) -> Array:
    return np.where(sizes < HUGE, sizes, 0.0)


def _medians(owners: Indices, sizes: Array, count: int) -> Array:
    """The lower median of each owner's positive sizes, or NaN if it has none."""
    owners, sizes = owners[sizes > 0], sizes[sizes > 0]
    counts = np.bincount(owners, minlength=count)
    middles = np.where(counts, np.cumsum(counts) - counts // 2 - 1, -1)
    return np.append(sizes[np.lexsort((sizes, owners))], np.nan)[middles]


def power_of_two(sizes: Array) -> Array:
    usable = np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
    powers: Array = np.ldexp(0.5, np.frexp(usable)[1])
    return powers
