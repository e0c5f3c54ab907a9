"""What the root audits while agents take the paper's steps: their average, and the probe.

After k steps the error is about 1/k², but the bound from a tangent plane at the agents' point lags
by 1/k. So the root also moves a point of its own, the *probe*, by a quasi-Newton model of the
audited gradients. Near the optimum its tangent plane gives a close bound.

Invariant: the probe serves the lower bound alone. It is never the answer, and no step reads it.
"""

import math

from ...common.arrays import Array, Point, dense
from ..certificate.certifier import FRUITLESS_LEAPS
from ..leaps.newton import NewtonLeaps
from ..samples import Sample
from ..steps.rules import choose_method
from .leader import STEPS_PER_AUDIT, Guide, Root
from .records import Question

LATENESS = 1 / 12  # Audits grow rarer, and so a run may take this share of steps too many.
LEAD = 0.1  # The probe rests while its own gap is under this share of the answer's known error.
PROBE_SECONDS = 0.1  # that the oracle may take for one probe, while the root takes no step


class Averages(Guide):
    def __init__(self, root: Root) -> None:
        super().__init__(root)
        self.probe = Probe(root, self)

    def propose(self, best: Point, now: float) -> Point:
        x, misses = self.member.candidate(), self.root.misses
        return self.oracle.between(dense(best), dense(x), 0.5**misses) if misses else x

    def steps_between_audits(self) -> int:
        count = self.member.count
        return min(STEPS_PER_AUDIT, 1 + count) + int(LATENESS * count)

    def learn(self, question: Question, sample: Sample, bound: float | None) -> None:
        self.probe.compare(sample, bound)

    def successor(self) -> Guide:
        root = self.root
        if root.misses or not root.previous:
            return self
        is_resuming = self.member.to_probe is not None
        return self.probe if is_resuming or (self.probe.is_behind and not root.is_pressed) else self


class Probe(Guide):
    """It takes the audits that fit between two of the average."""

    is_urgent, offers_answers = True, False

    def __init__(self, root: Root, averages: Averages) -> None:
        super().__init__(root)
        self.averages = averages
        self.leaps = NewtonLeaps(self.oracle, choose_method("auto", self.oracle.feasible_set))
        self.answer = self.value = math.inf  # the least objective of any average, and of any point
        self.bound = -math.inf
        self.least_gap, self.fruitless = math.inf, 0

    @property
    def is_behind(self) -> bool:
        return self.value - self.bound > LEAD * (self.answer - self.value)

    def compare(self, average: Sample, bound: float | None) -> None:
        """Go on from the agents' point, if that is the best so far."""
        self.answer = min(self.answer, average.value)
        if average.value < self.value:
            self._take(average, bound)

    def propose(self, best: Point, now: float) -> Point:
        saved, self.member.to_probe = self.member.to_probe, None
        calls = self.root.calls_within(PROBE_SECONDS, now)
        return self.leaps.propose(calls) if saved is None else saved

    def steps_between_audits(self) -> int:
        return self.root.next_at_step - self.member.steps

    def learn(self, question: Question, sample: Sample, bound: float | None) -> None:
        self._take(sample, bound)
        self.fruitless += 1
        if (gap := self.value - self.bound) < 0.98 * self.least_gap:
            self.least_gap, self.fruitless = gap, 0

    def learn_outside(self, x: Array) -> None:
        self.leaps.learn_outside(x)
        self.fruitless += 1

    def successor(self) -> Guide:
        has_time = self.member.steps < self.root.next_at_step
        goes_on = has_time and self.is_behind and self.fruitless < FRUITLESS_LEAPS
        return self if goes_on else self.averages

    def _take(self, sample: Sample, bound: float | None) -> None:
        self.value = min(self.value, sample.value)
        self.bound = max(self.bound, -math.inf if bound is None else bound)
        self.leaps.learn(sample, None)
