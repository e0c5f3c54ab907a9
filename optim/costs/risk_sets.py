"""Sums over the rows that are at risk at each time, for rows that enter and leave.

Invariant: nothing is subtracted. A total of all who have entered, less all who have left, would
lose the remaining rows in the rounding of one with a far greater hazard.
"""

import numpy as np

from ...common.arrays import Array, Indices


class RiskSets:
    """Row i is at risk at the times numbered from `first[i]` up to, but not including, `end[i]`.

    Level k cuts the times into blocks of 2ᵏ. At some level, a row's span is the tail of one block
    and the head of the next, so running sums within the blocks serve all rows of that level. That
    takes n + m log m operations for n rows and m times, and n + m if no row enters late.
    """

    def __init__(self, first: Indices, end: Indices, times: int) -> None:
        self.times, top = times, times.bit_length()
        self.length = 2**top
        level = np.where(first > 0, np.frexp((first - 1) ^ end)[1] - 1, top)
        middle = end >> level.clip(0) << level.clip(0)
        levels, row_of = np.unique(level.clip(0), return_inverse=True)
        self.blocks = (2**levels).tolist()
        # Each row's two places in a table of the levels. A part that is empty has the spare place.
        self.spare = len(levels) * self.length
        is_present, start = first < end, row_of * self.length
        self.tails = np.where(is_present & (first < middle), start + first, self.spare)
        self.heads = np.where(is_present & (middle < end), start + end - 1, self.spare)

    def sums(self, by_row: Array) -> Array:
        """For each time, the sum over the rows that are at risk then."""
        tails, heads = (
            sums_at(places, by_row, self.spare + 1)[:-1].reshape(-1, self.length)
            for places in (self.tails, self.heads)
        )
        total = np.zeros(self.length)
        for block, tail, head in zip(self.blocks, tails, heads, strict=True):
            total += _forwards(tail, block) + _backwards(head, block)
        return total[: self.times]

    def totals(self, by_time: Array) -> Array:
        """For each row, the sum over the times at which it is at risk."""
        padded = np.pad(by_time, (0, self.length - self.times))
        tails = np.concatenate([*(_backwards(padded, block) for block in self.blocks), [0.0]])
        heads = np.concatenate([*(_forwards(padded, block) for block in self.blocks), [0.0]])
        return np.asarray(tails[self.tails] + heads[self.heads])


def sums_at(places: Indices, values: Array, length: int = 0) -> Array:
    """For each place, the sum of the values that are there."""
    return np.asarray(np.bincount(places, values, length), float)


def _forwards(values: Array, block: int) -> Array:
    """Running sums that start afresh in each block."""
    return values.reshape(-1, block).cumsum(axis=1).ravel()


def _backwards(values: Array, block: int) -> Array:
    return _forwards(values[::-1], block)[::-1]
