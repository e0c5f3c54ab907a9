"""Costs that know the names of x's coordinates, and so can be given x in another order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.arrays import Array, Indices
from ..names import Names


class NamedCost:
    """A cost that keeps the names in its arguments, for sites to agree on."""

    _axes: tuple[Names, ...] = ()  # for each axis of x


def axes_of(cost: object, ndim: int) -> tuple[Names, ...]:
    """The cost's names along each axis of x. Only a built-in cost is known to have any."""
    axes = cost._axes if isinstance(cost, NamedCost) else ()
    return axes if len(axes) == ndim else ((),) * ndim


def with_axes(cost: NamedCost, *axes: Names) -> None:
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
