"""Variables that are kept strictly within their bounds, as both an agent and the root have them.

Each finite bound is a *wall*, with a slack s > 0 and a dual z > 0. Newton's step towards s·z = τ is

    Δz = (τ − c)/s − z − (z/s) Δs

where c is 0 for the predictor, and the predictor's Δs·Δz for the corrector (Mehrotra).
"""

from contextlib import suppress
from typing import Any

import numpy as np

from ....common.arrays import Array
from ....optim.checked import LocalCost, OutsideDomain

LENGTHS = np.append(1 / (1 + np.exp(-np.linspace(-9.0, 9.0, 145))), 1.0)
"""The lengths of a step that are voted on, since masks can hide a sum but not a minimum."""


def votes_against(longest: float) -> Array:
    return (longest < LENGTHS).astype(float)


def unopposed(votes: Array) -> float:
    """The longest length that has no vote against it, or 0."""
    return float(LENGTHS[votes < 0.5].max(initial=0.0))


def trusted_length(cost: LocalCost, x: Array, change: Array, hessian: Any, longest: float) -> float:
    """No farther than the cost is finite, and rises at most about twice as its Hessian says."""
    (value, slope), length = cost(x), min(longest, 1.0)
    rise, bend = float(slope @ change), float(change @ (hessian @ change))
    while length > LENGTHS[0]:
        with suppress(OutsideDomain):
            allowed = length**2 * bend + 0.01 * length * abs(rise) + 1e-12 * abs(value)
            if cost(x + 0.999 * length * change)[0] <= value + length * rise + allowed:
                break
        length /= 2
    return length


class Barrier:
    def __init__(self, lower: Array, upper: Array, guess: Array, reach: Array) -> None:
        """It starts near `guess`, but `reach` away from the walls if there is room for that."""
        room = np.minimum(reach, upper / 2 - lower / 2)
        self.values = guess.clip(lower + room, upper - room)
        below, above = (np.flatnonzero(np.isfinite(side)) for side in (lower, upper))
        self.owners = np.concatenate([below, above])
        self.signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.walls = np.concatenate([lower[below], upper[above]])
        self.slacks = np.maximum(self._distances(), room[self.owners])
        self.duals = np.zeros(len(self.owners))
        self.change, self.slack_change, self.dual_change = 0 * guess, self.duals, self.duals

    def centre(self, product: float, slope: Array) -> None:
        """Choose duals that bear the slope, and whose products with the slacks are at least so."""
        self.duals = product / self.slacks + (self.signs * slope[self.owners]).clip(min=0)

    @property
    def stiffness(self) -> Array:
        """What the walls add to the Hessian's diagonal."""
        return self._by_variable(self.duals / self.slacks)

    def push(self, aims: Array | float) -> Array:
        """What the walls add to Newton's right-hand side, if τ − c is `aims`."""
        return self._by_variable(self.signs * aims / self.slacks)

    @property
    def curve(self) -> Array:
        """c, once the predictor is the direction."""
        return self.slack_change * self.dual_change

    def direct(self, change: Array, aims: Array | float) -> None:
        self.change, self.slack_change = change, self.signs * change[self.owners]
        self.dual_change = (aims - self.duals * self.slack_change) / self.slacks - self.duals

    def longest(self) -> tuple[float, float]:
        """The primal and the dual length at which a wall is reached, or 2 if that is less."""
        ratios = self.slack_change / self.slacks, self.dual_change / self.duals
        primal, dual = (-1 / float(ratio.min(initial=-0.5)) for ratio in ratios)
        return primal, dual

    def products(self) -> Array:
        """The sum of s·z after a step of lengths p and d is this, times (1, p, d, p·d)."""
        slacks, duals = (self.slacks, self.slack_change), (self.duals, self.dual_change)
        return np.array([s @ z for z in duals for s in slacks])

    def move(self, primal: float, dual: float) -> None:
        self.values = self.values + primal * self.change
        # A slack outlasts the digits of its distance, but until then must not drift from that.
        slacks, distances = self.slacks + primal * self.slack_change, self._distances()
        self.slacks = np.where(abs(distances - slacks) < 1e-3 * slacks, distances, slacks)
        self.duals = self.duals + dual * self.dual_change

    def _distances(self) -> Array:
        return np.asarray(self.signs * (self.values[self.owners] - self.walls))

    def _by_variable(self, terms: Array) -> Array:
        return np.bincount(self.owners, terms, len(self.values)).astype(float, copy=False)
