"""A HiGHS model that minimizes one direction after another, and the check of what it returns.

HiGHS drops tiny entries, takes huge bounds for infinite, and has absolute tolerances. So what it
returns is only a proposal: no vertex leaves this file unless it meets the rows as written.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....common.arrays import Array
from ....common.errors import ProblemError
from .constraints import Constraints
from .precise_simplex import Basis, minimize
from .units import row_units

DUAL, PRIMAL = 1, 4
LARGE = 2_000
"""The entries from which presolve pays, as does the dual method for a direction unlike the last."""
OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "simplex_strategy": PRIMAL,  # The last vertex stays feasible when the direction changes.
    "small_matrix_value": 1e-12,
    "no_unnecessary_rebuild_refactor": False,  # Updated factors drift, over many solves, by 1e-8.
}

ATTEMPTS = ((1e4, 1e-10), (1.0, 1e-9), (1.0, 1e-7))
"""The direction's largest entry and HiGHS's tolerances, from the most accurate to the most robust.

The tolerances are absolute and go no lower than 1e-10, so a longer direction is what buys digits.
"""

VERTEX_SLACK = 1e-10
"""The share of a row's terms by which a vertex may break it."""
SWING_SLACK = 2e-13
"""The same for a column that takes both signs, whose terms may cancel in a mean of vertices."""
FARTHEST = 1e15
"""HiGHS is given no bound of more units than this."""


@dataclass(frozen=True)
class Proposal:
    """A vertex that meets the constraints, and duals that may show it to be the best."""

    vertex: Array
    duals: Array


