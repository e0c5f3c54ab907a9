"""A table as it is written: its columns, and in them numbers and whatever else stands there."""

import re
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ...common.arrays import Array, Indices
from ...common.errors import ProblemError
from ...common.text import folded, quoted, suggest
from .numerals import MISSING, WHICH_MARK, decimal_marks, first_gap

Column: TypeAlias = str | int
"""A column's name, or its number counted from 1."""
Blame: TypeAlias = Callable[..., ProblemError]
Precision: TypeAlias = type[np.floating[Any]]

# No name, or the one that pandas or R gives it on rereading the file.
_INDEX_NAME = re.compile(r"(Unnamed: 0(\.\d+)*|\.\.\.1)?")


@dataclass(frozen=True)
class ColumnType:
    """What a column's type says, in a format that has types."""

    is_category: bool = False
    order: tuple[str, ...] = ()  # of an ordered category's levels
    precision: Precision = np.float64


@dataclass(frozen=True)
class Words:
    """The cells of one column that are not numbers: at `rows`, each one of `texts`."""

    rows: Indices
    codes: Indices
    texts: Sequence[str]

    def each(self) -> list[str]:
        return [self.texts[code] for code in self.codes]


@dataclass
class Cells:
    """Some columns of one agent's rows. `numbers` is NaN wherever `words` has a cell."""

    numbers: Array
    words: dict[int, Words] = field(default_factory=dict)
    line_of: Callable[[int], int] = lambda row: row + 1
    blank: Sequence[int] = ()  # the rows of a text file or a workbook that hold nothing at all

    def text_at(self, row: int, place: int) -> str:
        words = self.words.get(place)
        if words and row in words.rows:
            return words.texts[int(words.codes[words.rows.searchsorted(row)])]
        return f"{self.numbers[row, place]:.15g}"


class Heading:
    """A table's columns: how to find one, and how to name one that is at fault.

    `names` is () if they have none. `error` takes a complaint, and the line that it is about.
    """

    def __init__(
        self, error: Blame, width: int, names: tuple[str, ...] = (), header_line: int | None = None
    ) -> None:
        self.error, self.width, self.names, self.header_line = error, width, names, header_line

    def find(self, column: Column) -> int:
        if isinstance(column, int) or (not self.names and column.isdecimal() and int(column)):
            if int(column) > self.width:
                raise self.error(f"there is no column {column}; the last is {self.width}")
            return int(column) - 1
        if not self.names:
            raise self.error(
                f"there is no column {quoted(column)}, as the columns have no names; "
                "give its number, counted from 1"
            )
        if not (found := self.named(column)):
            raise self.error(f"there is no column {quoted(column)}; {suggest(column, self.names)}")
        if len(found) > 1:
            raise self.error(f"{len(found)} columns are named {quoted(column)}; rename all but one")
        return found[0]

    def named(self, column: str) -> list[int]:
        """A first column's "# " may be part of its name, or a comment mark that was taken off."""
        if found := [j for j, name in enumerate(self.names) if folded(name) == folded(column)]:
            return found
        first, wanted = (folded(name).removeprefix("# ") for name in (self.names[0], column))
        return [0] if first == wanted else []

    def index_columns(self) -> list[int]:
        """The leading columns that only number the rows, as pandas and R write them."""
        count = next((i for i, name in enumerate(self.names) if not _INDEX_NAME.fullmatch(name)), 0)
        return [index for index in range(count) if self.names[index] or not index]

    def type_of(self, column: int) -> ColumnType:
        return ColumnType()

    def title(self, column: int) -> str:
        return f"column {quoted(self.names[column] or column + 1 if self.names else column + 1)}"

    def names_of(self, columns: Iterable[int]) -> tuple[str, ...]:
        """The names of `columns`, which must tell them apart; () if there is no header."""
        seen: dict[str, int] = {}
        for column in columns if self.names else ():
            if not (name := self.names[column]):
                complaint = f"column {column + 1} has no name; name it, or put {column + 1}"
                raise self.error(f"{complaint} under drop in [cost]", self.header_line)
            if (first := seen.setdefault(folded(name), column)) != column:
                complaint = f"columns {first + 1} and {column + 1} are both named {quoted(name)}"
                raise self.error(f"{complaint}; rename one", self.header_line)
        return tuple(self.names[column] for column in seen.values())

    def not_a_number(self, column: int, cell: str, line: int, way_out: str) -> ProblemError:
        if folded(cell) in MISSING:
            advice = f"fill it in or {way_out}"
        elif len(marks := decimal_marks(cell)) > 1:
            advice = f"it {WHICH_MARK}"
        elif marks:
            advice = f'write all numbers alike, or set decimal = "{min(marks)}" in [cost]'
        elif self.names and folded(cell) == folded(self.names[column]):
            advice = "remove this repeat of the header"
        else:
            advice = f"write a plain number or {way_out}"
        if not self.names and line == (self.header_line or 0) + 1:
            advice += f" (if this line is the header, set header = {line} in [cost])"
        found = f"holds {quoted(cell)}" if cell else "is empty"
        return self.error(f"{self.title(column)} {found}; {advice}", line)


class Grid(Heading, ABC):
    """A text file, a workbook or a data frame."""

    warnings: tuple[str, ...] = ()  # Reading its cells may add to them.
    left_out: tuple[str, ...] = ()  # the names of an index that was saved with it

    def sample(self, column: int) -> Sequence[str]:
        """Those of a column's first cells that are held as text, as they are written."""
        return ()

    @abstractmethod
    def cells(self, columns: Sequence[int], ids: Sequence[int] = ()) -> Cells:
        """The `ids` take the places after `columns`, and are all words, even those like numbers."""

    def coded_cells(self, columns: Sequence[int], codes: Sequence[int]) -> Cells:
        """The same without `ids`. Those of the `columns` that are among `codes` are all words."""
        cells = self.cells(columns, codes)
        for extra, column in enumerate(codes, len(columns)):
            place = columns.index(column)
            cells.numbers[:, place], cells.words[place] = np.nan, cells.words.pop(extra)
        return cells

    def numeric_cells(self, columns: Sequence[int], way_out: str, ids: Sequence[int] = ()) -> Cells:
        """The same, if `columns` hold nothing but numbers."""
        cells = self.cells(columns, ids)
        if (gap := first_gap(cells.numbers)) is not None:
            row, place = divmod(gap, len(columns))
            text, line = cells.text_at(row, place), cells.line_of(row)
            raise self.not_a_number(columns[place], text, line, way_out)
        return cells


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
