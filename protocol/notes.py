"""A *note*: what a user's step rule tells its out-neighbours, as bytes inside a `State`.

It is msgpack with no maps. A scalar stands for itself, and the rest are `["list", item, ...]`,
`["dict", key, value, ...]` and `["array", type, bin, length, ...]`. Both functions raise ValueError
for anything else, and for a number that is not finite.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import msgpack
import numpy as np

from .arrays import require

TYPES = {"f": "<f8", "i": "<i8", "u": "<u8", "b": "|b1"}  # by NumPy's kind
SCALARS = (type(None), bool, int, float, str)
MOST_PARTS, DEEPEST = 20_000, 16  # A list takes a byte or two on the wire, but sixty in memory.


def pack(note: object) -> bytes:
    try:
        packed: bytes = msgpack.packb(_tagged(note, 0))
    except OverflowError:
        raise ValueError("expected whole numbers of 64 bits at most") from None
    return packed


def read(packed: bytes) -> Any:
    """Each call makes new objects, which the caller may change."""
    parts = itertools.count(1)

    def counted(items: list[Any]) -> list[Any]:
        require(next(parts) <= MOST_PARTS, f"at most {MOST_PARTS:,} lists, dicts and arrays")
        return items

    try:
        return _untagged(msgpack.unpackb(packed, list_hook=counted, max_map_len=0), 0)
    except (TypeError, msgpack.UnpackException) as error:
        raise ValueError(f"expected a note ({error})") from None


def _tagged(value: Any, depth: int) -> Any:
    require(depth <= DEEPEST, f"at most {DEEPEST} levels")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, SCALARS):
        return value
    if isinstance(value, np.ndarray) and (kind := TYPES.get(value.dtype.kind)):
        return ["array", kind, value.astype(kind).tobytes(), *value.shape]
    if isinstance(value, Mapping):
        return ["dict", *(_tagged(each, depth + 1) for pair in value.items() for each in pair)]
    name = f"an array of {value.dtype}" if isinstance(value, np.ndarray) else type(value).__name__
    require(isinstance(value, list | tuple), f"numbers, text, arrays, lists or dicts, not {name}")
    return ["list", *(_tagged(item, depth + 1) for item in value)]


def _untagged(value: Any, depth: int) -> Any:
    require(depth <= DEEPEST, f"at most {DEEPEST} levels")
    if type(value) in SCALARS:
        require(type(value) is not float or math.isfinite(value), "finite numbers")
        return value
    require(type(value) is list and value[:1] in (["list"], ["dict"], ["array"]), "a tagged list")
    tag, *rest = value
    if tag == "array":
        kind, content, *shape = rest
        require(kind in TYPES.values() and min(shape, default=0) >= 0, "an array")
        array = np.frombuffer(content, kind).reshape(shape).copy()
        require(bool(np.isfinite(array).all()), "finite numbers")
        return array
    items = [_untagged(item, depth + 1) for item in rest]
    if tag == "list":
        return items
    require(all(type(key) in SCALARS for key in items[::2]), "keys that are numbers or text")
    return dict(zip(items[::2], items[1::2], strict=True))
