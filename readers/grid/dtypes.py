"""One column of pandas, Polars, Arrow, NumPy or plain Python: its type, and its cells."""

import datetime
import re
from collections.abc import Collection, Mapping
from numbers import Number, Rational
from typing import Any

import numpy as np

from ...common.arrays import Array
from .cells import ColumnType, Precision

# The names of types, as the libraries print them.
_NUMBERS = re.compile(r"(u?int(8|16|32|64)|float\d*|double|halffloat)(\[pyarrow\])?")
_CATEGORIES = "categor", "enum", "dict"
_PRECISIONS: dict[str, Precision] = {
    "float32": np.float32,
    "float": np.float32,
    "float16": np.float16,
    "halffloat": np.float16,
}
_TIMES = re.compile("date|time|duration|period")
_UNUSABLE = re.compile(r"list|struct|array|map<|union|complex|void|tensor|nano_interval|<pandas\.")

_TIME_CELLS = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64
_NO_VALUES = "NAType", "NaTType", "MaskedConstant"


class TypedColumn:
    """`stored` is what a file says of the column's type, where Arrow has not restored it."""

    def __init__(self, values: Any, stored: str = "") -> None:
        if isinstance(values, Mapping):  # as `to_dict` of pandas gives a column
            values = list(values.values())
        elif isinstance(values, str | bytes) or not hasattr(values, "__len__"):
            values = [values]
        elif getattr(values, "ndim", 1) == 0:
            values = [values[()]]
        elif hasattr(values, "to_flat_index"):
            values = values.to_flat_index()
        elif not isinstance(values, list) and not any(
            hasattr(values, a) for a in ("dtype", "type")
        ):
            values = list(values)
        elif hasattr(values, "iloc") and hasattr(values, "sparse"):
            values = values.sparse.to_dense()
        self.values: Any = values
        dtype = getattr(values, "dtype", getattr(values, "type", ""))
        self._name = str(dtype.name if isinstance(dtype, np.dtype) else dtype).lower()
        self.type_name = stored or self._name
        self._dtype: Any = getattr(dtype, "pyarrow_dtype", dtype)

    @property
    def is_numeric(self) -> bool:
        is_flat = getattr(self.values, "ndim", 1) == 1
        return bool(_NUMBERS.fullmatch(self._name)) and is_flat and not np.ma.is_masked(self.values)

    @property
    def is_category(self) -> bool:
        return self.type_name.startswith(_CATEGORIES)

    @property
    def is_time(self) -> bool:
        return not self.is_category and bool(_TIMES.search(self.type_name))

    @property
    def is_unusable(self) -> bool:
        return not self.is_category and bool(_UNUSABLE.search(self.type_name))

    @property
    def precision(self) -> Precision:
        name = str(getattr(self._dtype, "value_type", self._name))  # of Arrow's dictionaries
        return _PRECISIONS.get(name.removesuffix("[pyarrow]"), np.float64)

    def described(self) -> ColumnType:
        return ColumnType(self.is_category, tuple(map(text_of, self._order())), self.precision)

    def numbers(self, rows: range) -> Array:
        """Of a column that `is_numeric`, with NaN for a missing cell."""
        values = self.values
        if hasattr(values, "isna"):
            values = values.to_numpy(float, na_value=np.nan)
        return np.asarray(values, float)[rows.start : rows.stop].copy()

    def cells(self, rows: range) -> list[Any]:
        """As Python's objects, with every digit of a whole number."""
        values = self.values
        if hasattr(values, "isna"):
            values = getattr(values, "array", values)[rows.start : rows.stop]
            if hasattr(values, "codes"):
                return list(map([*values.categories.array, None].__getitem__, values.codes))
            return list(np.where(values.isna(), None, values.astype(object)))
        values = values[rows.start : rows.stop]
        if hasattr(values, "to_pylist"):
            return list(values.to_pylist())
        return list(values.to_list() if hasattr(values, "to_list") else values)

    def _order(self) -> list[Any]:
        dtype = self._dtype
        if not getattr(dtype, "ordered", self._name.startswith("enum")):
            return []
        if hasattr(dtype, "categories"):
            return list(dtype.categories)
        import pyarrow

        is_arrow = hasattr(self.values, "to_pylist")
        held = self.values if is_arrow else pyarrow.array(self.values)
        chunks = getattr(held, "chunks", [held])
        return list(dict.fromkeys(level for c in chunks for level in c.dictionary.to_pylist()))


def is_time(kind: type) -> bool:
    """Of the type of a cell."""
    is_period = kind.__name__ == "Period"
    return kind.__name__ not in _NO_VALUES and (is_period or issubclass(kind, _TIME_CELLS))


def is_one_value(kind: type) -> bool:
    """Whether a cell of this type is a real number, or has a text that tells it from others."""
    if kind.__name__ in _NO_VALUES or issubclass(kind, str | bytes | None):
        return True
    if issubclass(kind, Collection | complex | np.complexfloating):
        return False
    return issubclass(kind, Number) or kind.__str__ is not object.__str__


def text_of(cell: object) -> str:
    """A cell as it would stand in a CSV file, with "" for a missing one."""
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0") if cell == cell else ""
    if isinstance(cell, int):
        return str(cell)
    if cell is None or type(cell).__name__ in _NO_VALUES or cell != cell:
        return ""
    if isinstance(cell, np.floating):
        return text_of(float(str(cell)))  # So a float32 has no more digits than it was given.
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, Rational) and not is_time(type(cell)) and cell.denominator != 1:
        return repr(float(cell))
    return str(cell)
