"""Holding the audits against each other: no tangent plane of a convex cost lies above it.

Invariant: a contradiction is never forgotten. One that no rounding explains is a failure. One that
a cost's rounding might explain is a doubt, and no gap smaller than the doubt is proven.
"""

from dataclasses import dataclass

from ...protocol.messages import Answer
from .rounding import ROUNDING, Tangent

# Relative to a cost's terms. It leaves room for a cost that computes in single precision.
NOISE = 1e-6


@dataclass(frozen=True)
class Start:
    """The objective at the starting point, and how much its tangent can change over the set."""

    value: float
    scale: float
    floor: float = 0.0  # the objective of a perfect fit, from which its size is measured


class Convexity:
    """Each value and slope may be off by `error`, however small it is."""

    def __init__(self, error: float) -> None:
        self.error = error
        self.previous: Tangent | None = None
        self.doubt = 0.0

    def contradiction(self, best: Answer, now: Tangent, start: Start) -> float:
        """How far some tangent plane lies above the objective, or 0 if none clearly does."""
        before, self.previous = self.previous or now, now
        move, rise = now.x - before.x, now.value - before.value
        slopes = float(before.gradient @ move), float(now.gradient @ move)
        bulge = max(slopes[0] - rise, rise - slopes[1])
        bulge -= self.error * (2 + float(abs(move).sum()))
        crossing = best.lower_bound - best.objective
        # The rounding of values far above the answer's says nothing about the answer.
        height = now.value + before.value - 2 * best.objective
        if bulge > NOISE * height + 1e3 * ROUNDING * abs(now.value):
            self.doubt = max(self.doubt, bulge)
        self.doubt = max(self.doubt, crossing)
        # Constants that cancel inside a cost leave no trace here, so the start has to hint at them.
        size = abs(start.value)
        hidden = NOISE * min(size + 1e-4 * start.scale, 1.0) + ROUNDING * size
        excess = max(bulge, crossing)
        return excess if excess > NOISE * (now.value_size + before.value_size) + hidden else 0.0
