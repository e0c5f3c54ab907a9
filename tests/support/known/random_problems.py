"""Random least squares, with columns in units from 1e-8 to 1e12, on every set by every method.

One seed gives one problem. Its verdict is held against a solver that works to 150 digits, and its
answer against the constraints in exact arithmetic. A run may fall short; it may not say too much.
"""

import argparse
import collections
import decimal
import math
import re
import sys
import traceback
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

import wolfepack as wp
from known.exact_sets import DIGITS, KINDS, Described, as_decimal, exact, solve_linear
from wolfepack.solvers.certificate.allowance import Allowance

METHODS = ("frank_wolfe", "sliding", "projected")
ROWS = 12
EPSILON = Fraction(2) ** -52


@dataclass(frozen=True)
class Problem:
    """Minimize ½ mean((table · x − targets)²) − shift over the set."""

    kind: str
    described: Described
    table: np.ndarray
    targets: np.ndarray
    shift: float
    states_curvature: bool
    options: dict

    def costs(self):
        agents = self.options["agents"]
        return [self._cost(slice(agent, None, agents)) for agent in range(agents)]

    def _cost(self, rows):
        squares = wp.LeastSquares(self.table[rows], self.targets[rows])

        def cost(x):
            value, gradient = squares(x.ravel())
            return value - self.shift, gradient.reshape(x.shape)

        if self.states_curvature:
            cost.curvature = lambda x: squares.curvature(x.ravel())
        return cost

    def value(self, x):
        residuals = exact(self.table) @ x - exact(self.targets)
        return residuals @ residuals / (2 * ROWS) - Fraction(self.shift)

    def rounding(self, x):
        """A bound on the error of computing the value at x in double precision."""
        table, targets = exact(self.table), exact(self.targets)
        errors = 8 * EPSILON * (np.abs(table) @ np.abs(x) + np.abs(targets))
        squares = errors @ (np.abs(table @ x - targets) + errors) / ROWS
        return squares + 8 * EPSILON * Fraction(self.shift)


def draw(seed):
    """Any `3 * len(KINDS)` seeds in a row hold every kind of set with every method."""
    chance = np.random.default_rng(seed)
    turn, place = divmod(seed, len(KINDS))
    kind, method = list(KINDS)[place], METHODS[(turn + place) % len(METHODS)]
    spread = chance.choice([0, 2, 8, 20])
    units = 10 ** (chance.uniform(-8, 12 - spread) + spread * chance.random(9))
    sizes = 1 / units if chance.random() < 0.6 else np.full(9, chance.choice([1.0, 10, 1e6]))
    described = KINDS[kind](chance, sizes[: chance.integers(2, 5)])
    shape = described.feasible_set.shape
    n = math.prod(shape)

    vertices = np.array([described.lowest(exact(d)) for d in chance.normal(size=(4, n))], float)
    inside = chance.dirichlet(np.ones(4)) @ vertices
    truth = [inside, inside, vertices[0], 3 * vertices[0] - inside][chance.integers(4)]
    table = (chance.normal(size=(ROWS, n)) + chance.choice([0, 0, 3])) * units[:n]
    targets = table @ truth + chance.choice([0, 0, 1e-6, 1, 1]) * chance.normal(size=ROWS)
    shift = chance.choice([0, 0, 0, 0, 1, 0.5 * np.mean(targets**2)])

    if method == "projected" and not hasattr(described.feasible_set, "project"):
        method = "sliding"
    options = {
        "agents": int(chance.choice([1, 2, 2, 3])),
        "method": method,
        "tol": 1e-2 if method == "frank_wolfe" else float(chance.choice([1e-4, 1e-4, 1e-8])),
        "max_steps": 2000,
        "x0": [None, None, None, inside.reshape(shape)][chance.integers(4)],
    }
    states_curvature, options["leaps"] = chance.random() < 0.75, bool(chance.random() < 0.7)
    return Problem(kind, described, table, targets, shift, states_curvature, options)


