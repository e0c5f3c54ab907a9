"""The default against `leaps = false`, in real processes."""

import numpy as np

import wolfepack as wp
from common import Problem, median_of, table
from swarms.scale import regression


def plain(costs):
    """The same costs as functions that state no curvature."""
    return [lambda x, cost=cost: cost(x) for cost in costs]


def problems():
    chance = np.random.default_rng(0)
    for graph, agents in ("exponential", 4), ("complete", 8), ("ring", 16), ("directed_ring", 8):
        costs, box = regression(agents)
        yield f"Least squares, {agents} agents, `{graph}`", costs, box, graph
        yield "The same as plain functions", plain(costs), box, graph
    rows = chance.normal(size=(1200, 1000))
    signs = np.sign(rows[:, :20] @ chance.normal(size=20) + chance.normal(size=1200))
    costs = [wp.Logistic(rows[i::4], signs[i::4]) for i in range(4)]
    for ball in wp.L1Ball(1000, 5), wp.L2Ball(1000, 1):
        name = f"Logistic, n = 1,000, `{type(ball).__name__}`"
        yield name, costs, ball, "exponential"
        yield "The same as plain functions", plain(costs), ball, "exponential"
    wide = Problem(4, 100_000)
    box = wp.Box(np.full(wide.n, -2.0), 2.0)
    yield "Plain functions, n = 100,000", list(map(wide.cost, range(4))), box, "ring"
    centres = chance.normal(size=(4, 12, 12))
    for feasible_set in wp.Birkhoff(12), wp.NuclearBall((12, 12), 3):
        name = f"Distances, `{type(feasible_set).__name__}`"
        yield name, list(map(wp.SquaredDistance, centres)), feasible_set, "exponential"


def rows(repeats):
    for name, costs, feasible_set, graph in problems():

        def seconds(leaps, problem=(costs, feasible_set), graph=graph):
            result = wp.solve(*problem, graph=graph, tol=1e-6, leaps=leaps)
            assert result.status == "converged", result.message
            return result.seconds

        ours, steps = (median_of(repeats, lambda way=way: seconds(way)) for way in (True, False))
        yield name, f"{ours:.3g}", f"{steps:.3g}", f"{ours / steps:.2f}×"


def main(out, repeats):
    table("Seconds to 1e-6", ["Problem", "Default", "Steps alone", "Ratio"], rows(repeats))
