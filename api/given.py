"""Checking the Python objects that `wolfepack.solve` is given, before any agent starts."""

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .common.errors import ProblemError
from .optim.base import Array, Cost, FeasibleSet
from .optim.checked import Oracle
from .optim.steps.active_set import is_separable
from .problems.sites import GivenSite, checked_shape


def given_sites(
    costs: Iterable[Cost], feasible_set: FeasibleSet, x0: ArrayLike | None
) -> list[GivenSite]:
    shape = _shape(feasible_set)
    if not isinstance(costs, Iterable) or not (costs := list(costs)):
        raise ProblemError("costs must be a list with one function for each agent")
    for agent, cost in enumerate(costs):
        if not callable(cost):
            raise ProblemError(f"costs[{agent}] must be a function x -> (value, gradient)")
        stated = getattr(cost, "shape", shape)
        if isinstance(stated, tuple) and stated != shape:
            raise ProblemError(f"costs[{agent}] takes x of shape {stated}, but the set has {shape}")
    starts = [None] * len(costs) if x0 is None else _starts(x0, feasible_set, len(costs))
    return [GivenSite(cost, feasible_set, x) for cost, x in zip(costs, starts, strict=True)]


def _shape(feasible_set: Any) -> tuple[int, ...]:
    if not hasattr(feasible_set, "shape") or not callable(getattr(feasible_set, "lmo", None)):
        raise ProblemError(
            f"{type(feasible_set).__name__} is not a set: it needs `shape` and `lmo(direction)`"
        )
    try:
        return checked_shape(tuple(map(operator.index, feasible_set.shape)))
    except TypeError:
        raise ProblemError(
            f"the set's shape must be a tuple such as (3,), not {feasible_set.shape!r}"
        ) from None


def _starts(x0: ArrayLike, feasible_set: FeasibleSet, agents: int) -> list[Array]:
    """Each agent's starting point, from one for all or one for each."""
    oracle = Oracle(feasible_set)
    try:
        points = np.array(x0, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise ProblemError("x0 must be an array of numbers") from None
    is_shared = points.shape == oracle.shape
    if not is_shared and points.shape != (agents, *oracle.shape):
        raise ProblemError(
            f"x0 has shape {points.shape}; give one point of shape {oracle.shape}, "
            f"or one for each of the {agents} agents"
        )
    starts = [points] if is_shared else list(points)
    for agent, point in enumerate(starts):
        if not (np.isfinite(point).all() and _contains(oracle, point)):
            name = "x0" if is_shared else f"x0[{agent}]"
            raise ProblemError(f"{name} is outside the set; give a point in it, or leave x0 out")
    return starts * agents if is_shared else starts


def _contains(oracle: Oracle, point: Array) -> bool:
    if hasattr(oracle.feasible_set, "contains"):
        return bool(oracle.feasible_set.contains(point))
    return not is_separable(oracle, point.ravel())
