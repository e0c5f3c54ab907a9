"""Checks of the arguments to sets, costs and graphs. Each returns its argument in working form."""

import math
import operator
from numbers import Real
from typing import Any

import numpy as np

from ..common.arrays import Array, Shape
from ..common.errors import ProblemError
from ..common.limits import MATRIX_LIMIT, MAX_DIMENSION, fits_as_factors
from ..common.options import as_count, as_number
from ..common.text import listed, quoted
from .names import index_along

# How the names of types begin, in NumPy, pandas, Polars and Arrow.
_TIMES = ("date", "time", "duration", "period")
_CATEGORIES = ("categor", "enum", "dictionary")


def as_radius(value: Any) -> float:
    return as_number(value, "the radius", zero_allowed=True)


def as_shape(*lengths: Any) -> tuple[int, ...]:
    """The shape of x."""
    shape = tuple(as_count(length, "a dimension of x") for length in lengths)
    if (size := math.prod(shape)) > MAX_DIMENSION:
        raise ProblemError(f"x would have {size:,} coordinates; the limit is {MAX_DIMENSION:,}")
    return shape


def as_matrix_shape(shape: Any) -> tuple[int, ...]:
    if not isinstance(shape, tuple | list | np.ndarray) or len(shape) != 2:
        raise ProblemError(f"the shape must be a pair (rows, columns), not {shape!r}")
    rows, columns = (as_count(length, "a dimension of x") for length in shape)
    if not fits_as_factors((rows, columns)):
        raise ProblemError(f"x would be {rows:,} × {columns:,}; the limit is {MATRIX_LIMIT}")
    return rows, columns


def checked_shape(shape: Shape) -> Shape:
    """`shape`, if a variable can have it."""
    is_held = math.prod(shape) <= MAX_DIMENSION or fits_as_factors(shape)
    if not 1 <= len(shape) <= 32 or min(shape) < 1 or not is_held:
        raise ProblemError(
            f"x cannot have shape ({listed(shape)}); it may have 1 to {MAX_DIMENSION:,} coordinates"
        )
    return shape


