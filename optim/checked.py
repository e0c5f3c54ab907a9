"""A user's cost and set as the swarm calls them: on flat vectors, with every answer checked.

User code gets copies and its results are copied, so it may change or reuse any array it sees.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import Array, Indices
from ..common.errors import BadAnswer, ProblemError
from ..common.lanczos import generic_vector
from ..common.text import one_line
from .arguments import as_dense
from .base import FeasibleSet
from .sets.box import Box
from .sets.polytope.shortcuts import Shortcuts, shortcuts_of
from .sets.product import Product

LARGEST_VALUE, LARGEST_CURVATURE = 1e300, 1e145  # so that sums and squares stay finite


class OutsideDomain(BadAnswer):
    """The cost or its gradient is infinite at the point, so the caller is to step back."""


def is_finite(vector: Array) -> bool:
    """Whether every entry is finite, and small enough to be squared."""
    return math.isfinite(np.vdot(vector, vector))


def _shaped(answer: Any, shape: tuple[int, ...], what: str) -> Array:
    if hasattr(answer, "toarray"):
        answer = answer.toarray()
    array = np.array(answer, dtype=np.float64, order="C")
    if array.shape != shape and not (array.ndim == 0 and shape == (1,)):
        raise BadAnswer(f"{what} has shape {array.shape}, but x has shape {shape}")
    return array.ravel()


def flat(answer: Any, shape: tuple[int, ...], what: str) -> Array:
    if not is_finite(array := _shaped(answer, shape, what)):
        raise BadAnswer(f"{what} holds {'NaN' if np.isnan(array).any() else 'an infinite value'}")
    return array


def _fault(value: float, gradient: Array) -> BadAnswer:
    """An infinity often comes with a NaN, as in 0 · log 0. A NaN alone is a mistake."""
    if value > LARGEST_VALUE or not is_finite(gradient[~np.isnan(gradient)]):
        return OutsideDomain("the cost or its gradient is infinite")
    if value == -math.inf:
        return BadAnswer("the cost returned -inf, so it has no minimum or is not convex")
    what = "the cost returned NaN" if math.isnan(value) else "the gradient holds NaN"
    return BadAnswer(f"{what}; if x is outside the cost's domain there, return inf as the value")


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
        self.faces = self.box and (self.box.lower.ravel(), self.box.upper.ravel())
        self.is_built_in = _is_built_in(feasible_set)
        self.is_exact = not hasattr(feasible_set, "lower_bound")

    @cached_property
    def shortcuts(self) -> Shortcuts | None:
        return shortcuts_of(self.feasible_set) if self.is_built_in else None

    def _ask(self, method: str, vector: Array) -> Any:
        return getattr(self.feasible_set, method)(vector.reshape(self.shape).copy())

    def vertex(self, direction: Array) -> Array:
        if self.is_built_in:  # These leave their argument alone and return a sound, fresh array.
            return self.feasible_set.lmo(direction.reshape(self.shape)).ravel()
        return flat(self._ask("lmo", direction), self.shape, "the oracle's answer")

    lmo = vertex

    def project(self, point: Array) -> Array:
        return flat(self._ask("project", point), self.shape, "the projection")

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

    def centre(self) -> Array:
        """A point well inside the set: the mean of some pairs of opposite vertices."""
        directions = np.ones(self.size), generic_vector(self.size)
        ends = [self.vertex(sign * direction) for direction in directions for sign in (1, -1)]
        return self.snap(np.mean([self.start(), *ends], axis=0))

    def between(self, start: Array, end: Array, share: float) -> Array:
        # Two products, not `start + share * (end - start)`: rounding cannot then change a sign.
        return self.snap((1.0 - share) * start + share * end)

    def snap(self, point: Array) -> Array:
        """Undo rounding past a box's faces, beyond which a cost may be undefined."""
        faces = self.faces
        return np.minimum(np.maximum(point, faces[0]), faces[1]) if faces else point


@contextmanager
def blaming_the_oracle() -> Iterator[None]:
    """For calls before a run, when a failure is bad input."""
    try:
        yield
    except Exception as error:
        complaint = one_line(f"{type(error).__name__}: {error}")
        raise ProblemError(f"the set's oracle failed with {complaint}; correct its lmo") from error


class LocalCost:
    """One agent's cost. A call raises OutsideDomain where it is infinite."""

    def __init__(self, cost: Any, oracle: Oracle) -> None:
        self.cost, self.oracle = cost, oracle

    @np.errstate(all="ignore")  # We judge an overflow ourselves, so it needs no warning.
    def __call__(self, x: Array) -> tuple[float, Array]:
        answer = self.cost(self._copy(x))
        try:
            value, gradient = answer
            if not isinstance(value, float):
                value = float(np.asarray(value).item())
        except (TypeError, ValueError):
            raise BadAnswer("the cost must return a pair: one number, and the gradient") from None
        is_infinite = value == math.inf  # Then the gradient may be anything, even None.
        gradient = x if is_infinite else _shaped(gradient, self.oracle.shape, "the gradient")
        if not (-math.inf < value <= LARGEST_VALUE and is_finite(gradient)):
            raise _fault(value, gradient)
        return float(value), gradient

    @np.errstate(all="ignore")
    def stated_curvature(
        self, x: Array, wants_matrix: bool, coordinates: Indices | None = None
    ) -> Array | None:
        """What the cost says itself: one number, the whole diagonal, or the matrix if wanted."""
        size = self.oracle.size
        chosen = np.arange(size * wants_matrix) if coordinates is None else coordinates
        if wants_matrix and hasattr(self.cost, "hessian_block"):
            stated = as_dense(self.cost.hessian_block(self._copy(x), chosen.copy()))
            if stated.shape != (len(chosen),) * 2:
                raise BadAnswer(f"hessian_block gave {stated.shape} for {len(chosen)} coordinates")
        elif hasattr(self.cost, "curvature"):
            stated = as_dense(self.cost.curvature(self._copy(x))).ravel()
            if stated.size == size * size > 1:
                matrix = stated.reshape(size, size)
                stated = matrix[np.ix_(chosen, chosen)] if wants_matrix else matrix.diagonal()
            elif stated.size != 1:
                stated = _shaped(stated, (size,), "the curvature")
        else:
            return None
        if np.isnan(stated).any():
            raise BadAnswer("the curvature holds NaN")
        # It may be infinite where the gradient is not, and no bound rests on it.
        stated = stated.clip(-LARGEST_CURVATURE, LARGEST_CURVATURE)
        return (stated + stated.T) / 2 if stated.ndim == 2 else stated

    def _copy(self, x: Array) -> Array:
        return x.reshape(self.oracle.shape).copy()
