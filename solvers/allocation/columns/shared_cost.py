"""The shared cost g in the master. It is paid at a total t of its own, which is tied to the use u:

    min over t of  g(t) + s·(u − t) + ρ/2 |(u − t) / scales|²

for the centre's slope s and the master's stiffness ρ. So t stays in g's domain wherever u is, and
g's tangent plane at t gives the prices and a valid bound.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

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
    def curvature(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of the Hessian, with each resource in its scale."""
        count = len(self.at)
        if not self.resources.shared_cost:
            return np.zeros(0), np.zeros((count, 0))
        hessian = np.zeros((count, count))
        for index, nudge in enumerate(NUDGE * np.maximum(self.scales, 1e-3 * np.abs(self.at))):
            move = nudge * np.eye(1, count, index)[0]
            if near := self.moved_to(self.at + move) or self.moved_to(self.at - move):
                hessian[index] = (near.slope - self.slope) / (near.at - self.at)[index]
        values, vectors = np.linalg.eigh((hessian + hessian.T) * np.outer(self.scales, self.scales))
        return values.clip(min=0) / 2, vectors

    def model(self, centre: Array, stiffness: float, usage: Array) -> tuple[Array, Array, Array]:
        """By g's quadratic model: the best t for `usage`, the minimum's gradient in u there, and
        rows whose Gram matrix is its Hessian.
        """
        (values, vectors), scales = self.curvature, self.scales
        pull = (centre - self.slope) * scales + stiffness * (usage - self.at) / scales
        move = (pull @ vectors) / (values + stiffness)
        springs = np.sqrt(values * stiffness / (values + stiffness))
        slope = self.slope + vectors @ (values * move) / scales
        return self.at + vectors @ move * scales, slope, (vectors * springs).T / scales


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
    resources.cost(usage)
    raise AssertionError


def _guesses(resources: Resources, usage: Array) -> Iterator[Array]:
    yield usage
    yield (inside := usage.clip(resources.lower, resources.upper))
    yield np.zeros(len(usage))
    for size in 2.0 ** np.arange(-40, 40):
        for guess in inside + size, inside - size, np.full(len(usage), size):
            yield guess.clip(resources.lower, resources.upper)
