from dataclasses import dataclass

from ..base import Array, Cost


@dataclass(frozen=True)
class Rescaled:
    """`factor * cost + constant`."""

    cost: Cost
    factor: float = 1.0
    constant: float = 0.0

    def __call__(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.cost(x)
        return self.factor * value + self.constant, self.factor * gradient
