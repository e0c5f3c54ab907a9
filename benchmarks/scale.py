"""How steps and bytes grow with agents and dimension, and what a slow agent costs."""

import numpy as np
from common import Problem, table

import wolfepack as wp

HEADER = ["Status", "Steps an agent", "Bytes a step", "Seconds"]


def figures(result):
    steps, size = result.steps / len(result.agents), result.bytes / result.steps
    return result.status, f"{steps:,.0f}", f"{size:,.0f}", f"{result.seconds:.3g}"


def regression(agents, n=10):
    """Sites whose rows differ in scale and in the truth behind them."""
    chance = np.random.default_rng(0)
    truth, costs = chance.normal(size=n), []
    for _ in range(agents):
        rows = chance.normal(size=(20, n)) * chance.uniform(0.5, 2, n)
        costs.append(wp.LeastSquares(rows, rows @ (truth + chance.normal(size=n))))
    return costs, wp.Box(np.full(n, -1.0), 1.0)


def by_agents():
    sizes = {"exponential": (4, 16, 100, 1000), "ring": (4, 16, 100), "directed_ring": (4, 16)}
    for graph, counts in sizes.items():
        for agents in counts:
            result = wp.solve(
                *regression(agents), graph=graph, tol=1e-6, launcher="simulator", seed=0
            )
            yield graph, f"{agents:,}", *figures(result)


def slow_agent():
    for graph in ("exponential", "ring", "directed_ring"):
        options = {"graph": graph, "tol": 1e-6, "launcher": "simulator"}

        def seconds(faults, options=options):
            runs = (wp.solve(*regression(8), faults=faults, seed=s, **options) for s in range(3))
            return np.median([run.seconds for run in runs])

        yield (
            graph,
            *(f"{seconds(f) / seconds({}):.1f}×" for f in ({"slow": {3: 10}}, {"loss": 0.3})),
        )


def completion():
    """Synthetic ratings from 1 to 5, of MovieLens 100K's size."""
    chance, shape = np.random.default_rng(0), (943, 1682)
    tastes = 3.5 + chance.normal(size=(943, 3)) @ chance.normal(size=(3, 1682)) / 2
    rows, columns = np.unravel_index(chance.choice(tastes.size, 100_000, replace=False), shape)
    ratings = (tastes[rows, columns] + chance.normal(size=100_000) / 2).round().clip(1, 5)
    costs = [wp.MatrixCompletion(shape, rows[i::4], columns[i::4], ratings[i::4]) for i in range(4)]
    return wp.solve(costs, wp.NuclearBall(shape, 5000), graph="ring", tol=1e-2, max_time=240)


def in_processes():
    yield "100 agents, n = 10", *figures(wp.solve(*regression(100), tol=1e-6))
    for n in (100, 10_000, 1_000_000):
        yield f"4 agents, n = {n:,}", *figures(Problem(4, n).solve(graph="ring", tol=1e-6))
    yield "4 agents, 943 × 1682 completion to 1e-2", *figures(completion())


def main(out, repeats):
    table("Agents, simulated, to 1e-6", ["Graph", "Agents", *HEADER], by_agents())
    header = ["Graph", "One agent 10× slower", "30 % loss"]
    table("Time under faults against time without, 8 agents, simulated", header, slow_agent())
    table("Real processes, to 1e-6", ["Problem", *HEADER], in_processes())
