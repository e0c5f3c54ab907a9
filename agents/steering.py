"""How the root steers the proximal methods, so that users never choose a step size.

It reads the path of audited points. Where the path runs on in one direction the pace is too
cautious, and where it turns back without dying down, too bold. Lengths and angles are taken from
differences of exact gradients, which keep their digits long after the objective's have gone.
"""

import math
from dataclasses import dataclass

from ..optim.base import MAX_FULL_CURVATURE, Array
from ..optim.graphs import Graph

SLOWEST, FASTEST = 1e-12, 1e9
STEPS_PER_PROBE = 10


@dataclass(frozen=True)
class Sample:
    """An audited point, with its exact objective and gradient."""

    x: Array
    value: float
    gradient: Array
    tracked: Array  # what the root's tracker took the gradient to be

    def lag(self, before: "Sample") -> float:
        """The tracker's error, beside the gradient's change since the audit before."""
        error, change = self.tracked - self.gradient, self.gradient - before.gradient
        return math.sqrt(float(error @ error) / (float(change @ change) + 1e-300))


class Pace:
    def __init__(self, graph: Graph, delta: float | None) -> None:
        # Around a directed cycle, a disturbance comes back late enough to feed itself.
        self.value = 0.4 if graph.is_undirected else min(0.4, 0.6 * graph.spectral_gap(delta))
        self.move: Array | None = None
        self.length = 0.0
        self.ceiling = FASTEST

    def revise(self, before: Sample | None, now: Sample) -> float:
        if before is None:
            return self.value
        move, turn = now.x - before.x, now.gradient - before.gradient
        length = math.sqrt(max(0.0, float(move @ turn)))
        has_risen = now.value - before.value > 1e-13 * abs(now.value)
        if not length:  # The costs are linear along this move.
            factor = 0.5 if has_risen else 2.0 if move.any() else 1.0
        elif self.move is None or not self.length:
            factor = 0.5 if has_risen else 1.0
        else:
            cosine = float(self.move @ turn) / length / self.length
            factor = _factor(cosine, length / self.length, has_risen)
        self.move, self.length = move, length
        # Oscillation sampled at the wrong moments looks like a straight path. So a pace that has
        # failed is approached again only slowly, and none rises while the trackers lag.
        self.ceiling = self.value * factor if factor < 1 else self.ceiling * 1.1
        if factor > 1 and length and now.lag(before) > 1:
            factor = 1.0
        self.value = min(max(self.value * factor, SLOWEST), self.ceiling, FASTEST)
        return self.value


def _factor(cosine: float, ratio: float, has_risen: bool) -> float:
    """By how much to change the pace, given how this move compares with the one before."""
    if ratio < 0.3:
        return 1.0
    if cosine > 0.7 and not has_risen:
        return 2.0 if cosine > 0.95 and ratio > 0.8 else 1.25
    if cosine < 0 or has_risen:
        return 0.5 if ratio > 1.2 else 0.75 if ratio > 0.6 else 1.0
    return 1.0


def needs_anchor(before: Sample | None, now: Sample) -> bool:
    """Whether trackers would do better by starting afresh from this audit's exact gradient.

    That gradient is out of date when it arrives, by a fraction of its change since the last audit.
    """
    return before is None or now.lag(before) > 0.1


class Steering:
    """The pace, and the curvature that it is relative to."""

    def __init__(self, graph: Graph, delta: float | None, size: int) -> None:
        self.graph, self.delta, self.size = graph, delta, size
        self.pace = Pace(graph, delta)
        self.form = 0  # the length of the curvature in use
        self.measure_at_step = 0.0

    def probes(self, steps: int) -> int:
        """The evaluations that an audit may spend on curvature, after that many steps."""
        return 0 if steps < self.measure_at_step else 1 + steps // STEPS_PER_PROBE

    def adopts(self, curvature: Array, steps: int, is_near_best: bool) -> bool:
        """Whether to measure by this curvature from now on."""
        if self.form and not is_near_best:
            return False  # Far from the optimum it misleads; the next audit asks again.
        self.measure_at_step = 1.4 * steps
        if len(curvature) == 1:
            # The pace follows the scale. Ask again when every direction can be probed.
            is_small = 1 < self.size <= MAX_FULL_CURVATURE
            self.measure_at_step = (
                max(STEPS_PER_PROBE * self.size, 2 * steps) if is_small else math.inf
            )
            if self.form:
                return False
        if self.form not in (0, len(curvature)):
            self.pace = Pace(self.graph, self.delta)
        self.form = len(curvature)
        return True
