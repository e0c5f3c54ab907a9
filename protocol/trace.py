"""What one agent did, step by step, for its own user. No party is sent a trace."""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array, Indices, Shape
from .history import History

MOST_BYTES, MOST_ROWS = 32 << 20, 10_000


@dataclass(frozen=True, eq=False)
class Trace:
    """What one agent did in a run with `record=True`. Each array has a row for each step kept.

    A trace takes at most 32 MiB and 10,000 rows. When it is full, every other row is dropped, but
    the first and the last always stay. A restarted agent's trace begins at its restart. A leap
    counts as a step to the audited point. No trace is sent over the swarm's links.

    Attributes:
        steps: The step's number, from 0 for the start.
        seconds: The age of the run at that step.
        x: The agent's point. For a table, that is before it is put in the data's units.
        tracked: Its estimate of the mean of all agents' gradients, which is the paper's z. It is
            NaN while there is none, as during leaps.
        gradient: The gradient of its own cost at `x`, times its weight.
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
