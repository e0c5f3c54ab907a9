"""`sliding` and `projected`: leaps by the root, and proximal steps when leaps gain nothing.

With leaps, the root audits one model's minimizer after another while the agents hold their steps.
When that gains nothing, the agents step from the best point for a while, as the root advises.
"""

import numpy as np

from ...common.arrays import Array, Point, dense
from ...protocol.messages import Audit
from ...protocol.roles import Leader
from ..certificate.certifier import FRUITLESS_LEAPS, improved
from ..leaps.newton import NewtonLeaps
from ..samples import CurvatureRequest, Sample
from ..settings import SolveSettings
from ..steps.rules import Proximal
from .leader import Guide, Root
from .member import Consensus, Problem
from .records import Advice, Evaluation, Judgement, Question
from .step_size import StepTuner

FIRST_REST = 8  # the audits of steps after leaps have failed, which doubles each time
LEAP_SECONDS = 1.0  # that the oracle may take in one leap, so that progress keeps showing


class ProximalMember(Consensus):
    """It steps only from an audit's advice on."""

    def __init__(self, task: Problem, settings: SolveSettings) -> None:
        super().__init__(task, settings)
        self.rule = Proximal(self.oracle, self.method)

    def step(self) -> None:
        tracker = self.tracker
        mix = tracker.mix(dense(self.x))
        tracker.absorb()
        # Never divide by a small weight: that would magnify our own latest change.
        self._move_towards(self.rule.move(mix, tracker.direction, 1.0 / max(tracker.weight, 1.0)))

    def learn(self, audit: Audit, finding: Judgement) -> None:
        super().learn(audit, finding)
        x, own = audit.question.x, self.audited_gradient
        if own is not None and audit.holds and self.best and self.best.x is x:
            self.x, self.gradient = dense(x), dense(own)
        if own is not None and finding.advice:
            self._obey(finding.advice, audit.number, dense(x), dense(own))

    def lead(self) -> Leader:
        return Root(self, Leaps if self.settings.leaps else Steps)

    def _obey(self, advice: Advice, anchor: int, candidate: Array, own_gradient: Array) -> None:
        self.rule.step_size = advice.step_size
        if advice.curvature is not None:
            self.rule.measure_by(advice.curvature)
        if advice.gradient is not None:
            if advice.rewind:
                self.x, self.gradient, self.tracker.points = candidate, own_gradient, {}
            # Over all agents the terms at the candidate cancel, so the invariant holds; yet each
            # tracker starts close to the mean, which gossip could take very long to achieve.
            start = advice.gradient + self.scale * (self.gradient - own_gradient)
            self.tracker.start(start, anchor)

    def _first_point(self) -> Array:
        inner = self.oracle.shortcuts.inner_point() if self.oracle.shortcuts else None
        return self.oracle.start() if inner is None else inner

    def _farthest(self, gradient: Array) -> Array:
        return (self.oracle.shortcuts.box if self.oracle.shortcuts else self.oracle).lmo(gradient)


class Leaps(Guide):
    holds = True

    def __init__(self, root: Root, rest: int = 0) -> None:
        super().__init__(root)
        self.leaps, self.rest = NewtonLeaps(self.oracle, self.member.method), rest or FIRST_REST

    def propose(self, best: Point, now: float) -> Point:
        calls = self.root.calls_within(LEAP_SECONDS, now)
        return self.leaps.propose(calls) if self.leaps.base else best

    def request(self, x: Array) -> CurvatureRequest | None:
        # Coordinates that were chosen by our own gradient would show it to the others.
        return self.leaps.request(x, None if self.member.settings.private else self.member.gradient)

    def learn(self, question: Question, sample: Sample, bound: float | None) -> None:
        self.leaps.learn(sample, question.request)

    def learn_outside(self, x: Array) -> None:
        if self.leaps.base:
            self.leaps.learn_outside(x)

    def successor(self) -> Guide:
        root = self.root
        fruitless = root.number - max(self.first_audit, self.certifier.marked_at)
        if fruitless < FRUITLESS_LEAPS or root.misses:
            return self
        if self.member.settings.private:  # A tracker would show its owner's gradient.
            return Leaps(root)
        return Steps(root, self.rest)

    def _sample(self, x: Array, total: Evaluation, gradient: Array) -> Sample:
        """Inside a polytope, the box around it gives a bound too. It serves while that gains."""
        shortcuts = self.oracle.shortcuts
        has_gained = self.certifier.marked_at >= self.root.number - 1
        if not (shortcuts and has_gained and shortcuts.constraints.has_slack_at(x)):
            return super()._sample(x, total, gradient)
        vertex = shortcuts.box.lmo(gradient)
        return Sample(x, total.value, gradient, vertex, total.curvature, is_relaxed=True)


class Steps(Guide):
    """With a `rest`, they start from the best point, and give way to leaps after so many audits."""

    def __init__(self, root: Root, rest: int = 0) -> None:
        super().__init__(root)
        graph, delta = self.member.place.graph, self.member.settings.delta
        self.tuner, self.rest = StepTuner(graph, delta, self.oracle.size), rest
        self.tuner.has_diverged = self.is_urgent = rest > 0
        self.tracked = np.zeros(0)  # the tracker's estimate when the audit opened

    def propose(self, best: Point, now: float) -> Point:
        if self.tuner.has_diverged:
            return best
        self.tracked = self.member.tracker.direction / self.member.tracker.weight
        return self.member.candidate()

    def request(self, x: Array) -> CurvatureRequest | None:
        return self.tuner.request(self.certifier.steps)

    def learn(self, question: Question, sample: Sample, bound: float | None) -> Advice:
        member, tracked = self.member, self.tracked if len(self.tracked) else sample.gradient
        best = improved(member.best, member.place.graph.members, sample.x, sample.value, bound)
        assert best
        return self.tuner.advise(self.root.previous, sample, best, tracked, self.certifier.steps)

    def learn_outside(self, x: Array) -> None:
        self.tuner.retreat()

    def successor(self) -> Guide:
        self.is_urgent = self.tuner.has_diverged
        is_rested = 0 < self.rest < self.root.number - self.first_audit
        return Leaps(self.root, 2 * self.rest) if is_rested else self
