"""Ready-made costs. Each is a callable `x -> (value, gradient)` and knows the `shape` of x."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import ProblemError
from ...common.limits import MAX_FULL_CURVATURE
from ..arguments import (
    as_finite,
    as_matrix,
    as_matrix_shape,
    as_number,
    as_shape,
    as_vector,
    is_sparse,
    one_for_each,
)
from ..base import Array
from ..lanczos import generic_vector, top_eigenpair


class _TableCost(ABC):
    """The mean over the rows a of A of a loss of the prediction (a − offset)·x."""

    def __init__(self, A: Any, offset: ArrayLike | None) -> None:
        table = as_matrix(A, "A")
        rows, columns = table.shape
        self.rows: int = rows
        self.shape: tuple[int, ...] = (columns,)
        if not self.rows:
            raise ProblemError("A has no rows; every agent needs at least one")
        shift = None if offset is None else as_vector(offset, columns, "offset", "column of A")
        if shift is not None and not is_sparse(table):
            table, shift = table - shift, None
        self._table, self._offset = table, shift

    @abstractmethod
    def _loss(self, predictions: Array) -> tuple[float, Array]:
        """The summed loss, and its slope in each prediction."""

    @abstractmethod
    def _second_derivatives(self, predictions: Array) -> Array:
        """The loss's curvature in each prediction."""

    def __call__(self, x: Array) -> tuple[float, Array]:
        total, slopes = self._loss(self._predictions(x))
        gradient = self._transposed @ slopes
        if self._offset is not None:
            gradient -= slopes.sum() * self._offset
        gradient /= self.rows
        return float(total) / self.rows, gradient

    def curvature(self, x: Array) -> Array:
        """The Hessian at x; only its diagonal beyond `MAX_FULL_CURVATURE` columns."""
        table, bends = self._table, self._second_derivatives(self._predictions(x)) / self.rows
        is_full = self.shape[0] <= MAX_FULL_CURVATURE
        if not is_sparse(table):
            if is_full:
                return np.asarray((table.T * bends) @ table)
            return np.asarray(np.einsum("ij,ij,i->j", table, table, bends))
        offset = np.zeros(self.shape) if self._offset is None else self._offset
        centre = table.T @ bends - 0.5 * bends.sum() * offset
        if is_full:
            cross = np.outer(centre, offset)
            uncentred = (table.T @ table.multiply(bends[:, None])).toarray()
            return np.asarray(uncentred - cross - cross.T)
        return np.asarray(np.maximum(table.power(2).T @ bends - 2 * centre * offset, 0.0))

    def _predictions(self, x: Array) -> Array:
        _require_shape(self, x, self.shape)
        predictions: Array = self._table @ x
        if self._offset is not None:
            predictions -= self._offset @ x
        return predictions

    @cached_property
    def _transposed(self) -> Any:
        # A view, but SciPy takes longer to make it than to multiply by a small table.
        return self._table.T

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_transposed"}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.rows} rows and {self.shape[0]} columns>"


class LeastSquares(_TableCost):
    """½ mean((a·x − b)²)."""

    def __init__(self, A: Any, b: ArrayLike, *, offset: ArrayLike | None = None) -> None:
        super().__init__(A, offset)
        self._targets = as_vector(b, self.rows, "b", "row of A")

    def _loss(self, predictions: Array) -> tuple[float, Array]:
        residuals = predictions - self._targets
        return 0.5 * residuals.dot(residuals), residuals

    def _second_derivatives(self, predictions: Array) -> Array:
        return np.ones(self.rows)


class Huber(_TableCost):
    """The mean of ½ r² for residuals r = a·x − b up to the threshold, continued linearly beyond."""

    def __init__(
        self, A: Any, b: ArrayLike, threshold: float = 1.0, *, offset: ArrayLike | None = None
    ) -> None:
        super().__init__(A, offset)
        self._targets = as_vector(b, self.rows, "b", "row of A")
        self.threshold = as_number(threshold, "the threshold")

    def _loss(self, predictions: Array) -> tuple[float, Array]:
        residuals = predictions - self._targets
        slopes = np.minimum(np.maximum(residuals, -self.threshold), self.threshold)
        return slopes.dot(residuals - 0.5 * slopes), slopes

    def _second_derivatives(self, predictions: Array) -> Array:
        # Those of the parabola that touches the loss from above: its own are 0 for an outlier.
        return self.threshold / np.maximum(np.abs(predictions - self._targets), self.threshold)


class Logistic(_TableCost):
    """mean(log(1 + exp(−y a·x))), where the greater of the two labels stands for y = +1."""

    def __init__(self, A: Any, y: ArrayLike, *, offset: ArrayLike | None = None) -> None:
        super().__init__(A, offset)
        self._against = -_signs(one_for_each(np.asarray(y), self.rows, "y", "row of A"))

    def _loss(self, predictions: Array) -> tuple[float, Array]:
        errors = self._against * predictions
        losses = np.log1p(np.exp(-np.abs(errors))) + np.maximum(errors, 0.0)
        return losses.sum(), self._against * np.exp(errors - losses)

    def _second_derivatives(self, predictions: Array) -> Array:
        odds = np.exp(-np.abs(predictions))
        bends: Array = odds / (1.0 + odds) ** 2
        return bends


