import copy
import math
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import ProblemError
from ..arguments import as_finite, one_for_each, require_unmasked
from .combined import Combined, costs_in
from .table import TableCost, TargetSums


class Logistic(TableCost):
    """The cost of logistic regression: mean(log(1 + exp(−y a·x))) over the rows a of a table.

    The agents must hold two labels between them, and the greater stands for y = +1. An agent whose
    rows all have one label learns its class from the others. Agents may differ in their pairs only
    among the labels that tell their own class: −1, 0, False and "no" are negative, and 1, True and
    "yes" are positive.

    Args:
        A: The features, as in `LeastSquares`.
        y: The label of each row: numbers, truth values or text.
        offset: As in `LeastSquares`.
        weights: As in `LeastSquares`.

    Raises:
        ProblemError: A value is missing, the sizes do not agree, there are more than two labels, or
            y has ordered categories that sort in another order than their own.

    Examples:
        >>> import numpy as np
        >>> import wolfepack as wp
        >>> value, gradient = wp.Logistic([[2.0], [-1.0]], ["yes", "no"])(np.zeros(1))
        >>> round(value, 4), gradient
        (0.6931, array([-0.75]))
    """

    target = "classes"
    effect = "odds ratio"
    _labels: tuple[Any, ...] = ()  # in ascending order
    _is_settled = True

    def __init__(
        self,
        A: Any,
        y: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(A, y, offset=offset, weights=weights)

    def _read_targets(self, b: ArrayLike) -> Array:
        require_unmasked(b, "y")
        # As objects, since NumPy would turn a list of text and NaN into text alone.
        given = np.asarray(b, object if isinstance(b, list | tuple) else None)
        labels = one_for_each(given, self.rows, "y", "row of A")
        self._labels = classes = _classes(labels)
        _require_ascending(getattr(b, "dtype", None), classes)
        self._is_settled = len(classes) == 2 or classes[0] in (-1, 0, 1)
        if len(classes) == 1:
            return np.full(self.rows, 1.0 if classes[0] == 1 else -1.0)
        return np.where(labels == classes[1], 1.0, -1.0)

    def _loss(self, predictions: Array) -> tuple[Array, Array]:
        if not self._is_settled:
            raise ProblemError(
                f"y holds only the label {self._labels[0]!r}, which could be either class; hand "
                "this cost to solve as it is, or label the classes -1 and 1, or 0 and 1"
            )
        errors = -(self._targets * predictions)
        losses = np.log1p(np.exp(-np.abs(errors))) + np.maximum(errors, 0.0)
        return losses, -self._targets * np.exp(errors - losses)

    def constant_loss(self, sums: TargetSums) -> float:
        shares = 0.5 + sums.mean / 2, 0.5 - sums.mean / 2
        return -sum(share * math.log(share) for share in shares if share > 0)

    @staticmethod
    def inverse_link(predictions: Array) -> Array:
        return np.asarray(np.exp(-np.logaddexp(0, -predictions)))

    def _errors(self, predictions: Array) -> Array:
        return np.where((predictions > 0) == (self._targets > 0), 0.0, 1.0)

    def _second_derivatives(self, predictions: Array) -> Array:
        odds = np.exp(-np.abs(predictions))
        return np.asarray(odds / (1.0 + odds) ** 2)


def labels_of(cost: object) -> tuple[Any, ...]:
    """The labels of a logistic cost, or of those in a sum, the negative class first."""
    held = [term._labels for term in costs_in(cost) if isinstance(term, Logistic)]
    labels = tuple(dict.fromkeys(label for each in held for label in each))
    pair = max(held, key=len, default=())
    return pair if len(pair) == len(labels) else _classes(np.array(labels, object))


def with_signs(cost: Any, signs: list[float]) -> Any:
    """A copy of the cost in which each of its labels stands for that y."""
    if type(cost) is Combined:
        sign = dict(zip(labels_of(cost), signs, strict=True))
        terms = [
            (factor, with_signs(term, [sign[y] for y in own]) if (own := labels_of(term)) else term)
            for factor, term in cost.terms
        ]
        return Combined(terms, cost.constant)
    twin = copy.copy(cost)
    twin._targets = np.where(cost._targets > 0, signs[-1], signs[0])
    twin._is_settled = True
    twin._labels = cost._labels[::-1] if signs[0] > signs[-1] else cost._labels
    return twin


def _classes(labels: Any) -> tuple[Any, ...]:
    if labels.dtype.kind in "fcmM" or all(isinstance(label, Number) for label in labels):
        as_finite(labels, "y")
    try:
        found = set(labels.tolist())
        if any(label is None or label != label for label in found):
            raise TypeError
        classes = sorted(found)
    except TypeError:
        raise ProblemError("y has a missing label, or mixes text with numbers") from None
    if len(classes) > 2:
        shown = ", ".join(map(repr, classes[:5])) + ", ..." * (len(classes) > 5)
        raise ProblemError(f"y has {len(classes)} labels ({shown}); the logistic cost needs two")
    return tuple(classes)


def _require_ascending(dtype: Any, classes: tuple[Any, ...]) -> None:
    """Categories with an order of their own could disagree on which label is the greater."""
    if getattr(dtype, "ordered", type(dtype).__name__ == "Enum"):
        ranked = [label for label in dtype.categories if len(classes) == 1 or label in classes]
        if ranked != sorted(ranked):
            raise ProblemError(
                f"y's categories are ordered {' < '.join(map(repr, ranked[:5]))}, but sort "
                f"otherwise; say which class is positive, as in y == {ranked[-1]!r}"
            )
