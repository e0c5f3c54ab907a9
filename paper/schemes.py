"""The paper's schemes and its three baselines, as endless sequences of states.

A state is (x, z): the agents' points and tracked gradients, one agent in each row. The first state
is the start. Every scheme but `discrete_as_printed` keeps every point in the set.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import TypeAlias

import numpy as np

from ..common.arrays import Array
from ..common.errors import AgentError
from ..optim.base import Cost, FeasibleSet
from ..optim.checked import LocalCost, Oracle
from ..optim.sets.box import Box

States: TypeAlias = Iterator[tuple[Array, Array | None]]
Rate: TypeAlias = Callable[[int], float]
"""The step size η of round k, where k counts from 1."""


class Lockstep:
    """The agents' costs and their set, with a tally of the CPU time spent in subproblems."""

    def __init__(self, costs: Sequence[Cost], feasible_set: FeasibleSet) -> None:
        self.oracle = Oracle(feasible_set)
        self.costs = [LocalCost(cost, self.oracle) for cost in costs]
        self.subproblem_seconds = 0.0
        # A box's methods broadcast, so one call serves every agent.
        self._box = None
        if type(feasible_set) is Box:
            self._box = Box(feasible_set.lower.ravel(), feasible_set.upper.ravel())

    def gradients(self, points: Array) -> Array:
        return _each(lambda agent: self.costs[agent](points[agent])[1], points, "cost")

    def vertices(self, directions: Array) -> Array:
        return self._solve(self._box.lmo if self._box else self.oracle.vertex, directions, "oracle")

    def projections(self, points: Array) -> Array:
        project = self._box.project if self._box else self.oracle.project
        return self._solve(project, points, "projection")

    def _solve(self, solver: Callable[[Array], Array], rows: Array, what: str) -> Array:
        began = time.process_time()
        answers = solver(rows) if self._box else _each(lambda i: solver(rows[i]), rows, what)
        self.subproblem_seconds += time.process_time() - began
        return answers


def _each(answer: Callable[[int], Array], like: Array, what: str) -> Array:
    answers = np.empty_like(like)
    for agent in range(len(like)):
        try:
            answers[agent] = answer(agent)
        except Exception as error:
            from traceback import format_exc

            message = f"the {what} of agent {agent} failed: {error}"
            raise AgentError(message, agent, format_exc()) from None
    return answers


def discrete(
    lockstep: Lockstep, x: Array, mixing: Array, rate: Rate, as_printed: bool = False
) -> States:
    """The paper's discretization. As printed it steps along v − x, and otherwise along v − mix."""
    z = gradients = lockstep.gradients(x)
    for k in count(1):
        yield x, z
        mix, vertices = mixing @ x, lockstep.vertices(z)
        if as_printed:
            x = mix + rate(k) * (vertices - x)
        else:
            x = lockstep.oracle.between(mix, vertices, rate(k))
        previous, gradients = gradients, lockstep.gradients(x)
        z = mixing @ z + (gradients - previous)


def dcpf(
    lockstep: Lockstep, x: Array, laplacian: Array, dt: float, beta: Callable[[float], float]
) -> States:
    """Algorithm 1: ẋ = −Lx + β(t)(v − x) and ẏ = −Lz, where z = y + ∇f(x).

    Each step follows −Lx by Euler's rule, then β(v − x) exactly with v held still. Both are convex
    combinations however large β is, and together they are a round of `discrete`.
    """
    mixing = np.maximum(np.eye(len(x)) - dt * laplacian, 0.0)
    # β is read in the middle of the step, which also lets it be the paper's 1/t.
    return discrete(lockstep, x, mixing, lambda k: -math.expm1(-dt * beta((k - 0.5) * dt)))


def defw(lockstep: Lockstep, x: Array, mixing: Array, rate: Rate) -> States:
    """Wai, Lafond, Scaglione and Moulines: exchange points, then exchange tracked gradients."""
    z = previous = np.zeros_like(x)
    for k in count(1):
        mix = lockstep.oracle.snap(mixing @ x)
        gradients = lockstep.gradients(mix)
        z, previous = mixing @ (z + (gradients - previous)), gradients
        yield x, z
        x = lockstep.oracle.between(mix, lockstep.vertices(z), rate(k))


def zeng(lockstep: Lockstep, x: Array, laplacian: Array, dt: float) -> States:
    """ẋ = P_T(x)[−∇f(x) − Lx − Lλ] and λ̇ = Lx, where P_T(x) projects on the tangent cone at x.

    That projection is the limit of (P_Ω(x + dt·u) − x) / dt, which gives the step.
    """
    multipliers = np.zeros_like(x)
    while True:
        yield x, None
        velocity = -lockstep.gradients(x) - laplacian @ (x + multipliers)
        multipliers += dt * (laplacian @ x)
        x = lockstep.projections(x + dt * velocity)


def yang(lockstep: Lockstep, x: Array, laplacian: Array, dt: float) -> States:
    """x = P_Ω(s), with ṡ = −s + x − ∇f(x) − Lx − w and ẇ = Lx, by Euler's rule."""
    state, integral = x.copy(), np.zeros_like(x)
    while True:
        yield x, None
        disagreement = laplacian @ x
        state += dt * (x - state - lockstep.gradients(x) - disagreement - integral)
        integral += dt * disagreement
        x = lockstep.projections(state)
