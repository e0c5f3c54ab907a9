"""Feasible sets whose oracle is exact.

`lmo(direction)` is a point of the set that minimizes ⟨direction, v⟩, `project(point)` is the
nearest point of the set, and `contains(point)` forgives rounding error. No method changes or
keeps its argument, and each answer is a new array.
"""

import math
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import ProblemError
from ..arguments import as_count, as_finite, as_floats, as_radius, as_shape
from ..base import Array, FeasibleSet

SLACK = 1e-9
"""How far outside a set `contains` lets a point be, relative to the set's size."""


def safely_scaled(array: Array) -> tuple[Array, float]:
    """`array / scale` and `scale`, such that products of entries neither overflow nor vanish."""
    array = np.asarray(array, dtype=np.float64)
    if 1e-20 < np.vdot(array, array) < 1e20:
        return array, 1.0
    scale = float(np.abs(array).max()) or 1.0
    return array / scale, scale


def onto_simplex(values: Array, total: float) -> Array:
    """The nearest vector with no negative entry and this sum."""
    # Measured from the largest value, or rounding would swallow a total that is small beside it.
    shifted = values - values[values.argmax()]
    ranked = shifted.copy()
    ranked.sort()
    ranked[-1] = -total
    levels = np.add.accumulate(ranked[::-1])
    levels /= np.arange(1.0, len(ranked) + 1)
    shifted -= levels[levels.argmax()]
    nearest: Array = np.maximum(shifted, 0.0, out=shifted)
    return nearest


class BuiltInSet:
    """What the sets share: the test of a point's shape before the test of its place."""

    shape: tuple[int, ...]

    def contains(self, point: ArrayLike) -> bool:
        x = np.asarray(point, dtype=np.float64)
        return x.shape == self.shape and bool(np.isfinite(x).all()) and self._holds(x)

    def _holds(self, x: Array) -> bool:
        raise NotImplementedError


