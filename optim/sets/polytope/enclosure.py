"""A close box around a polytope, with the proof that the polytope is neither empty nor unbounded.

The box is drawn a little beyond the farthest vertices that HiGHS finds. Duals then show that the
part of the polytope in the box touches none of the new sides. Being convex, it has no other part.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....common.arrays import Array, Indices
from ....common.errors import ProblemError
from .constraints import Constraints
from .linear_program import LinearProgram
from .precise_simplex import Unbounded
from .units import guessed_units, power_of_two, row_sizes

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


def enclosed(constraints: Constraints) -> tuple[Constraints, Array]:
    """The same set, with finite bounds that are not far beyond it, and one of its points."""
    survey = _Survey(constraints)
    return survey.proven_box(), survey.inside


class _Survey:
    def __init__(self, constraints: Constraints) -> None:
        held = constraints
        units = guessed_units(held)
        self.program = LinearProgram(held, held, units)
        # The least size at which a column matters to a row.
        self.shares = np.full(len(units), np.inf)
        np.fmin.at(self.shares, held.columns, row_sizes(held, units)[held.rows] / abs(held.values))
        self.units = power_of_two(np.minimum(units, self.shares))
        self.constraints = _with_implied_bounds(held, self.units)
        nowhere = np.zeros(len(units))
        self.inside = held.clipped(nowhere)
        if not held.has_slack_at(self.inside) or self._needed():
            found = self.program.propose(nowhere)
            self.inside = found.vertex if found else self.program.solve_precisely(nowhere)[0]
        self.reaches = [part for reach in self._needed() for part in self._measured(reach)]

    def proven_box(self) -> Constraints:
        while True:
            box = self._box()
            if not (doubtful := [r for r in self.reaches if not self._is_proven(r, box)]):
                return box
            for reach in doubtful:
                self._measure(reach, trusting=False)

    def _needed(self) -> list[_Reach]:
        # Of many rows, one has a small side by chance. A point of the set shows it is no limit.
        seen = np.abs(self.inside).clip(self.shares, FAR * self.shares)
        held, near = self.constraints, FAR * seen
        below, above = held.lower <= -near, held.upper >= near
        reaches = [_Reach(column, -1.0) for column in np.argwhere(below & above)]
        # No column gets farther from its one near bound than a group of them gets in sum, so a
        # large polytope needs one solve for a group, not for a column.
        for columns, sign in ((above, 1.0), (below & ~above, -1.0)):
            groups = np.array_split(np.flatnonzero(columns), MAX_GROUPS)
            reaches += [_Reach(group, sign) for group in groups if len(group)]
        return reaches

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
        try:
            reach.value = -self.program.solve_precisely(direction)[1]
            reach.duals = None
        except Unbounded:
            for half in np.array_split(reach.columns, 2) if len(reach.columns) > 1 else ():
                self._measure(_Reach(half, reach.sign), trusting)
            raise ProblemError(
                f"the polytope is unbounded in {self.constraints.column(reach.columns[0])}; "
                f"give it {'an upper' if reach.sign > 0 else 'a lower'} bound"
            ) from None

    def _box(self) -> Constraints:
        held = self.constraints
        box = replace(held, lower=held.lower.copy(), upper=held.upper.copy())
        for reach in self.reaches:
            limits = _beyond(self._limits(reach, reach.value, box), self.units[reach.columns])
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


def _with_implied_bounds(held: Constraints, units: Array) -> Constraints:
    """A row with one entry bounds its column, which saves a linear program."""
    is_alone = np.bincount(held.rows, minlength=len(held.row_lower))[held.rows] == 1
    rows, columns, values = held.rows[is_alone], held.columns[is_alone], held.values[is_alone]
    lower, upper = held.lower.copy(), held.upper.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        least, most = np.sort(np.array([held.row_lower[rows], held.row_upper[rows]]) / values, 0)
        np.fmax.at(lower, columns, -_beyond(-least, units[columns]))
        np.fmin.at(upper, columns, _beyond(most, units[columns]))
    return replace(held, lower=lower, upper=upper)


def _beyond(limits: Array, units: Array) -> Array:
    return limits + 0.01 * np.abs(limits) + 1e-6 * units
