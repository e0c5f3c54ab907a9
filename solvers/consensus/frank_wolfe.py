"""The paper's scheme: Frank-Wolfe with gradient tracking, taken one agent at a time.

With mixing weights a_ij, agent i's k-th step is

    m   = Σ_j a_ij x_j                              mix the in-neighbours' newest points
    x_i ← (1 − η_k) m + η_k lmo(z_i)                step towards the oracle's vertex
    z_i ← Σ_j a_ij z_j + ∇f_i(x_i) − ∇f_i(old x_i)  track the mean gradient

The tracker keeps z as a mass over a weight, and mixes it by running sums, which survive loss.
"""

from ...common.arrays import Array, Point, dense
from ...protocol.roles import Leader, Place
from ..settings import SolveSettings
from ..steps.rules import CheckedRule, FrankWolfe
from .leader import STEPS_PER_AUDIT, Guide, Root
from .member import Consensus, Problem

AVERAGING = 30.0  # The average of x looks back over about a thirtieth of the steps.


class FrankWolfeMember(Consensus):
    """A user's rule may take the place of the second line."""

    def __init__(self, task: Problem, settings: SolveSettings) -> None:
        super().__init__(task, settings)
        self.rule: FrankWolfe | CheckedRule = settings.step
        if settings.make_rule:
            self.rule = CheckedRule(settings.make_rule(), self.method)
        self.average: Array | None = None  # kept from the first call of `candidate` on

    def join(self, place: Place) -> None:
        super().join(place)
        self.tracker.start(self.scale * self.gradient)

    def step(self) -> None:
        tracker = self.tracker
        mix = tracker.mix(dense(self.x))
        x = self.rule.step(mix, tracker.direction / tracker.weight, self.count, self.oracle)
        tracker.absorb()  # Σ a_ij z_j
        self._move_towards(self.oracle.snap(x))  # This adds the change in ∇f_i.
        if self.average is not None:
            share = min(1.0, AVERAGING / self.count)
            self.average = (1.0 - share) * self.average + share * dense(self.x)

    def candidate(self) -> Point:
        """The points jitter between vertices, so their average is audited."""
        if self.average is None:
            self.average = dense(self.x)
        x = self.oracle.snap(self.average)
        return self.rule.vouched(x, self.oracle) if isinstance(self.rule, CheckedRule) else x

    def lead(self) -> Leader:
        return Root(self, Averages)


class Averages(Guide):
    def propose(self, best: Point, now: float) -> Point:
        x, misses = self.member.candidate(), self.root.misses
        return self.oracle.between(dense(best), dense(x), 0.5**misses) if misses else x

    def steps_between_audits(self) -> int:
        return STEPS_PER_AUDIT + self.member.count // 100
