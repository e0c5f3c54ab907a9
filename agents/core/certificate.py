"""The root's part in an audit: turn exact sums into bounds, and bounds into a decision.

Invariant: for convex costs every lower bound is true, since F(x) + min_v ⟨∇F(x), v − x⟩ ≤ F*.
A run never converges on bounds that its own audits contradict.
"""

import numpy as np

from ...optim.base import Array
from ...optim.graphs.graph import Graph
from ...problems.config.settings import Settings
from ...protocol.messages import Answer, Finding, StopReason, Sums
from .audit import AuditLog
from .iterate import Iterate
from .step_size import Sample, StepTuner

STEPS_PER_AUDIT = 24  # An audit is the work of about two steps.
FRUITLESS_AUDITS = 60
ROUNDING = 4 * np.finfo(float).eps
# A contradiction smaller than this, relative to the numbers compared, may be the cost's rounding.
NOISE = 1e-6


class Certifier:
    """Opens and closes the audits of one epoch."""

    def __init__(
        self, settings: Settings, graph: Graph, iterate: Iterate, audit_log: AuditLog
    ) -> None:
        self.settings, self.iterate, self.audit_log = settings, iterate, audit_log
        self.members = graph.members
        self.is_plain = iterate.method == "frank_wolfe"
        size = iterate.oracle.size
        self.tuner = None if self.is_plain else StepTuner(graph, settings.delta, size)
        self.first_step = iterate.steps
        self.number = 0
        self.finding: Finding | None = None
        self.previous: Sample | None = None
        self.tracked = iterate.gradient  # the tracker's estimate when the audit opened
        self.next_at_step = 0
        self.mark: Answer | None = None  # the best answer when there last was progress
        self.marked_at = 0
        self.wants_second_opinion = False

    @property
    def steps(self) -> int:
        """The root's steps in this epoch."""
        return self.iterate.steps - self.first_step

    def open(self) -> tuple[Array, int]:
        """Start the next audit. Returns its candidate, and the probes it allows for curvature."""
        iterate, tuner = self.iterate, self.tuner
        self.number += 1
        self.next_at_step = iterate.steps + STEPS_PER_AUDIT + self.is_plain * iterate.count // 100
        if self.wants_second_opinion and self.previous:
            elsewhere = iterate.oracle.vertex(np.linspace(1.0, 2.0, iterate.oracle.size))
            return iterate.oracle.between(self.previous.x, elsewhere, 0.5), 0
        if tuner is None:
            return iterate.candidate(), 0
        if tuner.has_diverged and self.audit_log.best:
            return self.audit_log.best.x, 0
        self.tracked = iterate.tracker.direction / iterate.tracker.weight
        return iterate.candidate(), tuner.probes(self.steps)

    def close(self, candidate: Array, sums: Sums) -> tuple[StopReason, str] | None:
        """Make the open audit's `finding`. Returns how the run ends, if it does."""
        lower_bound = self._lower_bound(candidate, sums)
        sample = Sample(candidate, sums.value, sums.gradient, sums.curvature)
        best = self.audit_log.including(self.members, candidate, sums.value, lower_bound)
        assert best
        advice = None
        if tuner := self.tuner:
            advice = tuner.advise(self.previous, sample, best, self.tracked, self.steps)
            if tuner.has_diverged:
                self.next_at_step = 0
        self.finding = Finding(self.number, sums.value, lower_bound, sums.effort, advice)
        stop = self._stop_reason(best, sample, sums)
        self.previous = sample
        if stop is None and self._has_stalled(best):
            stop = "stalled", f"the gap stopped shrinking at {best.gap:.2e}; try a larger tol"
        return stop

    def _lower_bound(self, x: Array, sums: Sums) -> float | None:
        """A proven bound on F*, unless the proof is costly and would gain little."""
        oracle, gradient = self.iterate.oracle, sums.gradient
        vertex = oracle.vertex(gradient)
        slack = float(gradient @ (x - vertex))
        if not oracle.is_exact:
            hoped = self.audit_log.including(self.members, x, sums.value, sums.value - slack)
            best = self.audit_log.best
            assert hoped
            is_modest = best and best.members == self.members and hoped.gap > 0.5 * best.gap
            if is_modest and hoped.gap > self._tolerance(hoped, sums):
                return None
            slack = float(gradient @ x) - oracle.lower_bound(gradient)
        magnitude = abs(sums.value) + float(np.abs(gradient) @ (np.abs(x) + np.abs(vertex)))
        return float(sums.value - max(slack, 0.0) - ROUNDING * magnitude)

    def _tolerance(self, best: Answer, sums: Sums) -> float:
        tol, atol = self.settings.tol, self.settings.atol
        if atol is None:
            # No relative tolerance can be met at an optimum of 0, so there the descent so far
            # sets the scale. Any other optimum gets no such allowance.
            descent = abs(sums.start_value - best.objective)
            floor = max(descent * (tol if self.is_plain else tol**2), 1e-13 * sums.cost_scale)
            atol = floor if best.lower_bound <= 0 and best.objective >= -floor else 0.0
        return atol + tol * abs(best.objective)

    def _stop_reason(
        self, best: Answer, sample: Sample, sums: Sums
    ) -> tuple[StopReason, str] | None:
        if (excess := self._contradiction(best, sample, sums)) > 0:
            return "failed", (
                f"a lower bound exceeds an audited objective by {excess:.2e}: a cost is not "
                "convex, its gradient is wrong, or the set's oracle does not minimize"
            )
        is_within = best.gap <= self._tolerance(best, sums)
        # One point cannot contradict itself, and a concave cost's summit has a gap of zero too.
        self.wants_second_opinion = is_within and self.previous is None
        if self.wants_second_opinion:
            self.next_at_step = 0
        elif is_within:
            return "converged", f"the gap of {best.gap:.2e} is within the tolerance"
        elif sums.exhausted:
            return "max_steps", f"an agent reached max_steps = {self.settings.max_steps}"
        return None

    def _contradiction(self, best: Answer, sample: Sample, sums: Sums) -> float:
        """How far some tangent plane lies above the objective, or 0 if none clearly does."""
        excess, scale = best.lower_bound - best.objective, abs(sample.value)
        if before := self.previous:
            move, rise = sample.x - before.x, sample.value - before.value
            slopes = float(before.gradient @ move), float(sample.gradient @ move)
            excess = max(excess, slopes[0] - rise, rise - slopes[1])
            scale += abs(before.value)
        noise = NOISE * (scale + abs(sums.start_value)) + 1e-10 * sums.cost_scale
        return excess if excess > noise else 0

    def _has_stalled(self, best: Answer) -> bool:
        mark = self.mark
        fall = max(1e-4 * best.gap, 1e-13 * abs(best.objective))
        if mark is None or best.gap < 0.98 * mark.gap or best.objective < mark.objective - fall:
            self.mark, self.marked_at = best, self.number
        patience = FRUITLESS_AUDITS + self.marked_at * (2.0 if self.is_plain else 0.5)
        return self.number - self.marked_at > patience
