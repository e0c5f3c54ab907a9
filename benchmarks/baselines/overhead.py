"""What an agent costs: CPU a step, start-up and memory."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from common import Problem, median_of, table

STEPS = 2000


def gauged(problem, gauge, calls, **options):
    """Each agent's `gauge()` at those calls of its cost, and the run's result."""
    with tempfile.TemporaryDirectory() as folder:

        def watched(agent):
            cost, count = problem.cost(agent), [0]

            def watching(x):
                count[0] += 1
                if count[0] in calls:
                    Path(folder, f"{agent}-{count[0]}").write_text(str(gauge()))
                return cost(x)

            return watching

        agents = range(problem.agents)
        result = problem.solve(list(map(watched, agents)), tol=0, atol=0, **options)
        files = [[Path(folder, f"{agent}-{call}") for call in calls] for agent in agents]
        rows = [[float(f.read_text()) for f in row] for row in files if row[-1].exists()]
    return np.array(rows), result


def step_costs(repeats):
    for n in (256, 4096):
        pairs = []
        for _ in range(repeats):
            bare = [
                sys.executable,
                Path(__file__).with_name("bare_loop.py"),
                "4",
                str(n),
                str(STEPS),
            ]
            options = {"graph": "ring", "method": "frank_wolfe", "max_steps": STEPS + 200}
            clocks, result = gauged(Problem(4, n), time.process_time, (50, STEPS), **options)
            # Some calls of the cost are the audits'. Their time counts, but they are not steps.
            ours = np.diff(clocks).mean() / (STEPS - 50) * (1 + 4 * result.audits / result.steps)
            pairs.append((ours, float(subprocess.check_output(bare))))
        ours, bare = np.median(pairs, axis=0)
        ratio = statistics.median(a / b for a, b in pairs)
        yield f"{n:,}", f"{1e6 * ours:.0f} µs", f"{1e6 * bare:.0f} µs", f"{ratio:.2f}×"


def start_up(repeats):
    def imports():
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import numpy, zmq, msgpack"], check=True)
        return time.perf_counter() - began

    ours = median_of(repeats, lambda: Problem(20, 16).solve(max_steps=1).startup_seconds)
    base = median_of(repeats, imports)
    yield f"{ours:.2f} s", f"{base:.2f} s", f"{ours / base:.1f}×"


def memory():
    def resident():
        return psutil.Process().memory_info().rss / 2**20

    probe = "import psutil, wolfepack; print(psutil.Process().memory_info().rss / 2**20)"
    imports = float(subprocess.check_output([sys.executable, "-c", probe]))
    cases = [(16, "frank_wolfe", 5000), (250_000, "frank_wolfe", 400), (250_000, "projected", 400)]
    for n, method, calls in cases:
        options = {"graph": "ring", "method": method, "leaps": False, "max_steps": calls + 50}
        sizes, _ = gauged(Problem(4, n), resident, (calls // 4, calls), **options)
        vector = 8 * n / 2**20
        early, late = sizes.max(axis=0) - imports - 3 * vector  # The data: c_i and the box.
        allowed = 15 + (12 + 3 * 2) * vector
        totals = f"{sizes.max():.0f}", f"{early:.0f}", f"{late:.0f}", f"{allowed:.0f}"
        yield f"{n:,}", method, f"{calls:,}", *totals


def main(out, repeats):
    table(
        "CPU a step, 4 agents on a ring",
        ["n", "Wolfepack", "Bare loop", "Ratio"],
        step_costs(repeats),
    )
    table("Start-up", ["20 agents", "Importing numpy, zmq and msgpack", "Ratio"], start_up(repeats))
    header = ["n", "Method", "Steps", "Resident", "Own, at a quarter", "Own, at the end", "Budget"]
    table("The largest agent's memory in MiB, on a ring", header, memory())
