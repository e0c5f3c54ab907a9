"""Linear programs that find a point of a polytope and a box around it, or show what is wrong.

The box is drawn a little beyond the farthest vertices that HiGHS finds. Duals then show that the
part of the polytope in the box touches none of the new sides. Being convex, it has no other part.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ....common.arrays import Array, Indices
from .constraints import Constraints
from .faults import empty, endless_part, proves_empty, unbounded
from .linear_program import LinearProgram
from .precise_simplex import Empty, Unbounded
from .units import power_of_two

MAX_GROUPS = 64
FAR = 1e3
"""A bound is replaced like an infinite one if it lets a term be this many times its row's size."""


@dataclass
class _Reach:
    """How far some columns go towards `sign`: the greatest sum of sign · x / unit over them."""

    columns: Indices
    sign: float
    value: float = 0.0
    duals: dict[int, float] | None = None  # that have yet to prove the value


class Survey:
    """`known` has the bounds proven so far. One is far if it is `leeway` times a column's share."""

    def __init__(
        self, held: Constraints, known: Constraints, units: Array, shares: Array, leeway: Array
    ) -> None:
        self.program = LinearProgram(held, known, units)
        self.constraints, self.units = known, power_of_two(np.minimum(units, shares))
        self.inside = self._point(held)
        # Of many rows, one has a small side by chance. A point of the set shows it is no limit.
        near = leeway * np.abs(self.inside).clip(shares, FAR * shares)
        needed = _reaches(self._far(-1.0, near), self._far(1.0, near))
        self.reaches = [part for reach in needed for part in self._measured(reach)]

    def proven_box(self) -> Constraints:
        while True:
            box = self._box()
            if not (doubtful := [r for r in self.reaches if not self._is_proven(r, box)]):
                return box
            for reach in doubtful:
                self._measure(reach, trusting=False)

    def _point(self, held: Constraints) -> Array:
        nowhere = np.zeros(len(self.units))
        if found := self.program.propose(nowhere):
            return found.vertex
        duals = self.program.conflict()
        if duals is not None and proves_empty(duals, self.constraints):
            raise empty(held, np.flatnonzero(duals).tolist())
        try:
            return self.program.solve_precisely(nowhere)[0]
        except Empty as conflict:
            raise empty(held, conflict.args) from None

    def _far(self, sign: float, near: Array) -> NDArray[np.bool_]:
        """Which bounds towards `sign` are far, but for those that a vertex comes close to."""
        bounds = self.constraints.upper if sign > 0 else -self.constraints.lower
        is_far = bounds >= near
        finite = _Reach(np.flatnonzero(is_far & (bounds < np.inf)), sign)
        if len(finite.columns) > 1 and (found := self.program.propose(self._direction(finite))):
            is_far &= bounds / FAR >= sign * found.vertex
        return is_far

    def _direction(self, reach: _Reach) -> Array:
        direction = np.zeros(len(self.units))
        direction[reach.columns] = -reach.sign / self.units[reach.columns]
        return direction

    def _measured(self, reach: _Reach) -> list[_Reach]:
        """The reach, or its parts if one column goes so far as to hide the sizes of the rest."""
        self._measure(reach, trusting=True)
        if len(reach.columns) == 1 or abs(reach.value) < FAR**2 * len(reach.columns):
            return [reach]
        halves = (_Reach(half, reach.sign) for half in np.array_split(reach.columns, 2))
        return [part for half in halves for part in self._measured(half)]

    def _measure(self, reach: _Reach, trusting: bool) -> None:
        direction = self._direction(reach)
        if (found := self.program.propose(direction)) and trusting:
            reach.value = -min(float(direction @ x) for x in (found.vertex, self.inside))
            reach.duals = {row: found.duals[row] for row in np.flatnonzero(found.duals).tolist()}
            return
        if (ray := self.program.ray()) is not None:
            moves = reach.sign * endless_part(ray, self.constraints) / self.units
            for column in reach.columns[moves[reach.columns] > 1e-6 * np.abs(moves).max()]:
                raise unbounded(self.constraints, column, reach.sign)
        try:
            reach.value = -self.program.solve_precisely(direction)[1]
            reach.duals = None
        except Unbounded:
            for half in np.array_split(reach.columns, 2) if len(reach.columns) > 1 else ():
                self._measure(_Reach(half, reach.sign), trusting)
            raise unbounded(self.constraints, reach.columns[0], reach.sign) from None

    def _box(self) -> Constraints:
        held = self.constraints
        box = replace(held, lower=held.lower.copy(), upper=held.upper.copy())
        for reach in self.reaches:
            limits = beyond(self._limits(reach, reach.value, box), self.units[reach.columns])
            side = box.upper if reach.sign > 0 else box.lower
            side[reach.columns] = reach.sign * np.minimum(limits, reach.sign * side[reach.columns])
        return box

    def _limits(self, reach: _Reach, value: float, box: Constraints) -> Array:
        """The most that sign · x can be in each column, if their sum is at most `value`."""
        units = self.units[reach.columns]
        if len(units) == 1:
            return value * units
        least = reach.sign * (box.lower if reach.sign > 0 else box.upper)[reach.columns] / units
        limits: Array = (value - least.sum() + least + 1e-12 * np.abs(least).sum()) * units
        return limits

    def _is_proven(self, reach: _Reach, box: Constraints) -> bool:
        if reach.duals is None:
            return True
        held, duals = self.constraints, np.zeros(len(box.row_lower))
        duals[list(reach.duals)] = list(reach.duals.values())
        limits = self._limits(reach, -box.dual_bound(self._direction(reach), duals), box)
        sides = (box.upper, held.upper) if reach.sign > 0 else (-box.lower, -held.lower)
        drawn, stated = (side[reach.columns] for side in sides)
        return bool(((limits < drawn) | (drawn == stated)).all())


def _reaches(below: NDArray[np.bool_], above: NDArray[np.bool_]) -> list[_Reach]:
    """What must be measured, if those columns have far bounds below and above."""
    reaches = [_Reach(column, -1.0) for column in np.argwhere(below & above)]
    # No column gets farther from its one near bound than a group of them gets in sum, so a
    # large polytope needs one solve for a group, not for a column.
    for columns, sign in ((above, 1.0), (below & ~above, -1.0)):
        groups = np.array_split(np.flatnonzero(columns), MAX_GROUPS)
        reaches += [_Reach(group, sign) for group in groups if len(group)]
    return reaches


def beyond(limits: Array, units: Array) -> Array:
    return limits + 0.01 * np.abs(limits) + 1e-6 * units
