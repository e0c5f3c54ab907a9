"""The proximal subproblem of `nearest`, solved with the linear oracle alone.

This is Wolfe's nearest-point method, kept warm from step to step. The point is always a convex
combination of stored vertices, so it lies in the set however roughly the subproblem is solved.
"""

import numpy as np

from ...common.arrays import Array
from ...common.limits import MAX_VERTICES
from ...optim.checked import Oracle
from .nearest import Metric, Nearest

MAX_STORED_NUMBERS = 2_000_000
MAX_ORACLE_CALLS = 4


class ActiveSet(Nearest):
    """The active vertices, stored only on the coordinates where one of them is not zero."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = oracle
        self.support = np.zeros(0, dtype=np.intp)
        self.vertices = np.zeros((0, 0))
        self.weights = np.zeros(0)
        self.factored: tuple[int, Array, Array] | None = None

    def measure_by(self, metric: Metric) -> None:
        self.metric, self.factored = metric, None

    def __call__(self, mix: Array, pull: Array) -> Array:
        if not len(self.weights):
            self._add(self.oracle.vertex(pull))
            self.weights[0] = 1.0
        point, slope = self._correct(mix, pull)
        for _ in range(MAX_ORACLE_CALLS):
            vertex = self.oracle.vertex(slope)
            gain = slope @ (point - vertex)
            rounding = 1e-15 * (np.abs(slope) @ (np.abs(point) + np.abs(vertex)))
            stride = (slope - pull) @ (point - mix)
            if gain <= 0.1 * stride + rounding or not self._add(vertex):
                return self.oracle.snap(point)
            point, slope = self._correct(mix, pull)
        # The active set lags behind the mix, so go only as far towards it as still helps.
        stride = (slope - pull) @ (point - mix)
        share = float(pull @ (mix - point) / stride) if stride > 0 else 1.0
        return self.oracle.between(mix, point, min(1.0, max(0.0, share)))

    def _locate(self, mix: Array, pull: Array) -> tuple[Array, Array]:
        """The current point, and the subproblem's gradient there."""
        point = np.zeros(len(mix))
        point[self.support] = self.weights @ self.vertices
        return point, pull + self.metric.times(point - mix)

    def _correct(self, mix: Array, pull: Array) -> tuple[Array, Array]:
        """Find the best weights, dropping each vertex whose weight reaches zero on the way."""
        while len(self.weights) > 1:
            pivot, edges, inverse = self.factored or self._factor()
            # A correction from the true gradient, so rounding in `inverse` does not build up.
            change = -inverse @ (edges @ self._locate(mix, pull)[1][self.support])
            change[pivot] -= change.sum()
            if (weights := self.weights + change).min() > 0:
                self.weights = weights / weights.sum()
                break
            falling = np.flatnonzero(weights <= 0)
            room = self.weights[falling] / np.maximum(-change[falling], 1e-300)
            self.weights = np.maximum(self.weights + room.min() * change, 0.0)
            self._drop(falling[room.argmin()])
        return self._locate(mix, pull)

    def _factor(self) -> tuple[int, Array, Array]:
        """The heaviest vertex, the edges from it to the rest, and their Gram matrix's inverse."""
        pivot = int(self.weights.argmax())
        edges = self.vertices - self.vertices[pivot]
        gram = self.metric.part(self.support).times(edges) @ edges.T
        lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
        scale = np.outer(lengths, lengths)
        unit = gram / scale
        np.fill_diagonal(unit, 1.0 + 1e-13)
        self.factored = pivot, edges, np.linalg.inv(unit) / scale
        return self.factored

    def _add(self, vertex: Array) -> bool:
        """Store a vertex with no weight. False if it is stored already."""
        outside = vertex != 0
        outside[self.support] = False
        if outside.any():
            self.support = np.append(self.support, np.flatnonzero(outside))
            blank = np.zeros((len(self.weights), outside.sum()))
            self.vertices = np.hstack([self.vertices, blank])
        elif (self.vertices == vertex[self.support]).all(axis=1).any():
            return False
        row = vertex[self.support]
        self.vertices = np.vstack([self.vertices, row])
        self.weights = np.append(self.weights, 0.0)
        self.factored = None
        # A point needs one vertex more than it has coordinates. Only rounding keeps many more.
        needed = len(row) + 1
        room = max(4, min(MAX_VERTICES, MAX_STORED_NUMBERS // needed, 4 * needed))
        while len(self.weights) > room:
            self._merge_lightest()
        return True

    def _merge_lightest(self) -> None:
        """Replace two of the older vertices by their weighted mean, which keeps the point."""
        pair = np.argsort(self.weights[:-1])[:2]
        if total := self.weights[pair].sum():
            self.vertices[pair[1]] = self.weights[pair] @ self.vertices[pair] / total
        self.weights[pair] = 0.0, total
        self._drop(pair[0])

    def _drop(self, index: int) -> None:
        kept = np.arange(len(self.weights)) != index
        used = self.vertices[kept].any(axis=0)
        self.vertices, self.support = self.vertices[kept][:, used], self.support[used]
        self.weights = self.weights[kept] / self.weights[kept].sum()
        self.factored = None


def is_separable(oracle: Oracle, point: Array) -> bool:
    """Whether the oracle shows a plane with the point on one side and the set on the other."""
    return approach(oracle, point.ravel(), 4 * MAX_VERTICES)[1]


def approximation_inside(oracle: Oracle, point: Array) -> Array:
    """A convex combination of vertices, which is close to the point if the set holds that."""
    return approach(oracle, point, MAX_VERTICES)[0]


def approach(oracle: Oracle, point: Array, calls: int) -> tuple[Array, bool]:
    """Move through the set towards the point. Returns how far we got, and if a plane stopped us."""
    active = ActiveSet(oracle)
    active.measure_by(Metric(np.ones(1)))
    active._add(oracle.start())
    active.weights[0] = 1.0
    for _ in range(calls):
        inside, normal = active._correct(point, np.zeros(len(point)))
        slack = 1e-9 * (np.linalg.norm(point) + np.linalg.norm(inside))
        if np.linalg.norm(normal) <= slack:
            break
        vertex = oracle.vertex(normal)
        if normal @ (vertex - point) > slack * np.linalg.norm(normal):
            return inside, True
        if not active._add(vertex):
            break
    return inside, False
