"""Scaling, adding and reordering costs, so that the result keeps their curvature and names."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ...common.arrays import Array, Indices, Shape
from ...common.errors import ProblemError
from ...common.text import listed
from ..arguments import as_dense
from ..names import Names, are_positions, places_of

Term: TypeAlias = tuple[float, Any]  # a factor, and a cost


class BuiltInCost:
    """It may be multiplied by a number, and added to a number or to any other cost."""

    shape: Shape
    _axes: tuple[Names, ...] = ()  # the names along each axis of x, for sites to agree on
    __array_ufunc__ = None  # So that NumPy's numbers leave the arithmetic to us.

    @property
    def floor(self) -> float:
        """Its value at a perfect fit."""
        return 0.0

    def __add__(self, other: object) -> "Combined":
        if not (isinstance(other, Real) or callable(other)):
            return NotImplemented
        ours, constant = terms_of(self)
        theirs, more = terms_of(other)
        return Combined([*ours, *theirs], constant + more)

    def __mul__(self, factor: object) -> "Combined":
        if not isinstance(factor, Real):
            return NotImplemented
        if not 0 <= (scale := float(factor)) < math.inf:
            raise ProblemError(
                f"a cost times {scale:g} is no convex cost; give a factor of 0 or more"
            )
        terms, constant = terms_of(self)
        return Combined([(scale * each, cost) for each, cost in terms], scale * constant)

    def __truediv__(self, divisor: float) -> "Combined":
        return self * (1 / divisor)

    __radd__, __rmul__ = __add__, __mul__


class Combined(BuiltInCost):
    """Σ factor · cost + constant. A term that states no curvature adds none."""

    def __init__(self, terms: Sequence[Term], constant: float = 0.0) -> None:
        self.terms, self.constant = tuple(terms), constant
        costs = [cost for _, cost in terms]
        shapes = {cost.shape for cost in costs if isinstance(cost, BuiltInCost)}
        if len(shapes) > 1:
            raise ProblemError(f"costs of the shapes {listed(sorted(shapes))} cannot be added")
        [self.shape] = shapes
        named = zip(*(axes_of(cost, len(self.shape)) for cost in costs), strict=True)
        self._axes = tuple(next((n for n in axis if not are_positions(n)), ()) for axis in named)
        self._parts = [(factor, self._in_our_order(cost)) for factor, cost in terms if factor]
        if any(hasattr(cost, "curvature") for _, cost in self._parts):
            self.curvature = self._curvature
        if any(hasattr(cost, "hessian_block") for _, cost in self._parts):
            self.hessian_block = self._hessian_block

    def __call__(self, x: Array) -> tuple[float, Array]:
        total, slope = self.constant, np.zeros(self.shape)
        for factor, cost in self._parts:
            value, gradient = cost(x if isinstance(cost, BuiltInCost) else np.array(x))
            if value == math.inf:
                return value, slope
            if np.shape(gradient := as_dense(gradient)) != self.shape and slope.size > 1:
                raise ProblemError(
                    f"a term's gradient has shape {gradient.shape}, not {self.shape}"
                )
            total, slope = total + factor * value, slope + factor * gradient
        return total, slope

    def _curvature(self, x: Array) -> Array:
        stating = [(factor, cost) for factor, cost in self._parts if hasattr(cost, "curvature")]
        parts = [factor * _curvature_of(cost, x) for factor, cost in stating]
        if any(part.ndim == 2 for part in parts):
            parts = [part if part.ndim == 2 else part * np.eye(x.size) for part in parts]
        return np.asarray(sum(parts))

    def _hessian_block(self, x: Array, coordinates: Indices) -> Array:
        total = np.zeros((len(coordinates),) * 2)
        for factor, cost in self._parts:
            if hasattr(cost, "hessian_block"):
                total += factor * as_dense(cost.hessian_block(x, coordinates))
            elif hasattr(cost, "curvature") and (whole := _curvature_of(cost, x)).ndim == 2:
                total += factor * whole[np.ix_(coordinates, coordinates)]
            elif hasattr(cost, "curvature"):
                total += factor * np.diag(np.broadcast_to(whole, x.size)[coordinates])
        return total

    def _in_our_order(self, cost: Any) -> Any:
        pairs = zip(axes_of(cost, len(self.shape)), self._axes, self.shape, strict=True)
        places = [_places(*pair) for pair in pairs]
        return Reordered(cost, places) if any((np.diff(p) != 1).any() for p in places) else cost

    def __repr__(self) -> str:
        terms = [f"{factor:g} * {cost!r}".removeprefix("1 * ") for factor, cost in self.terms]
        return " + ".join(terms + [f"{self.constant:g}"] * bool(self.constant))


def costs_in(cost: object) -> list[Any]:
    """The terms of a sum without their factors, or else the cost itself."""
    return [term for _, term in terms_of(cost)[0]]


def floor_of(cost: object) -> float:
    """The part of a cost's value that even a perfect fit has, as far as it is built in."""
    if isinstance(cost, Reordered):
        return floor_of(cost.cost)
    terms = terms_of(cost)[0]
    return sum(factor * term.floor for factor, term in terms if isinstance(term, BuiltInCost))


def terms_of(summand: object) -> tuple[Sequence[Term], float]:
    if isinstance(summand, Real):
        return (), float(summand)
    if type(summand) is Combined:
        return summand.terms, summand.constant
    return [(1.0, summand)], 0.0


def _places(own: Names, names: Names, length: int) -> Indices:
    places = places_of(own, names) if own and names else None
    if places is None and not are_positions(own):
        raise ProblemError(
            f"costs with the names {listed(names)} and {listed(own)} cannot be added"
        )
    return np.arange(length) if places is None else places


def _curvature_of(cost: Any, x: Array) -> Array:
    """One number, a diagonal or a matrix."""
    stated = as_dense(cost.curvature(x)).ravel()
    return stated.reshape(x.size, x.size) if stated.size == x.size**2 > 1 else stated


def axes_of(cost: object, ndim: int) -> tuple[Names, ...]:
    """The cost's names along each axis of x. Only a built-in cost is known to have any."""
    axes = cost._axes if isinstance(cost, BuiltInCost) else ()
    return axes if len(axes) == ndim else ((),) * ndim


def with_axes(cost: BuiltInCost, *axes: Names) -> None:
    """Name the coordinates of a cost that was made of plain arrays."""
    cost._axes = axes


class Reordered:
    """A cost whose own coordinate i along each axis stands at `places[axis][i]` in x."""

    def __init__(self, cost: Any, places: Sequence[Indices]) -> None:
        self.cost = cost
        self._to_own = np.ix_(*places)
        self._from_own = np.ix_(*map(np.argsort, places))
        if hasattr(cost, "curvature"):
            self.curvature = self._curvature
        if hasattr(cost, "hessian_block"):
            self.hessian_block = self._hessian_block

    def __call__(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.cost(x[self._to_own])
        return value, np.asarray(gradient)[self._from_own]

    def _curvature(self, x: Array) -> Array:
        own: Array = np.ravel(self.cost.curvature(x[self._to_own]))
        order = np.arange(x.size).reshape(x.shape)[self._from_own].ravel()
        if own.size == x.size**2:
            return own.reshape(x.size, x.size)[np.ix_(order, order)]
        return own[order] if own.size == x.size else own

    def _hessian_block(self, x: Array, coordinates: Indices) -> Any:
        order = np.arange(x.size).reshape(x.shape)[self._from_own].ravel()
        return self.cost.hessian_block(x[self._to_own], order[coordinates])
