"""Logistic regression on real data, beside DISROPT's gradient tracking. Start-up is left out.

Four agents on a ring hold scikit-learn's breast cancer table, standardized, in the file's order.
DISROPT's method takes no set, so we project its steps. It gets the best step from a grid, and its
error is the true one at agent 0, while ours must be proven.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.datasets import load_breast_cancer

from common import median_of, table

AGENTS, RADIUS, TARGETS, MOST_ITERATIONS = 4, 2.0, (1e-3, 1e-4), 5000


def sites():
    """Each agent's rows, times their labels of ±1."""
    rows, labels = load_breast_cancer(return_X_y=True)
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    return np.array_split(rows * (2 * labels - 1)[:, None], AGENTS)


def gradient(signed, x):
    return -signed.T @ expit(-signed @ x) / len(signed)


def objective(tables, x):
    return np.mean([np.logaddexp(0, -signed @ x).mean() for signed in tables])


def project(x):
    """On the l1 ball."""
    sizes = np.sort(np.abs(x).ravel())[::-1]
    level = ((sizes.cumsum() - RADIUS) / np.arange(1, len(sizes) + 1)).max()
    return np.sign(x) * (np.abs(x) - max(level, 0)).clip(min=0)


def optimum_of(tables):
    """By SLSQP, on the positive and the negative parts of x."""
    n = tables[0].shape[1]
    ball = {"type": "ineq", "fun": lambda z: RADIUS - z.sum()}
    limits = {"bounds": [(0, None)] * 2 * n, "constraints": ball, "tol": 1e-13}
    found = minimize(lambda z: objective(tables, z[:n] - z[n:]), np.zeros(2 * n), **limits)
    return found.fun


def iterations_in_numpy(tables, optimum, target, step):
    """Of a copy of the method, to tune it quickly."""
    x = np.zeros((AGENTS, tables[0].shape[1]))
    tracked = slopes = np.array(list(map(gradient, tables, x)))
    mixing = sum(np.roll(np.eye(AGENTS), shift, axis=0) for shift in (-1, 0, 1)) / 3
    for k in range(1, MOST_ITERATIONS):
        x = np.array(list(map(project, mixing @ x - step * tracked)))
        before, slopes = slopes, np.array(list(map(gradient, tables, x)))
        tracked = mixing @ tracked + slopes - before
        if objective(tables, x[0]) <= (1 + target) * optimum:
            return k
    return MOST_ITERATIONS


def their_seconds(form, step, iterations):
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(AGENTS), sys.executable]
    script, orders = Path(__file__).with_name("tracking_rank.py"), [form, step, iterations]
    printed = subprocess.check_output([*launcher, "-W", "ignore", script, json.dumps(orders)])
    return json.loads(printed.splitlines()[-1])


def rows(repeats):
    import wolfepack as wp

    tables = sites()
    optimum, ball = optimum_of(tables), wp.L1Ball(tables[0].shape[1], RADIUS)
    signs = [(-1.0) ** np.arange(len(signed)) for signed in tables]
    costs = [wp.Logistic(signed * y[:, None], y) for signed, y in zip(tables, signs, strict=True)]

    def ours(method, tol):
        runs = [wp.solve(costs, ball, graph="ring", method=method, tol=tol) for _ in range(repeats)]
        assert all(-1e-9 <= run.objective - optimum <= run.gap + 1e-9 for run in runs)
        middle = sorted(runs, key=lambda run: run.seconds)[repeats // 2]
        return middle.seconds, middle.steps // AGENTS

    for target in TARGETS:
        steps = (2 ** (k / 2) for k in range(-4, 8))
        needed, step = min((iterations_in_numpy(tables, optimum, target, s), s) for s in steps)

        def theirs(form, step=step, needed=needed, target=target):
            seconds, value = their_seconds(form, step, needed)
            assert value <= (1 + target) * optimum
            return seconds

        times = [median_of(repeats, lambda form=form: theirs(form)) for form in ("stock", "numpy")]
        cells = [f"{seconds:.3g} s, {needed:,}" for seconds in times]
        for method in "auto", "frank_wolfe":
            seconds, count = ours(method, target)
            cells.append(f"{seconds:.3g} s, {count:,} ({seconds / times[1]:.2g}×)")
        yield f"{target:g}", f"{step:.3g}", *cells


def main(out, repeats):
    header = ["Error", "Its step", "DISROPT", "With NumPy put in", "The default", "frank_wolfe"]
    table("Logistic regression: seconds, and steps an agent", header, rows(repeats))