def _signs(labels: Any) -> Array:
    if labels.dtype.kind in "fc":
        as_finite(labels, "y")
    found = set(labels.tolist())
    try:
        if any(label is None or label != label for label in found):
            raise TypeError
        classes = sorted(found)
    except TypeError:
        raise ProblemError("y has a missing label, or mixes text with numbers") from None
    if len(classes) > 2:
        shown = ", ".join(map(repr, classes[:5])) + ", ..." * (len(classes) > 5)
        raise ProblemError(f"y has {len(classes)} labels ({shown}); the logistic cost needs two")
    if len(classes) == 1 and classes[0] not in (-1, 0, 1):
        raise ProblemError(
            f"y holds only the label {classes[0]!r}, which could be either class; "
            "label the classes -1 and 1, or 0 and 1"
        )
    return np.where(labels == (classes[1] if classes[1:] else 1), 1.0, -1.0)


class SquaredDistance:
    """½ ‖x − center‖²."""

    def __init__(self, center: ArrayLike) -> None:
        self.center = np.atleast_1d(as_finite(center, "center"))
        self.shape = as_shape(*self.center.shape)

    def __call__(self, x: Array) -> tuple[float, Array]:
        _require_shape(self, x, self.shape)
        away = x - self.center
        return 0.5 * float(np.vdot(away, away)), away

    def __repr__(self) -> str:
        return f"<SquaredDistance of shape {self.shape}>"


class Quadratic:
    """½ xᵀQx + cᵀx, for a Q whose symmetric part is positive semidefinite."""

    def __init__(self, Q: Any, c: ArrayLike | None = None) -> None:
        matrix = as_matrix(Q, "Q")
        rows, size = matrix.shape
        if rows != size:
            raise ProblemError(f"Q must be square, but its shape is {matrix.shape}")
        self.shape: tuple[int, ...] = (size,)
        self._matrix = 0.5 * matrix + 0.5 * matrix.T
        self._linear = np.zeros(size) if c is None else as_vector(c, size, "c", "row of Q")
        if (lowest := _negative_curvature(self._matrix)) is not None:
            raise ProblemError(
                f"Q is not positive semidefinite (it has an eigenvalue of {lowest:.3g} or less), "
                "so the cost is not convex"
            )

    def __call__(self, x: Array) -> tuple[float, Array]:
        _require_shape(self, x, self.shape)
        gradient = self._matrix @ x + self._linear
        return 0.5 * float((gradient + self._linear).dot(x)), gradient

    def curvature(self, x: Array) -> Array:
        """Q; only its diagonal beyond `MAX_FULL_CURVATURE` coordinates."""
        if self.shape[0] > MAX_FULL_CURVATURE:
            return np.array(self._matrix.diagonal())
        return np.array(self._matrix.toarray() if is_sparse(self._matrix) else self._matrix)

    def __repr__(self) -> str:
        return f"<Quadratic of {self.shape[0]} coordinates>"


def _negative_curvature(matrix: Any) -> float | None:
    """A clearly negative value of xᵀQx at a unit x, if a short search finds one."""
    size, scale = matrix.shape[0], float(abs(matrix).max()) or 1.0
    steps = max(2, min(MAX_FULL_CURVATURE, 2_000_000 // size))
    top, _ = top_eigenpair(lambda x: (matrix @ x) / -scale, generic_vector(size), steps, 1e-12)
    # The allowance covers a singular Q that was rounded to single precision.
    return -top * scale if top > 1e-6 * min(size, 100) ** 0.5 else None


class MatrixCompletion:
    """½ the mean squared error of the matrix x at the entries `x[rows, columns]`."""

    def __init__(
        self, shape: tuple[int, int], rows: ArrayLike, columns: ArrayLike, values: ArrayLike
    ) -> None:
        self.shape = as_matrix_shape(shape)
        self._values = as_finite(values, "values").ravel()
        if not len(self._values):
            raise ProblemError("there are no entries; every agent needs at least one")
        height, width = self.shape
        self._entries = self._indices(rows, height, "rows") * width
        self._entries += self._indices(columns, width, "columns")

    def _indices(self, given: ArrayLike, length: int, what: str) -> Any:
        indices = as_vector(given, len(self._values), what, "value")
        if (wrong := (indices < 0) | (indices >= length) | (indices % 1 != 0)).any():
            first = wrong.argmax()
            raise ProblemError(
                f"{what}[{first}] is {indices[first]:g}, but must be a whole number "
                f"from 0 to {length - 1}"
            )
        return indices.astype(np.intp)

    def __call__(self, x: Array) -> tuple[float, Array]:
        _require_shape(self, x, self.shape)
        errors = np.take(x, self._entries) - self._values
        slopes = errors / len(errors)
        gradient: Any = np.bincount(self._entries, slopes, minlength=np.size(x))
        return 0.5 * float(errors.dot(slopes)), gradient.reshape(self.shape)

    def __repr__(self) -> str:
        return f"<MatrixCompletion of {len(self._values)} entries of shape {self.shape}>"


def _require_shape(cost: object, x: Array, shape: tuple[int, ...]) -> None:
    if np.shape(x) != shape:
        raise ProblemError(f"{cost!r} takes an x of shape {shape}, not {np.shape(x)}")
