"""Arrays on the wire, each in its smallest form. `docs/internals/protocol.md` lists the forms.

`read` returns an array that fits its field and whose squares have a finite sum, or raises
ValueError.
"""

import math
from typing import Any

import numpy as np

from ..common.arrays import Array, Indices, LowRank, Sparse, dense, symmetric
from ..common.limits import MAX_AGENTS, MAX_DIMENSION, MAX_HESSIAN

DOUBLES, PLACES = np.dtype("<f8"), np.dtype("<u4")
SHORTEST_SPARSE = 32

# The forms that a field may take beside a plain `bin`, by the mark on its type.
FORMS = {
    "numbers": ("sparse",),
    "vector": ("sparse",),
    "mass": ("sparse",),
    "point": ("sparse", "factors"),
    "term": ("sparse", "entries", "triangle"),
    "curvature": ("sparse", "triangle"),
    "factors": ("factors",),
}


def is_dense(vector: Array | Indices) -> bool:
    """Whether all its numbers take no more room than the nonzero ones with their places."""
    size = len(vector)
    return size < SHORTEST_SPARSE or 12 * int(np.count_nonzero(vector)) + 24 >= 8 * size


def pack(array: Array | Indices | LowRank | Sparse) -> object:
    """The only matrices that are sent are symmetric, and the only integers are coordinates."""
    if type(array) is np.ndarray and array.ndim == 1 and array.dtype == DOUBLES:
        if is_dense(array):
            return as_bin(array)
        used = np.flatnonzero(array)
        return "sparse", len(array), as_bin(used, PLACES), as_bin(array[used])
    if isinstance(array, LowRank):
        return "factors", *array.shape, as_bin(array.left.ravel()), as_bin(array.right.ravel())
    if isinstance(array, Sparse):
        return "entries", array.size, as_bin(array.indices, PLACES), as_bin(array.values)
    if array.ndim == 2:
        return "triangle", len(array), as_bin(array[np.tri(len(array), dtype=bool)])
    return as_bin(array, DOUBLES if array.dtype.kind == "f" else PLACES)


def read(mark: str, size: int, packed: Any) -> Any:
    """`size` is the number of coordinates of x, or 0 where the field may have any."""
    if mark == "coordinates":
        return _places(packed, size)
    if type(packed) is bytes and mark != "factors":
        array: Any = _numbers(packed)
    else:
        require(type(packed) is list and len(packed) > 1 and packed[0] in FORMS[mark], "an array")
        form, length, *rest = packed
        require(type(length) is int and length > 0, "a length")
        if form == "triangle":
            return _triangle(length, size, *rest)
        array = _factors(length, *rest) if form == "factors" else _entries(length, *rest)
    fits = array.size == size + (mark == "mass") or (array.size == 1 and mark == "curvature")
    fits |= mark == "term" and array.size <= size + MAX_AGENTS  # The audit knows the exact size.
    require(fits or mark in ("numbers", "factors"), "a vector of the problem's size")
    if type(array) is Sparse and packed[0] == "sparse":
        require(array.size <= MAX_DIMENSION + 1, "a vector that fits in memory")
        return dense(array)
    return array


def as_bin(array: Any, kind: Any = DOUBLES) -> memoryview:
    return np.ascontiguousarray(array, kind).data


def _numbers(content: Any) -> Array:
    require(type(content) is bytes, "doubles")
    numbers = np.frombuffer(content, DOUBLES)
    # One pass finds NaN, infinities, and values so large that arithmetic would make them.
    require(math.isfinite(np.vdot(numbers, numbers)), "finite numbers")
    return numbers


def _places(content: Any, size: int) -> Indices:
    require(type(content) is bytes, "coordinates")
    places = np.frombuffer(content, PLACES).astype(np.intp)
    require(bool((np.diff(places, append=size) > 0).all()), "ascending coordinates of x")
    return places


def _entries(size: int, places: Any, values: Any) -> Sparse:
    require(size < 2**32, "a length")
    entries = Sparse(size, _places(places, size), _numbers(values))
    require(len(entries.indices) == len(entries.values), "a value for each coordinate")
    return entries


def _factors(rows: int, columns: Any, left: Any, right: Any) -> LowRank:
    require(type(columns) is int and columns > 0 and rows * columns < 2**32, "a shape")
    left, right = _numbers(left), _numbers(right)
    rank = len(left) // rows
    return LowRank(left.reshape(rows, rank), right.reshape(columns, rank))


def _triangle(side: int, size: int, content: Any) -> Array:
    entries = _numbers(content)
    is_whole = side <= min(size, MAX_HESSIAN) and 2 * len(entries) == side * (side + 1)
    require(is_whole, "a triangle of a Hessian")
    return symmetric(entries, side)


def require(holds: bool, expected: str) -> None:
    if not holds:
        raise ValueError(f"expected {expected}")