def reference(problem):
    """A minimizer, by Wolfe's method for the shortest vector in the hull of the residuals.

    It is a mean of points of the set, so no true lower bound is above its value.
    """
    lowest = problem.described.lowest
    with decimal.localcontext(DIGITS):
        table, targets = as_decimal(exact(problem.table)), as_decimal(exact(problem.targets))
        points = as_decimal(lowest(exact(np.ones(table.shape[1]))))[None]
        weights = np.array([decimal.Decimal(1)])
        for _ in range(200):
            x = weights @ points
            residuals = table @ x - targets
            if residuals @ residuals <= (targets @ targets).scaleb(-60):
                break
            gradient = residuals @ table
            vertex = as_decimal(lowest(exact(gradient)))
            if gradient @ (x - vertex) <= (residuals @ residuals).scaleb(-20):
                break
            points, weights = np.vstack([points, vertex]), np.append(weights, 0)
            kept, weights = _best_weights(points @ table.T - targets, weights)
            points = points[kept]
        return exact(weights @ points)


def _best_weights(vectors, weights):
    """The vectors that make up the shortest mean of them, and their weights in it."""
    kept = np.arange(len(weights))
    while True:
        edges = vectors[kept[1:]] - vectors[kept[0]]
        shares = solve_linear(edges @ edges.T, -edges @ vectors[kept[0]])
        goal = np.append(decimal.Decimal(1) - shares.sum(), shares)
        if goal.min() >= 0:
            return kept[goal > 0], goal[goal > 0]
        room, first = min(
            (weights[i] / (weights[i] - goal[i]), i) for i in np.flatnonzero(goal < 0)
        )
        kept, weights = np.delete(kept, first), np.delete(weights + room * (goal - weights), first)


def check(problem, result):
    """Raises AssertionError if the result says anything untrue. Returns how the run ended."""
    assert result.status in ("converged", "stalled", "max_steps"), result.message
    x, minimizer = exact(result.x.ravel()), reference(problem)
    assert problem.described.holds(x), f"{result.x} is outside the set"
    objective, value = Fraction(result.objective), problem.value(x)
    assert abs(objective - value) <= problem.rounding(x), "the objective is not the value at x"
    error = value - problem.value(minimizer)
    summary = f"the error is {float(error):.2e} at {result.objective:.2e}, but {result.message}"
    rounding = problem.rounding(x) + problem.rounding(minimizer)
    assert error <= Fraction(result.gap) + rounding, f"the gap is no bound: {summary}"
    if result.status != "converged":
        return result.status
    tol = problem.options["tol"]
    if named := re.search(r"(\S+), the allowance", result.message):
        assert max(error, abs(value)) <= 1.01 * float(named[1]), f"beyond the allowance: {summary}"
        assert float(named[1]) <= tol, f"the allowance is not negligible: {summary}"
        return "converged by the allowance"
    if not problem.states_curvature:  # Then nothing tells the swarm how the cost rounds.
        error -= rounding
    assert max(error, result.gap) <= tol * abs(result.objective), f"beyond the tolerance: {summary}"
    return "converged"


def play(seed, **changes):
    problem = draw(seed)
    costs, feasible_set = problem.costs(), problem.described.feasible_set
    options = problem.options | changes
    return check(problem, wp.solve(costs, feasible_set, launcher="simulator", seed=seed, **options))


def forgive_the_descent(best, lowest, start_value, tol, is_plain):
    """A wrong `allowance_for`, to show that checks can fail: it trusts the starting value."""
    error = abs(start_value - best.objective) * (tol if is_plain else tol**2)
    is_within = best.lower_bound <= 0 and best.gap <= error
    return Allowance(error, is_met=True, is_spent=True) if is_within else None


def replay_command(seed):
    return f"make random-problems FIRST={seed} COUNT=1"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=420)
    arguments = parser.parse_args()
    seen, failures = collections.Counter(), 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        try:
            seen[play(seed)] += 1
        except Exception:
            failures += 1
            print(traceback.format_exc(limit=-1), f"replay with: {replay_command(seed)}\n", sep="")
            sys.stdout.flush()
    print(dict(seen))
    print(f"{arguments.count - failures} passed, {failures} failed")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
