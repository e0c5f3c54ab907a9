"""From an audit's exact sums to bounds, and from the bounds to a decision.

Invariant: for convex costs every lower bound is true, since F(x) + min_v ⟨∇F(x), v − x⟩ ≤ F*.
A run never converges on bounds that its own audits contradict.
"""

from dataclasses import replace

import numpy as np

from ....common.limits import MAX_FULL_CURVATURE
from ....optim.base import Array
from ....optim.compact import Point
from ....optim.leaps.newton import Curvature
from ....optim.samples import CurvatureRequest, Sample
from ....optim.steps.curvature import measure_curvature
from ....problems.config.settings import Settings
from ....protocol.messages import Answer, Audit, StopReason, Sums
from ..audit import AuditLog
from ..iterate import Iterate
from .allowance import GAP_FLOOR, Allowance, allowance_for
from .convexity import Convexity
from .resolution import Resolution
from .rounding import ROUNDING, Tangent
from .step_size import STEPS_PER_PROBE

FRUITLESS_LEAPS, FRUITLESS_AUDITS = 12, 60
LONG_RUN = 500  # audits


class Certifier:
    """Judges the audits of one epoch. Its samples are in the coordinates of `oracle`."""

    def __init__(
        self, settings: Settings, members: tuple[int, ...], iterate: Iterate, audit_log: AuditLog
    ) -> None:
        self.settings, self.iterate, self.audit_log = settings, iterate, audit_log
        self.members, self.oracle, self.is_plain = members, iterate.oracle, iterate.is_plain
        self.first_step = iterate.steps
        self.number = 0
        self.previous: Sample | None = None
        self.lowest: Tangent | None = None  # at this epoch's best candidate
        self.resolution = Resolution(self.oracle, len(members)) if settings.private else None
        self.convexity = Convexity(self.resolution.error if self.resolution else 0.0)
        self.mark: Answer | None = None  # the best answer when there last was progress
        self.marked_at = self.marked_at_step = 0
        self.wants_second_opinion = False

    @property
    def steps(self) -> int:
        """The root's steps in this epoch."""
        return self.iterate.steps - self.first_step

    def judge(
        self, audit: Audit, sample: Sample, own_gradient: Array, sums: Sums
    ) -> tuple[float | None, tuple[StopReason, str] | None]:
        """The audit's lower bound, and how the run ends if it does."""
        assert audit.candidate is not None
        self.number = audit.number
        tangent = self._tangent(sample, own_gradient, audit.request)
        lowest = self.lowest if self.lowest and self.lowest.value < sample.value else tangent
        self.lowest = lowest = replace(lowest, curvature=tangent.curvature)
        lower_bound = self._lower_bound(audit.candidate, tangent)
        best = self.audit_log.including(self.members, audit.candidate, sample.value, lower_bound)
        assert best
        if (excess := self.convexity.contradiction(best, tangent, sums)) > 0:
            return lower_bound, (
                "failed",
                f"a lower bound exceeds an audited objective by {excess:.2e}: a cost is not "
                "convex, its gradient is wrong, or the set's oracle does not minimize",
            )
        stop = self._stop_reason(best, lowest, sums, audit.is_leap)
        self.previous = sample
        return lower_bound, stop

    def exhaustion(self, sums: Sums) -> tuple[StopReason, str] | None:
        message = f"an agent reached max_steps = {self.settings.max_steps}"
        return ("max_steps", message) if sums.exhausted else None

    def _tangent(self, sample: Sample, own: Array, request: CurvatureRequest | None) -> Tangent:
        x = sample.x
        curvature, resolution = sample.curvature, self.resolution
        if resolution and curvature is not None:
            curvature = resolution.least_curvature(curvature)
        share = self.iterate.scale / len(self.members)
        if self.is_plain and (self.number.bit_count() == 1 or not self.lowest):
            curvature = self._own_curvature(x, own)
            curvature = None if curvature is None else share * curvature
        elif curvature is None and self.lowest:
            curvature = self.lowest.curvature
        elif curvature is not None and curvature.ndim == 2 and len(curvature) < len(x):
            assert request and request.coordinates is not None
            # x is 0 in the other coordinates.
            curvature = Curvature(curvature, request.coordinates).diagonal(len(x))
        plane = x, sample.value, sample.gradient, sample.vertex
        hidden = resolution.hidden_fall(sample) if resolution else 0.0
        return Tangent(*plane, curvature, share * own, hidden, is_relaxed=sample.is_relaxed)

    def _own_curvature(self, x: Array, gradient: Array) -> Array | None:
        """With `frank_wolfe` no agent sends its curvature, so rounding is judged by the root's."""
        best = self.audit_log.best
        is_near_zero = best is not None and best.lower_bound <= 0  # Only that is worth probes.
        probes = is_near_zero * (1 + self.steps // STEPS_PER_PROBE)
        request = CurvatureRequest(probes, len(x) <= MAX_FULL_CURVATURE)
        return measure_curvature(self.iterate.cost, x, gradient, request)

    def _lower_bound(self, candidate: Point, tangent: Tangent) -> float | None:
        """A proven bound on F*, unless the proof is costly and would gain little."""
        oracle, x, value, gradient = self.oracle, tangent.x, tangent.value, tangent.gradient
        slack = float(gradient @ (x - tangent.vertex))
        if not (oracle.is_exact or tangent.is_relaxed):
            hoped = self.audit_log.including(self.members, candidate, value, value - slack)
            best = self.audit_log.best
            assert hoped
            is_modest = best and best.members == self.members and hoped.gap > 0.5 * best.gap
            if is_modest and hoped.gap > self._tolerance(hoped):
                return None
            slack = float(gradient @ x) - oracle.lower_bound(gradient)
        slack = max(slack, 0.0) + tangent.hidden_fall
        return value - slack - ROUNDING * tangent.sum_size - tangent.value_error

    def _tolerance(self, best: Answer) -> float:
        return (self.settings.atol or 0.0) + self.settings.tol * abs(best.objective)

    def _stop_reason(
        self, best: Answer, lowest: Tangent, sums: Sums, is_leap: bool
    ) -> tuple[StopReason, str] | None:
        settings, allowance = self.settings, None
        if settings.atol is None:
            allowance = allowance_for(best, lowest, sums.start_value, settings.tol, self.is_plain)
        has_stalled = self._has_stalled(best, is_near_zero=allowance is not None)
        if is_leap and self.number - self.marked_at >= FRUITLESS_LEAPS:
            has_stalled |= _is_rounding(best, lowest)  # Steps would do no better.
        claim = self._claim(best, allowance, has_stalled)
        # One point cannot contradict itself, and a concave cost's summit has a gap of zero too.
        self.wants_second_opinion = claim is not None and self.previous is None
        if claim:
            return None if self.wants_second_opinion else ("converged", claim)
        if has_stalled and not sums.exhausted:
            return "stalled", self._why_stalled(best, lowest, allowance)
        return self.exhaustion(sums)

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
        if best.gap <= 2 * lowest.hidden_fall:
            return (
                f"the rounding of private sums keeps the gap at {gap}; "
                "try a larger tol or atol, a smaller set, or costs scaled to larger numbers"
            )
        if _is_rounding(best, lowest):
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


def _is_rounding(best: Answer, lowest: Tangent) -> bool:
    """Whether rounding error alone can account for the gap."""
    return best.gap <= GAP_FLOOR * lowest.gap_size + 2 * (lowest.value_error + lowest.hidden_fall)
