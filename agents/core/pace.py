"""The pace of the proximal methods, read from the path of audited points.

Where the path runs on in one direction the pace is too cautious, and where it turns back without
dying down, too bold. Lengths and angles are taken from differences of exact gradients, which keep
their digits long after the objective's have gone.
"""

import math
from dataclasses import dataclass

from ...optim.base import Array

SLOWEST, FASTEST = 1e-12, 1e9


@dataclass(frozen=True)
class Sample:
    """An audited point, with its exact objective and gradient."""

    x: Array
    value: float
    gradient: Array


class Pace:
    def __init__(self, value: float) -> None:
        self.value = value
        self.move: Array | None = None
        self.length = 0.0
        # Oscillation sampled at the wrong moments looks like a straight path, so a pace that has
        # failed is approached again only slowly.
        self.ceiling = FASTEST
        self.recovery = 1.1

    def revise(self, before: Sample, now: Sample, lag: float) -> None:
        """`lag` is the tracker's error, beside the gradient's change between the samples."""
        move, turn = now.x - before.x, now.gradient - before.gradient
        length = math.sqrt(max(0.0, float(move @ turn)))
        has_risen = now.value - before.value > 1e-13 * abs(now.value)
        factor = 0.5 if has_risen else 1.0
        if not length and not has_risen and move.any():
            factor = 2.0  # The costs are linear along this move.
        elif length and self.length and self.move is not None:
            cosine = float(self.move @ turn) / length / self.length
            factor = self._factor(cosine, length / self.length, has_risen, lag)
        self.move, self.length = move, length
        self._scale(factor)

    def retreat(self) -> None:
        """The swarm has diverged."""
        self.move, self.recovery = None, 1.02
        self._scale(0.5)

    def _factor(self, cosine: float, ratio: float, has_risen: bool, lag: float) -> float:
        """By how much to change the pace, given how this move compares with the one before."""
        if ratio > 0.6 and (cosine < 0 or has_risen):
            return 0.5 if ratio > 1.2 else 0.75
        if ratio < 0.3 or cosine < 0.7 or has_risen or lag > 1:
            return 1.0
        is_crawling = ratio > 0.8 and cosine > 0.95
        is_untried = self.ceiling >= FASTEST and ratio > 0.5 and lag < 0.3
        return 2.0 if is_crawling or is_untried else 1.25

    def _scale(self, factor: float) -> None:
        self.ceiling = self.value * factor if factor < 1 else self.ceiling * self.recovery
        self.value = max(min(self.value * factor, self.ceiling, FASTEST), SLOWEST)
