"""What one agent did, step by step, for its own user. No party is sent a trace."""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array, Indices, Shape
from .history import History

MOST_BYTES, MOST_ROWS = 32 << 20, 10_000


@dataclass(frozen=True, eq=False)
class Trace:
    """One agent's path, with a row for each step that was kept. Step 0 is the start.

    `gradient` is that of its own cost at `x`, times its weight. `tracked` is its estimate of the
    mean of all agents' gradients (the paper's z), or NaN while it has none.
    """

    steps: Indices
    seconds: Array
    x: Array
    tracked: Array
    gradient: Array


class Recorder:
    """It keeps the first step, the last, and as many evenly spaced ones as the limits allow."""

    def __init__(self, size: int) -> None:
        capacity = min(MOST_ROWS, MOST_BYTES // (3 * 8 * size))
        self.rows: History[tuple[int, float, Array, Array, Array]] = History(max(1, capacity - 1))

    def is_news(self, step: int) -> bool:
        return self.rows.newest is None or step > self.rows.newest[0]

    def trace(self, shape: Shape) -> Trace | None:
        if not (rows := self.rows.rows()):
            return None
        steps, seconds, *vectors = map(np.array, zip(*rows, strict=True))
        return Trace(steps, seconds, *(each.reshape(-1, *shape) for each in vectors))
