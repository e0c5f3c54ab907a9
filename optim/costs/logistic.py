from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import ProblemError
from ..arguments import as_finite, one_for_each
from ..base import Array
from .table import TableCost


class Logistic(TableCost):
    """mean(log(1 + exp(−y a·x))), where the greater of the two labels stands for y = +1."""

    target = "classes"

    def __init__(self, A: Any, y: ArrayLike, *, offset: ArrayLike | None = None) -> None:
        super().__init__(A, y, offset=offset)

    def _read_targets(self, b: ArrayLike) -> Array:
        return _signs(one_for_each(np.asarray(b), self.rows, "y", "row of A"))

    def _loss(self, predictions: Array) -> tuple[float, Array]:
        errors = -(self._targets * predictions)
        losses = np.log1p(np.exp(-np.abs(errors))) + np.maximum(errors, 0.0)
        return losses.sum(), -self._targets * np.exp(errors - losses)

    def _second_derivatives(self, predictions: Array) -> Array:
        odds = np.exp(-np.abs(predictions))
        return np.asarray(odds / (1.0 + odds) ** 2)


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
