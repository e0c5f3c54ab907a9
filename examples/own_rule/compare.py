"""A rule of your own against the paper's, on a fixed and a flickering ring: compare.py [PLOT]"""

import sys

import numpy as np
from admm import RelaxedADMM
from matplotlib.figure import Figure

import wolfepack as wp

LINKS = {"fixed": None, "flickering": {"flicker": {"up": 0.002, "down": 0.002}}}


def sites(agents=6, n=30):
    random = np.random.default_rng(0)
    truth = np.r_[random.normal(size=5), np.zeros(n - 5)]
    tables = [random.normal(size=(40, n)) for _ in range(agents)]
    return [wp.LeastSquares(A, A @ truth + random.normal(size=40)) for A in tables]


def main(path):
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for axes, links in zip(figure.subplots(1, 2, sharey=True), LINKS, strict=True):
        for rule in (wp.FrankWolfe(), RelaxedADMM()):
            result = wp.solve(
                sites(),
                wp.L1Ball(30, radius=1.0),
                method=rule,
                graph="ring",
                faults=LINKS[links],
                tol=1e-3,
                launcher="simulator",
                seed=0,
            )
            ending = f"{result.status} at {result.objective:.6f}"
            work = f"{result.steps:,} steps and {result.bytes / 1e6:.2f} MB"
            print(f"{links} ring, {result.method}: {ending}, in {work}")
            steps, gaps = np.transpose([(row.steps, row.gap) for row in result.history[1:]])
            axes.loglog(steps, gaps, label=f"{result.method}, {result.bytes / 1e6:.2f} MB")
        axes.set(title=f"A {links} ring", xlabel="steps of all agents")
        axes.legend()
    figure.axes[0].set_ylabel("certified gap")
    figure.savefig(path)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "compare.png")