class LinearProgram:
    """Each solve starts from the last one's basis. `box` has bounds that enclose the set."""

    def __init__(self, constraints: Constraints, box: Constraints, units: Array) -> None:
        import highspy

        held = self._constraints = constraints
        self._slack = np.where((box.lower < 0) & (box.upper > 0), SWING_SLACK, VERTEX_SLACK)
        self._status, self._rest = highspy.HighsModelStatus, highspy.HighsBasisStatus
        self._indices = np.arange(len(held.lower), dtype=np.int32)
        self._highs = highspy.Highs()
        self._last = np.zeros(len(held.lower))
        for name, value in OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.setOptionValue("simplex_iteration_limit", 1000 + 50 * len(held.values))
        self._tolerate(ATTEMPTS[0][1])
        self._presolve(len(held.values) > LARGE)

        # A column that is fixed at 0 has no size, and must not set that of its rows.
        kept = np.flatnonzero(((held.lower != 0) | (held.upper != 0))[held.columns])
        kept = kept[np.argsort(held.columns[kept], kind="stable")]
        rows, columns = held.rows[kept], held.columns[kept]
        terms = held.values[kept] * units[columns]
        self._units = units
        self._row_units = row_units(rows, terms, len(held.row_lower))
        model = highspy.HighsLp()
        model.num_col_ = len(held.lower)
        model.num_row_ = len(held.row_lower)
        model.col_cost_ = np.zeros(model.num_col_)
        needed = without_idle_bounds(held, box)
        model.col_lower_, model.col_upper_ = _in_units(needed.lower, needed.upper, units)
        sides = _in_units(held.row_lower, held.row_upper, self._row_units)
        model.row_lower_, model.row_upper_ = sides
        model.a_matrix_.start_ = np.searchsorted(columns, np.arange(model.num_col_ + 1))
        model.a_matrix_.index_ = rows
        model.a_matrix_.value_ = terms / self._row_units[rows]
        if self._highs.passModel(model) == highspy.HighsStatus.kError:
            raise ArithmeticError("HiGHS refuses the constraints")

    def propose(self, direction: Array) -> Proposal | None:
        """HiGHS's answer, or None if it has none that meets the constraints."""
        held = self._constraints
        stretch = self._run(direction * self._units)
        if stretch is None:
            return None
        solution = self._highs.getSolution()
        found = np.array(solution.col_value) * self._units
        if self._breaks(vertex := held.clipped(found)):
            found = self._refined(found, np.array(solution.row_value) * self._row_units)
            # What should be 0 is often just rounding, and a row may have no other terms.
            cleaned = found * (np.abs(found) > 1e-13 * self._units)
            sound = [x for x in map(held.clipped, (found, cleaned)) if not self._breaks(x)]
            if not sound:
                return None
            vertex = sound[0]
        return Proposal(vertex, np.array(solution.row_dual) * stretch / self._row_units)

    def conflict(self) -> Array | None:
        """Duals that may show the set to be empty, if that is what `propose` has just found."""
        is_empty = self._highs.getModelStatus() == self._status.kInfeasible
        if not (is_empty and hasattr(self._highs, "getDualRay")):  # Not in 1.8.
            return None
        _, exists, ray = self._highs.getDualRay()
        return np.array(ray) / self._row_units if exists else None

    def ray(self) -> Array | None:
        """A way that may have no end, if that is what `propose` has just found."""
        is_unbounded = self._highs.getModelStatus() == self._status.kUnbounded
        if not (is_unbounded and hasattr(self._highs, "getPrimalRay")):  # Not in 1.8.
            return None
        _, exists, ray = self._highs.getPrimalRay()
        return np.array(ray) * self._units if exists else None

    def solve_precisely(self, direction: Array) -> tuple[Array, float]:
        """The best vertex and a lower bound on its value, from where `propose` stopped."""
        held = self._constraints
        if len(held.values) > LARGE and not self._highs.getBasis().valid:
            self._presolve(False)  # It leaves no basis when it finds no optimum.
            self._highs.run()
        vertex, least = minimize(held, direction, self._basis())
        vertex = held.clipped(vertex)
        for row in held.broken_rows(vertex, VERTEX_SLACK * np.abs(vertex)):
            raise ProblemError(
                f"{held.row(row)} of the polytope cannot be met within rounding error; "
                "remove it if other rows imply it, or bring its terms closer in size"
            )
        return vertex, least

    def _refined(self, x: Array, totals: Array) -> Array:
        """x after a step of iterative refinement, which makes it accurate in small rows too."""
        held = self._constraints
        residuals = (totals - held.row_sums(held.values * x[held.columns])) / self._row_units
        can_solve = hasattr(self._highs, "getBasisSolve") and self._highs.getNumNz()  # Not in 1.8.
        if not (can_solve and residuals.any()):
            return x
        largest = np.abs(residuals).max()
        basic = self._highs.getBasicVariables()[1]
        changes = self._highs.getBasisSolve(residuals / largest)[1]
        columns = basic[basic >= 0]
        refined = x.copy()
        refined[columns] += changes[basic >= 0] * largest * self._units[columns]
        return refined

    def _breaks(self, vertex: Array) -> bool:
        # Where a row's large terms cancel, a share of them could hide the whole of a small one.
        most = 1e-7 * self._row_units
        return len(self._constraints.broken_rows(vertex, self._slack * np.abs(vertex), most)) > 0

    def _basis(self) -> Basis:
        held, basis = self._constraints, self._highs.getBasis()
        lower = np.append(held.lower, held.row_lower)
        upper = np.append(held.upper, held.row_upper)
        values, basic = np.clip(0.0, lower, upper), set()
        for j, status in enumerate([*basis.col_status, *basis.row_status] if basis.valid else ()):
            if status == self._rest.kBasic:
                basic.add(j)
            elif status != self._rest.kZero:
                bound = upper[j] if status == self._rest.kUpper else lower[j]
                values[j] = bound if np.isfinite(bound) else values[j]
        return Basis(basic, values, np.append(self._units, self._row_units))

    def _run(self, costs: Array) -> float | None:
        """How many times longer `costs` are than those HiGHS was given, if it found an optimum."""
        highs, largest = self._highs, float(np.abs(costs).max()) or 1.0
        if len(self._constraints.values) > LARGE:
            last = self._last
            self._last = costs / (np.linalg.norm(costs) or 1.0)
            highs.setOptionValue("simplex_strategy", PRIMAL if last @ self._last > 0.99 else DUAL)
        for attempt, (length, tolerance) in enumerate(ATTEMPTS):
            highs.changeColsCost(len(costs), self._indices, costs / largest * length)
            if attempt:
                self._start_afresh(tolerance)
            highs.run()
            status = highs.getModelStatus()
            if attempt:
                self._tolerate(ATTEMPTS[0][1])
            if status == self._status.kOptimal:
                return largest / length
        return None

    def _start_afresh(self, tolerance: float) -> None:
        if self._highs.getModelStatus() == self._status.kNotset:
            # HiGHS will not run on one thread once the program has started its pool with more.
            self._highs.setOptionValue("threads", 0)
        self._highs.clearSolver()
        self._tolerate(tolerance)

    def _presolve(self, is_wanted: bool) -> None:
        """Only a solve that has no basis to start from is affected."""
        self._highs.setOptionValue("presolve", "on" if is_wanted else "off")

    def _tolerate(self, tolerance: float) -> None:
        self._highs.setOptionValue("primal_feasibility_tolerance", tolerance)
        self._highs.setOptionValue("dual_feasibility_tolerance", tolerance)


def without_idle_bounds(held: Constraints, box: Constraints) -> Constraints:
    """The same set, with no bound that lies outside a box around it."""
    lower = np.where(box.lower > held.lower, -np.inf, held.lower)
    return replace(held, lower=lower, upper=np.where(box.upper < held.upper, np.inf, held.upper))


def _in_units(lower: Array, upper: Array, units: Array) -> tuple[Array, Array]:
    with np.errstate(over="ignore"):
        lower = np.minimum(lower / units, FARTHEST)
        upper = np.maximum(upper / units, -FARTHEST)
    return np.where(lower < -FARTHEST, -np.inf, lower), np.where(upper > FARTHEST, np.inf, upper)
