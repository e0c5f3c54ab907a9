"""The independent blocks of a polytope, such as the devices of a fleet.

The simplex method takes more than twice as long on twice the blocks, and one answer in doubt would
send them all to the slow, precise method. So a large polytope is solved in batches of whole blocks.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....common.arrays import Indices
from .constraints import Constraints

BATCH = 8_000
"""About how many columns and entries a batch has: enough to outweigh the cost of calling HiGHS."""
SMALL_BATCH = 500
"""The same for a batch that is solved once for each of its columns."""


@dataclass(frozen=True, kw_only=True)
class Batch(Constraints):
    """Some columns of `whole`, with all the rows that hold them. Errors name them as it does."""

    whole: Constraints
    own_rows: Indices
    own_columns: Indices

    def within(self, box: Constraints) -> Constraints:
        """The batch with the bounds that a box around the whole gives it."""
        return replace(self, lower=box.lower[self.own_columns], upper=box.upper[self.own_columns])

    def row(self, index: int) -> str:
        return self.whole.row(self.own_rows[index])

    def column(self, index: int) -> str:
        return self.whole.column(self.own_columns[index])


def blocks_of(held: Constraints) -> Indices:
    """For each column, and then each row, the first of those that entries link it to."""
    blocks = np.arange(len(held.lower) + len(held.row_lower))
    ends = np.array([held.columns, held.rows + len(held.lower)])
    while ends.size:
        np.minimum.at(blocks, ends.max(axis=0), ends.min(axis=0))
        while (blocks != (joined := blocks[blocks])).any():
            blocks = joined
        ends = blocks[ends]
        ends = ends[:, ends[0] != ends[1]]
    return np.where(blocks < len(held.lower), blocks, 0)  # A row with no entry joins any block.


def batches(held: Constraints, blocks: Indices, wanted: Indices, size: int = BATCH) -> list[Batch]:
    """The `wanted` blocks, each in one batch."""
    if not len(wanted):
        return []
    width, wanted = len(held.lower), np.unique(wanted)
    sizes = np.bincount(np.append(blocks[:width], blocks[held.columns]), minlength=len(blocks))
    starts, places = np.unique((sizes[wanted].cumsum() - 1) // size, return_inverse=True)
    batch_of = np.full(len(blocks), len(starts))
    batch_of[wanted] = places
    members = (
        _grouped(batch_of[owners], len(starts))
        for owners in (blocks[width:], blocks[:width], blocks[held.columns])
    )
    return [_batch(held, *each) for each in zip(*members, strict=True)]


def _grouped(groups: Indices, count: int) -> list[Indices]:
    """Where each of the first `count` groups occurs."""
    ends = np.bincount(groups, minlength=count).cumsum()[:count]
    return np.split(np.argsort(groups, kind="stable"), ends)[:count]


def _batch(held: Constraints, rows: Indices, columns: Indices, entries: Indices) -> Batch:
    return Batch(
        np.searchsorted(rows, held.rows[entries]),
        np.searchsorted(columns, held.columns[entries]),
        held.values[entries],
        held.row_lower[rows],
        held.row_upper[rows],
        held.lower[columns],
        held.upper[columns],
        whole=held,
        own_rows=rows,
        own_columns=columns,
    )
