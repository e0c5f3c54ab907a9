import math

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import ProblemError
from .table import TableCost, TargetSums


class Poisson(TableCost):
    """mean(exp(a·x) − b a·x), for counts b whose expected value is exp(a·x)."""

    target = "counts"
    effect = "rate ratio"

    def constant_loss(self, sums: TargetSums) -> float:
        return sums.mean * (1 - math.log(sums.mean)) if sums.mean > 0 else 0.0

    def _read_targets(self, b: ArrayLike) -> Array:
        if (counts := super()._read_targets(b)).min() < 0:
            raise ProblemError(f"b holds {counts.min():g}, but counts cannot be negative")
        return counts

    def _loss(self, predictions: Array) -> tuple[Array, Array]:
        expected = np.exp(predictions)
        return expected - self._targets * predictions, expected - self._targets

    def _second_derivatives(self, predictions: Array) -> Array:
        return np.exp(predictions)

    @staticmethod
    def inverse_link(predictions: Array) -> Array:
        return np.exp(predictions)

    def _least_losses(self) -> Array:
        counts = self._targets
        return counts - counts * np.log(np.where(counts > 0, counts, 1.0))
