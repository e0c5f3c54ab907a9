"""The swarm's curvature H, as the measure of distance in a step.

Measuring by H makes the step independent of the costs' scale and of the columns' units.
"""

from functools import cached_property
from typing import Self

import numpy as np

from ...common.arrays import Array

RIDGE = 1e-9


class Metric:
    """A positive definite H, held in `entries` as a matrix, a diagonal, or one number."""

    def __init__(self, entries: Array) -> None:
        self.entries = entries
        self.is_full = entries.ndim == 2

    @classmethod
    def regularized(cls, matrix: Array) -> Self:
        """The metric of a curvature in any of those forms, which may be singular."""
        if matrix.ndim == 1:
            return cls(_positive(matrix))
        scale = np.sqrt(_positive(np.diag(matrix)))
        # At unit diagonal, so that the ridge means the same in every column's units.
        values, vectors = np.linalg.eigh((matrix + matrix.T) / np.outer(2 * scale, scale))
        values = np.maximum(values, RIDGE * max(values[-1], 1.0))
        return cls((vectors * values) @ vectors.T * np.outer(scale, scale))

    def times(self, vectors: Array) -> Array:
        """H applied to a vector, or to each row of a matrix."""
        return vectors @ self.entries if self.is_full else vectors * self.entries

    def part(self, index: slice | np.typing.NDArray[np.intp]) -> "Metric":
        """H on some of the coordinates."""
        if self.is_full:
            return Metric(self.entries[index][:, index])
        return Metric(self.entries[index]) if len(self.entries) > 1 else self

    @cached_property
    def diagonal_bound(self) -> Array:
        """A diagonal that is at least H."""
        if not self.is_full:
            return self.entries
        scale = np.sqrt(np.diag(self.entries))
        return np.diag(self.entries) * Metric(self.entries / np.outer(scale, scale)).largest

    @cached_property
    def largest(self) -> float:
        """H's largest eigenvalue."""
        return float((np.linalg.eigvalsh(self.entries) if self.is_full else self.entries).max())


def _positive(diagonal: Array) -> Array:
    """The diagonal, with each entry that is not positive made as small as the smallest that is."""
    positive = diagonal[diagonal > 1e-30 * diagonal.max()] if diagonal.max() > 0 else np.ones(1)
    return diagonal.clip(min=positive.min())
