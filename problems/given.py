"""Checking the costs, the set and the starting points that are given as Python objects."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import ProblemError
from ..optim.arguments import as_floats, shape_of_set
from ..optim.base import Array, Cost, FeasibleSet
from ..optim.checked import Oracle
from ..optim.steps.active_set import is_separable
from .sites import GivenSite, checked_shape


def given_sites(
    costs: Iterable[Cost], feasible_set: FeasibleSet, x0: ArrayLike | None, strict: bool = True
) -> list[GivenSite]:
    """If `strict`, a set with no `contains` has its oracle show that `x0` is inside."""
    shape = checked_shape(shape_of_set(feasible_set))
    if not isinstance(costs, Iterable) or not (costs := list(costs)):
        raise ProblemError("costs must be a list with one function for each agent")
    for agent, cost in enumerate(costs):
        if not callable(cost):
            raise ProblemError(f"costs[{agent}] must be a function x -> (value, gradient)")
        stated = getattr(cost, "shape", shape)
        if isinstance(stated, tuple) and stated != shape:
            raise ProblemError(f"costs[{agent}] takes x of shape {stated}, but the set has {shape}")
    starts = [None] * len(costs) if x0 is None else _starts(x0, feasible_set, len(costs), strict)
    return [GivenSite(cost, feasible_set, x) for cost, x in zip(costs, starts, strict=True)]


def _starts(x0: ArrayLike, feasible_set: FeasibleSet, agents: int, strict: bool) -> list[Array]:
    """Each agent's starting point, from one for all or one for each."""
    oracle = Oracle(feasible_set)
    points = np.array(as_floats(x0, "x0"), ndmin=1)
    is_shared = points.shape == oracle.shape
    if not is_shared and points.shape != (agents, *oracle.shape):
        raise ProblemError(
            f"x0 has shape {points.shape}; give one point of shape {oracle.shape}, "
            f"or one for each of the {agents} agents"
        )
    starts = [points] if is_shared else list(points)
    contains = getattr(feasible_set, "contains", lambda x: not (strict and is_separable(oracle, x)))
    for agent, point in enumerate(starts):
        if not (np.isfinite(point).all() and contains(point.copy())):
            name = "x0" if is_shared else f"x0[{agent}]"
            raise ProblemError(f"{name} is outside the set; give a point in it, or leave x0 out")
    return starts * agents if is_shared else starts
