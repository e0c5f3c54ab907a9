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
        self.nearest = _nearest(oracle, method)
        self.step_size = 0.0
        self.measure_by(np.ones(1))
        self.push, self.pushes = np.zeros(1), 0

    def measure_by(self, curvature: Array) -> None:
        self.metric = Metric.regularized(curvature, self.oracle.size)
        self.nearest.measure_by(self.metric)

    def coast(self, start: Array, end: Array, momentum: float) -> None:
        """Add `momentum · (end − start)` to each step, until about `end − start` has been added."""
        self.pushes = int(1 / max(momentum, 1e-9)) + 1 if momentum else 0
        self.push = momentum * self.metric.times(end - start) if momentum else np.zeros(1)

    def move(self, mix: Array, direction: Array, scale: float) -> Array:
        pull = (self.step_size * scale) * direction
        if self.pushes:
            pull -= self.push
            self.pushes -= 1
        return self.nearest(mix, pull)


def choose_method(method: str, feasible_set: FeasibleSet) -> str:
    """The method that runs when the user asks for `method`."""
    if method == "projected" and not hasattr(feasible_set, "project"):
        raise ProblemError(
            f'method "projected" needs a projection, and {type(feasible_set).__name__} has none; '
            'use "sliding", which needs only the oracle'
        )
    fastest = "projected" if getattr(feasible_set, "prefers_projection", False) else "sliding"
    return fastest if method == "auto" else method


def _nearest(oracle: Oracle, method: str) -> Nearest:
    feasible_set = oracle.feasible_set
    if isinstance(feasible_set, Product):
        # Block by block, since a product's vertices are as many as its parts' multiplied.
        sets = feasible_set.sets
        methods = [choose_method("auto", s) if method == "sliding" else method for s in sets]
        parts = [_nearest(Oracle(s), m) for s, m in zip(feasible_set.sets, methods, strict=True)]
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
