"""The costly oracles, beside what a user would otherwise call."""

import time

import numpy as np
from scipy.optimize import linprog

import wolfepack as wp
from common import table


def each(function, directions):
    began = time.process_time()
    for direction in directions:
        function(direction)
    return (time.process_time() - began) / len(directions)


def drifting(start, count, chance):
    """Directions that change a little from call to call, as an agent's do."""
    steps = (0.05 * chance.normal(size=start.shape) * (start != 0) for _ in range(count))
    return [start := start + step for step in steps]


def rows(repeats):
    chance, shape = np.random.default_rng(0), (943, 1682)
    ratings = chance.integers(1, 6, shape) * (chance.random(shape) < 100_000 / np.prod(shape))
    starts = {"100,000 ratings": -1.0 * ratings, "Gaussian noise": chance.normal(size=shape)}
    for name, start in starts.items():
        directions = drifting(start, 4 * repeats, chance)
        ours = each(wp.NuclearBall(shape).lmo, directions)
        theirs = each(lambda d: np.linalg.svd(d, full_matrices=False), directions[:repeats])
        yield f"Nuclear ball, 943 × 1682, {name}", ours, "full SVD", theirs
    for n in (30, 300):
        rows = chance.random((n // 2, n)) * (chance.random((n // 2, n)) < 0.2)
        limits, directions = (
            rows.sum(axis=1) / 3 + 0.1,
            drifting(chance.normal(size=n), 100, chance),
        )
        ours = each(wp.Polytope(rows, limits, lower=np.zeros(n), upper=np.ones(n)).lmo, directions)
        theirs = each(lambda d, A=rows, b=limits: linprog(d, A, b, bounds=(0, 1)), directions)
        yield f"Polytope, {n // 2} × {n}", ours, "linprog", theirs


def main(out, repeats):
    figures = (
        (name, f"{1e3 * ours:.3g} ms", f"{1e3 * theirs:,.1f} ms ({rival})", f"{theirs / ours:.0f}×")
        for name, ours, rival, theirs in rows(repeats)
    )
    table("Oracles, CPU time a call", ["Set", "Oracle", "Against", "Ratio"], figures)
