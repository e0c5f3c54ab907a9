"""Checking the costs, the set and the starting points that are given as Python objects."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..optim.arguments import as_floats, checked_shape, shape_of_set
from ..optim.base import Cost, FeasibleSet
from ..optim.checked import Oracle
from ..optim.costs.combined import Combined, costs_in
from ..optim.costs.paired import FORMS, as_cost
from ..optim.costs.table import TableCost
from ..optim.names import Names, in_order
from ..ratings.cost import MatrixCompletion
from ..solvers.consensus.task import Task
from ..solvers.steps.active_set import is_separable
from .given_site import GivenSite
from .layout import agree

Weight: TypeAlias = float | str | None  # a number, "rows", or None for the default
Weights: TypeAlias = ArrayLike | str | None


def given_sites(
    costs: Iterable[Cost],
    feasible_set: FeasibleSet,
    x0: ArrayLike | None,
    strict: bool = True,
    weights: Weights = None,
) -> tuple[list[GivenSite], list[Task]]:
    """Each agent's site, and the task that it will make of it.

    If `strict`, a set with no `contains` has its oracle show that `x0` is inside.
    """
    shape = checked_shape(shape_of_set(feasible_set))
    if not isinstance(costs, Iterable) or not (costs := list(costs)):
        raise ProblemError("costs must be a list with one function for each agent")
    each = weights_of(weights, len(costs))
    sites = [given_site(cost, f"costs[{i}]", feasible_set, each[i]) for i, cost in enumerate(costs)]
    layout = agree([site.summary for site in sites])
    tasks = [site.task(layout) for site in sites]
    if x0 is None:
        return sites, tasks
    axes = tasks[0].axes or (tasks[0].names or (),) * len(shape)
    starts = checked_starts(x0, feasible_set, axes, len(costs), strict)
    return (
        [replace(site, x0=x) for site, x in zip(sites, starts, strict=True)],
        [replace(task, x0=x) for task, x in zip(tasks, starts, strict=True)],
    )


def given_site(cost: Cost, name: str, feasible_set: FeasibleSet, weight: Weight) -> GivenSite:
    shape = checked_shape(shape_of_set(feasible_set))
    if not callable(cost := as_cost(cost)):
        raise ProblemError(f"{name} must be {FORMS}")
    if isinstance(stated := getattr(cost, "shape", shape), tuple) and stated != shape:
        raise ProblemError(f"{name} takes x of shape {stated}, but the set has {shape}")
    rows = sum(map(_rows_of, costs_in(cost)))
    if weight is None:  # A cost that has been scaled may have been weighted that way.
        is_scaled = type(cost) is Combined and any(f != 1 and _rows_of(c) for f, c in cost.terms)
        counted = 0 if is_scaled else min(round(rows), 2**60)
        return GivenSite(cost, feasible_set, unweighted_rows=counted)
    if weight == "rows" and not rows:
        raise ProblemError(f'weights="rows" cannot count the rows of {name}; give numbers instead')
    return GivenSite(cost, feasible_set, weight=rows if isinstance(weight, str) else weight)


def weights_of(weights: Weights, agents: int) -> Sequence[Weight]:
    if weights is None or (isinstance(weights, str) and weights == "rows"):
        return [weights] * agents
    numbers = np.zeros(0) if isinstance(weights, str) else as_floats(weights, "weights")
    if numbers.shape != (agents,) or not ((numbers > 0) & (numbers < 1e100)).all():
        raise ProblemError(
            f'weights must be "rows", or {agents} numbers above 0, one for each agent'
        )
    return list(map(float, numbers))


def _rows_of(cost: object) -> float:
    """A row counts as much as its weight."""
    if isinstance(cost, TableCost):
        return cost.weight
    return cost.rows if isinstance(cost, MatrixCompletion) else 0


def checked_starts(
    x0: ArrayLike, feasible_set: FeasibleSet, axes: tuple[Names, ...], agents: int, strict: bool
) -> list[Array]:
    """Each agent's starting point, from one for all or one for each."""
    oracle = Oracle(feasible_set)
    points = np.array(as_floats(x0, "x0"), ndmin=1)
    is_shared = points.shape == oracle.shape
    if not is_shared and points.shape != (agents, *oracle.shape):
        raise ProblemError(
            f"x0 has shape {points.shape}; give one point of shape {oracle.shape}, "
            f"or one for each of the {agents} agents"
        )
    for axis, names in enumerate(axes, 0 if is_shared else 1):
        points, _ = in_order(points, x0, names, "x0", axis)
    starts = [points] if is_shared else list(points)
    contains = getattr(feasible_set, "contains", lambda x: not (strict and is_separable(oracle, x)))
    for agent, point in enumerate(starts):
        if not (np.isfinite(point).all() and contains(point.copy())):
            name = "x0" if is_shared else f"x0[{agent}]"
            raise ProblemError(f"{name} is outside the set; give a point in it, or leave x0 out")
    return starts * agents if is_shared else starts
