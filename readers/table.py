"""What the readers return."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..common.arrays import Array, Indices
from ..protocol.coordination.summaries import Columns, Feature


@dataclass(frozen=True)
class Entries:
    """A sparse matrix, held without SciPy. No position is listed twice."""

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    values: Array

    def dense(self) -> Array:
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = self.values
        return matrix

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.values, (self.rows, self.columns)), shape=self.shape)

    @property
    def is_worth_keeping_sparse(self) -> bool:
        """Not if it is smaller when dense than SciPy's imports are, or a quarter full."""
        return self.shape[0] * self.shape[1] > max(500_000, 4 * len(self.values))

    def take(self, wanted: Sequence[int] | Indices, axis: int) -> "Entries":
        """Those rows or columns, as an array's `take` gives them."""
        shape, positions = list(self.shape), [self.rows, self.columns]
        place = np.full(shape[axis], -1)
        place[wanted] = np.arange(len(wanted))
        shape[axis], positions[axis] = len(wanted), place[positions[axis]]
        kept = positions[axis] >= 0
        rows, columns = (each[kept] for each in positions)
        return Entries((shape[0], shape[1]), rows, columns, self.values[kept])

    def repeated(self) -> int | None:
        """The index of an entry whose position was listed before, which a reader must refuse."""
        positions = self.rows * self.shape[1] + self.columns
        if (positions[1:] > positions[:-1]).all():
            return None
        order = np.argsort(positions, kind="stable")
        again = order[1:][np.diff(positions[order]) == 0]
        return int(again.min()) if len(again) else None


@dataclass(frozen=True)
class Table:
    """One agent's rows. If `columns` has labels, `target` holds indices into them.

    Where there are `kinds`, a missing cell is NaN, and a cell of text is an index into its levels.
    """

    features: Array | Entries
    target: Array
    columns: Columns
    warnings: tuple[str, ...] = ()
    kinds: tuple[Feature, ...] = ()
    weights: Array | None = None
    spellings: tuple[str, ...] = ()  # of the labels
    places: tuple[int, ...] = ()  # of the features among a file's columns, if those have no names
    absent: tuple[str, ...] = ()  # the columns under `drop` that it does not have
    is_secret: tuple[bool, ...] = ()  # for each of `kinds`: whether no level of it may be shared
    order: tuple[str, ...] = ()  # the labels of the target's type, if it is ordered
    extras: Mapping[str, Array] = field(default_factory=dict)  # such as "time", by key of `[cost]`
    added: tuple[tuple[str, str], ...] = ()  # the key and the name of each that adds to the score

    def __getstate__(self) -> dict[str, Any]:
        """A launcher can send an array without copies only if it is no view of a wider one."""
        if isinstance(self.features, Entries):
            return vars(self)
        return vars(self) | {"features": np.ascontiguousarray(self.features)}


def arrays_of(matrix: Array | Entries) -> list[object]:
    """What to hash."""
    return list(vars(matrix).values()) if isinstance(matrix, Entries) else [matrix]
