"""The default `atol`: no relative tolerance can be met at an optimum of 0.

Invariant: the allowance ends a run as converged only when the error is negligible, and there is no
more to gain by going on. A gap that is small beside the starting value shows neither, since one
large column or a distant start makes that value as large as one likes.
"""

from dataclasses import dataclass

from ...protocol.messages import Answer
from ...protocol.private.fixed_point import SMALLEST_SCALE
from .rounding import ROUNDING, Tangent

# How near to 0 a gap and a residual can be brought, relative to the size of their terms.
GAP_FLOOR, RESIDUAL_FLOOR = 1e-13, 1e-14


@dataclass(frozen=True)
class Allowance:
    """What may be forgiven an answer that is too near 0 for its bounds to tell it from 0."""

    error: float  # the largest error that is negligible
    is_met: bool
    is_spent: bool  # whether the objective is as near to 0 as the method is meant to bring it


def allowance_for(
    best: Answer, lowest: Tangent, start_value: float, tol: float, is_plain: bool
) -> Allowance | None:
    """None unless the optimum may be 0, and the answer is close for the scale of the problem."""
    descent = abs(start_value - best.objective)
    size = abs(best.objective)
    small = max(descent * (tol if is_plain else tol**2), GAP_FLOOR * lowest.gap_size)
    # Private sums never prove a gap of 0. What they hide is forgiven only where it is negligible.
    small = max(small, min(2 * lowest.hidden_fall, tol * descent or SMALLEST_SCALE, SMALLEST_SCALE))
    error = min(small, max(tol, GAP_FLOOR))
    if best.lower_bound > min(ROUNDING * lowest.value_size, error) or best.objective < -error:
        return None
    # In large units or a large set, the gap stays large long after the error has gone. An objective
    # near 0 is then not enough, because a cost may be negative further on.
    is_proven = best.gap <= error
    room = error - lowest.hidden_fall
    is_met = is_proven or (size + lowest.value_error <= room and lowest.newton_gain() <= room)
    unit = min(descent, 1.0)
    is_spent = size <= RESIDUAL_FLOOR**2 * max(unit, lowest.bend(lowest.x))
    if is_plain:
        # After k steps its gap is about the bend across the set over k, wherever it started.
        small = max(small, min(tol, 1e-4) * lowest.bend(lowest.vertex - lowest.x))
        is_spent = is_spent or (is_proven and size <= unit * tol**2)
    is_close = best.gap <= small or (is_met and size <= 0.01 * error)
    return Allowance(error, is_met, is_spent) if is_close else None
