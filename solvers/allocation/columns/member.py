"""An agent's part in `columns`: respond to prices, keep the plans, and mix them as the root says.

Invariant: within an epoch, every agent's j-th plan is its term in the root's j-th column. So the
same weights give plans that are in their sets, and whose total use is that of the root's mixture.
"""

from functools import cached_property

import numpy as np

from ....common.arrays import Shape
from ....protocol.messages import Audit
from ....protocol.roles import Leader, Place, Sums
from ...settings import SolveSettings
from ..member import Allocator, Problem
from ..parts import Plan
from ..records import Pricing, Question
from .leader import ColumnsRoot
from .responses import Responses, responses_of


class ColumnsMember(Allocator):
    def __init__(self, problem: Problem, settings: SolveSettings) -> None:
        super().__init__(problem, settings, "columns")

    @cached_property
    def responses(self) -> Responses:
        """Made when needed, since it runs the user's code."""
        return responses_of(self.problem.part)

    def join(self, place: Place) -> None:
        super().join(place)
        self.columns: list[Plan] = []

    def lead(self) -> Leader:
        return ColumnsRoot(self)

    def shapes_for(self, question: Question) -> dict[str, Shape]:
        """The response to the k-th prices has its cost, its bound and its usage in `response k`."""
        assert question.pricing
        count, size = len(question.pricing.prices), self.resources.count
        responses = {f"response {index}": (2 + size,) for index in range(count)}
        return self.plan_shapes | {"doubt": (1,), "contradiction": (3,)} | responses

    def sums_for(self, audit: Audit) -> Sums:
        pricing: Pricing = audit.question.pricing
        found = [self.responses.respond(prices, pricing.accuracy) for prices in pricing.prices]
        offered = self._mixture(pricing) or found[0][0]
        self.columns += [offered, *(plan for plan, _ in found)]
        sums = self.offer(audit, offered)
        best_prices = pricing.prices[0] if self.prices is None else self.prices
        sums["doubt"] = np.array([self.responses.doubt(offered, best_prices)])
        # If one agent has nearly all of it, the mean of its id shows which, and has no variance.
        sums["contradiction"] = self.responses.contradiction * self.place.agent ** np.arange(3.0)
        for index, (plan, least) in enumerate(found):
            sums[f"response {index}"] = np.append([plan.cost, least], plan.usage)
        return sums

    def _mixture(self, pricing: Pricing) -> Plan | None:
        if pricing.weights is None or pricing.dropped is None:
            return None
        used = np.flatnonzero(pricing.weights)
        plan = self.responses.mixture([self.columns[j] for j in used], pricing.weights[used])
        self.columns = [self.columns[j] for j in np.flatnonzero(pricing.dropped == 0)]
        return plan
