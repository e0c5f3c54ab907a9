"""The step rules: how an agent turns the mix of its neighbours' points into its next point.

Every rule returns a point of the set, whatever the direction it is given.
"""

from dataclasses import dataclass

import numpy as np

from ...common.errors import ProblemError
from ..base import Array, FeasibleSet
from ..checked import Oracle
from ..sets.box import Box
from ..sets.l1_ball import L1Ball
from ..sets.l2_ball import L2Ball
from ..sets.nuclear_ball import NuclearBall
from ..sets.product import Product
from ..sets.simplex import Simplex
from ..sets.spectrahedron import Spectrahedron
from .active_set import ActiveSet
from .metric import Metric
from .nearest import Blocks, InBall, InBox, InSimplex, Nearest, OwnProjection
from .subspace import EigenSpace, SingularSpace

METHODS = ("auto", "frank_wolfe", "sliding", "projected")


@dataclass(frozen=True)
class StepSchedule:
    """The paper's step size η = min(1, scale / (k + shift)^power), where k counts from 1."""

    scale: float = 2.0
    shift: float = 1.0
    power: float = 1.0

    def __call__(self, count: int) -> float:
        return min(1.0, self.scale * float((count + self.shift) ** -self.power))


class FrankWolfe:
    """The paper's step: from the mix, a share η of the way to the oracle's vertex."""

    def __init__(self, oracle: Oracle, schedule: StepSchedule) -> None:
        self.oracle = oracle
        self.schedule = schedule

    def move(self, mix: Array, direction: Array, count: int) -> Array:
        return self.oracle.between(mix, self.oracle.vertex(direction), self.schedule(count))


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
