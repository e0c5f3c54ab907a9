"""Telling from the audits whether the objective has kinks, for the advice when a run stalls.

Across a kink the gradient jumps however short the move is, so short moves look far more curved
than long ones. A narrow valley looks so too. But along a short move a smooth function rises by the
mean of its slopes at the two ends, and one with a kink does not. No bound rests on this.
"""

import numpy as np

from .rounding import ROUNDING, Tangent

SHORT, SHARP = 0.01, 10.0  # times the longest move, and times the curvature along that
MISS = 0.1  # of the change in slope
FEWEST, OFTEN = 4, 0.25  # of the short, sharp moves must miss

KINKED = (
    "the gradient jumps between nearby points, so a cost is not smooth. Move its kink into the "
    "set, such as an l1 ball in place of an l1 penalty, or round it off, such as Huber's loss in "
    "place of an absolute error"
)


class Smoothness:
    def __init__(self) -> None:
        self.previous: Tangent | None = None
        self.longest = self.its_curvature = 0.0
        self.sharp_moves = self.misses = 0

    @property
    def is_kinked(self) -> bool:
        return self.misses >= max(FEWEST, OFTEN * self.sharp_moves)

    def watch(self, now: Tangent) -> None:
        before, self.previous = self.previous or now, now
        move = now.x - before.x
        first, last = float(before.gradient @ move), float(now.gradient @ move)
        length, turn = float(np.linalg.norm(move)), last - first
        if turn <= 1e3 * (ROUNDING * now.value_size + now.hidden_fall):
            return
        if length > self.longest:
            self.longest, self.its_curvature = length, turn / length / length
        if length < SHORT * self.longest and turn > SHARP * self.its_curvature * length**2:
            miss = abs(now.value - before.value - (first + last) / 2)
            self.sharp_moves += 1
            self.misses += MISS * turn < miss < 0.501 * turn  # More is a cost's own rounding.
