"""The columns that the root knows: each is the total cost and use of one plan from every agent."""

import numpy as np

from ....common.arrays import Array, Indices
from ..resources import Resources

SPARE = 60  # columns that are kept beyond twice those in use, since later prices may want them
MAX_COLUMNS = 1500  # Each is a plan in every agent's memory.
SMALLEST_SCALE = 1e-3  # of a resource's terms, so that rounding does not pass for a range of use
NOTHING = 1e-100  # A smaller range is what underflow left of 0.


class Pool:
    """In the order in which the agents hold their plans. `usages` has a row for each column."""

    def __init__(self, resources: Resources) -> None:
        self.resources, count = resources, resources.count
        self.costs, self.usages = np.zeros(0), np.zeros((0, count))
        self.ages = np.zeros(0)  # the audits since each column last had weight
        # The ranges of use and of cost are those of all the columns that there have been.
        self.lowest, self.highest = np.full(count, np.inf), np.full(count, -np.inf)
        self.cheapest, self.dearest = np.inf, -np.inf

    def add(self, costs: Array, usages: Array) -> None:
        self.costs, self.usages = np.append(self.costs, costs), np.vstack([self.usages, usages])
        self.ages = np.append(self.ages + 1, np.zeros(len(costs)))
        self.lowest = np.minimum(self.lowest, usages.min(axis=0))
        self.highest = np.maximum(self.highest, usages.max(axis=0))
        self.cheapest = min(self.cheapest, float(costs.min()))
        self.dearest = max(self.dearest, float(costs.max()))

    def scales(self, terms: Array) -> Array:
        """A unit for each resource: the range of its use, or how far that is from its limits."""
        distance = self.resources.excess(self.lowest)
        scales: Array = np.max(
            [self.highest - self.lowest, distance, SMALLEST_SCALE * terms], axis=0
        )
        return np.where(scales > NOTHING, scales, 1.0)

    def has_one_use(self, scales: Array) -> bool:
        """Whether all columns so far have had nearly the same use."""
        return bool((self.highest - self.lowest < SMALLEST_SCALE * scales).all())

    def may_fit(self) -> Indices:
        """The columns that can have weight in a mixture that fits, or all if none can.

        Against a limit of 0, the least rounding in a weight would be all of the resource's terms.
        So where no column can make up for another's use of it, those that use it are left out.
        """
        usages, resources = self.usages, self.resources
        is_closed = (resources.upper == 0) & (usages >= 0).all(axis=0)
        is_closed |= (resources.lower == 0) & (usages <= 0).all(axis=0)
        is_clear = ~usages[:, is_closed].any(axis=1)
        return np.flatnonzero(is_clear | ~is_clear.any())

    def prune(self, weights: Array) -> Array:
        """Drop the columns that have long had no weight. Returns 1 for each of those, else 0."""
        self.ages[weights > 0] = 0
        room = min(MAX_COLUMNS, 2 * np.count_nonzero(weights) + SPARE)
        dropped = np.zeros(len(weights))
        dropped[np.lexsort((-weights, self.ages))[room:]] = 1.0
        kept = dropped == 0
        self.costs, self.usages, self.ages = self.costs[kept], self.usages[kept], self.ages[kept]
        return dropped