class Box(BuiltInSet):
    """lower ≤ x ≤ upper, entry by entry."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = as_floats(lower, "lower"), as_floats(upper, "upper")
        if low.shape != high.shape and low.ndim and high.ndim:
            raise ProblemError(f"the box's lower has shape {low.shape}, but upper {high.shape}")
        self.shape = as_shape(*(low.shape or high.shape or (1,)))
        self.lower = np.full(self.shape, as_finite(low, "the box's lower"))
        self.upper = np.full(self.shape, as_finite(high, "the box's upper"))
        if (crossed := self.lower > self.upper).any():
            first = tuple(np.argwhere(crossed)[0].tolist())
            raise ProblemError(
                f"the box is empty: lower{list(first)} = {self.lower[first]} is above "
                f"upper{list(first)} = {self.upper[first]}"
            )

    def lmo(self, direction: Array) -> Array:
        return np.where(np.greater(direction, 0.0), self.lower, self.upper)

    def project(self, point: Array) -> Array:
        nearest: Array = np.minimum(np.maximum(point, self.lower), self.upper)
        return nearest

    def _holds(self, x: Array) -> bool:
        slack = SLACK * np.maximum(-self.lower, self.upper)
        return bool(np.all((self.lower - slack <= x) & (x <= self.upper + slack)))

    def __repr__(self) -> str:
        lower, upper = (
            np.array2string(bound, separator=", ", threshold=6).replace("\n", "")
            for bound in (self.lower, self.upper)
        )
        return f"Box({lower}, {upper})"


class _Scaled(BuiltInSet):
    """A set of n-vectors whose size is given by a radius."""

    def __init__(self, n: int, radius: float = 1.0) -> None:
        self.shape = as_shape(n)
        self.radius = as_radius(radius)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.shape[0]}, radius={self.radius})"


class L1Ball(_Scaled):
    """‖x‖₁ ≤ radius."""

    def lmo(self, direction: Array) -> Array:
        steepest = np.abs(direction).argmax()
        vertex = np.zeros(self.shape)
        vertex[steepest] = -self.radius if direction[steepest] > 0 else self.radius
        return vertex

    def project(self, point: Array) -> Array:
        sizes = np.abs(point, dtype=np.float64)
        if np.add.reduce(sizes) <= self.radius:
            return np.array(point, dtype=np.float64)
        return np.copysign(onto_simplex(sizes, self.radius), point)

    def _holds(self, x: Array) -> bool:
        return float(np.abs(x).sum()) <= self.radius * (1 + SLACK)


class L2Ball(_Scaled):
    """‖x‖₂ ≤ radius."""

    def lmo(self, direction: Array) -> Array:
        direction, _ = safely_scaled(direction)
        norm = math.sqrt(direction.dot(direction))
        return direction * (-self.radius / norm) if norm else np.zeros(self.shape)

    def project(self, point: Array) -> Array:
        scaled, scale = safely_scaled(point)
        norm = math.sqrt(scaled.dot(scaled))
        if norm * scale <= self.radius:
            return np.array(point, dtype=np.float64)
        return scaled * (self.radius / norm)

    def _holds(self, x: Array) -> bool:
        scaled, scale = safely_scaled(x)
        return math.sqrt(scaled.dot(scaled)) * scale <= self.radius * (1 + SLACK)


class Simplex(_Scaled):
    """x ≥ 0 and Σ x = radius."""

    def lmo(self, direction: Array) -> Array:
        vertex = np.zeros(self.shape)
        vertex[np.asarray(direction).argmin()] = self.radius
        return vertex

    def project(self, point: Array) -> Array:
        return onto_simplex(np.asarray(point, dtype=np.float64), self.radius)

    def _holds(self, x: Array) -> bool:
        return float(max(-x.min(), abs(x.sum() - self.radius))) <= SLACK * self.radius


class KSparse(_Scaled):
    """The hull of the vectors with at most k entries of ±radius: ‖x‖∞ ≤ radius, ‖x‖₁ ≤ k radius."""

    def __init__(self, n: int, k: int, radius: float = 1.0) -> None:
        super().__init__(n, radius)
        self.k = as_count(k, "k")
        if self.k > n:
            raise ProblemError(f"k = {k} is more than the {n} coordinates of x")

    def lmo(self, direction: Array) -> Array:
        direction = np.asarray(direction)
        steepest = np.abs(direction).argpartition(-self.k)[-self.k :]
        vertex = np.zeros(self.shape)
        vertex[steepest] = np.copysign(self.radius, -direction[steepest])
        return vertex

    def project(self, point: Array) -> Array:
        radius, sizes = self.radius, np.abs(point, dtype=np.float64)
        capped = np.minimum(sizes, radius)
        if capped.sum() > self.k * radius:
            # Sizes drop by one level, which is within a radius of the kth largest. Their capped
            # sum is linear in that level between the knots, so interpolation finds it exactly.
            sizes -= np.partition(sizes, -self.k)[-self.k]
            near = np.sort(sizes[np.abs(sizes) < radius])
            knots = np.concatenate([near, near - radius])
            order = knots.argsort(kind="stable")[::-1]
            knots, slopes = knots[order], np.where(order < len(near), 1.0, -1.0).cumsum()
            sums = np.append(0.0, (slopes[:-1] * (knots[:-1] - knots[1:])).cumsum())
            level = np.interp((self.k - np.count_nonzero(sizes >= radius)) * radius, sums, knots)
            capped = np.minimum(np.maximum(sizes - level, 0.0), radius)
        return np.copysign(capped, point)

    def _holds(self, x: Array) -> bool:
        sizes = np.abs(x)
        return float(max(sizes.max(), sizes.sum() / self.k)) <= self.radius * (1 + SLACK)

    def __repr__(self) -> str:
        return f"KSparse({self.shape[0]}, {self.k}, radius={self.radius})"


class Birkhoff(BuiltInSet):
    """The n × n matrices with no negative entry whose rows and columns sum to 1."""

    def __init__(self, n: int) -> None:
        self.shape = as_shape(n, n)

    def lmo(self, direction: Array) -> Array:
        from scipy.optimize import linear_sum_assignment

        vertex = np.zeros(self.shape)
        vertex[linear_sum_assignment(safely_scaled(direction)[0])] = 1.0
        return vertex

    def _holds(self, x: Array) -> bool:
        sums = np.concatenate([x.sum(axis=0), x.sum(axis=1)])
        return float(max(-x.min(), np.abs(sums - 1).max())) <= SLACK

    def __repr__(self) -> str:
        return f"Birkhoff({self.shape[0]})"


class Product:
    """A flat vector whose consecutive `slices` each lie in one of `sets`.

    It has `project` and `contains` if every part does, and `lower_bound` if any part does.
    """

    def __init__(self, *sets: FeasibleSet) -> None:
        if not sets:
            raise ProblemError("a product needs at least one set")
        for part in sets:
            if not (hasattr(part, "shape") and hasattr(part, "lmo")):
                raise ProblemError(f"{part!r} is not a set: it needs `shape` and `lmo`")
        ends = list(accumulate((math.prod(part.shape) for part in sets), initial=0))
        self.sets = sets
        self.slices = tuple(slice(start, end) for start, end in pairwise(ends))
        self.shape = as_shape(ends[-1])
        if all(hasattr(part, "project") for part in sets):
            self.project = self._project
        if all(hasattr(part, "contains") for part in sets):
            self.contains = self._contains
        if any(hasattr(part, "lower_bound") for part in sets):
            self.lower_bound = self._lower_bound

    def lmo(self, direction: Array) -> Array:
        return _joined([part.lmo(piece) for part, piece in self._pieces(direction)])

    def _project(self, point: Array) -> Array:
        return _joined([part.project(piece) for part, piece in self._pieces(point)])

    def _contains(self, point: Array) -> bool:
        pieces = self._pieces(point)
        return np.shape(point) == self.shape and all(part.contains(x) for part, x in pieces)

    def _lower_bound(self, direction: Array) -> float:
        return math.fsum(
            part.lower_bound(piece)
            if hasattr(part, "lower_bound")
            else np.vdot(piece, part.lmo(piece.copy()))
            for part, piece in self._pieces(direction)
        )

    def _pieces(self, vector: Array) -> Iterator[tuple[Any, Array]]:
        vector = np.asarray(vector, dtype=np.float64)
        for part, span in zip(self.sets, self.slices, strict=True):
            yield part, vector[span].reshape(part.shape)

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.sets))})"


def _joined(pieces: list[Array]) -> Array:
    return np.concatenate(pieces, axis=None, dtype=np.float64)
