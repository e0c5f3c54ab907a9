"""The primal simplex method in 240 digits, for the answers of HiGHS that fail their checks.

It is slow, but it starts from the basis at which HiGHS stopped, and so takes few steps. It has no
absolute tolerance, so units mean nothing to it. Its variables are the columns, and then the totals
of the rows.
"""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from heapq import heappop, heappush
from typing import TypeAlias

import numpy as np

from ....common.arrays import Array
from .constraints import Constraints

Sparse: TypeAlias = dict[int, Decimal]

DIGITS = 240
ZERO, ONE = Decimal(0), Decimal(1)
ROUNDING = Decimal("1e-14")
"""An equation that follows from others to this share of its terms is taken to repeat them."""
NEAR_MISS = Decimal("1e-11")
"""Rows that miss each other by this share of one's terms are taken to meet."""


class Empty(Exception):
    """No point meets the constraints. The arguments are the rows that are in conflict."""


class Unbounded(Exception):
    """The direction has no minimum."""


@dataclass(frozen=True)
class Basis:
    """Which variables are basic, a value for each of the others, and the likely sizes of all."""

    basic: set[int]
    values: Array
    units: Array


def minimize(constraints: Constraints, direction: Array, start: Basis) -> tuple[Array, float]:
    """The best vertex, and its value rounded down."""
    with localcontext(Context(prec=DIGITS)):
        simplex = _Simplex(constraints, start)
        costs = {j: cost for j, cost in enumerate(_decimals(direction)) if cost}
        simplex.run(costs)
        least = _dot(costs, dict(enumerate(simplex.values)))
        vertex = np.array([float(value) for value in simplex.values[: len(direction)]])
        return vertex, float(np.nextafter(float(least), -np.inf)) if least else 0.0


