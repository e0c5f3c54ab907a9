"""A table's cells as they are written: numbers, and whatever else stands among them."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...common.arrays import Array, Indices
from ...common.errors import ProblemError


@dataclass(frozen=True)
class Words:
    """The cells of one column that are not numbers: at `rows`, each one of `texts`."""

    rows: Indices
    codes: Indices
    texts: Sequence[str]


@dataclass
class Cells:
    """Some columns of one agent's rows. `numbers` is NaN wherever `words` has a cell."""

    numbers: Array
    words: dict[int, Words] = field(default_factory=dict)
    line_of: Callable[[int], int] = lambda row: row + 1
    categories: frozenset[int] = frozenset()  # the columns whose type says that they are


class Heading(Protocol):
    """What it takes to name a cell that is at fault. `names` is () if the columns have none."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def header_line(self) -> int | None: ...

    def error(self, complaint: str, line: int | None = None) -> ProblemError: ...


class Grid(Heading, Protocol):
    """A text file, a workbook or a data frame."""

    @property
    def width(self) -> int: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def cells(self, columns: Sequence[int]) -> Cells: ...


class WordList:
    """Collects one column's `Words`."""

    def __init__(self) -> None:
        self.rows, self.codes = array("q"), array("q")
        self.known: dict[str, int] = {}

    def extend(self, rows: Iterable[int], texts: Iterable[str]) -> None:
        known = self.known
        self.rows.extend(rows)
        self.codes.extend([known.setdefault(text, len(known)) for text in texts])

    def extend_coded(self, rows: Indices, codes: Indices, texts: Sequence[str]) -> None:
        """For cells that are given as indices into `texts`."""
        known, ours = self.known, np.zeros(len(texts), np.int64)
        used = np.flatnonzero(np.bincount(codes))
        ours[used] = [known.setdefault(texts[code], len(known)) for code in used.tolist()]
        self.rows.frombytes(rows.astype(np.int64).tobytes())
        self.codes.frombytes(ours[codes].tobytes())

    def words(self) -> Words:
        rows, codes = (np.frombuffer(each, np.int64) for each in (self.rows, self.codes))
        return Words(rows, codes, [text.strip() for text in self.known])
