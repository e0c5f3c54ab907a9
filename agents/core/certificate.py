"""The root's part in an audit: turn exact sums into bounds, and bounds into a decision.

Invariant: for convex costs every lower bound is true, since F(x) + min_v ⟨∇F(x), v − x⟩ ≤ F*.
A run never converges on bounds that its own audits contradict.
"""

from dataclasses import replace

import numpy as np

from ...optim.base import Array
from ...optim.graphs.graph import Graph
from ...optim.steps.curvature import measure_curvature
from ...problems.config.settings import Settings
from ...protocol.messages import Answer, Finding, StopReason, Sums
from .allowance import GAP_FLOOR, Allowance, allowance_for
from .audit import AuditLog
from .convexity import Convexity
from .iterate import Iterate
from .rounding import ROUNDING, Tangent
from .step_size import STEPS_PER_PROBE, Sample, StepTuner

STEPS_PER_AUDIT = 24  # An audit is the work of about two steps.
FRUITLESS_AUDITS = 60
LONG_RUN = 500  # audits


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
        self.lowest: Tangent | None = None  # at this epoch's best candidate
        self.convexity = Convexity()
        self.tracked = iterate.gradient  # the tracker's estimate when the audit opened
        self.next_at_step = 0
        self.mark: Answer | None = None  # the best answer when there last was progress
        self.marked_at = self.marked_at_step = 0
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
        tangent = self._tangent(candidate, sums)
        lowest = self.lowest if self.lowest and self.lowest.value < sums.value else tangent
        self.lowest = lowest = replace(lowest, curvature=tangent.curvature)
        lower_bound = self._lower_bound(tangent)
        sample = Sample(candidate, sums.value, sums.gradient, sums.curvature)
        best = self.audit_log.including(self.members, candidate, sums.value, lower_bound)
        assert best
        advice = None
        if tuner := self.tuner:
            advice = tuner.advise(self.previous, sample, best, self.tracked, self.steps)
            if tuner.has_diverged:
                self.next_at_step = 0
        self.finding = Finding(self.number, sums.value, lower_bound, sums.effort, advice)
        if (excess := self.convexity.contradiction(best, tangent, sums)) > 0:
            return "failed", (
                f"a lower bound exceeds an audited objective by {excess:.2e}: a cost is not "
                "convex, its gradient is wrong, or the set's oracle does not minimize"
            )
        stop = self._stop_reason(best, lowest, sums)
        self.previous = sample
        return stop

    def _tangent(self, x: Array, sums: Sums) -> Tangent:
        iterate, curvature = self.iterate, sums.curvature
        share = iterate.scale / len(self.members)
        if self.is_plain and self.number.bit_count() == 1:
            curvature = self._own_curvature(x, share)
        elif curvature is None and self.lowest:
            curvature = self.lowest.curvature
        own = iterate.gradient * share
        vertex = iterate.oracle.vertex(sums.gradient)
        return Tangent(x, sums.value, sums.gradient, vertex, own, curvature)

    def _own_curvature(self, x: Array, share: float) -> Array | None:
        """With `frank_wolfe` no agent sends its curvature, so rounding is judged by the root's."""
        cost, best = self.iterate.cost, self.audit_log.best
        if best and best.lower_bound <= 0:  # Only an optimum near 0 is worth more evaluations.
            probes = 1 + self.steps // STEPS_PER_PROBE
            return share * measure_curvature(cost, x, cost(x)[1], probes)
        stated = cost.stated_curvature(x)
        return None if stated is None else share * stated

    def _lower_bound(self, tangent: Tangent) -> float | None:
        """A proven bound on F*, unless the proof is costly and would gain little."""
        oracle, x, value, gradient = self.iterate.oracle, tangent.x, tangent.value, tangent.gradient
        slack = float(gradient @ (x - tangent.vertex))
        if not oracle.is_exact:
            hoped = self.audit_log.including(self.members, x, value, value - slack)
            best = self.audit_log.best
            assert hoped
            is_modest = best and best.members == self.members and hoped.gap > 0.5 * best.gap
            if is_modest and hoped.gap > self._tolerance(hoped):
                return None
            slack = float(gradient @ x) - oracle.lower_bound(gradient)
        return value - max(slack, 0.0) - ROUNDING * tangent.sum_size - tangent.value_error

    def _tolerance(self, best: Answer) -> float:
        return (self.settings.atol or 0.0) + self.settings.tol * abs(best.objective)

    def _stop_reason(
        self, best: Answer, lowest: Tangent, sums: Sums
    ) -> tuple[StopReason, str] | None:
        settings, allowance = self.settings, None
        if settings.atol is None:
            allowance = allowance_for(best, lowest, sums.start_value, settings.tol, self.is_plain)
        has_stalled = self._has_stalled(best, is_near_zero=allowance is not None)
        claim = self._claim(best, allowance, has_stalled)
        # One point cannot contradict itself, and a concave cost's summit has a gap of zero too.
        self.wants_second_opinion = claim is not None and self.previous is None
        if self.wants_second_opinion:
            self.next_at_step = 0
        elif claim:
            return "converged", claim
        elif sums.exhausted:
            return "max_steps", f"an agent reached max_steps = {settings.max_steps}"
        elif has_stalled:
            return "stalled", self._why_stalled(best, lowest, allowance)
        return None

    def _claim(self, best: Answer, allowance: Allowance | None, has_stalled: bool) -> str | None:
        """On what ground the run has converged, if on any."""
        gap, doubt = f"{best.gap:.2e}", self.convexity.doubt
        if max(best.gap, doubt) <= self._tolerance(best):
            return f"the gap of {gap} is within the tolerance"
        if not (allowance and allowance.is_met and (allowance.is_spent or has_stalled)):
            return None
        if doubt > allowance.error:
            return None
        named = f"{allowance.error:.2e}, the allowance for an optimum of 0"
        if best.gap <= allowance.error:
            return f"the gap of {gap} is within {named}"
        return f"the objective and the fall left in it are within {named}; the proven gap is {gap}"

    def _has_stalled(self, best: Answer, is_near_zero: bool) -> bool:
        mark, size = self.mark, abs(best.objective)
        # Rounding can hold the gap far above a positive objective that is still falling.
        room = min(best.gap, 100 * size) if best.objective > 0 else best.gap
        shrink, fall = 0.98, max(1e-4 * room, 1e-13 * size)
        # A crawl towards 0 gains a little for ever, and never meets a relative tolerance.
        if is_near_zero or (best.lower_bound <= 0 and self.number > LONG_RUN):
            fall = max(fall, 0.1 * best.objective)
        if is_near_zero:
            shrink, fall = 0.1, np.inf if self.is_plain else fall
        if mark is None or best.gap < shrink * mark.gap or best.objective < mark.objective - fall:
            self.mark, self.marked_at, self.marked_at_step = best, self.number, self.steps
        fruitless = self.number - self.marked_at
        if is_near_zero and self.is_plain:  # Its audits grow rarer, so the steps are counted.
            return fruitless > FRUITLESS_AUDITS and self.steps > 3 * self.marked_at_step
        return fruitless > FRUITLESS_AUDITS + self.marked_at * (2.0 if self.is_plain else 0.5)

    def _why_stalled(self, best: Answer, lowest: Tangent, allowance: Allowance | None) -> str:
        gap, doubt = f"{best.gap:.2e}", self.convexity.doubt
        if doubt >= best.gap:
            return (
                f"audits contradict each other by {doubt:.2e}, so no smaller gap is proven: a cost "
                "has that much rounding error, or is not convex; check it, or try a larger tol"
            )
        if best.gap <= GAP_FLOOR * lowest.gap_size + 2 * lowest.value_error:
            return (
                f"rounding error keeps the gap at {gap}; "
                "try a larger tol or atol, a smaller set, or columns in like units"
            )
        if allowance:
            return (
                f"the gap of {gap} shrinks too slowly to tell the optimum from 0; "
                "try an atol, another method, or columns in like units"
            )
        return (
            f"the gap stopped shrinking at {gap}; "
            "try a larger tol, another method, or columns in like units"
        )
