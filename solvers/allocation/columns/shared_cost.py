"""The shared cost g in the master. It is paid at a total t of its own, which is tied to the use u:

    min over t of  g(t) + s·(u − t) + ρ/2 |(u − t) / scales|²

for the centre's slope s and the master's stiffness ρ. So t stays in g's domain wherever u is, and
g's tangent plane at t gives the prices and a valid bound.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....common.arrays import Array
from ....common.errors import BadAnswer
from ..resources import Resources

NUDGE = 1e-7  # of a resource's scale, for differences of the gradient


@dataclass(frozen=True)
class Tangent:
    """g at the total `at`."""

    resources: Resources
    scales: Array
    at: Array
    value: float
    slope: Array

    def moved_to(self, at: Array) -> "Tangent | None":
        return tangent_at(self.resources, self.scales, at)

    @cached_property
    def curvature(self) -> tuple[Array, Any]:
        """The eigenvalues and eigenvectors of the Hessian, with each resource in its scale."""
        from scipy.sparse import eye_array

        count = len(self.at)
        # Most shared costs are a sum over the resources, which two differences show.
        diagonal, uneven = self._turn(np.ones(count)), 1.5 + np.sin(np.arange(count)) / 2
        if np.allclose(self._turn(uneven) / uneven, diagonal, 1e-3, 1e-6 * np.abs(diagonal).max()):
            return diagonal.clip(min=0), eye_array(count, format="csr")
        hessian = np.array([self._turn(axis) for axis in np.eye(count)])
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return values.clip(min=0), vectors

    def _turn(self, direction: Array) -> Array:
        """The Hessian times `direction`, by a difference; 0 if neither side is in the domain."""
        for nudge in NUDGE, -NUDGE:
            if near := self.moved_to(self.at + nudge * direction * self.scales):
                return (near.slope - self.slope) * self.scales / nudge
        return np.zeros(len(direction))

    def best_total(self, centre: Array, stiffness: float, usage: Array) -> tuple[Array, Array]:
        """By g's quadratic model: the best t for `usage`, and the slope there."""
        (values, vectors), scales = self.curvature, self.scales
        pull = (centre - self.slope) * scales + stiffness * (usage - self.at) / scales
        move = (pull @ vectors) / (values + stiffness)
        return self.at + vectors @ move * scales, self.slope + vectors @ (values * move) / scales

    def stretched(self, stiffness: float, moves: Array) -> Array:
        """For each row of `moves` in u, a column whose squared length is the curvature along it."""
        values, vectors = self.curvature
        springs = np.sqrt(values * stiffness / (values + stiffness))
        return np.transpose(((moves / self.scales) @ vectors * springs)[:, springs > 0])


def tangent_at(resources: Resources, scales: Array, at: Array) -> Tangent | None:
    """None outside the domain. NaN counts as that too, since no plans may ever have this total."""
    with suppress(BadAnswer):
        return Tangent(resources, scales, at, *resources.cost(at))
    return None


def first_tangent(resources: Resources, scales: Array, usage: Array) -> Tangent:
    """At `usage` if that is in g's domain, and otherwise at the first guess that is."""
    for guess in _guesses(resources, usage):
        if tangent := tangent_at(resources, scales, guess):
            return tangent
    raise BadAnswer(
        "shared_cost gave no finite value and gradient at any total that was tried; "
        "give limits that are within its domain"
    )


def _guesses(resources: Resources, usage: Array) -> Iterator[Array]:
    yield usage
    yield (inside := usage.clip(resources.lower, resources.upper))
    if np.isfinite([resources.lower, resources.upper]).all():
        yield (resources.lower + resources.upper) / 2
    for size in 2.0 ** np.arange(-40, 40):
        for guess in inside + size, inside - size, np.full(len(usage), size):
            yield guess.clip(resources.lower, resources.upper)
