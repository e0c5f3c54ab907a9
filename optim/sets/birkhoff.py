from typing import ClassVar

import numpy as np

from ...common.arrays import Array
from ..arguments import as_shape
from .base import SLACK, BuiltInSet, safely_scaled


class Birkhoff(BuiltInSet):
    """The doubly stochastic matrices: no entry is negative, and each row and column sums to 1.

    Args:
        n: The number of rows, and of columns.

    Raises:
        ProblemError: `n` is not a whole number above 0.
    """

    ndim, largest_entry = 2, 1.0
    file_keys: ClassVar = {"n": 3}

    def __init__(self, n: int) -> None:
        self.shape = as_shape(n, n)

    def lmo(self, direction: Array) -> Array:
        """Return a permutation matrix v that minimizes ⟨`direction`, v⟩, by linear assignment."""
        from scipy.optimize import linear_sum_assignment

        vertex = np.zeros(self.shape)
        vertex[linear_sum_assignment(safely_scaled(direction)[0])] = 1.0
        return vertex

    def _holds(self, x: Array) -> bool:
        sums = np.concatenate([x.sum(axis=0), x.sum(axis=1)])
        return float(max(-x.min(), np.abs(sums - 1).max())) <= SLACK
