"""Tables whose columns have types: pandas and Polars frames, Arrow tables, and dicts of columns."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.text import folded, quoted
from .cells import Cells, Column, ColumnType, Grid, WordList, Words
from .dtypes import TypedColumn, is_one_value, is_time, text_of
from .numerals import to_numbers

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_SAMPLE_ROWS = 500
_CONVERT = "turn it into numbers, or list it under drop"


def is_frame(table: object) -> bool:
    return isinstance(table, Mapping) or hasattr(table, "columns")


class Frame(Grid):
    """`block` is this agent's rows, if not all. `decimal` is the mark of numbers held as text.

    An index that pandas saved in an Arrow table is a column only if it is `wanted` by name.
    """

    def __init__(
        self,
        table: Any,
        title: str,
        block: range | None = None,
        wanted: Iterable[Column | None] = (),
        decimal: str | None = None,
    ) -> None:
        def error(complaint: str, line: int | None = None) -> ProblemError:
            return ProblemError(f"{title}{f', row {line}' if line else ''}: {complaint}")

        if isinstance(table, Mapping) or hasattr(table, "iloc"):
            held = [(name, TypedColumn(values)) for name, values in table.items()]
        elif hasattr(table, "column_names"):
            held, self.left_out = _arrow_columns(table, list(wanted))
        elif hasattr(table, "get_columns"):
            held = [(values.name, TypedColumn(values)) for values in table.get_columns()]
        else:
            raise error(f"a {type(table).__name__} holds no rows yet; collect it first")
        held = [(name, column) for name, column in held if not _UNNAMED_INDEX.fullmatch(str(name))]
        super().__init__(error, len(held), tuple(" ".join(str(name).split()) for name, _ in held))
        self.columns, self.decimal = [column for _, column in held], decimal
        lengths = {len(column.values) for column in self.columns}
        if len(lengths) > 1 or not any(lengths):
            raise error("its columns differ in length" if lengths - {0} else "it has no rows")
        [self.rows] = lengths
        self.block = block or range(self.rows)

    def type_of(self, column: int) -> ColumnType:
        return self.columns[column].described()

    def sample(self, column: int) -> Sequence[str]:
        held = self.columns[column]
        cells = [] if held.is_numeric else held.cells(self.block[:_SAMPLE_ROWS])
        return [cell for cell in cells if isinstance(cell, str)]

    def cells(self, columns: Sequence[int], ids: Sequence[int] = ()) -> Cells:
        block = self.block
        numbers, words = np.full((len(block), len(columns)), np.nan), {}
        for place, column in enumerate(columns):
            if column not in ids or place != columns.index(column):
                numbers[:, place], found = self._read(column)
                if len(found.rows):
                    words[place] = found
        for place, column in enumerate(ids, len(columns)):
            (names := WordList()).extend(range(len(block)), self._texts(column, is_id=True))
            words[place] = names.words()
        return Cells(numbers, words, lambda row: block.start + row + 1)

    def _read(self, column: int) -> tuple[Array, Words]:
        held, words = self.columns[column], WordList()
        self._require_usable(column, is_id=False)
        if held.is_numeric:
            numbers = held.numbers(self.block)
            gaps = np.flatnonzero(~np.isfinite(numbers))
            words.extend(gaps.tolist(), map(text_of, numbers[gaps].tolist()))
            numbers[gaps] = np.nan
        else:
            numbers = to_numbers(texts := self._texts(column, is_id=False), self.decimal)
            places = np.flatnonzero(np.isnan(numbers)).tolist()
            words.extend(places, (texts[place] for place in places))
        return numbers, words.words()

    def _require_usable(self, column: int, is_id: bool) -> None:
        held = self.columns[column]
        if held.is_unusable or (held.is_time and not is_id):
            raise self.error(f"{self.title(column)} is of type {held.type_name}; {_CONVERT}")

    def _texts(self, column: int, is_id: bool) -> list[str]:
        """Dates are texts only among ids and codes, where the user has asked for them."""
        self._require_usable(column, is_id)
        held = self.columns[column]
        cells = held.cells(self.block)
        is_asked = is_id or held.is_category
        odd = {
            kind
            for kind in set(map(type, cells))
            if not (is_asked if kind is tuple or is_time(kind) else is_one_value(kind))
        }
        if odd:
            row = next(row for row, cell in enumerate(cells) if type(cell) in odd)
            complaint = f"{self.title(column)} holds a value of type {type(cells[row]).__name__}"
            raise self.error(f"{complaint}; {_CONVERT}", self.block.start + row + 1)
        if is_id and (narrow := held.precision) is not np.float64:
            cells = [narrow(c) if isinstance(c, float) else c for c in cells]
        return list(map(text_of, cells))


def _arrow_columns(
    table: Any, wanted: list[Column | None]
) -> tuple[list[tuple[Any, TypedColumn]], tuple[str, ...]]:
    """The columns of the frame that the table was made of, and the names of its index."""
    saved = table.schema.pandas_metadata or {}
    types = {each.get("field_name"): each.get("pandas_type") for each in saved.get("columns", ())}
    held = []
    for field, values in zip(table.schema, table.columns, strict=True):
        # Arrow would give whole numbers for pandas' periods, and for Parquet's numbered categories.
        extension = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
        stored = "category" if types.get(field.name) == "categorical" else ""
        stored = f"extension<{extension}>" if extension.startswith("pandas.") else stored
        held.append((field.name, TypedColumn(values, stored)))
    index = [name for name in table.column_names if name in saved.get("index_columns", ())]
    names = {folded(name) for name in wanted if isinstance(name, str)}
    unwanted = [name for name in index if folded(name) not in names]
    held = [(name, column) for name, column in held if name not in unwanted]
    if not any(isinstance(column, int) for column in wanted):
        held.sort(key=lambda pair: pair[0] not in index)  # Last, it would be the default target.
    return held, tuple(name for name in unwanted if not _UNNAMED_INDEX.fullmatch(name))


def frame_of(
    rows: Any, wanted: Iterable[str] = (), decimal: str | None = None
) -> tuple[Frame, bool]:
    """Rows in any form that Python holds them in, and whether their columns have names."""
    if hasattr(rows, "to_frame") and hasattr(rows, "iloc"):  # One row of a pandas frame.
        rows = rows.to_dict()
    if getattr(getattr(rows, "dtype", None), "names", None):
        rows = {name: rows[name] for name in rows.dtype.names}
    if isinstance(rows, Sequence) and rows and all(isinstance(row, Mapping) for row in rows):
        names = dict.fromkeys(name for row in rows for name in row)
        rows = {name: [row.get(name) for row in rows] for name in names}
    if not (has_names := is_frame(rows)):
        is_numeric = isinstance(rows, np.ndarray) and rows.dtype.kind in "iuf"
        table = np.atleast_2d(rows if is_numeric else np.array(rows, object))
        if table.ndim != 2 or not isinstance(rows, Iterable):
            raise ProblemError(f"cannot read rows from {quoted(rows)}; give a data frame or a path")
        rows = {column + 1: cells for column, cells in enumerate(table.T)}
    return Frame(rows, "the rows", None, wanted, decimal), has_names