def as_floats(values: Any, what: str) -> Array:
    """An array of real numbers, not copied if it is one already."""
    require_unmasked(values, what)
    _require_rows_alike(values, what)
    for place, dtype in _column_types(values, what):
        _require_numbers(dtype, place)
    try:
        array = np.asarray(values)
        if fields := array.dtype.names:
            array = np.stack([array[field] for field in fields], axis=-1)
            if array.ndim != np.ndim(values) + 1:
                raise ValueError("its fields hold arrays")
        kinds = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
        if any(issubclass(kind, complex | np.complexfloating) for kind in kinds):
            raise ValueError("it is complex")
        if any(kind.__name__.lower().startswith(_TIMES) for kind in kinds):
            raise ValueError("it holds dates or durations; turn them into numbers of one unit")
        if any(kind.__name__ == "NAType" for kind in kinds):
            raise ValueError("it has a missing value; fill that in, or drop its row")
        return np.asarray(array, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ProblemError(f"{what} must be an array of real numbers: {error}") from None


def require_unmasked(values: Any, what: str) -> None:
    """An array made of a masked one would hold the very numbers that the mask hides."""
    for part in values if isinstance(values, list | tuple) else [values]:
        if isinstance(part, list | tuple) and part and not isinstance(part[0], Real | str):
            require_unmasked(part, what)
        elif isinstance(part, np.ndarray) and np.count_nonzero(getattr(part, "mask", 0)):
            raise ProblemError(f"{what} has masked entries; fill them in, or drop their rows")


def _require_rows_alike(values: Any, what: str) -> None:
    if isinstance(values, list | tuple) and values and not isinstance(values[0], Real):
        for axis in (0, 1):
            indexes = (index_along(row, axis) for row in values)
            if len({tuple(index) for index in indexes if index is not None}) > 1:
                raise ProblemError(
                    f"the items of {what} differ in their names, or in the order of them; "
                    "join them in one frame"
                )


def _column_types(values: Any, what: str) -> list[tuple[str, Any]]:
    """Each type among the columns, with words for a column that has it."""
    if isinstance(values, list | tuple) or (names := index_along(values, 1)) is None:
        return [(what, getattr(values, "dtype", None))]
    if hasattr(type(values), "dtypes"):
        dtypes = list(values.dtypes)
    elif hasattr(type(values), "schema"):
        dtypes = values.schema.types
    else:
        dtypes = [values.dtype[name] if values.dtype.names else values.dtype for name in names]
    found = {id(dtype): (name, dtype) for name, dtype in zip(names, dtypes, strict=True)}
    return [(f"column {quoted(name)} of {what}", dtype) for name, dtype in found.values()]


def _require_numbers(dtype: Any, place: str) -> None:
    """Refuse the types that turn into numbers only by losing their meaning."""
    name = str(dtype).lower()
    if name.startswith(_TIMES):
        raise ProblemError(
            f"{place} holds dates or durations; turn them into numbers of one unit, such as days"
        )
    if name.startswith("struct"):
        raise ProblemError(f"{place} has fields of its own; unnest them into a frame's columns")
    if name.startswith(_CATEGORIES):
        categories = list(dtype.categories) if name == "category" else [""]
        # Two numbers make an indicator as they are.
        if len(categories) > 2 or any(isinstance(category, str) for category in categories):
            raise ProblemError(
                f"{place} is categorical; give each category a column of 0 and 1, "
                "or convert it to numbers if it holds quantities"
            )


def as_finite(values: Any, what: str) -> Array:
    array = as_floats(values, what)
    if not (finite := np.isfinite(array)).all():
        index = np.unravel_index(finite.argmin(), array.shape)
        raise _not_finite(what, index, array[index])
    return array


def as_vector(values: Any, length: int, what: str, each: str) -> Array:
    """Finite numbers, one for `each` of `length` things."""
    return one_for_each(as_finite(values, what), length, what, each)


def one_for_each(array: Array, length: int, what: str, each: str) -> Array:
    if array.shape not in ((length,), (length, 1)) and (array.ndim, length) != (0, 1):
        raise ProblemError(
            f"{what} has shape {array.shape}; it needs one entry for each {each}, {length} in all"
        )
    return array.ravel()


def is_sparse(matrix: Any) -> bool:
    return hasattr(matrix, "tocsr")


def as_dense(answer: Any) -> Array:
    """What a cost or a set has returned, which may be a sparse matrix."""
    return np.asarray(answer.toarray() if hasattr(answer, "toarray") else answer, np.float64)


def as_matrix(values: Any, what: str) -> Any:
    """A finite matrix with a column for each coordinate of x: dense, or SciPy's CSR array."""
    matrix = values if is_sparse(values) else as_floats(values, what)
    if len(matrix.shape) != 2:
        raise ProblemError(f"{what} must have rows and columns, but its shape is {matrix.shape}")
    if not matrix.shape[1]:
        raise ProblemError(f"{what} has no columns")
    as_shape(matrix.shape[1])
    if not is_sparse(matrix):
        return as_finite(matrix, what)

    from scipy.sparse import csr_array

    sparse = csr_array(matrix)
    sparse.data = as_floats(sparse.data, what)
    if not sparse.has_canonical_format:
        sparse = sparse.copy()
        sparse.sum_duplicates()
    if not (finite := np.isfinite(sparse.data)).all():
        entry = finite.argmin()
        row = np.searchsorted(sparse.indptr, entry, side="right") - 1
        raise _not_finite(what, (row, sparse.indices[entry]), sparse.data[entry])
    return sparse


def _not_finite(what: str, index: tuple[Any, ...], value: float) -> ProblemError:
    place = f"[{', '.join(map(str, index))}]" if index else ""
    shown = "NaN" if math.isnan(value) else value
    return ProblemError(f"{what}{place} is {shown}; every entry must be a finite number")


def require_shape(cost: object, x: Array, shape: tuple[int, ...]) -> None:
    if np.shape(x) != shape:
        raise ProblemError(f"{cost!r} takes an x of shape {shape}, not {np.shape(x)}")


def shape_of_set(feasible_set: Any) -> Shape:
    if not hasattr(feasible_set, "shape") or not callable(getattr(feasible_set, "lmo", None)):
        raise ProblemError(
            f"{type(feasible_set).__name__} is not a set: it needs `shape` and `lmo(direction)`"
        )
    try:
        return tuple(map(operator.index, feasible_set.shape))
    except TypeError:
        raise ProblemError(
            f"the set's shape must be a tuple such as (3,), not {feasible_set.shape!r}"
        ) from None
