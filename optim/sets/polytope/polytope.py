"""Any bounded polytope, with the simplex method as its oracle."""

import math
import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ....common.arrays import Array, Indices
from ....common.errors import ProblemError
from ...arguments import as_floats, as_matrix, as_shape, as_vector, is_sparse, one_for_each
from ..base import SLACK, BuiltInSet, safely_scaled
from .blocks import batches, blocks_of
from .constraints import Constraints
from .enclosure import enclosed
from .linear_program import SWING_SLACK
from .mps.reader import read_mps
from .oracle import BatchOracle


class Polytope(BuiltInSet):
    """The vectors with A_ub x ≤ b_ub, A_eq x = b_eq and lower ≤ x ≤ upper.

    Every argument is optional, but the set must be bounded and not empty. To prove that, the
    constructor finds a box around it. That takes a linear program for each column that the bounds
    and single rows leave loose, so close bounds make it quicker.

    The constraints hold as you wrote them, whatever the units of the columns. No entry is too small
    to count, and a bound such as 1e30 is a number like any other. Each row is judged by the size of
    its own *terms* at the point, Σ |aⱼ xⱼ|. `contains` allows 1e-9 of a row's terms or of a bound.
    It also allows for the rounding in a mean of vertices: 1e-14 of a column's size past a bound,
    and 6e-13 of how far a column goes both ways from 0.

    Args:
        A_ub: The inequalities' matrix, dense or SciPy sparse.
        b_ub: Their right-hand sides.
        A_eq: The equalities' matrix, dense or SciPy sparse.
        b_eq: Their right-hand sides.
        lower: The least value of each coordinate, or one number for all. By default there is none,
            so x is not nonnegative unless you say `lower=0`.
        upper: The greatest value, in the same forms.

    Attributes:
        names: The columns' names if it came from an MPS file, and otherwise None.

    Raises:
        ProblemError: The sizes do not agree, or the set is empty or unbounded. The message names
            the rows in conflict, or the unbounded column.

    Examples:
        >>> import wolfepack as wp
        >>> triangle = wp.Polytope(A_ub=[[1, 2]], b_ub=[4], lower=0)
        >>> triangle.lmo([-1.0, -3.0]), triangle.contains([3, 1])
        (array([0., 2.]), False)
    """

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
        """Read the constraints of an MPS file, and ignore its objective.

        Args:
            path: A file in the free or the fixed format, which may be compressed with gzip or
                bzip2. `docs/reference/sets.md` says how it is read.

        Returns:
            The polytope, with the columns' `names`.

        Raises:
            ProblemError: The file is bad, or its set is empty or unbounded. The message gives the
                line or the name at fault.
        """
        constraints = read_mps(Path(path))
        try:
            return cls._of(constraints)
        except ProblemError as error:
            raise ProblemError(f"{path}: {error}") from None

    @classmethod
    def _of(cls, constraints: Constraints) -> Self:
        polytope = cls.__new__(cls)
        polytope.names = constraints.column_names or None
        polytope._settle(constraints)
        return polytope

    def lmo(self, direction: Array) -> Array:
        """Return a vertex v that minimizes ⟨`direction`, v⟩.

        HiGHS solves the linear program from the last call's basis, and solves independent blocks
        apart. The vertex is then checked: it is within the bounds, and breaks no row by more than
        1e-10 of its terms. If a check fails, a simplex method in 240-digit arithmetic finishes the
        work. That is rare unless a row's terms differ by 1e12 or more, but takes seconds or longer
        with hundreds of rows. If even that vertex breaks a row, an error names the row.
        """
        direction, vertex = safely_scaled(direction)[0], np.empty(self.shape)
        for own, oracle in self._warm_oracles:
            vertex[own] = oracle.vertex(direction[own])
        return vertex

    def lower_bound(self, direction: Array) -> float:
        """Return a number that is proven to be at most ⟨`direction`, v⟩ for every v in the set.

        It comes from the dual solution and the box around the polytope, and allows for its own
        rounding, so a run's gap holds even if HiGHS is inexact. It is within 1e-9 of the least
        value's terms, unless moving a row by what `contains` allows would change that value by
        more.
        """
        direction, scale = safely_scaled(direction)
        bounds = [oracle.lower_bound(direction[own]) for own, oracle in self._warm_oracles]
        total = math.fsum(bounds)
        is_rounded_up = math.fsum([*bounds, -total]) < 0
        return (math.nextafter(total, -math.inf) if is_rounded_up else total) * scale

    def _holds(self, x: Array) -> bool:
        held, box = self.constraints, self._box
        # The rows are judged within the bounds, or a huge entry would magnify the bounds' slack.
        within = held.clipped(x)
        reach = np.minimum(np.maximum(-box.lower, box.upper), np.abs(x).max())
        if (np.abs(x - within) > SLACK * np.abs(within) + 1e-14 * reach).any():
            return False
        # A mean of vertices keeps their rounding, even where their signs cancel.
        swing = np.minimum(-box.lower, box.upper).clip(min=0)
        return not len(held.broken_rows(within, SLACK * np.abs(within) + 3 * SWING_SLACK * swing))

    @cached_property
    def _warm_oracles(self) -> list[tuple[Indices, BatchOracle]]:
        """One for each batch, with its columns."""
        blocks, oracles = blocks_of(self.constraints), []
        for batch in batches(self.constraints, blocks, blocks[: self.shape[0]]):
            oracles.append((batch.own_columns, BatchOracle(batch, batch.within(self._box))))
        return oracles

    def _settle(self, constraints: Constraints) -> None:
        """Show that the set is neither empty nor unbounded, and find a box and a point."""
        self.shape = as_shape(len(constraints.lower))
        held = self.constraints = constraints
        _require_room(held.lower, held.upper, held.column)
        _require_room(held.row_lower, held.row_upper, held.row)
        try:
            self._box, self._inside = enclosed(held)
        except ArithmeticError as error:
            raise ProblemError(f"the polytope is too badly scaled to use: {error}") from None

    def __repr__(self) -> str:
        return f"<Polytope of {len(self.constraints.row_lower)} rows and {self.shape[0]} columns>"


def _require_room(lower: Array, upper: Array, name: Callable[[int], str]) -> None:
    for index in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ProblemError(
            f"the polytope is empty: {name(int(index))} must be at least "
            f"{lower[index]:g} and at most {upper[index]:g}"
        )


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
    stored = values != 0
    return Constraints(rows[stored], columns[stored], values[stored], floors, sides, lower, upper)
