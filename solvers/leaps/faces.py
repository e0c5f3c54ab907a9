"""A model's minimizer within bounds and disjoint sums: boxes, simplices, l1 balls, and products.

This is a primal active-set method. It goes from the best point of one face to that of a better
one, and changes many coordinates at once whenever that pays.

Invariant: the point is feasible, and the model only falls, so it may stop at any time.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, Indices
from .model import Model, Updated

Mask = NDArray[np.bool_]

MAX_EFFORT = 4e10  # arithmetic for one leap
LEAST_EFFORT = 8e6  # what a small solve costs all the same, in calls of NumPy
FEWEST_FREED = 16


@dataclass(frozen=True)
class Limits:
    """lower ≤ z ≤ upper, and for each sum s, Σ |z_j| ≤ totals[s] over the j with sum_of[j] = s.

    A coordinate in no sum has -1. Where `is_equality`, the sum must reach its total.
    """

    lower: Array
    upper: Array
    sum_of: Indices
    totals: Array
    is_equality: Mask

    def on(self, index: Indices) -> "Limits":
        bounds = self.lower[index], self.upper[index]
        return Limits(*bounds, self.sum_of[index], self.totals, self.is_equality)

    def clipped(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def sums(self, terms: Array | Mask) -> Array:
        if not len(self.totals):
            return self.totals
        return np.asarray(np.bincount(self.sum_of + 1, terms, len(self.totals) + 1)[1:], float)

    def spread(self, values: Array, otherwise: float = 0.0) -> Array:
        """For each coordinate, the value of its sum."""
        return np.append(values, otherwise)[self.sum_of]


@dataclass(frozen=True)
class Face:
    """A point, with the coordinates that may move from it and the sums that stay at their total."""

    z: Array
    signs: Array  # the side of 0 on which a coordinate of a sum stays
    is_free: Mask
    is_tight: Mask


class Budget:
    """The arithmetic that is left. It ends a search whose minimizer is hidden by rounding."""

    def __init__(self, size: int) -> None:
        self.left = min(MAX_EFFORT, LEAST_EFFORT * (100 + 20 * size))


class Faces:
    def __init__(self, limits: Limits, model: Model, budget: Budget) -> None:
        self.limits, self.model, self.budget = limits, model, budget
        self.is_summed = limits.sum_of >= 0

    def minimize(self, start: Array) -> Face:
        limits, model, hessian = self.limits, self.model, self.model.hessian
        if isinstance(hessian, Updated) and not len(hessian.signs) and not len(limits.totals):
            return self._face_of(limits.clipped(model.x - model.gradient / hessian.diagonal))
        face, total, idle = self._face_of(start), 0.0, 0
        while idle < 3 and self.budget.left > 0:
            here = model.around(face.z)
            best = self._by_batches(face, here) or self._by_walking(face, here)
            fall = -here.value(best.z)
            total, idle = total + max(fall, 0.0), idle + (not fall > 1e-14 * total)
            if (freed := self._freed(best)) is None:
                return self._rounded(best)
            face = freed
        return self._rounded(face)

    def newton(self, face: Face, pull: Array, lack: Array) -> Array:
        """The move within the face that balances `pull`, and adds `lack` to the tight sums."""
        limits, hessian = self.limits, self.model.hessian
        free, move = np.flatnonzero(face.is_free), np.zeros(len(face.z))
        self.budget.left -= max(hessian.effort(len(free)), LEAST_EFFORT)
        if len(free):
            held = np.flatnonzero(face.is_tight & (limits.sums(face.is_free) > 0))
            rows = (limits.sum_of[free] == held[:, None]) * face.signs[free]
            # Near the optimum the pull is mostly the sums' prices, which would drown the rest.
            pull = pull[free] - self._prices(face, -pull)[held] @ rows
            move[free] = hessian.solve(free, rows, pull, lack[held])
        return move

    def _face_of(self, z: Array) -> Face:
        limits = self.limits
        is_free = (limits.lower < z) & (z < limits.upper) & ~(self.is_summed & (z == 0))
        is_tight = limits.is_equality | (limits.sums(np.abs(z)) >= (1 - 1e-13) * limits.totals)
        return Face(z, np.where(z < 0, -1.0, 1.0), is_free, is_tight)

    def _bounds(self, face: Face) -> tuple[Array, Array]:
        low = np.where(self.is_summed & (face.signs > 0), 0.0, self.limits.lower)
        return low, np.where(self.is_summed & (face.signs < 0), 0.0, self.limits.upper)

    def _lack(self, face: Face, z: Array) -> Array:
        return self.limits.totals - self.limits.sums(face.signs * z)

    def _by_batches(self, face: Face, here: Model) -> Face | None:
        """Fix all that Newton's step would take too far, until none is. None if that is no gain."""
        low, high = self._bounds(face)
        for attempt in range(50):
            goal = face.z + self.newton(face, -here.slope(face.z), self._lack(face, face.z))
            lack = self._lack(face, goal)
            is_out = (goal < low) | (goal > high)
            if (is_over := ~face.is_tight & (lack < 0)).any():
                face = replace(face, is_tight=face.is_tight | is_over)
            elif is_out.any():
                z = np.where(is_out, goal.clip(low, high), face.z)
                face = replace(face, z=z, is_free=face.is_free & ~is_out)
            else:
                is_met = (np.abs(lack) <= 1e-9 * self.limits.totals)[face.is_tight].all()
                is_gain = not attempt or here.value(goal) < 0
                return replace(face, z=goal) if is_met and is_gain else None
        return None

    def _by_walking(self, face: Face, here: Model) -> Face:
        """Follow Newton's step up to the first limit in its way, and again, until none is."""
        low, high = self._bounds(face)
        while self.budget.left > 0:
            z, lack = face.z, self._lack(face, face.z)
            move = self.newton(face, -here.slope(z), 0 * lack)
            wall = np.where(move > 0, high, low)
            growth = self.limits.sums(face.signs * move)
            room = np.where(move != 0, (wall - z) / move, np.inf)
            sum_room = np.where(~face.is_tight & (growth > 0), lack.clip(min=0) / growth, np.inf)
            share = min(1.0, room.min(), sum_room.min(initial=np.inf))
            z = np.where(room <= share, wall, (z + share * move).clip(low, high))
            is_tight = face.is_tight | (sum_room <= share)
            face = Face(z, face.signs, face.is_free & (room > share), is_tight)
            if not share < 1:
                break
        return face

    def _prices(self, face: Face, slope: Array) -> Array:
        """What the model would fall by for more of each tight sum, at the best point of a face."""
        # The coordinates with the least curvature are those whose slopes have the most digits.
        trust = face.is_free / np.sqrt(self.model.hessian.diagonal)
        counts = self.limits.sums(trust)
        falls = self.limits.sums(-face.signs * slope * trust)
        return np.where(face.is_tight & (counts > 0), falls / counts, 0.0)

    def _freed(self, face: Face) -> Face | None:
        """The face with those limits let go that hold the model up the most, if any do."""
        limits, z = self.limits, face.z
        slope, is_free = self.model.slope(z), face.is_free.copy()
        for full in np.flatnonzero(face.is_tight & (limits.sums(is_free) == 0)):
            # All its coordinates are at a bound, so the first to give way sets the price.
            falls = np.where((limits.sum_of == full) & (z != 0), -face.signs * slope, np.inf)
            is_free[falls.argmin()] = True
        prices = self._prices(replace(face, is_free=is_free), slope)
        is_slack = ~limits.is_equality & (prices < 0)
        price = limits.spread(np.where(is_slack, 0.0, prices))
        up = np.where(z < limits.upper, -slope - np.where(z < 0, -price, price), 0.0)
        down = np.where(z > limits.lower, slope + np.where(z > 0, price, -price), 0.0)
        gains = np.maximum(up, down)
        chosen = np.flatnonzero(~is_free & (gains > 1e-14 * (np.abs(slope) + np.abs(price))))
        if not len(chosen) and not is_slack.any():
            return None
        if len(chosen) > (count := max(FEWEST_FREED, int(is_free.sum()))):
            falls = gains[chosen] / np.sqrt(self.model.hessian.diagonal[chosen])
            chosen = chosen[falls.argpartition(-count)[-count:]]
        is_free[chosen] = True
        signs = np.where(z == 0, np.where(down > up, -1.0, 1.0), face.signs)
        return Face(z, signs, is_free, face.is_tight & ~is_slack)

    def _rounded(self, face: Face) -> Face:
        """Scale away the sums' rounding error, which changes each coordinate in its last digit."""
        limits = self.limits
        ratios = limits.totals / limits.sums(np.abs(face.z))
        ratios = np.where(limits.is_equality, ratios, np.minimum(ratios, 1.0))
        return replace(face, z=limits.clipped(face.z * limits.spread(ratios, 1.0)))
