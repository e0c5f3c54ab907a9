"""The root's part in an audit: choose the candidate, and turn the sums into a finding.

With leaps, it audits one model's minimizer after another while the agents hold their steps. When
leaps gain nothing, the agents step from the best point for a while, and then it tries again.

Invariant: every candidate is in the set. Which one it is changes how fast the run ends, no more.
"""

import numpy as np

from ....optim.base import Array
from ....optim.checked import BadAnswer, Oracle
from ....optim.compact import Gradient, LowRank, Point, Sparse, dense
from ....optim.graphs.graph import Graph
from ....optim.leaps.completion import CompletionLeaps
from ....optim.leaps.newton import NewtonLeaps
from ....optim.samples import CurvatureRequest, Sample
from ....optim.sets.box import Box
from ....optim.sets.nuclear_ball import NuclearBall
from ....optim.sets.observed_ball import ObservedBall
from ....problems.config.settings import Settings
from ....protocol.messages import Advice, Audit, Finding, StopReason, Sums
from ..audit import AuditLog
from ..iterate import Iterate
from .certificate import FRUITLESS_LEAPS, Certifier
from .step_size import StepTuner

STEPS_PER_AUDIT = 24  # An audit is the work of about two steps.
FIRST_REST = 8  # the audits of steps after leaps have failed, which doubles each time
LEAP_SECONDS = 1.0  # that the oracle may take in one leap, so that progress keeps showing


