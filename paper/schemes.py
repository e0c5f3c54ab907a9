"""The paper's schemes and its three baselines, as endless sequences of states.

A state is (x, z): the agents' points and tracked gradients, one agent in each row. The first state
is the start. Every scheme but `discrete_as_printed` keeps every point in the set.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count
from typing import TypeAlias

import numpy as np

from ..optim.base import Array
from .lockstep import Team

States: TypeAlias = Iterator[tuple[Array, Array | None]]
Rate: TypeAlias = Callable[[int], float]
"""The step size η of round k, where k counts from 1."""


def discrete(team: Team, x: Array, mixing: Array, rate: Rate, as_printed: bool = False) -> States:
    """The paper's discretization. As printed it steps along v − x, and otherwise along v − mix."""
    z = gradients = team.gradients(x)
    for k in count(1):
        yield x, z
        mix, vertices = mixing @ x, team.vertices(z)
        if as_printed:
            x = mix + rate(k) * (vertices - x)
        else:
            x = team.oracle.between(mix, vertices, rate(k))
        previous, gradients = gradients, team.gradients(x)
        z = mixing @ z + (gradients - previous)


def dcpf(
    team: Team, x: Array, laplacian: Array, dt: float, beta: Callable[[float], float]
) -> States:
    """Algorithm 1: ẋ = −Lx + β(t)(v − x) and ẏ = −Lz, where z = y + ∇f(x).

    Each step follows −Lx by Euler's rule, then β(v − x) exactly with v held still. Both are convex
    combinations however large β is, and together they are a round of `discrete`.
    """
    mixing = np.maximum(np.eye(len(x)) - dt * laplacian, 0.0)
    # β is read in the middle of the step, which also lets it be the paper's 1/t.
    return discrete(team, x, mixing, lambda k: -math.expm1(-dt * beta((k - 0.5) * dt)))


def defw(team: Team, x: Array, mixing: Array, rate: Rate) -> States:
    """Wai, Lafond, Scaglione and Moulines: exchange points, then exchange tracked gradients."""
    z = previous = np.zeros_like(x)
    for k in count(1):
        mix = team.oracle.snap(mixing @ x)
        gradients = team.gradients(mix)
        z, previous = mixing @ (z + (gradients - previous)), gradients
        yield x, z
        x = team.oracle.between(mix, team.vertices(z), rate(k))


def zeng(team: Team, x: Array, laplacian: Array, dt: float) -> States:
    """ẋ = P_T(x)[−∇f(x) − Lx − Lλ] and λ̇ = Lx, where P_T(x) projects on the tangent cone at x.

    That projection is the limit of (P_Ω(x + dt·u) − x) / dt, which gives the step.
    """
    multipliers = np.zeros_like(x)
    while True:
        yield x, None
        velocity = -team.gradients(x) - laplacian @ (x + multipliers)
        multipliers += dt * (laplacian @ x)
        x = team.projections(x + dt * velocity)


def yang(team: Team, x: Array, laplacian: Array, dt: float) -> States:
    """x = P_Ω(s), with ṡ = −s + x − ∇f(x) − Lx − w and ẇ = Lx, by Euler's rule."""
    state, integral = x.copy(), np.zeros_like(x)
    while True:
        yield x, None
        disagreement = laplacian @ x
        state += dt * (x - state - team.gradients(x) - disagreement - integral)
        integral += dt * disagreement
        x = team.projections(state)
