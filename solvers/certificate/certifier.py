"""From an audit's exact sums to bounds, and from the bounds to a decision.

Invariant: for convex costs every lower bound is true, since F(x) + min_v ⟨∇F(x), v − x⟩ ≤ F*.
A run never converges on bounds that its own audits contradict.
"""

from dataclasses import replace

import numpy as np

from ...common.arrays import Array, Point
from ...common.limits import MAX_FULL_CURVATURE
from ...optim.checked import LocalCost, Oracle
from ...protocol.messages import Answer, Audit
from ...protocol.roles import Member, Stop
from ..curvature import STEPS_PER_PROBE, measure_curvature
from ..leaps.newton import Curvature
from ..samples import CurvatureRequest, Sample
from ..settings import SolveSettings
from .allowance import GAP_FLOOR, Allowance, allowance_for
from .convexity import Convexity, Start
from .resolution import Resolution
from .rounding import ROUNDING, Tangent
from .smoothness import KINKED, Smoothness

FRUITLESS_LEAPS, FRUITLESS_AUDITS, FRUITLESS_STEPS = 12, 60, 2000
LONG_RUN = 500  # audits


def improved(
    best: Answer | None, members: tuple[int, ...], x: Point, objective: float, bound: float | None
) -> Answer | None:
    """The best answer once an audit of x counts. Bounds for other members say nothing here."""
    if best is None or best.members != members:
        return None if bound is None else Answer(members, x, objective, bound)
    if objective <= best.objective:
        best = replace(best, x=x, objective=objective)
    return raised(best, bound)


def raised(best: Answer, bound: float | None) -> Answer:
    return best if bound is None or bound <= best.lower_bound else replace(best, lower_bound=bound)


