"""Numbers as integers that wrap around, since in floating point masks neither cancel nor hide.

An integer is held in limbs of 32 bits, the lowest first, in two's complement. An array of them has
a row for each limb. The upper half of the limbs is the whole part, and the lower half the fraction.
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array

Limbs: TypeAlias = NDArray[np.int64]  # wide enough to add many before carrying

BITS, LIMB = 32, np.dtype("<u4")
LIMBS = 8  # of a number in an audit
UNIT = 2.0 ** (-BITS * LIMBS // 2)
RANGE = 2.0 ** (BITS * LIMBS // 2 - 1)
SMALLEST_SCALE = 1e-22  # of a number that keeps its digits


def from_floats(numbers: Array) -> Limbs:
    """Each must be within `RANGE`. It is rounded away from 0, so that nothing vanishes."""
    rest = np.ceil(np.abs(numbers) / UNIT)
    limbs = np.empty((LIMBS, len(numbers)), np.int64)
    for place in reversed(range(LIMBS)):
        digits = np.floor(rest * 2.0 ** (-BITS * place))
        rest -= digits * 2.0 ** (BITS * place)
        limbs[place] = np.copysign(digits, numbers)
    return limbs


def to_floats(limbs: Limbs) -> Array:
    signs = 1 - 2 * (limbs[-1] >> (BITS - 1))
    sizes = _carried(limbs * signs)
    total = sum(digits * 2.0 ** (BITS * place) for place, digits in enumerate(sizes))
    return np.asarray(total * UNIT * signs)


def from_integers(integers: Sequence[int], rows: int) -> Limbs:
    size = rows * LIMB.itemsize
    content = b"".join(each.to_bytes(size, "little", signed=True) for each in integers)
    return np.frombuffer(content, LIMB).reshape(-1, rows).T.astype(np.int64)


def to_integers(limbs: Limbs) -> list[int]:
    numbers = np.ascontiguousarray(limbs.T, LIMB)
    return [int.from_bytes(number.tobytes(), "little", signed=True) for number in numbers]


def packed(limbs: Limbs) -> bytes:
    return _carried(limbs).astype(LIMB).tobytes()


def unpacked(content: bytes, rows: int = LIMBS) -> Limbs:
    return np.frombuffer(content, LIMB).reshape(rows, -1).astype(np.int64)


def added(parts: Sequence[bytes], rows: int = LIMBS) -> bytes:
    """The sum of some packed arrays of one size."""
    total = unpacked(parts[0], rows)
    for part in parts[1:]:
        total += np.frombuffer(part, LIMB).reshape(total.shape)
    return packed(total)


def _carried(limbs: Limbs) -> Limbs:
    """Changes `limbs`, so that each is from 0 to 2³² − 1."""
    for place in range(len(limbs) - 1):
        limbs[place + 1] += limbs[place] >> BITS
    limbs &= (1 << BITS) - 1
    return limbs
