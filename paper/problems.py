"""What the paper's experiments run on: its costs, and sets handled by general solvers."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from ..common.arrays import Array
from ..optim.base import Cost
from ..optim.sets.box import Box

Rows: TypeAlias = list[dict[str, Any]]
"""An experiment's numbers: the lines of a CSV file."""

Track: TypeAlias = Callable[..., Iterable[Any]]
"""`track(items, description=...)` yields the items while it advances a progress bar."""

RADIUS = 2.0


def box(n: int) -> Box:
    return Box(-RADIUS, np.full(n, RADIUS))


def bowl(stiffness: Array | float, center: Array | float) -> Cost:
    """½ Σ stiffness · (x − center)²."""

    def cost(x: Array) -> tuple[float, Array]:
        away = x - center
        gradient = stiffness * away
        return 0.5 * float(gradient @ away), gradient

    return cost


class Quadratics:
    """A bowl for each agent on the box, where about a third of the bounds bind at the optimum.

    Stiffnesses are uniform on [1, 3]. Centres are standard normal around a common point that is
    uniform on [−3, 3]ⁿ.
    """

    def __init__(self, n: int, agents: int = 20) -> None:
        random = np.random.default_rng(0)
        self.stiffness = random.uniform(1, 3, (agents, n))
        self.centers = random.uniform(-3, 3, n) + random.normal(size=(agents, n))
        self.costs = list(map(bowl, self.stiffness, self.centers))
        self.box = box(n)
        self.optimum = self.box.project(np.average(self.centers, axis=0, weights=self.stiffness))

    def gradients(self, x: Array) -> Array:
        """Each agent's gradient at its own point, for x of shape (..., agent, n)."""
        return self.stiffness * (x - self.centers)

    def excess(self, x: Array) -> Array:
        """F(x) − F*, for x of shape (..., n). Expanded about the optimum, so nothing cancels."""
        away = x - self.optimum
        slope = self.gradients(self.optimum).mean(axis=0)
        return np.asarray(away @ slope + 0.5 * away**2 @ self.stiffness.mean(axis=0))

    def error(self, x: Array) -> Array:
        """The agents' root-mean-square distance from the optimum, relative to its norm."""
        squares = ((x - self.optimum) ** 2).sum(axis=-1).mean(axis=-1)
        return np.asarray(np.sqrt(squares) / np.linalg.norm(self.optimum))


class GeneralSolver:
    """The box, cut by `faces @ x ≤ 1` if given, with each subproblem handed to HiGHS from cold."""

    def __init__(self, n: int, faces: Any = None) -> None:
        import highspy

        self.shape = (n,)
        self._columns = np.arange(n, dtype=np.int32)
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._linear, self._quadratic = highspy.Highs(), highspy.Highs()
        for highs in (self._linear, self._quadratic):
            highs.setOptionValue("output_flag", False)
            highs.addVars(n, np.full(n, -RADIUS), np.full(n, RADIUS))
            if faces is not None:
                count = faces.shape[0]
                sides = np.full(count, -np.inf), np.ones(count)
                highs.addRows(count, *sides, faces.nnz, faces.indptr, faces.indices, faces.data)
        triangular = int(highspy.HessianFormat.kTriangular)
        self._quadratic.passHessian(n, n, triangular, np.arange(n + 1), self._columns, np.ones(n))

    def lmo(self, direction: Array) -> Array:
        return self._solve(self._linear, direction)

    def project(self, point: Array) -> Array:
        return self._solve(self._quadratic, -point)

    def _solve(self, highs: Any, linear_term: Array) -> Array:
        highs.clearSolver()
        highs.changeColsCost(len(self._columns), self._columns, linear_term)
        highs.run()
        if (status := highs.getModelStatus()) != self._optimal:
            raise ArithmeticError(f"HiGHS gave up: {highs.modelStatusToString(status)}")
        return np.array(highs.getSolution().col_value)
