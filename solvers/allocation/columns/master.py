"""The master of `columns`: the best mixture of the totals that are known, and its prices.

Column j has the total cost c_j and use u_j of one plan from each agent. About a centre with the
rents μ, and for a stiffness ρ, the weights w ≥ 0 with Σ w = 1 minimize the augmented Lagrangian

    c·w + g(u) + μ·(u − v) + ρ/2 |(u − v) / scales|²,    u = Σ w_j u_j,  v within the limits.

Its gradient in u gives the prices that maximize the columns' model of the bound, less the squared
distance from the centre over 2ρ. A small ρ gives prices near the centre's. A large one gives the
cheapest mixture that fits.
"""

from dataclasses import dataclass

import numpy as np

from ....common.arrays import Array
from ..resources import Quote, Resources
from .mixing import best_mixture
from .shared_cost import Tangent

FEWEST_ADDED = 20  # limits that join the program at once, if so many are broken
MAX_NEWTON_STEPS, MAX_HALVINGS = 12, 30
MODEL_ERROR = 1e-3  # Prices need not be exact, since the bound holds for any.


@dataclass(frozen=True)
class Solution:
    """The prices are the `rents` of the limits, plus a `slope` of g, as a rule the tangent's."""

    weights: Array
    rents: Array
    slope: Array
    tangent: Tangent

    @property
    def quote(self) -> Quote:
        return self.tangent.resources.quote(self.slope + self.rents, self.tangent.at)


class Master:
    """For one set of columns and one centre. `usages` has a row for each column."""

    def __init__(self, resources: Resources, costs: Array, usages: Array, centre: Solution) -> None:
        self.resources, self.centre = resources, centre
        self.costs, self.usages = costs, usages
        self.scales = centre.tangent.scales
        # Each limit is a side, sign · (u − limit) ≤ 0, and an equality is one side with no slack.
        is_equality = resources.lower == resources.upper
        upper = np.flatnonzero(np.isfinite(resources.upper))
        lower = np.flatnonzero(np.isfinite(resources.lower) & ~is_equality)
        self.owners = owners = np.append(upper, lower)
        self.units = np.repeat([1, -1], [len(upper), len(lower)]) * self.scales[owners]
        limits = np.append(resources.upper[upper], resources.lower[lower])
        self.excesses = (usages[:, owners] - limits) / self.units
        self.floors = np.where(is_equality[owners], -np.inf, 0.0)  # of the sides' multipliers
        self.multipliers = np.maximum(centre.rents[owners] * self.units, self.floors)
        self.is_watched = is_equality[owners] | (self.multipliers != 0)

    def solve(self, stiffness: float, start: Solution) -> Solution:
        """By Newton's method, of which one step is enough unless g is more than quadratic."""
        weights, tangent, slope = start.weights, start.tangent, self.centre.slope
        if not self.resources.shared_cost:
            no_rows = np.zeros((0, len(weights)))
            return Solution(*self._mix(self.costs, no_rows, stiffness, weights), slope, tangent)
        for _ in range(MAX_NEWTON_STEPS):
            usage = weights @ self.usages
            moves = self.usages - usage
            costs = self.costs + moves @ tangent.best_total(slope, stiffness, usage)[1]
            goal, rents = self._mix(costs, tangent.stretched(stiffness, moves), stiffness, weights)
            total, foretold = tangent.best_total(slope, stiffness, goal @ self.usages)
            if (there := tangent.moved_to(total)) and self._is_near(there.slope, foretold):
                return Solution(goal, rents, there.slope, there)
            if not (better := self._descend(stiffness, weights, tangent, goal, total)):
                break
            weights, tangent = better
        return Solution(weights, rents, tangent.slope, tangent)

    def _is_near(self, slope: Array, foretold: Array) -> bool:
        """Whether g's model missed its slope by little, beside the move from the centre."""
        miss, move = (slope - foretold) * self.scales, (slope - self.centre.slope) * self.scales
        return bool(np.linalg.norm(miss) <= MODEL_ERROR * np.linalg.norm(move))

    def _descend(
        self, stiffness: float, weights: Array, tangent: Tangent, goal: Array, total: Array
    ) -> tuple[Array, Tangent] | None:
        """Go towards the weights `goal` and the `total`, as far as is downhill."""
        value = self._value(stiffness, weights, tangent)
        for share in 0.5 ** np.arange(MAX_HALVINGS):
            between = (1 - share) * weights + share * goal
            there = tangent.moved_to((1 - share) * tangent.at + share * total)
            if there and self._value(stiffness, between, there) < value:
                return between, there
        return None

    def _value(self, stiffness: float, weights: Array, tangent: Tangent) -> float:
        apart = weights @ self.usages - tangent.at
        excess = np.maximum(weights @ self.excesses, (self.floors - self.multipliers) / stiffness)
        paid = self.centre.slope @ apart + self.multipliers @ excess
        squares = np.sum((apart / self.scales) ** 2) + excess @ excess
        return float(self.costs @ weights + tangent.value + paid + stiffness / 2 * squares)

    def _mix(
        self, costs: Array, rows: Array, stiffness: float, start: Array
    ) -> tuple[Array, Array]:
        """The weights and the rents. Most limits never bind, so each joins once it is broken."""
        self._watch(start)
        while True:
            weights, multipliers = self._mix_watched(costs, rows, stiffness, start)
            rents = np.zeros(self.resources.count)
            np.add.at(
                rents, self.owners[self.is_watched], multipliers / self.units[self.is_watched]
            )
            if not self._watch(weights):
                return weights, rents

    def _watch(self, weights: Array) -> bool:
        """Add the limits that are broken most. Returns whether there were any."""
        excess = np.where(self.is_watched, 0.0, weights @ self.excesses)
        room = max(FEWEST_ADDED, np.count_nonzero(self.is_watched))
        broken = np.argsort(-excess)[: min(room, np.count_nonzero(excess > 0))]
        self.is_watched[broken] = True
        return bool(len(broken))

    def _mix_watched(
        self, costs: Array, rows: Array, stiffness: float, start: Array
    ) -> tuple[Array, Array]:
        watched, count = self.is_watched, len(costs)
        excesses, multipliers = self.excesses[:, watched].T, self.multipliers[watched]
        has_slack = self.floors[watched] == 0
        sides = np.hstack([excesses, np.eye(len(excesses))[:, has_slack]])
        slacks = (-multipliers / stiffness - excesses @ start).clip(min=0)[has_slack]
        linear = np.append(costs, np.zeros(len(slacks))) + multipliers @ sides
        squares = np.vstack([np.sqrt(stiffness) * sides, np.pad(rows, [(0, 0), (0, len(slacks))])])
        y, weakening = best_mixture(linear, squares, count, np.append(start, slacks))
        multipliers = multipliers + weakening * stiffness * (sides @ y)
        multipliers[has_slack] = multipliers[has_slack].clip(min=0) * (y[count:] == 0)
        return y[:count], multipliers
