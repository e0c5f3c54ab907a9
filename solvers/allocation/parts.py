"""An agent's part as the methods use it: on flat vectors, with every answer of the user checked."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ...common.arrays import Array, Shape
from ...common.errors import BadAnswer
from ...optim.arguments import as_dense
from ...optim.base import Cost, FeasibleSet
from ...optim.checked import LocalCost, Oracle, OutsideDomain, is_finite
from .resources import FITS

DWARFING = 1e3, 1e6, 1e9, 1e18
"""How many times its costs a responder is charged, so that it minimizes its use alone."""


@dataclass(frozen=True)
class Plan:
    """`terms` has, for each resource, the sum of the sizes of the terms in `usage`."""

    x: Array
    cost: float
    usage: Array
    terms: Array


class Modelled:
    """A part that is given as a cost, a set and a matrix of usage, which is SciPy's CSR array."""

    def __init__(self, cost: Cost, feasible_set: FeasibleSet, usage: Any) -> None:
        self.oracle = Oracle(feasible_set)
        self.cost, self.shape = LocalCost(cost, self.oracle), self.oracle.shape
        self.usage, self.charges = usage, usage.T.tocsr()  # `charges @ prices` is per variable.

    @cached_property
    def magnitudes(self) -> Any:
        return abs(self.usage)

    def start(self) -> Array:
        """A point of the set at which the cost is finite."""
        for point in self.oracle.start, self.oracle.centre:
            with suppress(OutsideDomain):
                self.cost(x := point())
                return x
        raise BadAnswer(
            "the cost or its gradient is infinite at the start and in the middle of the set; "
            "give a set within the cost's domain"
        )

    def plan(self, x: Array) -> Plan:
        return Plan(x, self.cost(x)[0], self.usage @ x, self.magnitudes @ np.abs(x))

    def least_cost(self, prices: Array, x: Array) -> float:
        """A lower bound on f + prices·usage over the set, from the tangent plane at x."""
        value, gradient = self.cost(x)
        return value - float(gradient @ x) + self._least(gradient + self.charges @ prices)

    def least_use(self, ray: Array) -> float:
        """A lower bound on ray·usage over the set."""
        return self._least(self.charges @ ray)

    def _least(self, direction: Array) -> float:
        oracle = self.oracle
        if oracle.is_exact:
            return float(direction @ oracle.vertex(direction))
        return oracle.lower_bound(direction)


class Responder:
    """A part that is known only by its `respond`, which must minimize exactly."""

    def __init__(self, part: Any, resources: int) -> None:
        self.part, self.resources = part, resources
        self.shape: Shape | None = None  # of its plans, once it has given one
        self.largest_cost, self.largest_use = 0.0, np.zeros(resources)

    def respond(self, prices: Array) -> Plan:
        answer = self.part.respond(prices.copy())
        try:
            x, value, usage = (np.array(as_dense(each)) for each in answer)
            cost = float(value.item())
        except (TypeError, ValueError):
            raise BadAnswer("respond must return a plan, its cost and its usage") from None
        if usage.size != self.resources or usage.squeeze().ndim > 1:
            raise BadAnswer(
                f"respond gave a usage of shape {usage.shape}, "
                f"but there are {self.resources} resources"
            )
        if self.shape not in (None, x.shape):
            raise BadAnswer(f"respond gave a plan of shape {x.shape}, after one of {self.shape}")
        self.shape, x, usage = x.shape, x.ravel(), usage.ravel()
        if not is_finite(np.concatenate([x, usage, [cost]])):
            raise BadAnswer("respond gave NaN or an infinite value; its set must be bounded")
        self.largest_cost = max(self.largest_cost, abs(cost))
        self.largest_use = np.maximum(self.largest_use, np.abs(usage))
        # A solver gives 1e-10 for 0. That is what is left of terms of about 1, and no use itself.
        hidden = np.minimum(self.largest_use, 1.0)
        return Plan(x, cost, usage, np.where(np.abs(usage) < FITS * hidden, hidden, np.abs(usage)))

    def least_use(self, ray: Array) -> float:
        """As for a modelled part. It rests on the highest prices' dwarfing the cost of any plan."""
        if hasattr(self.part, "_least_use"):
            return float(self.part._least_use(ray.copy()))
        charge = float(np.abs(ray) @ self.largest_use)
        prices = max(self.largest_cost, 1.0) / (charge or 1.0) * ray
        respond = Responder(self.part, self.resources).respond  # which forgets these plans
        uses = [float(ray @ respond(DWARFING[0] * prices).usage)]
        with suppress(Exception):  # A solver gives up at some point.
            for factor in DWARFING[1:]:
                uses.append(float(ray @ respond(factor * prices).usage))
        # The costs may still have swayed the last plan a little, and no solver is exact.
        doubt = max(100 / DWARFING[len(uses) - 1], FITS)
        return min(uses) - doubt * max(charge, abs(min(uses)))


LocalPart: TypeAlias = Modelled | Responder
