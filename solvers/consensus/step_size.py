"""How the root tunes the steps of `sliding` and `projected`, so that users tune nothing.

Invariant: advice only changes how fast the swarm gets there. No bound depends on it.
"""

import math

from ...common.arrays import Array
from ...common.limits import MAX_FULL_CURVATURE
from ...optim.graphs.graph import Graph
from ...protocol.messages import Answer
from ..curvature import STEPS_PER_PROBE
from ..samples import CurvatureRequest, Sample
from .records import Advice

SMALLEST, LARGEST = 1e-12, 1e9


class StepSize:
    """Grows while the audited points run on in one direction, and shrinks when they oscillate.

    Lengths and angles are taken from differences of exact gradients, which keep their digits long
    after the objective's have gone.
    """

    def __init__(self, value: float) -> None:
        self.value = value
        self.move: Array | None = None
        self.length = 0.0
        # Oscillation sampled at the wrong moments looks like a straight path, so a size that has
        # failed is approached again only slowly.
        self.ceiling = LARGEST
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
        """By how much to change the size, given how this move compares with the last."""
        if ratio > 0.6 and (cosine < 0 or has_risen):
            return 0.5 if ratio > 1.2 else 0.75
        if ratio < 0.3 or cosine < 0.7 or has_risen or lag > 1:
            return 1.0
        is_crawling = ratio > 0.8 and cosine > 0.95
        is_untried = self.ceiling >= LARGEST and ratio > 0.5 and lag < 0.3
        return 2.0 if is_crawling or is_untried else 1.25

    def _scale(self, factor: float) -> None:
        self.ceiling = self.value * factor if factor < 1 else self.ceiling * self.recovery
        self.value = max(min(self.value * factor, self.ceiling, LARGEST), SMALLEST)


class StepTuner:
    def __init__(self, graph: Graph, delta: float | None, size: int) -> None:
        # Around a directed cycle, a disturbance comes back late enough to feed itself.
        self.first = 0.4 if graph.is_undirected else min(0.4, 0.6 * graph.spectral_gap(delta))
        self.step_size = StepSize(self.first)
        self.size = size
        self.form = 0  # the size of the curvature in use
        self.measure_at_step = 0.0
        self.has_diverged = False  # If so, the next audit is of the best point, to go back to it.

    def request(self, steps: int) -> CurvatureRequest | None:
        """What an audit is to find out about the curvature, after that many steps."""
        if self.form and (steps < self.measure_at_step or self.has_diverged):
            return None
        return CurvatureRequest(1 + steps // STEPS_PER_PROBE, self.size <= MAX_FULL_CURVATURE)

    def retreat(self) -> None:
        self.has_diverged = True
        self.step_size.retreat()

    def advise(
        self, before: Sample | None, now: Sample, best: Answer, tracked: Array, steps: int
    ) -> Advice:
        """`tracked` is what the root's tracker took the gradient at `now` to be."""
        curvature = now.curvature
        excess = now.value - best.objective
        # Far from the optimum curvature misleads; the next audit will ask again.
        is_telling = not self.form or excess <= 0.1 * best.gap
        if curvature is not None and not (is_telling and self._adopts(curvature, steps)):
            curvature = None
        if before is None or self.has_diverged:
            rewind, self.has_diverged = self.has_diverged, False
            return Advice(self.step_size.value, curvature, now.gradient, rewind)
        if excess > 0.3 * best.gap + 1e-12 * abs(now.value) and now.value > before.value:
            self.retreat()
            return Advice(self.step_size.value, curvature, None, False)
        error = tracked - now.gradient
        change = now.gradient - before.gradient
        lag = math.sqrt(float(error @ error) / (float(change @ change) + 1e-300))
        self.step_size.revise(before, now, lag)
        # The exact gradient is out of date when it arrives, by about a tenth of that change.
        anchor = now.gradient if lag > 0.1 else None
        return Advice(self.step_size.value, curvature, anchor, False)

    def _adopts(self, curvature: Array, steps: int) -> bool:
        """Whether to measure by this curvature from now on."""
        self.measure_at_step = 1.4 * steps
        if curvature.size == 1:
            # The step size follows the scale. Ask again only when every direction can be probed.
            is_small = 1 < self.size <= MAX_FULL_CURVATURE
            affordable_at = max(STEPS_PER_PROBE * self.size, 2 * steps)
            self.measure_at_step = affordable_at if is_small else math.inf
            if self.form:
                return False
        if self.form != curvature.size:
            self.form, self.step_size = curvature.size, StepSize(self.first)
        return True
