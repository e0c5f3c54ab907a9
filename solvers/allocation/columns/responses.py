"""A part's best response to prices: the plan that minimizes f(x) + prices·usage over its set.

Each comes with a lower bound on that minimum. A modelled part proves its own by a tangent plane,
however inexact the plan is. A responder is taken at its word, as far as its answers agree.
"""

from collections import deque

import numpy as np

from ....common.arrays import Array
from ....optim.checked import OutsideDomain
from ....optim.costs.combined import costs_in
from ....optim.costs.linear import Linear
from ...curvature import measure_curvature
from ...leaps.newton import MAX_CALLS, NewtonLeaps
from ...samples import Sample
from ...steps.rules import choose_method
from ..parts import LocalPart, Modelled, Plan, Responder

MAX_LEAPS = 30  # for one response; the next goes on from there
ROUNDING = 1e-13  # of a sum of many terms, as a share of them
REMEMBERED = 300  # answers of a responder
# A solver inside `respond` may miss the minimum by this share of its terms, and by this amount.
SOLVER_SHARE, SOLVER_AMOUNT = 1e-6, 1e-7


class Responses:
    contradiction = 0.0  # the largest among its answers that no solver's tolerance explains

    def respond(self, prices: Array, accuracy: float) -> tuple[Plan, float]:
        """A plan, and a bound that should be within `accuracy` of what it costs at the prices."""
        raise NotImplementedError

    def mixture(self, plans: list[Plan], weights: Array) -> Plan:
        """The weighted mean of some plans, which is in the set since that is convex."""
        raise NotImplementedError

    def doubt(self, plan: Plan, prices: Array) -> float:
        """By how much a bound may be too high, for plans and prices of about this size."""
        return 0.0


class Vertices(Responses):
    """For a linear cost, where the oracle's answer is the response."""

    def __init__(self, part: Modelled) -> None:
        self.part, self.x = part, part.start()
        self.gradient = part.cost(self.x)[1]

    def respond(self, prices: Array, accuracy: float) -> tuple[Plan, float]:
        part = self.part
        x = part.oracle.vertex(self.gradient + part.charges @ prices)
        return part.plan(x), part.least_cost(prices, x)

    def mixture(self, plans: list[Plan], weights: Array) -> Plan:
        oracle, points = self.part.oracle, np.array([plan.x for plan in plans])
        x = oracle.snap(weights @ points)
        # What rounding leaves of 0 would count as use, with no larger terms to set it against.
        clean = np.where(np.abs(x) < 10 * ROUNDING * np.abs(points).max(axis=0), 0.0, x)
        contains = getattr(oracle.feasible_set, "contains", lambda point: True)
        if (clean != x).any() and contains(clean.reshape(oracle.shape).copy()):
            x = oracle.snap(clean)
        return self.part.plan(x)


class Leaps(Vertices):
    """For any other cost: Newton's method, with the last response and Hessian as its start."""

    def __init__(self, part: Modelled) -> None:
        super().__init__(part)
        self.leaps = NewtonLeaps(part.oracle, choose_method("auto", part.oracle.feasible_set))
        self.leaps.calls = MAX_CALLS

    def respond(self, prices: Array, accuracy: float) -> tuple[Plan, float]:
        leaps, charges = self.leaps, self.part.charges @ prices
        leaps.base = None  # Its value is of other prices.
        self._try(self.x, charges)
        for _ in range(MAX_LEAPS):
            base = leaps.base
            assert base
            terms = float(np.abs(charges) @ (np.abs(base.x) + np.abs(base.vertex)))
            if base.gap <= max(accuracy, ROUNDING * terms):
                break
            if ((x := leaps.propose(MAX_CALLS)) == base.x).all():
                break
            self._try(x, charges)
        return self.part.plan(self.x), self.part.least_cost(prices, self.x)

    def _try(self, x: Array, charges: Array) -> None:
        leaps, part = self.leaps, self.part
        try:
            value, gradient = part.cost(x)
        except OutsideDomain:
            return leaps.learn_outside(x)
        slope = gradient + charges
        request = leaps.request(x, slope)
        curvature = measure_curvature(part.cost, x, gradient, request) if request else None
        priced = value + float(charges @ x)
        leaps.learn(Sample(x, priced, slope, part.oracle.vertex(slope), curvature), request)
        assert leaps.base
        self.x = leaps.base.x
        return None


class Answers(Responses):
    """For a responder. Each answer is held against the earlier ones, at their prices and its own.

    Only `respond` knows the cost, so that of a mixture is taken as the mixture of the costs. For a
    convex cost that is an upper bound, and the gap covers the difference.
    """

    def __init__(self, part: Responder) -> None:
        self.part = part
        self.answers: deque[tuple[Array, float, Array]] = deque(maxlen=REMEMBERED)
        self.misses: deque[tuple[float, float]] = deque(maxlen=REMEMBERED)  # amount, and terms

    def respond(self, prices: Array, accuracy: float) -> tuple[Plan, float]:
        plan = self.part.respond(prices)
        self.answers.append((prices, plan.cost, plan.usage))
        earlier, costs, usages = map(np.array, zip(*self.answers, strict=True))
        savings, changes = plan.cost - costs, plan.usage - usages
        cost_terms, use_terms = abs(plan.cost) + np.abs(costs), plan.terms + np.abs(usages)
        for sign, asked in (1, prices[None]), (-1, earlier):
            misses = sign * (savings + (asked * changes).sum(axis=1))
            terms = cost_terms + (np.abs(asked) * use_terms).sum(axis=1)
            if misses[worst := int(misses.argmax())] > ROUNDING * terms[worst]:
                self.misses.append((misses[worst], terms[worst]))
            reach = self.part.largest_cost + np.abs(asked) @ self.part.largest_use
            is_wrong = misses > SOLVER_SHARE * reach + SOLVER_AMOUNT
            self.contradiction = float(misses[is_wrong].max(initial=self.contradiction))
        return plan, plan.cost + float(prices @ plan.usage)

    def mixture(self, plans: list[Plan], weights: Array) -> Plan:
        fields = zip(*(vars(plan).values() for plan in plans), strict=True)
        x, cost, usage, terms = (weights @ np.array(field) for field in fields)
        return Plan(x, float(cost), usage, terms)

    def doubt(self, plan: Plan, prices: Array) -> float:
        """Twice the worst miss, since the plan's own cost may be as wrong as the bound.

        A miss among larger terms, as at prices far too high, counts in proportion.
        """
        size = 2 * (abs(plan.cost) + float(np.abs(prices) @ plan.terms))
        return 2 * max((miss * min(1.0, size / terms) for miss, terms in self.misses), default=0.0)


def responses_of(part: LocalPart) -> Responses:
    if isinstance(part, Responder):
        return Answers(part)
    is_linear = all(type(term) is Linear for term in costs_in(part.cost.cost))
    return Vertices(part) if is_linear else Leaps(part)
