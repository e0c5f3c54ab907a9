"""The lean frame of a dense `State`, which is nearly all that agents send while they step.

It is a fixed head, the numbers of x and of the running sum, and the run's name. Reading it takes
one check of the head and one of the numbers, where msgpack takes a call for every field.
"""

import math
import struct

import numpy as np

from .arrays import DOUBLES, as_bin, is_dense
from .messages import State

MARK = 0xC1  # the one byte that msgpack never starts with
HEAD = struct.Struct("<BBHI4q")  # MARK, version, sender, n, epoch, anchor, sequence and count


def pack(state: State, version: int) -> bytes | None:
    """None if the state needs the general form."""
    x, running_sum = state.x, state.running_sum
    if state.note or type(x) is not np.ndarray or running_sum is None:
        return None
    if not (is_dense(x) and is_dense(running_sum) and len(running_sum) == len(x) + 1):
        return None
    counts = state.epoch, state.anchor, state.sequence, state.count
    head = HEAD.pack(MARK, version, state.sender, len(x), *counts)
    return b"".join((head, as_bin(x), as_bin(running_sum), state.run.encode()))


def read(frame: bytes | memoryview, agents: int, size: int) -> State:
    """Raises ValueError unless the frame passes every check that the general form must."""
    if len(frame) <= (end := HEAD.size + 8 * (2 * size + 1)):
        raise ValueError("expected a point and a running sum of the problem's size")
    _, _, sender, length, epoch, anchor, sequence, count = HEAD.unpack_from(frame)
    if length != size or sender >= agents or (epoch | anchor | sequence | count) >> 62:
        raise ValueError("expected the problem's size, an agent's id, and counts under 2⁶²")
    numbers = np.frombuffer(frame, DOUBLES, 2 * size + 1, HEAD.size)
    if not math.isfinite(np.vdot(numbers, numbers)):
        raise ValueError("expected finite numbers")
    run = str(frame[end:], "utf-8")
    return State(run, sender, epoch, anchor, sequence, count, numbers[:size], numbers[size:])
