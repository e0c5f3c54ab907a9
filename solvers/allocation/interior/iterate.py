"""One agent's interior point: its variables x, a total for each inequality, and the rows' duals y.

At the prices λ it seeks ∇f(x) + Aᵀλ − Gᵀy = the walls' duals, with each row at its total. x need
not meet the rows from the start, so `plan` offers it only once it does.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from ....common.arrays import Array
from ....optim.sets.polytope.constraints import Constraints
from ..curvature import hessian_of, is_quadratic
from ..parts import Modelled, Plan
from ..polyhedra import bounded_constraints, point_in
from ..resources import Resources
from .barrier import Barrier, trusted_length
from .presolve import Reduced, reduced
from .systems import Banded, Whole

FAR = 100  # times what a variable needs to fill a row or a limit
DAMPING = (
    1e-9  # of a variable's worth. It keeps the root's system sound where plans are not unique.
)
FIRST_STEPS = 6  # that an agent takes alone
NEGLIGIBLE, NOISE = 1e-10, 1e-15  # as shares of a variable's width
ACCURACY = 1e-10  # of a row's terms. A step that misses by more shows the band to have lost digits.


class Iterate:
    system: Banded | Whole

    def __init__(self, part: Modelled, resources: Resources) -> None:
        self.part, feasible_set = part, part.oracle.feasible_set
        self.set = held = reduced(bounded_constraints(feasible_set))
        self.rows, self.columns = held.matrix, held.matrix.T.tocsr()
        self.magnitudes, entries = abs(self.rows), self.rows.tocoo()
        sides = held.row_lower, held.row_upper, held.lower, held.upper
        self.constraints = Constraints(entries.row, entries.col, entries.data, *sides)
        self.usage, self.charges = part.usage[:, held.free], part.charges[held.free]
        self.fixed_usage = part.usage @ held.fixed
        self.widths = _widths(held, self.charges, resources)
        self.size, self.loose = len(held.free), np.flatnonzero(held.row_lower < held.row_upper)
        self.is_quadratic = is_quadratic(part.cost.cost)
        self.inside = point_in(feasible_set)

    @property
    def x(self) -> Array:
        return self.barrier.values[: self.size]

    def start(self) -> float:
        """Go to the middle of the widths. Returns by how much the cost may vary from there."""
        held, loose, half = self.set, self.loose, self.widths / 2
        middle = np.zeros(self.size).clip(held.lower + half, held.upper - half)
        self.barrier = Barrier(
            np.append(held.lower, held.row_lower[loose]),
            np.append(held.upper, held.row_upper[loose]),
            np.append(middle, (self.rows @ middle)[loose]),
            np.append(self.widths, (self.magnitudes @ self.widths)[loose]) / 2,
        )
        self.duals, self.previous = np.zeros(len(held.row_lower)), middle
        self._evaluate(wants_hessian=True)
        bend = self.hessian if self.hessian.ndim == 1 else self.hessian.diagonal()
        return float((np.abs(self.slope) + bend * self.widths / 4) @ self.widths / 2)

    def centre(self, product: float, prices: Array) -> None:
        """Move towards the rows, so that plans are in the set early, and start at that s·z."""
        self.first_product, self.shortfall = product, self._shortfall()
        banded = Banded.of(self.rows, self.usage) if self.hessian.ndim == 1 else None
        self.system = banded or self._whole()
        for _ in range(FIRST_STEPS * bool(len(self.duals))):
            self.barrier.centre(product, 0 * self.barrier.values)
            self.factor(prices)
            change, self.dual_change = self._solve(0 * self.force, self.shortfall)
            self.barrier.direct(change, 0.0)
            self.move(length := min(1.0, 0.8 * self.barrier.longest()[0]), 0.0)
            if length == 1:
                break
        slope = np.append(self.slope + self.charges @ prices, np.zeros(len(self.loose)))
        self.barrier.centre(product, slope)

    def move(self, primal: float, dual: float) -> None:
        self.previous = self.x
        self.barrier.move(primal, dual)
        expected, self.shortfall = (1 - primal) * self.shortfall, self._shortfall()
        allowed = abs(expected) + ACCURACY * (self.magnitudes @ (abs(self.x) + abs(self.previous)))
        if isinstance(self.system, Banded) and (abs(self.shortfall - expected) > allowed).any():
            self.system = self._whole()
        self.duals = self.duals + dual * self.dual_change
        self._evaluate(wants_hessian=not self.is_quadratic)

    # Newton's step.

    def factor(self, prices: Array) -> None:
        charged = self.charges @ prices
        force = self.columns @ self.duals - self.slope - charged
        self.force = np.append(force, -self.duals[self.loose])
        stiffness, self.give = self.barrier.stiffness, 0 * self.duals
        self.give[self.loose] = 1 / stiffness[self.size :]
        worth = float((abs(self.slope) + abs(charged)) @ abs(self.x)) / max(1, self.size)
        stiffness = stiffness[: self.size] + DAMPING * worth / self.widths**2
        if isinstance(self.system, Banded):
            with suppress(np.linalg.LinAlgError):
                if self.hessian.ndim == 1:
                    return self.system.factor(self.hessian, stiffness, self.give)
            self.system = self._whole()
        return self.system.factor(self.hessian, stiffness, self.give)

    def usage_after_step(self) -> Array:
        """After the whole predictor, if the prices stayed."""
        change = self._solve(self.force, self.shortfall)[0][: self.size]
        return np.asarray(self.fixed_usage + self.usage @ (self.x + change))

    def usage_change(self, aims: Array) -> Array:
        """What the walls' aims add to that."""
        change = self._solve(self.barrier.push(aims), 0 * self.shortfall)[0][: self.size]
        return np.asarray(self.usage @ change)

    def direct(self, price_change: Array, aims: Array | None) -> None:
        force = self.force.copy() if aims is None else self.force + self.barrier.push(aims)
        force[: self.size] -= self.charges @ price_change
        change, self.dual_change = self._solve(force, self.shortfall)
        self.barrier.direct(change, 0.0 if aims is None else aims)

    def longest(self) -> tuple[float, float]:
        primal, dual = self.barrier.longest()
        if not self.is_quadratic:
            change = self.set.whole(self.barrier.change[: self.size]) - self.set.fixed
            x = self.set.whole(self.x.clip(self.set.lower, self.set.upper))
            primal = trusted_length(self.part.cost, x, change, self.whole_hessian, primal)
        return primal, dual

    # What an audit measures.

    def least_cost(self, prices: Array) -> Array:
        """As `Modelled.least_cost`, but proven by our duals; and how far x is above that."""
        direction = self.slope + self.charges @ prices
        least = self.constraints.dual_bound(direction, self.duals)
        constant = self.value - float(self.slope @ self.x) + float(prices @ self.fixed_usage)
        return np.array([constant + least, float(direction @ self.x) - least])

    def plan(self) -> Plan:
        """x, or the last x that was in the set.

        What is closing in on a bound or on 0 is put there, since a row may have no other terms.
        """
        lower, upper = self.set.lower, self.set.upper
        x = tidy = self.x.clip(lower, upper)
        for mark in lower, upper, np.zeros(1).clip(lower, upper):
            near = np.clip(abs(self.previous - mark) / 2 / self.widths, NOISE, NEGLIGIBLE)
            tidy = np.where(abs(x - mark) <= near * self.widths, mark, tidy)
        feasible_set: Any = self.part.oracle.feasible_set
        for whole in map(self.set.whole, [x] if (tidy == x).all() else [tidy, x]):
            if feasible_set.contains(whole.reshape(self.part.shape)):
                self.inside = whole
                break
        return self.part.plan(self.inside)

    def _evaluate(self, wants_hessian: bool) -> None:
        free, whole = self.set.free, self.set.whole(self.x.clip(self.set.lower, self.set.upper))
        self.value, gradient = self.part.cost(whole)
        self.slope = gradient[free]
        if wants_hessian:
            self.whole_hessian = hessian_of(self.part.cost, whole)
            hessian = self.whole_hessian[free][:, free]
            is_diagonal = hessian.count_nonzero() == np.count_nonzero(hessian.diagonal())
            self.hessian = hessian.diagonal() if is_diagonal else hessian

    def _shortfall(self) -> Array:
        totals = self.set.row_lower.copy()
        totals[self.loose] = self.barrier.values[self.size :]
        return np.asarray(totals - self.rows @ self.x)

    def _whole(self) -> Whole:
        return Whole(self.rows, self.usage, self.widths, self.first_product)

    def _solve(self, force: Array, shortfall: Array) -> tuple[Array, Array]:
        """The changes of the barrier's values and of y. The totals are eliminated first."""
        loose, give, on_totals = self.loose, self.give[self.loose], force[self.size :]
        sides = shortfall.copy()
        sides[loose] += give * on_totals
        change, duals = self.system.solve(force[: self.size], sides)
        return np.append(change, give * (on_totals - duals[loose])), duals


def _widths(held: Reduced, charges: Any, resources: Resources) -> Array:
    """How far each variable may go. A bound far beyond all that it could fill stands for none."""
    widths, fills = held.upper - held.lower, np.zeros(len(held.lower))
    own = held.matrix.T.tocsr(), held.row_lower, held.row_upper
    for matrix, *sides in own, (charges, resources.lower, resources.upper):
        sizes, entries = np.abs(np.nan_to_num(sides, posinf=0, neginf=0)).max(0), matrix.tocoo()
        np.fmax.at(fills, entries.row, sizes[entries.col] / np.abs(entries.data).clip(min=1e-300))
    fills[fills == 0] = np.median(widths) if len(widths) else 0.0
    return (FAR * fills).clip(1e-7 * widths, widths)
