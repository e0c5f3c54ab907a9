"""The paper's scheme for a shared cost: each agent steps on its own plan, and tracks the mean use.

With mixing weights a_ij and N agents, agent i's k-th step is

    x_i ← (1 − β_k) x_i + β_k lmo(∇f_i(x_i) + A_iᵀ ∇g(N z_i))    step towards the oracle's vertex
    z_i ← Σ_j a_ij z_j + A_i x_i − A_i (old x_i)                 track the mean usage

There are no limits, so any plans fit together, whenever each was offered. Audits add them up, and
bound the optimum at the slope of g at the recent totals.
"""

import contextlib
import math

import numpy as np

from ...common.arrays import Array, Shape
from ...common.errors import BadAnswer
from ...optim.checked import OutsideDomain
from ...protocol.messages import Audit
from ...protocol.roles import Leader, Place, SavedState, Stop, Sums
from ..settings import SolveSettings
from .leader import Root
from .member import Allocator, Problem
from .parts import Modelled
from .records import Pricing, Question
from .resources import Quote

STEPS_PER_AUDIT = 24  # An audit is the work of about two steps.
AVERAGING = 4.0  # The mean of the audited totals looks back over about a quarter of the audits.
FRUITLESS_AUDITS = 40


class FrankWolfeMember(Allocator):
    """Its `x` is what the neighbours are sent, so that stays 0 and the plan is kept apart."""

    def __init__(self, problem: Problem, settings: SolveSettings) -> None:
        super().__init__(problem, settings, "frank_wolfe")
        assert isinstance(problem.part, Modelled)
        self.part = problem.part
        self.plan = self.gradient = np.zeros(self.part.oracle.size)
        self.slope = np.zeros(self.resources.count)  # of g, where it was last finite

    def join(self, place: Place) -> None:
        """The steps are long again, since an agent may have gone, or lost its plan."""
        super().join(place)
        self.steps_before = self.steps
        place.tracker.start(self.part.usage @ self.plan)

    def begin(self, saved: SavedState | None) -> None:
        super().begin(saved)
        self._move_to(self.part.start())

    def step(self) -> None:
        part, tracker, agents = self.part, self.place.tracker, len(self.place.graph.members)
        with contextlib.suppress(BadAnswer):  # An estimate may be outside g's domain.
            self.slope = self.resources.cost(agents * tracker.direction / tracker.weight)[1]
        vertex = part.oracle.vertex(self.gradient + part.charges @ self.slope)
        share = self.settings.step.share(self.steps + 1 - self.steps_before)
        tracker.absorb()  # Σ a_ij z_j
        self._move_to(part.oracle.between(self.plan, vertex, share))

    def _move_to(self, plan: Array) -> None:
        """If the cost is infinite there, stay, and wait for a shorter step."""
        with contextlib.suppress(OutsideDomain):
            self.gradient = self.part.cost(plan)[1]
            self.place.tracker.follow(self.part.usage @ (plan - self.plan))
            self.plan = plan

    def lead(self) -> Leader:
        return FrankWolfeRoot(self)

    def shapes_for(self, question: Question) -> dict[str, Shape]:
        return self.plan_shapes | {"least": (1,)}

    def sums_for(self, audit: Audit) -> Sums:
        [prices] = audit.question.pricing.prices
        least = self.part.least_cost(prices, self.plan)
        return self.offer(audit, self.part.plan(self.plan)) | {"least": np.array([least])}


class FrankWolfeRoot(Root):
    """The totals jitter about the optimum, so their mean gives better prices than the last one."""

    holds = False

    def __init__(self, member: Allocator) -> None:
        super().__init__(member)
        self.mean_usage = np.zeros(self.resources.count)
        self.quote = Quote(self.mean_usage, -math.inf)  # No tangent of g is known yet.
        self.samples = 0  # the audits at which g was finite
        self.mark, self.marked_at = math.inf, 0  # the gap when it last shrank, and that audit

    def question(self) -> Question:
        steps = self.member.steps
        self.due_at = steps + STEPS_PER_AUDIT + steps // 100
        return Question(pricing=Pricing((self.quote.prices,)))

    def advance(self, audit: Audit, totals: dict[str, Array]) -> Stop | None:
        self.note_bound(self.quote, float(totals["least"][0]))
        if plans := self.note_plans(audit, totals):
            self.samples += 1
            share = min(1.0, AVERAGING / self.samples)
            self.mean_usage = (1 - share) * self.mean_usage + share * plans.usage
            self.quote = self.resources.quote(self.quote.prices, self.mean_usage)
        if self.best and (gap := self.gap(self.best)) < 0.9 * self.mark:
            self.mark, self.marked_at = gap, audit.number
        # The gap falls as 1/k, so it should have shrunk well before the audits have tripled.
        return self.stalled() if audit.number > FRUITLESS_AUDITS + 3 * self.marked_at else None
