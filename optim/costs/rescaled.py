from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Rescaled:
    """`factor * cost + constant`."""

    cost: Callable[[Any], tuple[float, Any]]
    factor: float = 1.0
    constant: float = 0.0

    def __call__(self, x: Any) -> tuple[float, Any]:
        value, gradient = self.cost(x)
        return self.factor * value + self.constant, self.factor * gradient
