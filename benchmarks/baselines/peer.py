"""Time to accuracy on an undirected ring, beside DISROPT on MPI. Start-up is left out of both.

A curve is rows of (seconds, error of the objective, error of the point), at agent 0.
"""

import functools
import itertools
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

from common import Problem, table

OBJECTIVE, POINT = 1, 2
START_UP = 60
LABELS = {
    "admm": "DISROPT, ADMM",
    "subgradient": "DISROPT, subgradient",
    "numpy": "DISROPT, subgradient in NumPy",
}
# Stock ranks hold and decompose dense n × n matrices. One of these cases shows what that costs.
TOO_LARGE = {("admm", 20, 4096), ("subgradient", 20, 4096), ("subgradient", 4, 4096)}


def around(values):
    return values + np.roll(values, 1, axis=0) + np.roll(values, -1, axis=0)


def admm_iterates(problem, penalty):
    """DISROPT's ADMM in closed form, to choose its penalty quickly. By symmetry duals sum to 0."""
    z = duals = np.zeros_like(problem.centres)
    while True:
        x = ((2 * problem.centres - duals + penalty * around(z)) / (2 + 3 * penalty)).clip(-2, 2)
        z = around(x) / 3
        duals = duals + penalty * (3 * x - around(z))
        yield x[0]


def subgradient_iterates(problem, scale, power):
    x = np.zeros_like(problem.centres)
    for k in itertools.count(1):
        x = around(x) / 3
        x = (x - 2 * scale / k**power * (x - problem.centres)).clip(-2, 2)
        yield x[0]


@functools.cache
def tune(method, agents, measure, target):
    """The penalty, or the step's scale and power, that needs the fewest iterations."""
    problem = Problem(agents, 64)
    iterates, grid = (
        subgradient_iterates,
        itertools.product([0.25, 0.35, 0.5, 0.7, 1], [1, 1.1, 1.25]),
    )
    if method == "admm":
        iterates, grid = admm_iterates, ([0.25 * 2 ** (k / 2)] for k in range(12))

    def iterations(tuning):
        for k, x in enumerate(itertools.islice(iterates(problem, *tuning), 3000)):
            if (error := problem.errors(x)[measure - 1]) <= target:
                return k, 0
        return math.inf, error

    return min(grid, key=iterations)


def peer_curve(method, problem, tuning, measure, target, cap):
    script, orders = Path(__file__).with_name("disropt_rank.py"), [method, problem.n, tuning]
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(problem.agents)]
    command = [*launcher, sys.executable, "-W", "ignore", script, json.dumps(orders)]
    curve = []
    with psutil.Popen(command, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL) as ranks:

        def end():
            for process in [ranks, *ranks.children(recursive=True)]:
                process.kill()

        timer = threading.Timer(START_UP, end)
        timer.start()
        for line in ranks.stdout:
            curve.append(json.loads(line))
            if len(curve) == 1:
                timer.cancel()
                timer = threading.Timer(cap, end)
                timer.start()
            if curve[-1][measure] <= target:
                end()
                break
        timer.cancel()
    if ranks.returncode > 0:
        raise SystemExit("DISROPT failed")
    return curve


def repeated(repeats, *arguments):
    """As many of the peer's curves as fit in a quarter of a minute, and at least one."""
    end, curves = time.monotonic() + 15, [peer_curve(*arguments)]
    while len(curves) < repeats and time.monotonic() < end:
        curves.append(peer_curve(*arguments))
    return curves


def own_curve(problem):
    """Our curve, and the seconds to a certified 1e-6."""
    with tempfile.TemporaryDirectory() as folder:
        log, plain, opened = Path(folder, "log"), problem.cost(0), []

        def logging_cost(x):
            if not opened:
                opened.append(os.open(log, os.O_WRONLY | os.O_CREAT))
            os.write(opened[0], np.array([time.perf_counter(), *problem.errors(x)]).tobytes())
            return plain(x)

        costs = [logging_cost, *map(problem.cost, range(1, problem.agents))]
        result = problem.solve(costs, graph="ring", tol=1e-6)
        curve = np.fromfile(log).reshape(-1, 3)
    assert result.status == "converged" and result.objective - problem.optimum <= result.gap + 1e-9
    curve[:, 0] -= curve[0, 0]
    return curve.tolist(), result.seconds


def time_to(curves, measure, target):
    firsts = (next((r[0] for r in curve if r[measure] <= target), math.inf) for curve in curves)
    return statistics.median(firsts)


def versus(theirs, ours, cap):
    if math.isinf(theirs):
        return f"over {cap:g} s (over {cap / ours:,.0f}×)"
    return f"{theirs:.3g} s ({theirs / ours:,.1f}×)"


def compare(agents, n, repeats, cap, axes):
    problem = Problem(agents, n)
    runs = [own_curve(problem) for _ in range(repeats)]
    curves, certified = [run[0] for run in runs], statistics.median(run[1] for run in runs)
    draw(axes, "Wolfepack", curves[0])
    stock, light = [agents, n, f"{certified:.3g} s"], [agents, n]
    for method in ("admm", "subgradient"):
        if (method, agents, n) in TOO_LARGE:
            stock.append("not run")
            continue
        # The stock subgradient method is nowhere near in any time that is worth waiting for.
        limit = cap if method == "admm" else cap / 6
        tuning = tune(method, agents, OBJECTIVE, 1e-6)
        theirs = repeated(repeats, method, problem, tuning, OBJECTIVE, 1e-6, limit)
        seconds = time_to(theirs, OBJECTIVE, 1e-6)
        stock.append(
            versus(seconds, certified, limit) if theirs[0] else f"no start in {START_UP} s"
        )
        draw(axes, LABELS[method], theirs[0])
    for measure in (OBJECTIVE, POINT):
        tuning, ours = tune("numpy", agents, measure, 1e-3), time_to(curves, measure, 1e-3)
        theirs = repeated(repeats, "numpy", problem, tuning, measure, 1e-3, cap / 2)
        light += [f"{ours:.3g} s", versus(time_to(theirs, measure, 1e-3), ours, cap / 2)]
    draw(axes, LABELS["numpy"], theirs[0])
    axes.set(title=f"{agents} agents, n = {n:,}", ylim=(1e-8, 10))
    return stock, light


def draw(axes, label, curve):
    colour = f"C{['Wolfepack', *LABELS.values()].index(label)}"
    rows = np.array(curve[1:]).reshape(-1, 3)
    axes.loglog(rows[:, 0], np.minimum.accumulate(rows[:, 1]) + 1e-16, color=colour, label=label)
    axes.grid(alpha=0.3)


def main(out, repeats, cap=60):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 6), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    light = []

    def rows():
        for (agents, n), axes in zip(
            itertools.product([4, 20], [16, 256, 4096]), panels.flat, strict=True
        ):
            stock, in_numpy = compare(agents, n, repeats, cap, axes)
            light.append(in_numpy)
            yield stock

    header = ["Agents", "n", "Wolfepack, certified", "ADMM, true", "Subgradient, true"]
    table("Time to 1e-6, against stock DISROPT", header, rows())
    header = ["Agents", "n", "Objective: Wolfepack", "DISROPT", "Point: Wolfepack", "DISROPT"]
    table("Time to a true error of 1e-3, against DISROPT with NumPy put in", header, light)
    figure.supxlabel("seconds")
    figure.supylabel("relative error of the objective, best so far")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(out / "time-to-accuracy.png", dpi=90)
