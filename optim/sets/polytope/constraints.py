"""Linear constraints as the user wrote them, and the checks of a point or a bound against them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....common.arrays import Array, Indices
from ....common.text import quoted


@dataclass(frozen=True)
class Constraints:
    """row_lower ≤ A x ≤ row_upper and lower ≤ x ≤ upper, where A[rows, columns] = values ≠ 0."""

    rows: Indices
    columns: Indices
    values: Array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    row_names: tuple[str, ...] = ()
    column_names: tuple[str, ...] = ()

    def row(self, index: int) -> str:
        """Words for a row. Without names, those of A_ub come first, and then those of A_eq."""
        if self.row_names:
            return f"row {quoted(self.row_names[index])}"
        above = int(np.isinf(self.row_lower).sum())
        return f"row {index} of A_ub" if index < above else f"row {index - above} of A_eq"

    def column(self, index: int) -> str:
        return f"column {quoted(self.column_names[index]) if self.column_names else index}"

    @cached_property
    def side_sizes(self) -> Array:
        """The size of each row's right-hand side: of the smaller, if it has two."""
        sizes: Array = np.minimum(np.abs(self.row_lower), np.abs(self.row_upper))
        return sizes

    @cached_property
    def _magnitudes(self) -> Array:
        return np.abs(self.values)

    def row_sums(self, terms: Array) -> Array:
        return np.bincount(self.rows, terms, len(self.row_lower)).astype(np.float64, copy=False)

    def column_sums(self, terms: Array) -> Array:
        return np.bincount(self.columns, terms, len(self.lower)).astype(np.float64, copy=False)

    def clipped(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def broken_rows(self, x: Array, slack: Array, most: Array | float = np.inf) -> Indices:
        """The rows that x breaks by more than `most`, or than a `slack` in each entry explains."""
        totals = self.row_sums(self.values * x[self.columns])
        allowed = self.row_sums(self._magnitudes * slack[self.columns])
        excess = np.maximum(self.row_lower - totals, totals - self.row_upper)
        return (~(excess <= np.minimum(allowed, most))).nonzero()[0]

    def has_slack_at(self, x: Array) -> bool:
        """Whether x is within the bounds, and meets every row with room to spare."""
        terms = self.values * x[self.columns]
        totals, room = self.row_sums(terms), 1e-9 * self.row_sums(np.abs(terms))
        is_slack = (self.row_lower < totals - room) & (totals + room < self.row_upper)
        return bool(is_slack.all() and (self.clipped(x) == x).all())

    def dual_bound(self, direction: Array, duals: Array) -> float:
        """A lower bound on ⟨direction, x⟩ that holds for any `duals`. Needs finite column bounds.

        It splits the direction into Aᵀ duals, bounded by the rows, and a rest, bounded by the
        columns, and allows for its own rounding (Neumaier and Shcherbina).
        """
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        usable = np.isfinite(sides)
        duals = np.where(usable, duals, 0.0).astype(np.longdouble)
        products = duals[self.rows] * self.values
        rest = direction.astype(np.longdouble)
        size = np.abs(direction).astype(np.longdouble)
        np.subtract.at(rest, self.columns, products)
        np.add.at(size, self.columns, np.abs(products))
        epsilon = np.finfo(np.longdouble).eps
        doubt = epsilon * size * (1 + np.bincount(self.columns, minlength=len(size)))
        corners = [rest * bound - doubt * np.abs(bound) for bound in (self.lower, self.upper)]
        terms = np.concatenate([duals[usable] * sides[usable], np.minimum(*corners)])
        bound = terms.sum() - epsilon * len(terms) * np.abs(terms).sum()
        return float(np.nextafter(float(bound), -np.inf)) if bound else 0.0

    def shortfall(self, direction: Array, x: Array, duals: Array) -> float:
        """⟨direction, x⟩ less `dual_bound`, quickly, and with what may be rounding left out."""
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        usable = np.isfinite(sides)
        rest = direction - self.column_sums((duals * usable)[self.rows] * self.values)
        rest *= np.abs(rest) > 1e-12 * np.abs(direction)
        corner = np.where(rest > 0, self.lower, self.upper)
        return float(direction.dot(x) - duals[usable].dot(sides[usable]) - rest.dot(corner))