class Root:
    """Opens and closes the audits of one epoch. `guide` says how the next candidate is found."""

    def __init__(
        self, settings: Settings, graph: Graph, iterate: Iterate, audit_log: AuditLog
    ) -> None:
        self.settings, self.graph = settings, graph
        self.iterate, self.audit_log = iterate, audit_log
        self.certifier = Certifier(settings, graph.members, iterate, audit_log)
        self.guide: NewtonLeaps | CompletionLeaps | StepTuner | None = None
        if not iterate.is_plain:
            self.guide = self._leaps() if settings.leaps else self._steps()
        self.finding: Finding | None = None
        self.number = self.next_at_step = self.switched_at = 0
        self.rest = FIRST_REST // 2
        self.misses = 0  # the audits in a row whose candidate was outside a cost's domain
        self.tracked = np.zeros(0)  # the tracker's estimate when the audit opened
        self.closed_at = 0.0

    @property
    def is_leaping(self) -> bool:
        return isinstance(self.guide, NewtonLeaps | CompletionLeaps)

    def open(self, now: float) -> tuple[Point, CurvatureRequest | None]:
        """Start the next audit. Returns its candidate, and what it asks of the curvature."""
        iterate, guide, log = self.iterate, self.guide, self.audit_log
        self.number += 1
        log.audits += 1
        wait = STEPS_PER_AUDIT + iterate.is_plain * iterate.count // 100
        self.next_at_step = iterate.steps + wait
        x = log.to_audit[0] if log.to_audit else self._candidate(now)
        # Factors are tried until the first sums show whether every cost can work with them.
        if isinstance(guide, CompletionLeaps) or (iterate.is_factored and not self.finding):
            return iterate.own_form(x), None
        x = dense(x) + 0.0  # A sparse form would not keep the sign of -0.0.
        if isinstance(guide, NewtonLeaps):
            # Coordinates that were chosen by our own gradient would show it to the others.
            return x, guide.request(x, None if self.settings.private else iterate.gradient)
        return x, guide.request(self.certifier.steps) if guide else None

    def close(
        self, audit: Audit, sums: Sums, own_gradient: Gradient, now: float
    ) -> tuple[StopReason, str] | None:
        """Make the open audit's `finding`. Returns how the run ends, if it does."""
        assert audit.candidate is not None
        self.closed_at = now
        if sums.outside is not None:
            return self._miss(dense(audit.candidate), sums)
        certifier, before, self.misses = self.certifier, self.certifier.previous, 0
        sample, own = self._sample(audit.candidate, sums, own_gradient)
        lower_bound, stop = certifier.judge(audit, sample, own, sums)
        advice, guide = None, self.guide
        if isinstance(guide, StepTuner):
            advice = self._advice(guide, before, sample, lower_bound)
        elif isinstance(guide, NewtonLeaps):
            guide.learn(sample, audit.request)
        elif guide and isinstance(audit.candidate, LowRank):
            guide.learn(audit.candidate, sample)
        self.finding = Finding(self.number, sums.value, lower_bound, sums.effort, advice)
        self._plan()
        return stop

    def _candidate(self, now: float) -> Point:
        iterate, oracle, guide = self.iterate, self.iterate.oracle, self.guide
        best, previous = self.audit_log.best, self.certifier.previous
        if isinstance(guide, CompletionLeaps):
            return guide.propose()
        if previous is None or best is None:
            return oracle.centre() if self.misses else iterate.candidate()
        if self.certifier.wants_second_opinion:
            elsewhere = oracle.vertex(np.linspace(1.0, 2.0, oracle.size))
            return oracle.between(previous.x, elsewhere, 0.5 ** (1 + 4 * self.misses))
        if isinstance(guide, NewtonLeaps):
            # Closing the last audit called the oracle once, which tells what a call takes.
            calls = int(LEAP_SECONDS / max(now - self.closed_at, 1e-4))
            return guide.propose(calls) if guide.base else best.x
        if guide is None:
            x = iterate.candidate()
            return oracle.between(dense(best.x), dense(x), 0.5**self.misses) if self.misses else x
        if guide.has_diverged:
            return best.x
        self.tracked = iterate.tracker.direction / iterate.tracker.weight
        return iterate.candidate()

    def _sample(self, x: Point, sums: Sums, own: Gradient) -> tuple[Sample, Array]:
        """The sums in the certifier's coordinates, and the root's own term in the gradient."""
        gradient, ball = sums.gradient, self.iterate.oracle.feasible_set
        if isinstance(gradient, Sparse) and isinstance(x, LowRank) and type(ball) is NuclearBall:
            if not isinstance(self.guide, CompletionLeaps):
                self.guide = CompletionLeaps(ObservedBall(x.shape, ball.radius, gradient.indices))
                self.certifier.oracle = Oracle(self.guide.ball)
            own = gradient = gradient.values
            x = self.guide.ball.observed(x)
        x, gradient = dense(x), dense(gradient)
        box = self._box_that_will_do(x)
        vertex = (box or self.certifier.oracle).lmo(gradient)
        sample = Sample(x, sums.value, gradient, vertex, sums.curvature, is_relaxed=bool(box))
        return sample, dense(own)

    def _box_that_will_do(self, x: Array) -> Box | None:
        """Inside a polytope, the box around it gives a bound too. It serves while that gains."""
        shortcuts = self.iterate.oracle.shortcuts
        has_gained = self.certifier.marked_at >= self.number - 1
        if shortcuts and self.is_leaping and has_gained and shortcuts.constraints.has_slack_at(x):
            return shortcuts.box
        return None

    def _advice(
        self, tuner: StepTuner, before: Sample | None, now: Sample, lower_bound: float | None
    ) -> Advice:
        best = self.audit_log.including(self.graph.members, now.x, now.value, lower_bound)
        assert best
        tracked = self.tracked if len(self.tracked) else now.gradient
        return tuner.advise(before, now, best, tracked, self.certifier.steps)

    def _miss(self, x: Array, sums: Sums) -> tuple[StopReason, str] | None:
        self.finding = Finding(self.number, None, None, sums.effort, None)
        self.misses += not self.audit_log.to_audit
        guide = self.guide
        has_point = self.certifier.previous is not None
        if not has_point and self.misses > 1:
            whose = "some agent" if self.settings.private else f"agent {sums.outside}"
            raise BadAnswer(
                f"the cost of {whose} is infinite at the start and in the middle of the set; "
                "give an x0 at which every cost and gradient is finite"
            )
        if isinstance(guide, NewtonLeaps) and guide.base:
            guide.learn_outside(x)
        elif isinstance(guide, StepTuner) and has_point:
            guide.retreat()
        self._plan()
        return self.certifier.exhaustion(sums) if has_point else None

    def _plan(self) -> None:
        """Choose between leaps and steps, and whether the next audit is to wait for steps."""
        certifier = self.certifier
        guide = self.guide
        since = self.number - self.switched_at
        is_fruitless = min(since, self.number - certifier.marked_at) >= FRUITLESS_LEAPS
        is_fruitless &= isinstance(guide, NewtonLeaps) and not self.misses
        if is_fruitless and self.settings.private:  # A tracker would show its owner's gradient.
            self.guide, self.switched_at = self._leaps(), self.number
        elif is_fruitless:
            self.guide = guide = self._steps()
            guide.has_diverged, self.switched_at, self.rest = True, self.number, 2 * self.rest
        elif isinstance(guide, StepTuner) and self.settings.leaps and since > self.rest:
            self.guide, self.switched_at = self._leaps(), self.number
        must_rewind = isinstance(guide, StepTuner) and guide.has_diverged
        has_no_point = certifier.previous is None
        if self.is_leaping or must_rewind or has_no_point or certifier.wants_second_opinion:
            self.next_at_step = 0

    def _leaps(self) -> NewtonLeaps:
        return NewtonLeaps(self.iterate.oracle, self.iterate.method)

    def _steps(self) -> StepTuner:
        return StepTuner(self.graph, self.settings.delta, self.iterate.oracle.size)
