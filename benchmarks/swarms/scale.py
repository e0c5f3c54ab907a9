"""Large problems in real processes: many agents, and many coordinates."""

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


def in_processes():
    for leaps in (True, False):
        options = {"tol": 1e-6, "leaps": leaps}
        yield "100 agents, n = 10", leaps, *figures(wp.solve(*regression(100), **options))
        for n in (100, 10_000, 1_000_000):
            result = Problem(4, n).solve(graph="ring", **options)
            yield f"4 agents, n = {n:,}", leaps, *figures(result)


def main(out, repeats):
    table("Real processes, to 1e-6", ["Problem", "Leaps", *HEADER], in_processes())
