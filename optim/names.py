"""The names that an argument gives to its rows and columns, which an array would drop.

Frames and their like are known by their attributes, so that no library of them is imported.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ..common.arrays import Indices
from ..common.errors import ProblemError
from ..common.text import folded, listed

Names: TypeAlias = tuple[str, ...]
"""One for each place along an axis, or none at all."""


def index_along(values: Any, axis: int) -> Any:
    """What `values` calls the places along an axis, as its own objects, or None."""
    kind = type(values)  # Asked of the type, since a frame has an attribute for each column.
    indexes: list[Any] = []
    if isinstance(values, list | tuple):
        return index_along(values[0], axis - 1) if values and axis else None
    if isinstance(values, np.ndarray | np.void):
        indexes = [None] * values.ndim + [values.dtype.names]
    elif hasattr(kind, "iloc"):  # pandas
        indexes = values.axes
    elif hasattr(kind, "column_names"):  # Arrow
        indexes = [None, values.column_names]
    elif hasattr(kind, "columns"):  # Polars
        indexes = [None, values.columns]
    elif hasattr(kind, "dims") and hasattr(kind, "indexes"):  # xarray
        indexes = [values.indexes.get(dimension) for dimension in values.dims]
    return indexes[axis] if axis < len(indexes) else None


def names_along(values: Any, axis: int, what: str) -> Names:
    """The names along an axis that stands for coordinates of x."""
    index = index_along(values, axis)
    return () if index is None else distinct(tuple(map(str, index)), what)


def distinct(names: Names, what: str) -> Names:
    counts = Counter(map(folded, names))
    if len(counts) < len(names):
        repeated = [name for name in names if counts[folded(name)] > 1]
        raise ProblemError(
            f"{what} has names that are the same but for case and spacing: {listed(repeated)}; "
            "give each coordinate a name of its own"
        )
    return names


def are_positions(names: Sequence[Any]) -> bool:
    """Whether these are 0, 1, 2 and so on, which a frame has when nobody named anything."""
    return all(str(name) == str(place) for place, name in enumerate(names))


def places_of(names: Names, among: Names) -> Indices | None:
    """Where each of `names` stands `among` the others, if both hold the same ones."""
    return _places(list(map(folded, names)), list(map(folded, among)))


def in_order(array: Any, given: Any, names: Names, what: str, axis: int = 0) -> tuple[Any, Names]:
    """`array`, which was made of `given`, in the order of `names`; and the names that it then has.

    Those are the names of `given` itself, if there were no others.
    """
    own = names_along(given, axis, what)
    order = _order(list(map(folded, names)), list(map(folded, own)), what, "the columns")
    ordered = array if order is None else array.take(order, axis)
    return ordered, own if are_positions(names) and not are_positions(own) else names or own


def by_row(array: Any, given: Any, table: Any, what: str, rows: str) -> Any:
    """`array`, which was made of `given`, with its entries in the order of the table's index."""
    wanted, own = index_along(table, 0), index_along(given, 0)
    if wanted is None or own is None or (hasattr(own, "equals") and own.equals(wanted)):
        return array
    order = _order(list(wanted), list(own), what, rows)
    return array if order is None else array[order]


def _order(wanted: list[Any], own: list[Any], what: str, others: str) -> Indices | None:
    """How to put entries that are called `own` in the order `wanted`. None leaves them alone."""
    if not (wanted and own) or wanted == own:
        return None
    order = _places(wanted, own)
    is_plain = are_positions(wanted) or are_positions(own)
    if order is not None and not is_plain:
        return order
    if order is None and is_plain:
        return None
    # 0, 1, 2 beside 2, 0, 1 may be one index in two orders, or one that was reset and one not.
    first = next((i for i, (a, b) in enumerate(zip(wanted, own, strict=False)) if a != b), 0)
    raise ProblemError(
        f"the index of {what} ({listed(own[first:], 4)}) does not match {others} "
        f"({listed(wanted[first:], 4)}); give both the same index in the same order, or pass "
        f"{what} as a plain array to pair them by position"
    )


def _places(keys: list[Any], among: list[Any]) -> Indices | None:
    place = {key: index for index, key in enumerate(among)}
    if not len(keys) == len(among) == len(place) or place.keys() != set(keys):
        return None
    return np.array([place[key] for key in keys], dtype=np.intp)
