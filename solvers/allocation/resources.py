"""What all agents know: the limits on the total use, and the shared cost g of it.

For any prices λ, plans that fit cost at least

    Σ_i min (f_i(x) + λ·A_i x)  +  min (g(t) − λ·t)

with x in agent i's set and t within the limits. A `Quote` holds λ and a bound on the second term.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Array
from ...common.text import quoted
from ...optim.base import Cost
from ...optim.checked import LocalCost, Oracle
from ...optim.sets.box import Box

FITS = 1e-7
"""The largest violation of plans that fit."""


@dataclass(frozen=True)
class Quote:
    prices: Array
    constant: float


@dataclass(frozen=True)
class Resources:
    """A limit that is absent is infinite."""

    lower: Array
    upper: Array
    names: tuple[str, ...] = ()
    shared_cost: Cost | None = None

    @property
    def count(self) -> int:
        return len(self.lower)

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    def title(self, index: int) -> str:
        return quoted(self.names[index]) if self.names else f"resource {index}"

    @cached_property
    def cost(self) -> LocalCost:
        """g, which is 0 if there is no shared cost."""
        shared_cost = self.shared_cost or (lambda usage: (0.0, np.zeros_like(usage)))
        return LocalCost(shared_cost, Oracle(Box(np.zeros(self.count), 0)))

    def excess(self, usage: Array) -> Array:
        return np.maximum(self.lower - usage, usage - self.upper).clip(min=0)

    def violation(self, usage: Array, terms: Array) -> float:
        """The largest excess, as a share of the larger of that resource's terms and its limit."""
        excess, sizes = self.excess(usage), np.abs(usage.clip(self.lower, self.upper))
        shares = excess[excess > 0] / np.maximum(terms, sizes)[excess > 0]
        return float(shares.max(initial=0.0))

    def signed(self, prices: Array) -> Array:
        """With 0 for each price whose sign belongs to a limit that is absent."""
        return np.where(np.isfinite(self._sides(prices)), prices, 0.0)

    def earning(self, prices: Array) -> float:
        """The most that `signed` prices can earn within the limits."""
        return float(prices[prices != 0] @ self._sides(prices)[prices != 0])

    def quote(self, prices: Array, usage: Array) -> Quote:
        """The nearest prices for which g's tangent plane at `usage` gives a finite bound."""
        value, slope = self.cost(usage)
        rents = self.signed(prices - slope)
        return Quote(slope + rents, value - float(slope @ usage) - self.earning(rents))

    def _sides(self, prices: Array) -> Array:
        return np.where(prices > 0, self.upper, self.lower)
