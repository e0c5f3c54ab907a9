"""A run's progress: its history in bounded memory, and the user's callback that is shown it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from ..common.errors import ProblemError

T = TypeVar("T")
CAPACITY = 512


@dataclass(frozen=True)
class Progress:
    """Where a run stands at one moment. A `callback` gets these, and `Result.history` lists them.

    Attributes:
        seconds: The time since the first step.
        objective: The best objective so far. While a radius is being chosen, it is the least loss
            on held-out rows so far, or at first the loss at x = 0.
        gap: The proven bound on that objective's error. It is infinite while a radius is being
            chosen, since nothing is proven yet.
        steps: The steps of all agents together.
        agents: How many agents' costs are in the objective.
    """

    seconds: float
    objective: float
    gap: float
    steps: int
    agents: int


@dataclass(frozen=True)
class Activity:
    """What a stage that has no answer is doing, such as a search for the radius."""

    seconds: float
    steps: int
    agents: int
    objective: float  # of what it is trying, which is not yet the user's problem
    text: str

    @property
    def progress(self) -> Progress:
        """For a callback. Nothing is proven yet, so no test of the gap may stop the run."""
        return Progress(self.seconds, self.objective, math.inf, self.steps, self.agents)


class History(Generic[T]):
    """Evenly spaced rows from the first on, and the newest. When full it keeps every other."""

    def __init__(self, capacity: int = CAPACITY) -> None:
        self.capacity = capacity
        self.kept: list[T] = []
        self.newest: T | None = None
        self.seen = 0
        self.spacing = 1

    def add(self, row: T) -> None:
        if self.seen % self.spacing == 0:
            self.kept.append(row)
            if len(self.kept) > self.capacity:
                self.kept, self.spacing = self.kept[::2], 2 * self.spacing
        self.newest, self.seen = row, self.seen + 1

    def rows(self) -> tuple[T, ...]:
        if self.newest is None or self.newest is self.kept[-1]:
            return tuple(self.kept)
        return (*self.kept, self.newest)


Callback: TypeAlias = Callable[[Progress], object]


def check_callback(callback: object) -> None:
    if callback is not None and not callable(callback):
        raise ProblemError(f"callback must be a function, not {callback!r}")


def asks_to_stop(reply: Any) -> bool:
    """Whether a callback returned True, Python's or NumPy's. What `write` returns, say, is not."""
    is_numpys = isinstance(reply, np.bool_ | np.ndarray) and reply.dtype == bool and reply.size == 1
    return reply is True or (is_numpys and bool(reply))
