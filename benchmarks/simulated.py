"""How steps grow with the agents, and what faults cost, on the simulator's virtual time."""

import numpy as np
from scale import HEADER, figures, regression

import wolfepack as wp
from common import table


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


def main(out, repeats):
    table("Agents, simulated, to 1e-6", ["Graph", "Agents", *HEADER], by_agents())
    header = ["Graph", "One agent 10× slower", "30 % loss"]
    table("Time under faults against time without, 8 agents, simulated", header, slow_agent())
