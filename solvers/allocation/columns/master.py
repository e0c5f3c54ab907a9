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
from .pool import Pool
from .shared_cost import Tangent

FEWEST_ADDED = 20  # limits that join the program at once, if so many are broken
MAX_NEWTON_STEPS, MAX_HALVINGS = 12, 30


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
    """For one set of columns and one centre."""

    def __init__(self, resources: Resources, pool: Pool, centre: Solution) -> None:
        self.resources, self.centre = resources, centre
        self.costs, self.usages = pool.costs, pool.usages
        self.scales = centre.tangent.scales
        # Each limit is a side, sign · (u − limit) ≤ 0, and an equality is one side with no slack.
        is_equality = resources.lower == resources.upper
        upper = np.flatnonzero(np.isfinite(resources.upper))
        lower = np.flatnonzero(np.isfinite(resources.lower) & ~is_equality)
        self.owners = owners = np.append(upper, lower)
        self.units = np.repeat([1, -1], [len(upper), len(lower)]) * self.scales[owners]
        limits = np.append(resources.upper[upper], resources.lower[lower])
        self.excesses = (pool.usages[:, owners] - limits) / self.units
        self.floors = np.where(is_equality[owners], -np.inf, 0.0)  # of the sides' multipliers
        self.multipliers = np.maximum(centre.rents[owners] * self.units, self.floors)
        self.is_watched = is_equality[owners] | (self.multipliers != 0)

    def solve(self, stiffness: float, start: Solution) -> Solution:
        """By Newton's method, of which one step is enough unless g is more than quadratic."""
        weights, tangent, slope = start.weights, start.tangent, self.centre.slope
        for _ in range(MAX_NEWTON_STEPS):
            usage = weights @ self.usages
            _, prices, rows = tangent.model(slope, stiffness, usage)
            moves = self.usages - usage
            goal, rents = self._mix(self.costs + moves @ prices, rows @ moves.T, stiffness, weights)
            if not self.resources.shared_cost:
                return Solution(goal, rents, slope, tangent)
            at, foretold, _ = tangent.model(slope, stiffness, goal @ self.usages)
            if (there := tangent.moved_to(at)) and self._is_near(there.slope, foretold):
                return Solution(goal, rents, there.slope, there)
            value = self._value(stiffness, weights, tangent)
            for share in 0.5 ** np.arange(MAX_HALVINGS):
                between = (1 - share) * weights + share * goal
                there = tangent.moved_to(tangent.at + share * (at - tangent.at))
                if there and self._value(stiffness, between, there) < value:
                    weights, tangent = between, there
                    break
            else:
                break
        return Solution(weights, rents, tangent.slope, tangent)

    def _is_near(self, slope: Array, foretold: Array) -> bool:
        """Whether g's model missed its slope by little, beside the move from the centre."""
        miss, move = (
            (slope - foretold) * self.scales,
            (slope - self.centre.slope) * self.scales,
        )
        return bool(miss @ miss <= 1e-6 * (move @ move))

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
