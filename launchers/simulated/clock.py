"""Virtual time."""

import heapq
import itertools
from collections.abc import Callable
from typing import Any


class Clock:
    """What is due at the same time happens in the order in which it was asked for."""

    def __init__(self) -> None:
        self.now = 0.0
        self.queue: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self.order = itertools.count()

    def at(self, when: float, action: Callable[..., object], *arguments: object) -> None:
        heapq.heappush(self.queue, (max(when, self.now), next(self.order), action, arguments))

    def run_next(self) -> None:
        self.now, _, action, arguments = heapq.heappop(self.queue)
        action(*arguments)
