"""The types of arrays, and compact forms for points and gradients that would be too large."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Shape: TypeAlias = tuple[int, ...]
ENTRIES_AT_ONCE = 1024  # so that the rows gathered for them stay in the processor's cache


@dataclass(frozen=True, eq=False)
class LowRank:
    """The matrix `left @ right.T`."""

    left: Array
    right: Array

    @classmethod
    def zero(cls, shape: Shape) -> Self:
        return cls(np.zeros((shape[0], 0)), np.zeros((shape[1], 0)))

    @classmethod
    def of(cls, matrix: Array) -> Self:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        kept = values > 1e-14 * values[0]
        return cls(left[:, kept] * values[kept], np.ascontiguousarray(right[kept].T))

    @property
    def shape(self) -> Shape:
        return len(self.left), len(self.right)

    @property
    def size(self) -> int:
        return len(self.left) * len(self.right)

    @property
    def nbytes(self) -> int:
        return self.left.nbytes + self.right.nbytes

    def at(self, rows: Indices, columns: Indices) -> Array:
        entries = np.empty(len(rows))
        for first in range(0, len(rows), ENTRIES_AT_ONCE):
            span = slice(first, first + ENTRIES_AT_ONCE)
            factors = self.left.take(rows[span], axis=0), self.right.take(columns[span], axis=0)
            np.einsum("ij,ij->i", *factors, out=entries[span])
        return entries

    def singular_values(self) -> Array:
        if not self.left.size:
            return np.zeros(0)
        left, right = (np.asarray(np.linalg.qr(side, "r")) for side in (self.left, self.right))
        return np.asarray(np.linalg.svd(left @ right.T, compute_uv=False))


@dataclass(frozen=True, eq=False)
class Sparse:
    """A vector that is 0 but at `indices`, which ascend. A 0 among the `values` keeps its place."""

    size: int
    indices: Indices
    values: Array

    @property
    def shape(self) -> Shape:
        return (self.size,)

    def __rmul__(self, factor: float) -> "Sparse":
        return Sparse(self.size, self.indices, factor * self.values)


Point: TypeAlias = Array | LowRank
Gradient: TypeAlias = Array | Sparse


def dense(vector: Array | LowRank | Sparse) -> Array:
    """All the entries; those of factors come flat."""
    if isinstance(vector, np.ndarray):
        return vector
    if isinstance(vector, LowRank):
        return (vector.left @ vector.right.T).ravel()
    entries = np.zeros(vector.size)
    entries[vector.indices] = vector.values
    return entries


def symmetric(triangle: Array, side: int) -> Array:
    """The matrix whose lower triangle has those entries, row by row."""
    matrix, lower = np.empty((side, side)), np.tri(side, dtype=bool)
    matrix[lower] = matrix.T[lower] = triangle
    return matrix


def add(first: Gradient, second: Gradient) -> Gradient:
    if not (isinstance(first, Sparse) and isinstance(second, Sparse)):
        return dense(first) + dense(second)
    indices = np.concatenate([first.indices, second.indices])
    order = indices.argsort(kind="stable")  # It merges two ascending runs in one pass.
    indices = indices[order]
    values = np.concatenate([first.values, second.values])[order]
    starts = np.flatnonzero(np.diff(indices, prepend=-1))
    return Sparse(first.size, indices[starts], np.add.reduceat(values, starts))
