"""A step rule of your own against the paper's, as messages are lost: python compare.py [PLOT]"""

import sys

import numpy as np
from matplotlib.figure import Figure

import wolfepack as wp


class Averaged:
    """Frank-Wolfe towards a running mean of the oracle's answers, which zigzags less."""

    def __init__(self):
        self.goal = None  # Each agent has its own copy of the rule, and so its own goal.

    def step(self, mix, gradient, count, feasible_set):
        vertex = feasible_set.lmo(gradient)
        memory = (5 / (count + 4)) ** 0.75
        self.goal = vertex if self.goal is None else self.goal + memory * (vertex - self.goal)
        return mix + 2 / (count + 1) * (self.goal - mix)


def sites(agents=6, n=30):
    random = np.random.default_rng(0)
    truth = np.r_[random.normal(size=5), np.zeros(n - 5)]
    tables = [random.normal(size=(40, n)) for _ in range(agents)]
    return [wp.LeastSquares(A, A @ truth + random.normal(size=40)) for A in tables]


def main(path):
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    for axes, loss in zip(figure.subplots(1, 3, sharey=True), (0, 0.1, 0.3), strict=True):
        for rule in (wp.FrankWolfe(), Averaged()):
            result = wp.solve(
                sites(),
                wp.L1Ball(30, radius=1.0),
                method=rule,
                faults={"loss": loss},
                tol=5e-3,
                launcher="simulator",
                seed=0,
            )
            summary = f"{result.status} at {result.objective:.6f} in {result.steps} steps"
            print(f"{loss:.0%} loss, {result.method}: {summary}")
            steps, gaps = np.transpose([(row.steps, row.gap) for row in result.history[1:]])
            axes.semilogy(steps, gaps, label=result.method)
        axes.set(title=f"{loss:.0%} of messages lost", xlabel="steps of all agents")
    figure.axes[0].set_ylabel("certified gap")
    figure.axes[0].legend()
    figure.savefig(path)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "compare.png")
