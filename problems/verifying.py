"""Trying the costs and the set, to find a wrong gradient, a concave cost or a bad oracle."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise, permutations

import numpy as np

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..common.text import one_line
from ..optim.checked import LocalCost, Oracle, OutsideDomain
from ..readers.source import Source
from ..solvers.allocation.parts import Responder
from ..solvers.allocation.task import AllocationTask
from ..solvers.consensus.task import Task
from .config.file import Problem

_VERTICES = 6
_SEGMENTS = 3
_TOLERANCE = 1e-4
_PRICE_LEVELS = (0.0, 0.01, 1.0, 100.0)  # The units of a part's costs are not known.


def verify(problem: Problem, tasks: dict[int, Task], weights: Array) -> None:
    """Try each cost between points of the set, and the oracle on the gradient of their mean."""
    random = np.random.default_rng(0)
    with _blamed(problem, min(tasks), "the set"):
        oracle = Oracle(tasks[min(tasks)].feasible_set)
        directions = (random.standard_normal(oracle.size) for _ in range(_VERTICES))
        corners = np.array([oracle.start(), *map(oracle.vertex, directions)])
    shares = random.dirichlet(np.ones(len(corners)), _SEGMENTS + 1)
    points = [oracle.snap(share @ corners) for share in shares]

    mean_gradient = np.zeros(oracle.size)
    for (agent, task), weight in zip(tasks.items(), weights / weights.sum(), strict=True):
        with _blamed(problem, agent, f"the cost of agent {agent}"):
            cost = LocalCost(task.cost, oracle)
            inside = [_in_domain(cost, task, point) for point in points]
            for start, end in pairwise(inside):
                _verify_cost(cost, oracle, start, end)
            mean_gradient += weight * cost(inside[0])[1]
    with _blamed(problem, min(tasks), "the set"):
        _verify_oracle(oracle, corners, mean_gradient)


def verify_part(problem: Problem, agent: int, task: AllocationTask) -> None:
    """Try one agent's part of an allocation: its cost over its own set, or else its responses."""
    if task.cost and task.feasible_set:
        verify(problem, {agent: Task(task.cost, task.feasible_set)}, np.ones(1))
        return
    with _blamed(problem, agent, f"the part of agent {agent}"):
        _verify_responses(Responder(task.responder, task.resources.count))


def _verify_responses(part: Responder) -> None:
    """At its own prices, no response may cost more than another one would."""
    direction = np.random.default_rng(0).uniform(0.5, 1.5, part.resources)
    tried = [(prices, part.respond(prices)) for prices in np.outer(_PRICE_LEVELS, direction)]
    for (prices, own), (_, other) in permutations(tried, 2):
        given, known = (plan.cost + float(prices @ plan.usage) for plan in (own, other))
        size = sum(abs(plan.cost) + float(np.abs(prices) @ plan.terms) for plan in (own, other))
        if given - known > _TOLERANCE * size:
            raise ProblemError(
                f"respond must minimize cost + prices·usage; it gave {given:.6g}, but a plan that "
                f"it gave for other prices has {known:.6g}"
            )


def _in_domain(cost: LocalCost, task: Task, point: Array) -> Array:
    """The point, or else one on the way to a start at which the cost is finite."""
    with suppress(OutsideDomain):
        cost(point)
        return point
    oracle = cost.oracle
    for start in (oracle.start() if task.x0 is None else np.ravel(task.x0), oracle.centre()):
        for halvings in range(1, 30):
            with suppress(OutsideDomain):
                cost(nearer := oracle.between(start, point, 0.5**halvings))
                return nearer
    raise ProblemError("it is infinite at the start and in the middle of the set; give an x0")


def _verify_cost(cost: LocalCost, oracle: Oracle, start: Array, end: Array) -> None:
    def along(share: float) -> float:
        return cost(oracle.between(start, end, share))[0]

    value, gradient = cost(oracle.between(start, end, 0.5))
    slope = float(gradient @ (end - start))
    allowed = _TOLERANCE * float(np.abs(gradient) @ np.abs(end - start))
    rounding = 1e-14 * (abs(value) + float(np.abs(gradient) @ np.abs(start)))
    # No one step suits every cost: a long one feels the curvature, and a short one the rounding.
    measured = []
    for step in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
        measured.append((along(0.5 + step) - along(0.5 - step)) / (2 * step))
        if abs(measured[-1] - slope) <= allowed + rounding / step:
            break
    else:
        raise ProblemError(
            f"its gradient is wrong: along a line in the set it gives a slope of {slope:.6g}, "
            f"but the values change at {measured[2]:.6g}"
        )
    ends = along(0.0), along(1.0)
    if value - sum(ends) / 2 > 1e-6 * (abs(value) + abs(slope)) + rounding:
        raise ProblemError(
            f"it is not convex: it is {ends[0]:.9g} and {ends[1]:.9g} at two points of the set, "
            f"but {value:.9g} halfway between them"
        )


def _verify_oracle(oracle: Oracle, corners: Array, gradient: Array) -> None:
    vertex = oracle.vertex(gradient)
    contains = getattr(oracle.feasible_set, "contains", lambda point: True)
    if not contains(vertex.reshape(oracle.shape).copy()):
        raise ProblemError("lmo returned a point that contains() says is outside the set")
    least = float(gradient @ vertex) if oracle.is_exact else oracle.lower_bound(gradient)
    known = float((corners @ gradient).min())
    if least - known > 1e-7 * float((np.abs(corners) @ np.abs(gradient)).max()):
        raise ProblemError(
            f"{'lmo' if oracle.is_exact else 'lower_bound'} must give the least value of "
            f"⟨direction, v⟩; it gave {least:.6g}, but a point of the set has {known:.6g}"
        )


@contextmanager
def _blamed(problem: Problem, agent: int, what: str) -> Iterator[None]:
    """Turn any failure into a ProblemError, at its line if it arose in the user's code."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (Exception, SystemExit) as error:
        files = {str(path): path for path in problem.files(agent)}
        frames = [at for at in traceback.extract_tb(error.__traceback__) if at.filename in files]
        if not frames:
            raise ProblemError(f"{what}: {one_line(str(error))}") from None
        complaint = one_line(f"{what} raised {type(error).__name__}: {error}")
        raise Source(files[frames[-1].filename]).error(complaint, frames[-1].lineno) from None
