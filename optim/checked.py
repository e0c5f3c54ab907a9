"""A user's cost and set as the swarm calls them: on flat vectors, with every answer checked.

User code gets copies and its results are copied, so it may change or reuse any array it sees.
"""

import math
from typing import Any

import numpy as np

from ..common.limits import MAX_FULL_CURVATURE
from .base import Array, Cost, FeasibleSet
from .sets.box import Box
from .sets.product import Product


class BadAnswer(ValueError):
    """A cost or an oracle returned something that cannot be used."""


def is_finite(vector: Array) -> bool:
    """Whether every entry is finite, and small enough to be squared."""
    return math.isfinite(np.vdot(vector, vector))


def _flat(answer: Any, shape: tuple[int, ...], what: str) -> Array:
    if hasattr(answer, "toarray"):
        answer = answer.toarray()
    array = np.array(answer, dtype=np.float64, order="C")
    if array.shape != shape and not (array.ndim == 0 and shape == (1,)):
        raise BadAnswer(f"{what} has shape {array.shape}, but x has shape {shape}")
    if not is_finite(array):
        raise BadAnswer(f"{what} holds {'NaN' if np.isnan(array).any() else 'an infinite value'}")
    return array.ravel()


def _is_built_in(feasible_set: FeasibleSet) -> bool:
    if isinstance(feasible_set, Product) and not all(map(_is_built_in, feasible_set.sets)):
        return False
    return type(feasible_set).__module__.startswith(f"{__package__}.")


class Oracle:
    """A feasible set."""

    def __init__(self, feasible_set: FeasibleSet) -> None:
        self.feasible_set = feasible_set
        self.shape = tuple(int(length) for length in feasible_set.shape)
        self.size = math.prod(self.shape)
        self.box = feasible_set if isinstance(feasible_set, Box) else None
        self.is_built_in = _is_built_in(feasible_set)
        self.is_exact = not hasattr(feasible_set, "lower_bound")

    def _ask(self, method: str, vector: Array) -> Any:
        return getattr(self.feasible_set, method)(vector.reshape(self.shape).copy())

    def vertex(self, direction: Array) -> Array:
        if self.is_built_in:  # These leave their argument alone and return a sound, fresh array.
            return self.feasible_set.lmo(direction.reshape(self.shape)).ravel()
        return _flat(self._ask("lmo", direction), self.shape, "the oracle's answer")

    def project(self, point: Array) -> Array:
        return _flat(self._ask("project", point), self.shape, "the projection")

    def lower_bound(self, direction: Array) -> float:
        bound = float(self._ask("lower_bound", direction))
        if not math.isfinite(bound):
            raise BadAnswer(f"the set's lower_bound returned {bound}")
        return bound

    def start(self) -> Array:
        """A point of the set that every agent finds alike."""
        if self.is_built_in and hasattr(self.feasible_set, "project"):
            return self.project(np.zeros(self.size))
        return self.vertex(np.ones(self.size))

    def between(self, start: Array, end: Array, share: float) -> Array:
        # Two products, not `start + share * (end - start)`: rounding cannot then change a sign.
        return self.snap((1.0 - share) * start + share * end)

    def snap(self, point: Array) -> Array:
        """Undo rounding past a box's faces, beyond which a cost may be undefined."""
        if box := self.box:
            point = np.minimum(np.maximum(point, box.lower.ravel()), box.upper.ravel())
        return point


class LocalCost:
    """One agent's cost."""

    def __init__(self, cost: Cost, oracle: Oracle) -> None:
        self.cost = cost
        self.oracle = oracle
        self.calls = 0

    def __call__(self, x: Array) -> tuple[float, Array]:
        self.calls += 1
        answer = self.cost(x.reshape(self.oracle.shape).copy())
        try:
            value, gradient = answer
            if not isinstance(value, float):
                value = float(np.asarray(value).item())
        except (TypeError, ValueError):
            raise BadAnswer("the cost must return a pair: one number, and the gradient") from None
        if not math.isfinite(value):
            raise BadAnswer(f"the cost returned {'NaN' if math.isnan(value) else value}")
        return float(value), _flat(gradient, self.oracle.shape, "the gradient")

    def stated_curvature(self, x: Array) -> Array | None:
        """The cost's own `curvature`, flat, if it has one."""
        if not hasattr(self.cost, "curvature"):
            return None
        size = self.oracle.size
        stated = np.ravel(self.cost.curvature(x.reshape(self.oracle.shape).copy()))
        if stated.size == size * size and size > MAX_FULL_CURVATURE:
            stated = stated[:: size + 1]
        length = stated.size if stated.size in (1, size * size) else size
        return _flat(stated, (length,), "the curvature")
