"""Solvers, for sets with a cheap projection, of the subproblem in a proximal step:

minimize  ⟨pull, x⟩ + ½ (x − mix)ᵀ H (x − mix)  over the set.

H is the swarm's curvature, so the step is independent of the costs' scale and the columns' units.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from ...common.arrays import Array
from ...optim.checked import Oracle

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


class Nearest(ABC):
    """Solves the subproblem again and again, each time starting from its last answer."""

    metric: Metric

    def measure_by(self, metric: Metric) -> None:
        self.metric = metric

    @abstractmethod
    def __call__(self, mix: Array, pull: Array) -> Array: ...


class OwnProjection(Nearest):
    """By the set's Euclidean projection, which can use only H's largest eigenvalue."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle

    def __call__(self, mix: Array, pull: Array) -> Array:
        return self.oracle.project(mix - pull / self.metric.largest)


class Blocks(Nearest):
    """On a product of sets: each part alone, leaving out H's terms between parts."""

    def __init__(self, parts: Sequence[Nearest], slices: Sequence[slice]) -> None:
        self.blocks = list(zip(parts, slices, strict=True))

    def measure_by(self, metric: Metric) -> None:
        for part, span in self.blocks:
            part.measure_by(metric.part(span))

    def __call__(self, mix: Array, pull: Array) -> Array:
        return np.concatenate([part(mix[span], pull[span]) for part, span in self.blocks])


class InBox(Nearest):
    """On a box: a clip for a diagonal H, and otherwise a primal active-set method."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self.point: Array | None = None

    def __call__(self, mix: Array, pull: Array) -> Array:
        if not self.metric.is_full:
            return self._clip(mix - pull / self.metric.entries)
        matrix = self.metric.entries
        x = self._clip(mix) if self.point is None else self.point
        free = (self.lower < x) & (x < self.upper)
        for _ in range(3 * len(x) + 3):
            move = np.zeros(len(x))
            slope = pull + matrix @ (x - mix)
            move[free] = -np.linalg.solve(matrix[free][:, free], slope[free])
            wall = np.where(move > 0, self.upper, self.lower)
            room = np.divide(wall - x, move, out=np.full(len(x), np.inf), where=move != 0)
            first = room.argmin()
            x = self._clip(x + min(room[first], 1.0) * move)
            if room[first] < 1:
                x[first], free[first] = wall[first], False
                continue
            slope = pull + matrix @ (x - mix)
            inward = ~free & np.where(slope > 0, x > self.lower, x < self.upper) & (slope != 0)
            if not inward.any():
                break
            free[(inward * slope**2 / matrix.diagonal()).argmax()] = True
        self.point = x
        return x

    def _clip(self, point: Array) -> Array:
        return np.minimum(np.maximum(point, self.lower), self.upper)


class InBall(Nearest):
    """On an l2 ball: Newton's method on the constraint's multiplier, along H's eigenvectors."""

    def __init__(self, radius: float) -> None:
        self.radius = radius
        self.multiplier = 0.0

    def measure_by(self, metric: Metric) -> None:
        self.values, self.axes = metric.entries, None
        if metric.is_full:
            values, self.axes = np.linalg.eigh(metric.entries)
            self.values = np.maximum(values, 1e-16 * values[-1])

    def __call__(self, mix: Array, pull: Array) -> Array:
        if not self.radius:
            return np.zeros_like(mix)
        if self.axes is not None:
            mix, pull = mix @ self.axes, pull @ self.axes
        for _ in range(50):
            stiffness = self.values + self.multiplier
            x = mix - (pull + self.multiplier * mix) / stiffness
            norm = float(np.sqrt(x @ x))
            excess = norm / self.radius - 1.0
            if abs(excess) < 1e-14 or (excess < 0 and not self.multiplier):
                break
            change = excess * norm**2 / float(x @ (x / stiffness)) if norm else -np.inf
            self.multiplier = max(0.0, self.multiplier + change)
        x = x / max(1.0, norm / self.radius)
        return x if self.axes is None else self.axes @ x


class InSimplex(Nearest):
    """On the simplex or, when `signed`, the l1 ball, measuring by a diagonal bound on H."""

    def __init__(self, radius: float, signed: bool) -> None:
        self.radius, self.signed = radius, signed

    def __call__(self, mix: Array, pull: Array) -> Array:
        give = np.broadcast_to(1.0 / self.metric.diagonal_bound, mix.shape)
        target = mix - pull * give
        if not self.signed:
            return shrink_to_sum(target, self.radius, give)
        if np.abs(target).sum() <= self.radius:
            return target
        return np.copysign(shrink_to_sum(np.abs(target), self.radius, give), target)


def shrink_to_sum(values: Array, total: float, give: Array) -> Array:
    """`max(values − level · give, 0)` at the level where it sums to `total`."""
    kept, kept_give = values, give
    while True:
        level = (kept.sum() - total) / kept_give.sum()
        above = kept > level * kept_give
        if above.all() or not above.any():
            break
        kept, kept_give = kept[above], kept_give[above]
    shrunk: Array = np.maximum(values - level * give, 0.0)
    if not shrunk.any():  # Rounding swallowed the total, which is tiny beside the values.
        shrunk[(values / give).argmax()] = 1.0
    return shrunk * (total / float(shrunk.sum()))
