"""Large problems in real processes: many agents, many coordinates, a large matrix."""

import numpy as np

import wolfepack as wp
from common import Problem, table

HEADER = ["Status", "Steps an agent", "Bytes a step", "Seconds"]


def figures(result):
    steps, size = result.steps / len(result.agents), result.bytes / result.steps
    reached = f"stopped at {result.gap / result.objective:.2g}"
    return (
        "converged" if result.status == "converged" else reached,
        f"{steps:,.0f}",
        f"{size:,.0f}",
        f"{result.seconds:.3g}",
    )


def regression(agents, n=10):
    """Sites whose rows differ in scale and in the truth behind them."""
    chance = np.random.default_rng(0)
    truth, costs = chance.normal(size=n), []
    for _ in range(agents):
        rows = chance.normal(size=(20, n)) * chance.uniform(0.5, 2, n)
        costs.append(wp.LeastSquares(rows, rows @ (truth + chance.normal(size=n))))
    return costs, wp.Box(np.full(n, -1.0), 1.0)


def completion():
    """Synthetic ratings from 1 to 5, of MovieLens 100K's size."""
    chance, shape = np.random.default_rng(0), (943, 1682)
    tastes = 3.5 + chance.normal(size=(943, 3)) @ chance.normal(size=(3, 1682)) / 2
    rows, columns = np.unravel_index(chance.choice(tastes.size, 100_000, replace=False), shape)
    ratings = (tastes[rows, columns] + chance.normal(size=100_000) / 2).round().clip(1, 5)
    costs = [wp.MatrixCompletion(shape, rows[i::4], columns[i::4], ratings[i::4]) for i in range(4)]
    return wp.solve(costs, wp.NuclearBall(shape, 5000), graph="ring", tol=1e-2, max_time=120)


def in_processes():
    yield "100 agents, n = 10", *figures(wp.solve(*regression(100), tol=1e-6))
    for n in (100, 10_000, 1_000_000):
        yield f"4 agents, n = {n:,}", *figures(Problem(4, n).solve(graph="ring", tol=1e-6))
    yield "4 agents, 943 × 1682 completion to 1e-2", *figures(completion())


def main(out, repeats):
    table("Real processes, to 1e-6", ["Problem", *HEADER], in_processes())