class Certifier:
    """Judges the audits of one epoch, for the root's `member`, whose own cost is `cost`."""

    def __init__(self, settings: SolveSettings, member: Member, cost: LocalCost) -> None:
        self.settings, self.member, self.cost = settings, member, cost
        self.members, self.is_plain = member.place.graph.members, settings.is_plain
        self.first_step = member.steps
        self.number = 0
        self.lowest: Tangent | None = None  # at this epoch's best candidate
        self.resolution = Resolution(cost.oracle, len(self.members)) if settings.private else None
        self.convexity = Convexity(self.resolution.error if self.resolution else 0.0)
        self.smoothness = Smoothness()
        self.mark: Answer | None = None  # the best answer when there last was progress
        self.marked_at = self.marked_at_step = self.measured_at_step = 0
        self.wants_second_opinion = False

    @property
    def steps(self) -> int:
        """The root's steps in this epoch."""
        return self.member.steps - self.first_step

    def judge(
        self,
        audit: Audit,
        oracle: Oracle,
        sample: Sample,
        own_gradient: Array,
        start: Start,
        is_exhausted: bool,
    ) -> tuple[float | None, Stop | None]:
        """The audit's lower bound, and how the run ends if it does.

        The sample is in the coordinates of `oracle`.
        """
        self.number, candidate = audit.number, audit.question.x
        is_first = self.lowest is None
        if self.is_plain and self.steps >= 2 * self.measured_at_step:
            sample = replace(sample, curvature=self._own_curvature(sample.x, own_gradient))
        tangent = self._tangent(sample, own_gradient, audit.question.request)
        lowest = self.lowest if self.lowest and self.lowest.value < sample.value else tangent
        self.lowest = lowest = replace(lowest, curvature=tangent.curvature)
        lower_bound = self._lower_bound(oracle, candidate, tangent)
        best = improved(self.member.best, self.members, candidate, sample.value, lower_bound)
        assert best
        if failure := self._contradiction(best, tangent, start):
            return lower_bound, failure
        stop = self._stop_above_floor(best, lowest, start, audit.holds)
        has_converged = stop is not None and stop[0] == "converged"
        # One point cannot contradict itself, and a concave cost's summit has a gap of zero too.
        self.wants_second_opinion = has_converged and is_first
        if has_converged:
            return lower_bound, None if is_first else stop
        return lower_bound, self.exhaustion(is_exhausted) or stop

    def judge_probe(
        self, audit: Audit, oracle: Oracle, sample: Sample, own_gradient: Array, start: Start
    ) -> tuple[float | None, Stop | None]:
        """The same for a point that may not be the answer. An answer must have been judged."""
        best, tangent = self.member.best, self._tangent(sample, own_gradient, None)
        assert best
        lower_bound = self._lower_bound(oracle, sample.x, tangent)
        best = raised(best, lower_bound)
        lowest_seen = replace(best, objective=min(best.objective, sample.value))
        if failure := self._contradiction(lowest_seen, tangent, start):
            return lower_bound, failure
        claim = self._claim(_above_floor(best, start)[0], None, has_stalled=False)
        return lower_bound, ("converged", claim) if claim else None

    def exhaustion(self, is_exhausted: bool) -> Stop | None:
        message = f"an agent reached max_steps = {self.settings.max_steps}"
        message += f"; {KINKED}" * self.smoothness.is_kinked
        return ("max_steps", message) if is_exhausted else None

    def _contradiction(self, best: Answer, tangent: Tangent, start: Start) -> Stop | None:
        self.smoothness.watch(tangent)
        if (excess := self.convexity.contradiction(best, tangent, start)) <= 0:
            return None
        return "failed", (
            f"a lower bound exceeds an audited objective by {excess:.2e}: a cost is not "
            "convex, its gradient is wrong, or the set's oracle does not minimize"
        )

    def _tangent(self, sample: Sample, own: Array, request: CurvatureRequest | None) -> Tangent:
        x = sample.x
        curvature, resolution = sample.curvature, self.resolution
        if resolution and curvature is not None:
            curvature = resolution.least_curvature(curvature)
        share = self.member.place.share
        if curvature is None and self.lowest:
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
        best = self.member.best
        is_near_zero = best is not None and best.lower_bound <= 0  # Only that is worth probes.
        probes = is_near_zero * (1 + self.steps // STEPS_PER_PROBE)
        request = CurvatureRequest(probes, len(x) <= MAX_FULL_CURVATURE)
        curvature = measure_curvature(self.cost, x, gradient, request)
        self.measured_at_step = self.steps
        return None if curvature is None else self.member.place.share * curvature

    def _lower_bound(self, oracle: Oracle, candidate: Point, tangent: Tangent) -> float | None:
        """A proven bound on F*, unless the proof is costly and would gain little."""
        x, value, gradient = tangent.x, tangent.value, tangent.gradient
        slack = float(gradient @ (x - tangent.vertex))
        if not (oracle.is_exact or tangent.is_relaxed):
            best = self.member.best
            hoped = improved(best, self.members, candidate, value, value - slack)
            assert hoped
            is_modest = best and best.members == self.members and hoped.gap > 0.5 * best.gap
            if is_modest and hoped.gap > self._tolerance(hoped):
                return None
            slack = float(gradient @ x) - oracle.lower_bound(gradient)
        slack = max(slack, 0.0) + tangent.hidden_fall
        return value - slack - ROUNDING * tangent.sum_size - tangent.value_error

    def _tolerance(self, best: Answer) -> float:
        return (self.settings.atol or 0.0) + self.settings.tol * abs(best.objective)

    def _stop_above_floor(
        self, best: Answer, lowest: Tangent, start: Start, is_leap: bool
    ) -> Stop | None:
        rest, floor = _above_floor(best, start)
        stop = self._stop_reason(rest, lowest, start.value - floor, is_leap)
        if stop and stop[0] == "stalled" and _is_rounding(best, lowest):
            # The floor's last digits hide the rest, so no more can be asked than of the whole.
            return ("converged", claim) if (claim := self._claim(best, None, True)) else stop
        return stop

    def _stop_reason(
        self, best: Answer, lowest: Tangent, start_value: float, is_leap: bool
    ) -> Stop | None:
        settings, allowance = self.settings, None
        if settings.atol is None:
            allowance = allowance_for(best, lowest, start_value, settings.tol, self.is_plain)
        has_stalled = self._has_stalled(best, is_near_zero=allowance is not None)
        if is_leap and self.number - self.marked_at >= FRUITLESS_LEAPS:
            has_stalled |= _is_rounding(best, lowest)  # Steps would do no better.
        if claim := self._claim(best, allowance, has_stalled):
            return "converged", claim
        return ("stalled", self._why_stalled(best, lowest, allowance)) if has_stalled else None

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
        if self.is_plain:  # Its audits grow rarer, so the steps are counted.
            return self.steps > FRUITLESS_STEPS + self.marked_at_step * (3 if is_near_zero else 8)
        return self.number > FRUITLESS_AUDITS + 1.5 * self.marked_at

    def _why_stalled(self, best: Answer, lowest: Tangent, allowance: Allowance | None) -> str:
        gap, doubt = f"{best.gap:.2e}", self.convexity.doubt
        if doubt >= best.gap:
            return (
                f"audits contradict each other by {doubt:.2e}, so no smaller gap is proven: a cost "
                "has that much rounding error, or is not convex; check it, or try a larger tol"
            )
        if best.gap <= 2 * lowest.hidden_fall:
            remedy = "a larger tol or atol, a smaller set, or costs scaled to larger numbers"
            return f"the rounding of private sums keeps the gap at {gap}; try {remedy}"
        if _is_rounding(best, lowest):
            remedy = "a larger tol or atol, a smaller set, or columns in like units"
            return f"rounding error keeps the gap at {gap}; try {remedy}"
        if self.smoothness.is_kinked:
            return f"the gap stopped shrinking at {gap}: {KINKED}"
        remedy = "another method, or columns in like units"
        if allowance:
            cause = f"the gap of {gap} shrinks too slowly to tell the optimum from 0"
            return f"{cause}; try an atol, {remedy}"
        return f"the gap stopped shrinking at {gap}; try a larger tol, {remedy}"


def _above_floor(best: Answer, start: Start) -> tuple[Answer, float]:
    """An objective that is mostly its floor, as Poisson's may be, is judged without that."""
    floor = start.floor if abs(best.objective - start.floor) < abs(best.objective) else 0.0
    objective, bound = best.objective - floor, best.lower_bound - floor
    return replace(best, objective=objective, lower_bound=bound), floor


def _is_rounding(best: Answer, lowest: Tangent) -> bool:
    """Whether rounding error alone can account for the gap."""
    return best.gap <= GAP_FLOOR * lowest.gap_size + 2 * (lowest.value_error + lowest.hidden_fall)
