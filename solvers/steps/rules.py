"""The step rules: how an agent turns the mix of its neighbours' points into its next point.

Every rule returns a point of the set, whatever the direction it is given.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...optim.base import FeasibleSet
from ...optim.checked import Oracle
from ...optim.sets.box import Box
from ...optim.sets.l1_ball import L1Ball
from ...optim.sets.l2_ball import L2Ball
from ...optim.sets.nuclear_ball import NuclearBall
from ...optim.sets.product import Product
from ...optim.sets.simplex import Simplex
from ...optim.sets.spectrahedron import Spectrahedron
from .active_set import ActiveSet
from .nearest import Blocks, InBall, InBox, InSimplex, Metric, Nearest, OwnProjection
from .subspace import EigenSpace, SingularSpace

METHODS = ("auto", "frank_wolfe", "sliding", "projected")


class StepRule(Protocol):
    """What `method=` takes. It may keep state, since each agent has its own.

    To exchange messages of its own, it may also have `start(agent)`, `message()` and
    `hear(sender, message)`.
    """

    def step(self, mix: Array, gradient: Array, count: int, feasible_set: Any) -> Array:
        """The agent's next point, in the set.

        `mix` is the weighted mean of its own and its in-neighbours' points, `gradient` its estimate
        of the mean gradient, and `count` the number of this step, from 1.
        """
        ...


@dataclass(frozen=True)
class FrankWolfe:
    """The paper's step rule, which moves a shrinking share of the way to the oracle's vertex.

    Give it, or any object with such a `step`, as the `method` of `solve`. The share at step k is
    min(1, scale / (k + shift)^power), which by default is 2 / (k + 1).

    Attributes:
        scale: A number above 0. A larger one makes every step longer.
        shift: A number of 0 or more. A larger one makes the first steps shorter.
        power: How fast the steps shrink: above 0, and at most 1, or they stop short of the optimum.
    """

    scale: float = 2.0
    shift: float = 1.0
    power: float = 1.0

    def step(self, mix: Array, gradient: Array, count: int, feasible_set: Any) -> Array:
        """Compute an agent's next point.

        Args:
            mix: The weighted mean of the agent's own point and its in-neighbours' latest points.
                Its own stands in for any that it has mixed twice already.
            gradient: The agent's tracked estimate of the mean gradient. It is noisier when messages
                are lost.
            count: The number of this step, from 1.
            feasible_set: The set that was given to `solve`.

        Returns:
            A point of the set.
        """
        vertex: Array = feasible_set.lmo(gradient)
        share = self.share(count)
        return (1.0 - share) * mix + share * vertex

    def share(self, count: int) -> float:
        """Return the share of the way to the vertex that step number `count` goes."""
        return min(1.0, self.scale * float((count + self.shift) ** -self.power))


class Proximal:
    """`sliding` and `projected`: the point of the set nearest to `mix − step_size · H⁻¹ direction`.

    Distance is measured by H, the swarm's curvature, so the step size is a pure number.
    """

    def __init__(self, oracle: Oracle, method: str) -> None:
        self.oracle = oracle
        self.nearest = nearest_solver(oracle, method)
        self.step_size = 0.0
        self.measure_by(np.ones(1))

    def measure_by(self, curvature: Array) -> None:
        self.nearest.measure_by(Metric.regularized(curvature))

    def move(self, mix: Array, direction: Array, scale: float) -> Array:
        return self.nearest(mix, (self.step_size * scale) * direction)


def choose_method(method: str, feasible_set: FeasibleSet) -> str:
    """The method that runs when the user asks for `method`."""
    if method == "projected" and not hasattr(feasible_set, "project"):
        raise ProblemError(
            f'method "projected" needs a projection, and {type(feasible_set).__name__} has none; '
            'use "sliding", which needs only the oracle'
        )
    fastest = "projected" if getattr(feasible_set, "prefers_projection", False) else "sliding"
    return fastest if method == "auto" else method


def parts_of(feasible_set: Product, method: str) -> list[tuple[Oracle, str]]:
    """Each part of a product, and the method for it."""
    return [
        (Oracle(part), choose_method("auto", part) if method == "sliding" else method)
        for part in feasible_set.sets
    ]


def nearest_solver(oracle: Oracle, method: str) -> Nearest:
    feasible_set = oracle.feasible_set
    if isinstance(feasible_set, Product):
        # Block by block, since a product's vertices are as many as its parts' multiplied.
        parts = [nearest_solver(*part) for part in parts_of(feasible_set, method)]
        return Blocks(parts, feasible_set.slices)
    if method == "sliding":
        if isinstance(feasible_set, NuclearBall):
            return SingularSpace(oracle, feasible_set.radius)
        if isinstance(feasible_set, Spectrahedron):
            return EigenSpace(oracle, feasible_set.radius)
        return ActiveSet(oracle)
    if isinstance(feasible_set, Box):
        return InBox(feasible_set.lower.ravel(), feasible_set.upper.ravel())
    if isinstance(feasible_set, L2Ball):
        return InBall(feasible_set.radius)
    if isinstance(feasible_set, L1Ball | Simplex):
        return InSimplex(feasible_set.radius, signed=isinstance(feasible_set, L1Ball))
    return OwnProjection(oracle)
