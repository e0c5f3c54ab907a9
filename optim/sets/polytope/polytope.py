"""Any bounded polytope, with the simplex method as its oracle."""

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ....common.errors import ProblemError
from ...arguments import as_floats, as_matrix, as_shape, as_vector, is_sparse, one_for_each
from ...base import Array
from ..base import SLACK, BuiltInSet, safely_scaled
from .linear_program import Constraints, Empty, LinearProgram, Unbounded
from .mps import read_mps

MAX_GROUPS = 64


class Polytope(BuiltInSet):
    """A_ub x ≤ b_ub, A_eq x = b_eq and lower ≤ x ≤ upper. A bound left out is infinite."""

    names: tuple[str, ...] | None = None

    def __init__(
        self,
        A_ub: Any = None,
        b_ub: ArrayLike | None = None,
        A_eq: Any = None,
        b_eq: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> None:
        blocks = {"ub": _block(A_ub, b_ub, "ub"), "eq": _block(A_eq, b_eq, "eq")}
        given = {kind: block for kind, block in blocks.items() if block is not None}
        self._settle(_stacked(given, _bound(lower, "lower", -1), _bound(upper, "upper", 1)))

    @classmethod
    def from_mps(cls, path: str | os.PathLike[str]) -> Self:
        """The feasible region of an MPS file, gzipped or not. Its objective is ignored."""
        polytope = cls.__new__(cls)
        constraints, polytope.names = read_mps(Path(path))
        try:
            polytope._settle(constraints)
        except ProblemError as error:
            raise ProblemError(f"{path}: {error}") from None
        return polytope

    def lmo(self, direction: Array) -> Array:
        vertex = self._warm_program.vertex(np.asarray(direction, dtype=np.float64))
        return np.minimum(np.maximum(vertex, self._constraints.lower), self._constraints.upper)

    def lower_bound(self, direction: Array) -> float:
        scaled, scale = safely_scaled(direction)
        return self._enclosed.dual_bound(scaled, self._warm_program.duals(scaled)) * scale

    def _holds(self, x: Array) -> bool:
        held = self._constraints
        totals = np.bincount(held.rows, held.values * x[held.columns], len(held.row_lower))
        # The rows are equilibrated, so each is in the units of x.
        excesses = held.lower - x, x - held.upper, held.row_lower - totals, totals - held.row_upper
        return bool(np.concatenate(excesses).max() <= SLACK * (np.abs(x).max() or 1.0))

    @cached_property
    def _warm_program(self) -> LinearProgram:
        return LinearProgram(self._constraints)

    def _settle(self, constraints: Constraints) -> None:
        """Show that the set is neither empty nor unbounded, and find a box around it."""
        self.shape = as_shape(len(constraints.lower))
        self._constraints = constraints.equilibrated()
        lower, upper = constraints.lower, constraints.upper
        if (crossed := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
            column = int(crossed.argmax())
            raise ProblemError(
                f"the polytope is empty: {self._name(column)} must be at least "
                f"{lower[column]:g} and at most {upper[column]:g}"
            )
        try:
            self._warm_program.vertex(np.zeros(self.shape))
            self._enclosed = self._with_finite_bounds()
        except Empty:
            raise ProblemError("the polytope is empty: no point meets every constraint") from None
        except ArithmeticError as error:
            raise ProblemError(f"the polytope is too badly scaled to use: {error}") from None
        del self._warm_program  # So that this object and its copies give the same answers.

    def _with_finite_bounds(self) -> Constraints:
        lower, upper = self._constraints.lower.copy(), self._constraints.upper.copy()
        margin = 1e-6 * self._constraints.unit()
        for column in np.flatnonzero(np.isinf(lower) & np.isinf(upper)):
            least = self._farthest(np.array([column]), -1.0)[0]
            lower[column] = least - 0.01 * abs(least) - margin
        # No column gets farther from its one finite bound than a group of them gets in sum, so a
        # large polytope needs one solve for a group, not for a column.
        for known, unknown, sign in ((lower, upper, 1.0), (upper, lower, -1.0)):
            columns = np.flatnonzero(np.isinf(unknown))
            for group in filter(len, np.array_split(columns, MAX_GROUPS)):
                room = np.abs(self._farthest(group, sign) - known[group]).sum()
                unknown[group] = known[group] + sign * (1.01 * room + margin)
        return replace(self._constraints, lower=lower, upper=upper)

    def _farthest(self, columns: Any, sign: float) -> Array:
        """These columns' values where `sign` times their sum is greatest."""
        direction = np.zeros(self.shape)
        direction[columns] = -sign
        try:
            values: Array = self._warm_program.vertex(direction)[columns]
        except Unbounded:
            if len(columns) > 1:
                for half in np.array_split(columns, 2):
                    self._farthest(half, sign)
            side = "an upper" if sign > 0 else "a lower"
            raise ProblemError(
                f"the polytope is unbounded in {self._name(columns[0])}; give it {side} bound"
            ) from None
        return values

    def _name(self, column: int) -> str:
        return f'column "{self.names[column]}"' if self.names else f"column {column}"

    def __repr__(self) -> str:
        return f"<Polytope of {len(self._constraints.row_lower)} rows and {self.shape[0]} columns>"


def _block(A: Any, b: ArrayLike | None, kind: str) -> tuple[Any, Array] | None:
    if (A is None) != (b is None):
        raise ProblemError(f"A_{kind} and b_{kind} must be given together")
    if A is None:
        return None
    matrix = as_matrix(A, f"A_{kind}")
    return matrix, as_vector(b, matrix.shape[0], f"b_{kind}", f"row of A_{kind}")


def _bound(given: ArrayLike | None, what: str, sign: int) -> Array:
    bound = as_floats(sign * np.inf if given is None else given, what)
    if np.isnan(bound).any():
        raise ProblemError(f"{what} holds NaN or None; write {sign * np.inf} for no bound")
    return bound


def _stacked(blocks: dict[str, tuple[Any, Array]], lower: Array, upper: Array) -> Constraints:
    widths = [matrix.shape[1] for matrix, _ in blocks.values()]
    if len(set(widths)) > 1:
        raise ProblemError(f"A_ub has {widths[0]} columns, but A_eq has {widths[1]}")
    (size,) = as_shape(widths[0] if widths else max(lower.size, upper.size))
    lower, upper = (
        np.full(size, one_for_each(bound, size, what, "column") if bound.ndim else bound)
        for bound, what in ((lower, "lower"), (upper, "upper"))
    )
    none = np.zeros(0, dtype=np.intp)
    parts: list[tuple[Any, ...]] = [(none, none, *np.zeros((3, 0)))]
    above = 0
    for kind, (matrix, sides) in blocks.items():
        if is_sparse(matrix):
            entries = matrix.tocoo()
            rows, columns, values = entries.row, entries.col, entries.data
        else:
            rows, columns = matrix.nonzero()
            values = matrix[rows, columns]
        floors = sides if kind == "eq" else np.full(len(sides), -np.inf)
        parts.append((rows + above, columns, values, floors, sides))
        above += len(sides)
    rows, columns, values, floors, sides = map(np.concatenate, zip(*parts, strict=True))
    return Constraints(rows, columns, values, floors, sides, lower, upper)
