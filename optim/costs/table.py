"""What the costs of a table share: a subclass gives only the loss of a prediction."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, Indices
from ...common.errors import ProblemError
from ...common.limits import MAX_FULL_CURVATURE
from ...common.options import Options
from ..arguments import as_matrix, as_vector, is_sparse, require_shape
from ..names import by_row, in_order, names_along
from .combined import BuiltInCost

ROWS_AT_ONCE = 1024
SPARSE_PRODUCT_DENSITY = 0.03  # Above it, a dense product is faster.

Target: TypeAlias = Literal["classes", "counts", "events", "numbers", "location", "mean"]


class TargetSums(NamedTuple):
    """Means over the rows, or a part's terms of them."""

    mean: float  # of the targets
    square: float  # of their squares
    loss_at_zero: float  # the loss at x = 0
    floor: float  # each row's least possible loss


class TableCost(BuiltInCost, ABC):
    """The mean over the rows a of A of a loss of the prediction (a − offset)·x.

    With `weights`, one for each row, it is the weighted mean.
    """

    file_keys: ClassVar[dict[str, object]] = {}
    """The keys that it adds to a problem file's `[cost]`, with values for the contract test."""
    target: ClassVar[Target] = "numbers"
    """What the targets are. Numbers are a "location" if only the residual matters, so that they
    may be centred, and a "mean" if the best constant prediction is also their mean."""
    effect: ClassVar[str] = ""
    """What a study reports of a coefficient. Only a loss that has one can be fitted with no set."""
    steepness: ClassVar[float] = 1.0
    """With an `effect`: a bound on the third derivative's size, as a multiple of the second."""
    _row_offsets: Array | None = None

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        table = as_matrix(A, "A")
        rows, columns = table.shape
        self.rows: int = rows
        self.shape: tuple[int, ...] = (columns,)
        if not self.rows:
            raise ProblemError("A has no rows; every agent needs at least one")
        shift, names = None, names_along(A, 1, "A")
        if offset is not None:
            shift = as_vector(offset, columns, "offset", "column of A")
            shift, names = in_order(shift, offset, names, "offset")
        if shift is not None and not is_sparse(table):
            table, shift = table - shift, None
        self._table, self._offset, self._axes = table, shift, (names,)
        what = "y" if self.target == "classes" else "b"
        self._targets: Array = by_row(self._read_targets(b), b, A, what, "the rows of A")
        each = np.ones(rows)
        if weights is not None:
            each = as_vector(weights, rows, "weights", "row of A")
            each = by_row(each, weights, A, "weights", "the rows of A")
        if each.min() < 0 or not 0 < (total := float(each.sum())) < np.inf:
            raise ProblemError("weights must be 0 or more, and not all 0")
        self.weight, self._shares = total, each / total
        if not each.all():  # Or the infinite loss of such a row would make the mean NaN.
            vars(self).update(vars(self.of_rows(np.flatnonzero(each))))

    def of_rows(self, rows: Indices) -> Self:
        """The part of the cost that those rows make up."""
        part = copy.copy(self)
        part._table, part.rows = self._table[rows], len(rows)
        part._targets, part._shares = self._targets[rows], self._shares[rows]
        part._row_offsets = None if self._row_offsets is None else self._row_offsets[rows]
        return part

    def with_row_offsets(self, offsets: Array) -> Self:
        """The cost with a number added to each row's prediction."""
        twin = copy.copy(self)
        twin._row_offsets = offsets
        return twin

    def restricted(self, rows: Indices, zeroed: Sequence[int], factor: float) -> Self:
        """`factor` times the part that those rows make up, with 0 in the `zeroed` columns."""
        part, mask = self.of_rows(rows), np.ones(self.shape)
        mask[list(zeroed)] = 0.0
        table = part._table
        part._table = table.multiply(mask).tocsr() if is_sparse(table) else table * mask
        part._offset = None if self._offset is None else self._offset * mask
        part._shares = factor * part._shares
        return part

    @property
    def contents(self) -> tuple[Any, Array, Array]:
        """The rows, their targets, and their shares of the mean."""
        return self._table, self._targets, self._shares

    @property
    def share(self) -> float:
        """Of the whole cost, if this is a part."""
        return float(self._shares.sum())

    def scores(self, x: Array) -> tuple[float, float]:
        """The loss at x; and the share of labels that are wrong, or the mean squared error."""
        predictions = self._predictions(x)
        errors = self._errors(predictions)
        return float(self._shares @ self._loss(predictions)[0]), float(self._shares @ errors)

    @property
    def floor(self) -> float:
        """The mean of each row's least possible loss. The rest of a value is half the deviance."""
        return float(self._shares @ self._least_losses())

    def target_moments(self, centre: float = 0.0) -> tuple[float, float]:
        """The means of the targets' distances from `centre`, and of the squares of those."""
        distances = self._targets - centre
        return float(self._shares @ distances), float(self._shares @ distances**2)

    def target_sums(self) -> TargetSums:
        return TargetSums(*self.target_moments(), self.scores(np.zeros(self.shape))[0], self.floor)

    def constant_loss(self, sums: TargetSums) -> float:
        """That of the best constant prediction if the sums tell it, or else that of x = 0."""
        return sums.loss_at_zero

    @staticmethod
    def inverse_link(predictions: Array) -> Array:
        """The expected target at each a·x; for classes, the probability of the positive one."""
        return predictions

    def _errors(self, predictions: Array) -> Array:
        return (self.inverse_link(predictions) - self._targets) ** 2

    def _least_losses(self) -> Array:
        return np.zeros(self.rows)

    def _read_targets(self, b: ArrayLike) -> Array:
        return as_vector(b, self.rows, "b", "row of A")

    @classmethod
    def read_arguments(cls, keys: Options) -> dict[str, Any]:
        """The constructor's arguments that `file_keys` give. All parties must agree on them."""
        return {}

    @abstractmethod
    def _loss(self, predictions: Array) -> tuple[Array, Array]:
        """The loss of each prediction, and its slope."""

    @abstractmethod
    def _second_derivatives(self, predictions: Array) -> Array:
        """The loss's curvature in each prediction."""

    def __call__(self, x: Array) -> tuple[float, Array]:
        losses, slopes = self._loss(self._predictions(x))
        slopes = self._shares * slopes
        gradient = self._transposed @ slopes
        if self._offset is not None:
            gradient -= slopes.sum() * self._offset
        return float(self._shares @ losses), gradient

    def curvature(self, x: Array) -> Array:
        """Return the Hessian at `x`; only its diagonal if the table has many columns."""
        if self.shape[0] <= MAX_FULL_CURVATURE:
            return self.hessian_block(x, np.arange(self.shape[0]))
        return self._squares(self._row_weights(x))

    def hessian_block(self, x: Array, coordinates: Indices) -> Array:
        """Return the rows and columns at those `coordinates` of the Hessian at `x`."""
        return self._products(self._row_weights(x), coordinates)

    def gradient_products(self, x: Array) -> Array:
        """The mean over the rows of ggᵀ, where g is the gradient of a row's loss."""
        slopes = self._loss(self._predictions(x))[1]
        return self._products(self._shares * slopes**2, np.arange(len(x)))

    def column_squares(self) -> Array:
        """The sum over the rows of the squares in each column, with no regard to weights."""
        return self._squares(np.ones(self.rows))

    def _squares(self, weights: Array) -> Array:
        table = self._table
        if not is_sparse(table):
            return np.asarray(np.einsum("ij,ij,i->j", table, table, weights))
        diagonal = table.power(2).T @ weights
        if (offset := self._offset) is not None:
            diagonal -= (2 * (table.T @ weights) - weights.sum() * offset) * offset
        return np.asarray(np.maximum(diagonal, 0.0))

    def _products(self, weights: Array, coordinates: Indices) -> Array:
        """The weighted sum over the rows of aaᵀ, in those columns."""
        table, size = self._table, len(coordinates)
        offset = np.zeros(size) if self._offset is None else self._offset[coordinates]
        if is_sparse(table):
            table = table[:, coordinates].tocsr()
            coordinates = np.arange(size)
            if table.nnz < SPARSE_PRODUCT_DENSITY * self.rows * size:
                cross = np.outer(table.T @ weights - 0.5 * weights.sum() * offset, offset)
                uncentred = (table.T @ table.multiply(weights[:, None])).toarray()
                return np.asarray(uncentred - cross - cross.T)
        total, roots = np.zeros((size, size)), np.sqrt(weights)[:, None]
        is_all = np.array_equal(coordinates, np.arange(table.shape[1]))
        for first in range(0, self.rows, ROWS_AT_ONCE):
            span = slice(first, first + ROWS_AT_ONCE)
            if is_sparse(table):
                rows = table[span].toarray() - offset
            else:
                rows = table[span] if is_all else table[span].take(coordinates, 1)
            rows = rows * roots[span]
            total += rows.T @ rows
        return total

    def _row_weights(self, x: Array) -> Array:
        return self._second_derivatives(self._predictions(x)) * self._shares

    def _predictions(self, x: Array) -> Array:
        require_shape(self, x, self.shape)
        predictions: Array = self._table @ x
        if self._offset is not None:
            predictions -= self._offset @ x
        if self._row_offsets is not None:
            predictions += self._row_offsets
        return predictions

    @cached_property
    def _transposed(self) -> Any:
        # A view, but SciPy takes longer to make it than to multiply by a small table.
        return self._table.T

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_transposed"}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.rows} rows and {self.shape[0]} columns>"
