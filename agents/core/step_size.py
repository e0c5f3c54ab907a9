"""What the root advises the proximal methods after each audit, so that users tune nothing.

Advice only changes how fast the swarm gets there. No bound depends on it.
"""

import math

from ...optim.base import MAX_FULL_CURVATURE, Array
from ...optim.graphs.graph import Graph
from ...protocol.messages import Advice, Answer
from .pace import Pace, Sample

STEPS_PER_PROBE = 10


class Steering:
    def __init__(self, graph: Graph, delta: float | None, size: int) -> None:
        # Around a directed cycle, a disturbance comes back late enough to feed itself.
        self.first_pace = 0.4 if graph.is_undirected else min(0.4, 0.6 * graph.spectral_gap(delta))
        self.pace = Pace(self.first_pace)
        self.size = size
        self.form = 0  # the length of the curvature in use
        self.measure_at_step = 0.0
        self.audited_at_step = 0
        self.streak = 0  # how many audits in a row have found the path sloping gently down
        self.has_diverged = False  # If so, the next audit is of the best point, to go back to it.

    def probes(self, steps: int) -> int:
        """The evaluations that an audit may spend on curvature, after that many steps."""
        return 0 if steps < self.measure_at_step else 1 + steps // STEPS_PER_PROBE

    def advise(
        self,
        before: Sample | None,
        now: Sample,
        best: Answer,
        tracked: Array,
        curvature: Array | None,
        steps: int,
    ) -> Advice:
        """`tracked` is what the root's tracker took the gradient at `now` to be."""
        interval, self.audited_at_step = steps - self.audited_at_step, steps
        excess = now.value - best.objective
        # Far from the optimum curvature misleads; the next audit will ask again.
        is_telling = before is None or excess <= 0.1 * best.gap
        if curvature is not None and not (is_telling and self._adopts(curvature, steps)):
            curvature = None
        if before is None or self.has_diverged:
            rewind, self.has_diverged = self.has_diverged, False
            return Advice(self.pace.value, 0.0, curvature, now.gradient, rewind)
        if excess > 0.3 * best.gap + 1e-12 * abs(now.value) and now.value > before.value:
            self.has_diverged, self.streak = True, 0
            self.pace.retreat()
            return Advice(self.pace.value, 0.0, curvature, None, False)
        error, change = tracked - now.gradient, now.gradient - before.gradient
        lag = math.sqrt(float(error @ error) / (float(change @ change) + 1e-300))
        self.pace.revise(before, now, lag)
        # The exact gradient is out of date when it arrives, by about a tenth of that change.
        anchor = now.gradient if lag > 0.1 else None
        momentum = self._momentum(before, now) / max(interval, 1)
        return Advice(self.pace.value, momentum, curvature, anchor, False)

    def _momentum(self, before: Sample, now: Sample) -> float:
        """Nesterov's schedule, from audit to audit. From step to step it would feed on delays."""
        move = now.x - before.x
        slope_before, slope = float(before.gradient @ move), float(now.gradient @ move)
        is_falling = now.value < before.value - 1e-14 * abs(now.value)
        is_drifting = is_falling and slope < (0.0 if self.streak else 0.5) * slope_before
        self.streak = self.streak + 1 if is_drifting else 0
        return max(0.0, (self.streak - 1) / (self.streak + 2))

    def _adopts(self, curvature: Array, steps: int) -> bool:
        """Whether to measure by this curvature from now on."""
        self.measure_at_step = 1.4 * steps
        if len(curvature) == 1:
            # The pace follows the scale. Ask again only when every direction can be probed.
            is_small = 1 < self.size <= MAX_FULL_CURVATURE
            affordable_at = max(STEPS_PER_PROBE * self.size, 2 * steps)
            self.measure_at_step = affordable_at if is_small else math.inf
            if self.form:
                return False
        if self.form != len(curvature):
            self.form, self.pace = len(curvature), Pace(self.first_pace)
        return True
