"""The benchmark problem, f_i = ‖x − c_i‖² with ‖x‖∞ ≤ 2, and how figures are printed."""

import statistics

import numpy as np


class Problem:
    def __init__(self, agents, n):
        chance = np.random.default_rng(0)
        self.agents, self.n = agents, n
        # About a third of the coordinates end at a bound.
        self.centres = 2 * chance.normal(size=n) + chance.normal(size=(agents, n))
        self.mean = self.centres.mean(axis=0)
        self.spread = ((self.centres - self.mean) ** 2).sum() / agents
        self.minimizer = self.mean.clip(-2, 2)
        self.optimum = self.value(self.minimizer)

    def value(self, x):
        return self.spread + (x - self.mean) @ (x - self.mean)

    def errors(self, x):
        """The relative error of the objective, and that of the point."""
        distance = np.linalg.norm(x - self.minimizer) / np.linalg.norm(self.minimizer)
        return abs(self.value(x) / self.optimum - 1), distance

    def cost(self, agent):
        centre = self.centres[agent]

        def squared_distance(x):
            offset = x - centre
            return offset @ offset, 2 * offset

        return squared_distance

    def solve(self, costs=None, **options):
        import wolfepack as wp

        costs = costs or [self.cost(agent) for agent in range(self.agents)]
        return wp.solve(costs, wp.Box(np.full(self.n, -2.0), 2.0), **options)


def table(title, header, rows):
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def median_of(repeats, measure):
    return statistics.median(measure() for _ in range(repeats))
