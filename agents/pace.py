"""The pace of the proximal methods, revised at every audit so that users never choose it."""

from dataclasses import dataclass

from ..optim.base import Array
from ..optim.graphs import Graph


@dataclass(frozen=True)
class Sample:
    """An audited point: its exact objective and gradient, and its Frank-Wolfe gap."""

    x: Array
    value: float
    gradient: Array
    slack: float


class Pace:
    def __init__(self, graph: Graph, delta: float | None) -> None:
        self.value = 0.3 / max(1, graph.depth)

    def revise(self, before: Sample | None, now: Sample) -> float:
        if before:
            self.value *= 0.5 if now.value > before.value + 1e-14 * abs(now.value) else 1.2
        return self.value
