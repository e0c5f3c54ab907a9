"""Linear constraints, and a HiGHS model that minimizes one direction after another over them."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...base import Array

OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 4,  # Primal: the last vertex stays feasible when the direction changes.
    "small_matrix_value": 1e-12,
    "no_unnecessary_rebuild_refactor": False,  # Updated factors drift, over many solves, by 1e-8.
}

ATTEMPTS = ((1e4, 1e-10), (1.0, 1e-9), (1.0, 1e-7))
"""The direction's largest entry and HiGHS's tolerances, from the most accurate to the most robust.

The tolerances are absolute and go no lower than 1e-10, so a longer direction is what buys digits.
"""


class Empty(Exception):
    """No point meets the constraints."""


class Unbounded(Exception):
    """The direction has no minimum."""


@dataclass(frozen=True)
class Constraints:
    """row_lower ≤ A x ≤ row_upper and lower ≤ x ≤ upper, where A[rows, columns] = values."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: Array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array

    def equilibrated(self) -> Self:
        """The same set with each row's largest entry near 1. Powers of two lose no bits."""
        largest = np.zeros(len(self.row_lower))
        np.maximum.at(largest, self.rows, np.abs(self.values))
        powers = -np.frexp(largest)[1]
        return replace(
            self,
            values=np.ldexp(self.values, powers[self.rows]),
            row_lower=np.ldexp(self.row_lower, powers),
            row_upper=np.ldexp(self.row_upper, powers),
        )

    @property
    def bounds(self) -> tuple[Array, ...]:
        return self.lower, self.upper, self.row_lower, self.row_upper

    def unit(self) -> float:
        """A power of two in which to measure x: 1, unless every bound is tiny or every one huge."""
        sizes = np.abs(np.concatenate(self.bounds))
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        typical = np.clip(1.0, sizes.min(), sizes.max()) if len(sizes) else 1.0
        return math.ldexp(0.5, math.frexp(typical)[1])

    def dual_bound(self, direction: Array, duals: Array) -> float:
        """A lower bound on ⟨direction, x⟩ that holds for any `duals`. Needs finite column bounds.

        It splits the direction into Aᵀ duals, bounded by the rows, and a rest, bounded by the
        columns, and allows for its own rounding (Neumaier and Shcherbina).
        """
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        usable = np.isfinite(sides)
        duals = np.where(usable, duals, 0.0).astype(np.longdouble)
        products = duals[self.rows] * self.values
        rest, size = direction.astype(np.longdouble), np.abs(direction).astype(np.longdouble)
        np.subtract.at(rest, self.columns, products)
        np.add.at(size, self.columns, np.abs(products))
        epsilon = np.finfo(np.longdouble).eps
        doubt = epsilon * size * (1 + np.bincount(self.columns, minlength=len(size)))
        corners = [rest * bound - doubt * np.abs(bound) for bound in (self.lower, self.upper)]
        terms = np.concatenate([duals[usable] * sides[usable], np.minimum(*corners)])
        bound = terms.sum() - epsilon * len(terms) * np.abs(terms).sum()
        return float(np.nextafter(float(bound), -np.inf)) if bound else 0.0


class LinearProgram:
    """Each solve starts from the last one's basis."""

    def __init__(self, constraints: Constraints) -> None:
        import highspy

        self._status = highspy.HighsModelStatus
        self._indices = np.arange(len(constraints.lower), dtype=np.int32)
        self._highs = highspy.Highs()
        for name, value in OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._tolerate(ATTEMPTS[0][1])
        model = highspy.HighsLp()
        model.num_col_, model.num_row_ = len(constraints.lower), len(constraints.row_lower)
        model.col_cost_ = np.zeros(model.num_col_)
        self._unit = constraints.unit()
        bounds = (bound / self._unit for bound in constraints.bounds)
        model.col_lower_, model.col_upper_, model.row_lower_, model.row_upper_ = bounds
        order = np.argsort(constraints.columns, kind="stable")
        starts = np.searchsorted(constraints.columns[order], np.arange(model.num_col_ + 1))
        model.a_matrix_.start_ = starts
        model.a_matrix_.index_ = constraints.rows[order]
        model.a_matrix_.value_ = constraints.values[order]
        if self._highs.passModel(model) == highspy.HighsStatus.kError:
            raise ArithmeticError("HiGHS refuses the constraints; a bound may be beyond 1e20")

    def vertex(self, direction: Array) -> Array:
        return np.array(self._solve(direction)[0].col_value, dtype=np.float64) * self._unit

    def duals(self, direction: Array) -> Array:
        solution, stretch = self._solve(direction)
        return np.array(solution.row_dual, dtype=np.float64) * stretch

    def _solve(self, direction: Array) -> tuple[Any, float]:
        """HiGHS's solution, and how many times longer `direction` is than the one it was given."""
        highs, largest = self._highs, float(np.abs(direction).max()) or 1.0
        for attempt, (length, tolerance) in enumerate(ATTEMPTS):
            highs.changeColsCost(len(direction), self._indices, direction / largest * length)
            if attempt:
                self._start_afresh(tolerance)
            highs.run()
            status = highs.getModelStatus()
            if attempt:
                self._tolerate(ATTEMPTS[0][1])
            if status == self._status.kOptimal:
                return highs.getSolution(), largest / length
        if status == self._status.kInfeasible:
            raise Empty
        if status in (self._status.kUnbounded, self._status.kUnboundedOrInfeasible):
            raise Unbounded
        raise ArithmeticError(f"HiGHS gave up: {highs.modelStatusToString(status)}")

    def _start_afresh(self, tolerance: float) -> None:
        if self._highs.getModelStatus() == self._status.kNotset:
            # HiGHS will not run on one thread once the program has started its pool with more.
            self._highs.setOptionValue("threads", 0)
        self._highs.clearSolver()
        self._tolerate(tolerance)

    def _tolerate(self, tolerance: float) -> None:
        self._highs.setOptionValue("primal_feasibility_tolerance", tolerance)
        self._highs.setOptionValue("dual_feasibility_tolerance", tolerance)
