"""All the agents of a run in one process. Each array holds one agent's flat vector in each row."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from ..optim.base import AgentError, Array, Cost, FeasibleSet, ProblemError
from ..optim.checked import LocalCost, Oracle
from ..optim.sets.base import Box


class Team:
    """The agents' costs and their set, with a tally of the CPU time spent in subproblems."""

    def __init__(self, costs: Sequence[Cost], feasible_set: FeasibleSet) -> None:
        if not (hasattr(feasible_set, "shape") and hasattr(feasible_set, "lmo")):
            raise ProblemError(f"{feasible_set!r} is not a set: it needs `shape` and `lmo`")
        self.oracle = Oracle(feasible_set)
        if not isinstance(costs, Sequence) or not costs:
            raise ProblemError("costs must be a list with one callable for each agent")
        for agent, cost in enumerate(costs):
            if not callable(cost):
                raise ProblemError(f"the cost of agent {agent} is not callable")
            if (shape := getattr(cost, "shape", self.oracle.shape)) != self.oracle.shape:
                raise ProblemError(
                    f"the cost of agent {agent} takes an x of shape {shape}, "
                    f"but the set has shape {self.oracle.shape}"
                )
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
