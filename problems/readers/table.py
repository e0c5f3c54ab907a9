"""What the readers return, and the roles that a table's columns play."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...common.text import folded, quoted, suggest
from ...optim.base import Array, Indices
from ...protocol.summaries import NUMBERED, Columns
from .numerals import Labels
from .source import Source

Column: TypeAlias = str | int
"""A column's name, or its number counted from 1."""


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

    def take_columns(self, wanted: Sequence[int]) -> "Entries":
        place = np.full(self.shape[1], -1)
        place[wanted] = np.arange(len(wanted))
        kept = place[self.columns] >= 0
        columns = place[self.columns[kept]]
        return Entries((self.shape[0], len(wanted)), self.rows[kept], columns, self.values[kept])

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
    """One agent's rows. If `columns` has labels, `target` holds indices into them."""

    features: Array | Entries
    target: Array
    columns: Columns
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Roles:
    """Which column is the target (None: the last), whether it holds classes, and what to drop."""

    target: Column | None = None
    drop: tuple[Column, ...] = ()
    classes: bool = False

    def split(self, source: Source, names: Sequence[str], width: int) -> tuple[list[int], int]:
        """The indices of the features, and of the target."""
        kept = self.kept(source, names, width)
        if len(kept) < 2:
            raise source.error(
                f"found {len(kept)} column{'s' * (len(kept) != 1)} to use, but a table needs a "
                "feature and a target; check drop and delimiter in [cost]"
            )
        target = kept[-1] if self.target is None else find_column(source, names, width, self.target)
        if target not in kept:
            raise source.error(f"column {quoted(self.target)} is both the target and under drop")
        return [index for index in kept if index != target], target

    def kept(self, source: Source, names: Sequence[str], width: int) -> list[int]:
        dropped = {find_column(source, names, width, column) for column in self.drop}
        return [index for index in range(width) if index not in dropped]


def find_column(source: Source, names: Sequence[str], width: int, column: Column) -> int:
    if isinstance(column, int):
        if column > width:
            raise source.error(f"there is no column {column}; the last is {width}")
        return column - 1
    if not names:
        raise source.error(
            f"there is no column {quoted(column)}, as the columns have no names; "
            "give its number, counted from 1"
        )
    found = [index for index, name in enumerate(names) if folded(name) == folded(column)]
    if not found:
        raise source.error(f"there is no column {quoted(column)}; {suggest(column, names)}")
    if len(found) > 1:
        raise source.error(f"{len(found)} columns are named {quoted(column)}; rename all but one")
    return found[0]


def split_matrix(source: Source, matrix: Array | Entries, roles: Roles) -> Table:
    """The table in a matrix that has the target among its columns."""
    features, target = roles.split(source, (), matrix.shape[1])
    values = take_columns(matrix, [target])
    column = (values.dense() if isinstance(values, Entries) else values).ravel()
    return numbered_table(source, take_columns(matrix, features), column, roles)


def numbered_table(source: Source, features: Array | Entries, target: Array, roles: Roles) -> Table:
    labels = Labels(source, "the target")
    if roles.classes:
        values, which = np.unique(target, return_inverse=True)
        target = np.array([labels.code(f"{value:.17g}") for value in values], dtype=float)[which]
    columns = Columns(NUMBERED, 1, features.shape[1], labels=tuple(labels.seen))
    return Table(features, target, columns)


def arrays_of(matrix: Array | Entries) -> list[object]:
    """What to hash."""
    return list(vars(matrix).values()) if isinstance(matrix, Entries) else [matrix]


def take_columns(matrix: Array | Entries, wanted: Sequence[int]) -> Array | Entries:
    return matrix.take_columns(wanted) if isinstance(matrix, Entries) else matrix[:, wanted]