class _Simplex:
    """Keeps A x − totals = 0, and the inverse of the basis as a product of its `pivots`."""

    def __init__(self, constraints: Constraints, start: Basis) -> None:
        held = constraints
        self.width, height = len(held.lower), len(held.row_lower)
        self.lower = _decimals(np.append(held.lower, held.row_lower))
        self.upper = _decimals(np.append(held.upper, held.row_upper))
        self.units = _decimals(start.units)
        self.values = _decimals(start.values)
        self.rows: list[Sparse] = [{self.width + i: -ONE} for i in range(height)]
        self.columns: list[Sparse] = [{} for _ in held.lower] + [{i: -ONE} for i in range(height)]
        entries = held.rows.tolist(), held.columns.tolist(), _decimals(held.values)
        for i, j, value in zip(*entries, strict=True):
            self.rows[i][j] = self.columns[j][i] = value
        self.basic = list(range(self.width, self.width + height))
        self.pivots: list[tuple[int, Decimal, Sparse]] = []
        self.turns: defaultdict[int, list[int]] = defaultdict(list)  # of the pivots at each place
        # The equations that may just repeat others. One that is ever missed by more does not.
        self.repeats = {j for j in self.basic if self.lower[j] == self.upper[j]}
        self._install(start.basic)
        residuals: Sparse = {}
        for column, value in zip(self.columns, self.values, strict=True):
            _add(residuals, value, column)
        for place, change in self._response(residuals).items():
            self.values[self.basic[place]] = _sum(self.values[self.basic[place]], change)

    def run(self, costs: Sparse) -> None:
        """Step towards the set while a variable is out of bounds, and then down the costs."""
        stalled = 0
        for _ in range(1000 + 10 * len(self.values)):
            misses = {j: miss for j in self.basic if (miss := self._miss(j))}
            penalties = {j: ONE.copy_sign(miss) / self.units[j] for j, miss in misses.items()}
            slopes = self._slopes(penalties or costs)
            downhill = [j for j, slope in slopes.items() if self._has_room(j, -slope)]
            if downhill:
                steepest = max(downhill, key=lambda j: abs(slopes[j]) * self.units[j])
                entering = min(downhill) if stalled > 50 else steepest  # Bland's rule never cycles.
                has_moved = self._step(entering, ONE.copy_sign(-slopes[entering]), misses)
                stalled = 0 if has_moved else stalled + 1
            elif misses:
                self._give_way(_dot(penalties, misses), penalties | slopes)
            else:
                return
        raise ArithmeticError("the simplex method does not settle")

    def _install(self, basic: set[int]) -> None:
        """Pivot the basic columns in, the sparsest row first, which keeps the pivots sparse."""
        waiting = {j for j in basic if j < self.width}
        tight = (i for i, j in enumerate(self.basic) if j not in basic)
        left = {i: len(self.rows[i].keys() & waiting) for i in tight}
        unfinished = {i: count for i, count in left.items() if count}
        queue = sorted((count, i) for i, count in unfinished.items())
        while unfinished:
            count, row = heappop(queue)
            if unfinished.get(row) != count:
                continue
            j = max(self.rows[row].keys() & waiting, key=lambda j: (len(self.columns[j]), j))
            rates = self._response(self.columns[j])
            if places := rates.keys() & left.keys():
                place = min(places, key=lambda i: (left[i], i))
                self._pivot(place, j, rates)
                del left[place]
            waiting.remove(j)
            for i in self.columns[j].keys() & unfinished.keys():
                unfinished[i] -= 1
                if i in left:
                    left[i] -= 1
                if unfinished[i]:
                    heappush(queue, (unfinished[i], i))
                else:
                    del unfinished[i]

    def _pivot(self, place: int, entering: int, rates: Sparse) -> None:
        others = {i: rate for i, rate in rates.items() if i != place}
        self.turns[place].append(len(self.pivots))
        self.pivots.append((place, rates[place], others))
        self.basic[place] = entering

    def _response(self, column: Sparse) -> Sparse:
        """How fast the basic variable at each place moves, as one with this column grows."""
        rates, reached = dict(column), set(column)
        # Only the pivots at places that the column reaches, in their order.
        queue = sorted(turn for place in column for turn in self.turns[place])
        while queue:
            turn = heappop(queue)
            place, pivot, others = self.pivots[turn]
            if place in rates:
                for other_turn in (t for i in others.keys() - reached for t in self.turns[i]):
                    if other_turn > turn:
                        heappush(queue, other_turn)
                reached.update(others)
                share = rates[place] / pivot
                rates[place] = -share
                _add(rates, -share, others)
        return rates

    def _slopes(self, costs: Sparse) -> Sparse:
        """The reduced costs of the variables that are not basic."""
        duals = {place: costs[j] for place, j in enumerate(self.basic) if j in costs}
        for place, pivot, others in reversed(self.pivots):
            if total := _sum(duals.pop(place, ZERO), _dot(others, duals)):
                duals[place] = -total / pivot
        slopes = dict(costs)
        for i, dual in duals.items():
            _add(slopes, dual, self.rows[i])
        return {j: slopes[j] for j in sorted(slopes.keys() - set(self.basic))}

    def _step(self, entering: int, sign: Decimal, misses: Sparse) -> bool:
        """Move along an edge to its end, and say whether it had any length."""
        rates = self._response(self.columns[entering])
        moves = {self.basic[place]: sign * rate for place, rate in rates.items()} | {entering: sign}
        stops = []
        for j, move in moves.items():
            if j in misses:
                if misses[j] * move > 0:
                    continue
                wall = self.lower[j] if move > 0 else self.upper[j]
            elif j in self.repeats and abs(move) <= ROUNDING * self._terms(j, moves):
                continue
            else:
                wall = self.upper[j] if move > 0 else self.lower[j]
            if wall.is_finite():
                stops.append((_sum(wall, -self.values[j]) / move, j, wall))
        if not stops:
            raise Unbounded
        length, leaving, wall = min(stops)
        for j, move in moves.items():
            self.values[j] = _sum(self.values[j], length * move)
        self.values[leaving] = wall
        if leaving != entering:
            self._pivot(self.basic.index(leaving), entering, rates)
        return bool(length)

    def _give_way(self, miss: Decimal, slopes: Sparse) -> None:
        """Widen the row that a conflict matters least to, if rounding can explain the conflict."""
        values = dict(enumerate(self.values))
        weights = {j: abs(slopes[j]) * self._terms(j, values) for j in slopes if j >= self.width}
        j = max(weights, key=weights.__getitem__, default=None)
        if j is None or miss > NEAR_MISS * weights[j]:
            raise Empty(*sorted(j - self.width for j in weights))
        self.lower[j] -= miss / abs(slopes[j])
        self.upper[j] += miss / abs(slopes[j])

    def _miss(self, j: int) -> Decimal:
        """How far a variable is above its bounds, or below them if that is negative."""
        value = self.values[j]
        if self.lower[j] <= value <= self.upper[j]:
            return ZERO
        miss = _sum(value, -(self.lower[j] if value < self.lower[j] else self.upper[j]))
        if j in self.repeats:
            row = self.rows[j - self.width]
            terms = self._terms(j, {k: self.values[k] for k in row})
            smallest = min(abs(entry) * self.units[k] for k, entry in row.items())
            if abs(miss) <= min(ROUNDING * terms, smallest / 10**7):
                return ZERO
            self.repeats.remove(j)
        return miss

    def _has_room(self, j: int, move: Decimal) -> bool:
        return self.values[j] < self.upper[j] if move > 0 else self.values[j] > self.lower[j]

    def _terms(self, j: int, values: Sparse) -> Decimal:
        row = self.rows[j - self.width]
        return sum((abs(entry * values[k]) for k, entry in row.items() if k in values), ZERO)


def _decimals(numbers: Array) -> list[Decimal]:
    return [+Decimal(number) for number in numbers.tolist()]


def _sum(first: Decimal, second: Decimal) -> Decimal:
    """The sum, or 0 if all but the last third of the digits cancel."""
    total = first + second
    return ZERO if first and total.adjusted() < first.adjusted() - 2 * DIGITS // 3 else total


def _add(vector: Sparse, factor: Decimal, other: Sparse) -> None:
    for index, entry in other.items() if factor else ():
        if index not in vector:
            vector[index] = factor * entry
        elif total := _sum(vector[index], factor * entry):
            vector[index] = total
        else:
            del vector[index]


def _dot(entries: Sparse, vector: Sparse) -> Decimal:
    total = ZERO
    for index, entry in entries.items():
        if index in vector:
            total = _sum(total, entry * vector[index])
    return total
