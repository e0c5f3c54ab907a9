from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array, Indices, LowRank, Sparse, add
from ..common.errors import ProblemError
from ..optim.arguments import as_finite, as_matrix_shape, as_vector, require_shape
from ..optim.costs.combined import BuiltInCost, terms_of
from ..optim.names import by_row, index_along

NO_PRIVATE_RATINGS = (
    "cannot go with ratings: each belongs to one site, so the total gradient would show it"
)


class MatrixCompletion(BuiltInCost):
    """The cost of a matrix x of which some entries are known: ½ mean((x[rows, columns] − values)²).

    Minimize it in a `NuclearBall` to fill in the other entries with a matrix of low rank.

    Args:
        shape: The numbers of rows and columns of x.
        rows: The row of each known entry, counted from 0.
        columns: The column of each known entry, counted from 0.
        values: The value of each known entry, such as a rating.

    Raises:
        ProblemError: There are no entries, one is outside the shape or not finite, or the lengths
            do not agree.
    """

    def __init__(
        self, shape: tuple[int, int], rows: ArrayLike, columns: ArrayLike, values: ArrayLike
    ) -> None:
        self.shape = as_matrix_shape(shape)
        self._values = as_finite(values, "values").ravel()
        self.rows = len(self._values)  # as a table of ratings would have
        if not self.rows:
            raise ProblemError("there are no entries; every agent needs at least one")
        height, width = self.shape
        row_of = self._indices(rows, height, "rows", values)
        # Where the values have no index, the rows' is the one for the columns to follow.
        lead = rows if index_along(values, 0) is None else values
        self._entries = row_of * width + self._indices(columns, width, "columns", lead)

    def _indices(self, given: ArrayLike, length: int, what: str, lead: ArrayLike) -> Any:
        indices = as_vector(given, len(self._values), what, "value")
        if (wrong := (indices < 0) | (indices >= length) | (indices % 1 != 0)).any():
            first = wrong.argmax()
            raise ProblemError(
                f"{what}[{first}] is {indices[first]:g}, but must be a whole number "
                f"from 0 to {length - 1}"
            )
        return by_row(indices.astype(np.intp), given, lead, what, "that of the other entries")

    def __call__(self, x: Array) -> tuple[float, Array]:
        require_shape(self, x, self.shape)
        errors = np.take(x, self._entries) - self._values
        slopes = errors / len(errors)
        gradient: Any = np.bincount(self._entries, slopes, minlength=np.size(x))
        return 0.5 * float(errors.dot(slopes)), gradient.reshape(self.shape)

    def _at_factors(self, x: LowRank) -> tuple[float, Sparse]:
        """The same with no array of x's size."""
        entries, repeats, rows, columns = self._distinct
        errors = x.at(rows, columns)[repeats] - self._values
        slopes = errors / len(errors)
        sums: Any = np.bincount(repeats, slopes)
        return 0.5 * float(errors.dot(slopes)), Sparse(x.size, entries, sums)

    @cached_property
    def _distinct(self) -> tuple[Indices, ...]:
        """The distinct entries, which of them each value is at, and their rows and columns."""
        entries, repeats = np.unique(self._entries, return_inverse=True)
        return entries, repeats, *np.divmod(entries, self.shape[1])

    def __repr__(self) -> str:
        return f"<MatrixCompletion of {len(self._values)} entries of shape {self.shape}>"


def on_factors(cost: object) -> Callable[[LowRank], tuple[float, Sparse]] | None:
    """The cost as a function of factors, if it is one. A subclass may compute something else."""
    terms, constant = terms_of(cost)
    if any(type(term) is not MatrixCompletion for _, term in terms):
        return None

    def combined(x: LowRank) -> tuple[float, Any]:
        found: list[Any] = [(factor, *term._at_factors(x)) for factor, term in terms]
        value = constant + sum(factor * value for factor, value, _ in found)
        return value, reduce(add, [factor * slope for factor, _, slope in found])

    return cost._at_factors if type(cost) is MatrixCompletion else combined
