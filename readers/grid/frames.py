"""Tables whose columns have types: pandas and Polars frames, Arrow tables, and dicts of columns."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.text import quoted
from .cells import Cells, Grid, WordList, Words
from .numerals import to_numbers

_CATEGORIES = "categor", "enum", "dict"
_UNUSABLE = re.compile("date|time|duration|period|list|struct|complex")


def is_frame(table: object) -> bool:
    return isinstance(table, Mapping) or hasattr(table, "columns")


class Frame(Grid):
    """`block` is this agent's rows, if not all."""

    def __init__(self, table: Any, title: str, block: range | None = None) -> None:
        def error(complaint: str, line: int | None = None) -> ProblemError:
            return ProblemError(f"{title}{f', row {line}' if line else ''}: {complaint}")

        if isinstance(table, Mapping):
            names = list(table)
            self.columns: list[Any] = [[cell] if _is_one(cell) else cell for cell in table.values()]
        elif hasattr(table, "iloc"):
            names = list(table.columns)
            self.columns = [column for _, column in table.items()]
        elif hasattr(table, "column_names"):
            names, self.columns = table.column_names, table.columns
        elif hasattr(table, "get_columns"):
            names, self.columns = table.columns, table.get_columns()
        else:
            raise error(f"a {type(table).__name__} holds no rows yet; collect it first")
        super().__init__(error, len(names), tuple(" ".join(str(name).split()) for name in names))
        lengths = set(map(len, self.columns))
        if len(lengths) > 1 or not any(lengths):
            raise error("its columns differ in length" if lengths - {0} else "it has no rows")
        [self.rows] = lengths
        self.block = block or range(self.rows)

    def cells(self, columns: Sequence[int], ids: Sequence[int] = ()) -> Cells:
        block = self.block
        numbers, words = np.empty((len(block), len(columns))), {}
        for place, column in enumerate(columns):
            numbers[:, place], found = self._read(column)
            if len(found.rows):
                words[place] = found
        for place, column in enumerate(ids, len(columns)):
            (names := WordList()).extend(range(len(block)), self._texts(column))
            words[place] = names.words()
        kinds = (_type_of(self.columns[column]) for column in columns)
        typed = (p for p, kind in enumerate(kinds) if kind.startswith(_CATEGORIES))
        return Cells(numbers, words, lambda row: block.start + row + 1, frozenset(typed))

    def _texts(self, column: int) -> list[str]:
        """Every cell as it would stand in a CSV file, with "" for a missing one."""
        values = self.columns[column]
        if hasattr(values, "isna"):
            values = values.astype(object).where(~values.isna(), None)
        cells = values.to_pylist() if hasattr(values, "to_pylist") else list(values)
        return list(map(text_of, cells[self.block.start : self.block.stop]))

    def _read(self, column: int) -> tuple[Array, Words]:
        values = self.columns[column]
        kind = _type_of(values)
        words = WordList()
        if _UNUSABLE.search(kind) and not kind.startswith(_CATEGORIES):
            raise self.error(
                f"column {quoted(self.names[column])} is of type {kind}; "
                "turn it into numbers, or list it under drop"
            )
        if kind.startswith(("int", "uint", "float", "double")) and not np.ma.is_masked(values):
            if hasattr(values, "isna"):
                values = values.to_numpy(float, na_value=np.nan)
            numbers = np.asarray(values, float)[self.block.start : self.block.stop].copy()
            gaps = np.flatnonzero(~np.isfinite(numbers))
            words.extend(gaps.tolist(), map(text_of, numbers[gaps].tolist()))
            numbers[gaps] = np.nan
        else:
            numbers = to_numbers(texts := self._texts(column))
            places = np.flatnonzero(np.isnan(numbers)).tolist()
            words.extend(places, (texts[place] for place in places))
        return numbers, words.words()


def text_of(cell: object) -> str:
    if cell is None or cell is np.ma.masked or (isinstance(cell, float) and cell != cell):
        return ""
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _is_one(cell: object) -> bool:
    return isinstance(cell, str | bytes) or not hasattr(cell, "__len__")


def _type_of(column: Any) -> str:
    return str(getattr(column, "dtype", getattr(column, "type", ""))).lower()


def frame_of(rows: Any) -> tuple[Frame, bool]:
    """Rows in any form that Python holds them in, and whether their columns have names."""
    if hasattr(rows, "to_frame") and hasattr(rows, "iloc"):  # One row of a pandas frame.
        rows = rows.to_dict()
    if getattr(getattr(rows, "dtype", None), "names", None):
        rows = {name: rows[name] for name in rows.dtype.names}
    if isinstance(rows, Sequence) and rows and all(isinstance(row, Mapping) for row in rows):
        names = dict.fromkeys(name for row in rows for name in row)
        rows = {name: [row.get(name) for row in rows] for name in names}
    if is_frame(rows):
        return Frame(rows, "the rows"), True
    is_numeric = isinstance(rows, np.ndarray) and rows.dtype.kind in "iuf"
    table = np.atleast_2d(rows if is_numeric else np.array(rows, object))
    if table.ndim != 2 or not isinstance(rows, Iterable):
        raise ProblemError(f"cannot read rows from {quoted(rows)}; give a data frame or a path")
    return Frame({column + 1: cells for column, cells in enumerate(table.T)}, "the rows"), False
