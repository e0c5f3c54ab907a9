"""The leader of consensus: it audits what a guide proposes, and has the certifier judge it.

Invariant: every candidate is in the set. Which one it is changes how fast the run ends, no more.
"""

import numpy as np

from ...common.arrays import Array, Point, dense
from ...common.errors import BadAnswer
from ...optim.checked import Oracle
from ...protocol.messages import Audit
from ...protocol.roles import Leader, Stop, Sums
from ..certificate.certifier import Certifier
from ..samples import CurvatureRequest, Sample
from .member import Consensus
from .records import Advice, Evaluation, Judgement, Question

STEPS_PER_AUDIT = 24  # An audit is the work of about two steps.


class Guide:
    """One way to find candidates. This one audits where the root's own steps have led."""

    holds = False  # whether the agents are to take no steps meanwhile
    is_urgent = False  # whether the next audit must not wait for steps
    offers_answers = True  # or else its candidates are for the lower bound alone

    def __init__(self, root: "Root") -> None:
        self.root, self.member, self.certifier = root, root.member, root.certifier
        self.oracle: Oracle = root.member.oracle  # in whose coordinates the samples are
        self.first_audit = root.number

    def propose(self, best: Point, now: float) -> Point:
        """The next candidate, once an audit has given a point."""
        return self.member.candidate()

    def second_opinion(self, x: Array) -> Point:
        """Any other point, to hold against the only one so far."""
        oracle = self.oracle
        elsewhere = oracle.vertex(np.linspace(1.0, 2.0, oracle.size))
        return oracle.between(x, elsewhere, 0.5 ** (1 + 4 * self.root.misses))

    def question(self, x: Point) -> Question:
        x = dense(x) + 0.0  # A sparse form would not keep the sign of -0.0.
        return Question(x, self.request(x))

    def request(self, x: Array) -> CurvatureRequest | None:
        return None

    def steps_between_audits(self) -> int:
        return STEPS_PER_AUDIT

    def sample(self, x: Point, total: Evaluation) -> tuple[Sample, Array]:
        """The totals as the certifier takes them, and the root's own term in the gradient."""
        own, gradient = self.member.audited_gradient, dense(total.gradient)
        sample = self._sample(dense(x), total, gradient)
        return sample, gradient if own is None else dense(own)

    def learn(self, question: Question, sample: Sample, bound: float | None) -> Advice | None:
        return None

    def learn_outside(self, x: Array) -> None:
        """Some cost is infinite at x."""

    def successor(self) -> "Guide":
        """The guide of the next audit."""
        return self

    def _sample(self, x: Array, total: Evaluation, gradient: Array) -> Sample:
        return Sample(x, total.value, gradient, self.oracle.lmo(gradient), total.curvature)


class Root(Leader):
    def __init__(self, member: Consensus, guide: type[Guide]) -> None:
        self.member = member
        self.certifier = Certifier(member.settings, member, member.cost)
        self.number = self.next_at_step = 0
        self.misses = 0  # the audits in a row whose candidate was outside a cost's domain
        self.previous: Sample | None = None  # of the last audit that was not
        self.closed_at = 0.0
        self.guide = guide(self)
        self.holds = self.guide.holds

    def ask(self, now: float) -> Question:
        self.number += 1
        self.next_at_step = self.member.steps + self.guide.steps_between_audits()
        return self.guide.question(self._candidate(now))

    def conclude(
        self, audit: Audit, totals: Sums, is_exhausted: bool, now: float
    ) -> tuple[Judgement, Stop | None]:
        guide, certifier, question, self.closed_at = self.guide, self.certifier, audit.question, now
        if (total := self.member.sums.total(totals, question.request)) is None:
            self._miss(dense(question.x), totals)
            finding = Judgement(None, None)
            stop = certifier.exhaustion(is_exhausted) if self.previous else None
        else:
            sample, own = guide.sample(question.x, total)
            evidence = audit, guide.oracle, sample, own, total.start
            if guide.offers_answers:
                objective, (bound, stop) = total.value, certifier.judge(*evidence, is_exhausted)
                self.misses = 0
            else:
                objective, (bound, stop) = None, certifier.judge_probe(*evidence)
            advice = guide.learn(question, sample, bound)
            self.previous = sample
            finding = Judgement(objective, bound, advice, total.statistics)
        self.guide = guide.successor()
        self.holds = self.guide.holds
        is_urgent = self.holds or self.guide.is_urgent or self.is_pressed
        self.due_at = 0 if is_urgent else self.next_at_step
        return finding, stop

    @property
    def is_pressed(self) -> bool:
        """As an audit concludes: whether the next must come at once, whatever the guide."""
        # The member takes this audit's candidate off its list only when it learns the finding.
        has_more = len(self.member.to_audit) > 1
        return has_more or self.certifier.wants_second_opinion or not self.previous

    def calls_within(self, seconds: float, now: float) -> int:
        """Of the oracle. Closing the last audit called it once, which tells what a call takes."""
        return int(seconds / max(now - self.closed_at, 1e-4))

    def _candidate(self, now: float) -> Point:
        member, previous = self.member, self.previous
        if member.to_audit:
            return member.to_audit[0]
        if previous is None or member.best is None:
            return member.oracle.centre() if self.misses else member.candidate()
        if self.certifier.wants_second_opinion and self.guide.offers_answers:
            return self.guide.second_opinion(previous.x)
        return self.guide.propose(member.best.x, now)

    def _miss(self, x: Array, totals: Sums) -> None:
        self.misses += self.guide.offers_answers and not self.member.to_audit
        if self.previous:
            self.guide.learn_outside(x)
        elif self.misses > 1:
            outside = totals.get("outside")
            whose = "some agent" if outside is None else f"agent {dense(outside).argmax()}"
            raise BadAnswer(
                f"the cost of {whose} is infinite at the start and in the middle of the set; "
                "give an x0 at which every cost and gradient is finite"
            )
