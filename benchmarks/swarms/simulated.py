"""How steps grow with the agents, and what faults cost, on the simulator's virtual time."""

import itertools

import numpy as np

import wolfepack as wp
from common import table
from swarms.scale import HEADER, figures, regression


def by_agents():
    sizes = {"exponential": (4, 16, 100, 1000), "ring": (4, 16, 100), "directed_ring": (4, 16)}
    for graph, counts in sizes.items():
        for agents in counts:
            for leaps in (True, False):
                options = {"graph": graph, "tol": 1e-6, "leaps": leaps}
                result = wp.solve(*regression(agents), launcher="simulator", seed=0, **options)
                yield graph, f"{agents:,}", leaps, *figures(result)


def slow_agent():
    for graph, leaps in itertools.product(("exponential", "ring", "directed_ring"), (True, False)):
        options = {"graph": graph, "tol": 1e-6, "leaps": leaps, "launcher": "simulator"}

        def seconds(faults, options=options):
            runs = (wp.solve(*regression(8), faults=faults, seed=s, **options) for s in range(3))
            return np.median([run.seconds for run in runs])

        faults = {}, {"slow": {3: 10}}, {"loss": 0.3}
        yield graph, leaps, *(f"{seconds(each):.2g}" for each in faults)


def main(out, repeats):
    table("Agents, simulated, to 1e-6", ["Graph", "Agents", "Leaps", *HEADER], by_agents())
    header = ["Graph", "Leaps", "No faults", "One agent 10× slower", "30 % loss"]
    table("Seconds under faults, 8 agents, simulated", header, slow_agent())
