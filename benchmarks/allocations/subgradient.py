"""A night of 100 cars at 8 agents, to 1e-3, beside DISROPT's dual subgradient method on MPI.

DISROPT's error is the larger of the objective's and the limits', at its running average. Start-up
is left out of both. Its step is tuned on a copy of the method in NumPy.
"""

import itertools
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np

from allocations import problems
from allocations.sharing import run
from common import median_of, table

AGENTS, TARGET, MOST_ITERATIONS = 8, 1e-3, 20_000


def night():
    """The public one, if it is there."""
    return problems.public().get("ev_tariff_night", lambda: problems.fleet(100))()


def error_of(cost, usage, optimum, upper):
    return max(abs(cost / optimum - 1), (usage - upper).max() / upper.max())


def errors_in_numpy(blocks, upper, optimum, scale, power):
    """On the complete graph. Each car fills its cheapest slots, which solves its linear program."""
    caps, costs, needs, owners = [], [], [], []
    for agent, block in enumerate(blocks):
        caps.append((block["G"] * 4).multiply(block["upper"]) @ block["A"].T)
        costs.append((block["G"] * 4).multiply(block["c"]) @ block["A"].T)
        needs.append(4 * block["row_lower"])
        owners.append(np.full(len(needs[-1]), agent))
    caps, costs = (np.vstack([each.toarray() for each in side]) for side in (caps, costs))
    needs, holds = np.concatenate(needs), np.concatenate(owners) == np.c_[: len(blocks)]
    prices, average, weight, cars = 0 * upper, 0 * caps, 0.0, np.c_[: len(needs)]
    for k in itertools.count(1):
        order, step, x = np.argsort(costs + prices, axis=1), scale / k**power, 0 * caps
        ranked = caps[cars, order]
        x[cars, order] = (needs[:, None] - ranked.cumsum(axis=1) + ranked).clip(0, ranked)
        prices = (prices + step * (holds @ x - upper / len(blocks))).clip(min=0).mean(axis=0)
        weight += step
        average += step / weight * (x - average)
        yield error_of(np.vdot(costs, average), average.sum(axis=0), optimum, upper)


def tuned(blocks, upper, optimum):
    """The fewest iterations, or else the least error; and the step's scale and power for that."""
    best = math.inf, math.inf, ()
    for tuning in itertools.product((10.0 ** np.arange(-6, -2, 0.5)).tolist(), (0, 0.5, 0.75)):
        errors = errors_in_numpy(blocks, upper, optimum, *tuning)
        for k, error in enumerate(itertools.islice(errors, min(MOST_ITERATIONS, best[0])), 1):
            if error <= TARGET:
                best = min(best, (k, error, tuning))
                break
        else:
            best = min(best, (math.inf, error, tuning))
    return best


def main(out, repeats):
    blocks, lower, upper = night()
    optimum = problems.solved_in_one_place(blocks, lower, upper)[1]
    ours = median_of(repeats, lambda: run(blocks, lower, upper, tol=TARGET).seconds)
    needed, _, tuning = tuned(blocks, upper, optimum)
    orders = json.dumps([optimum, *tuning, TARGET, max(60, 300 * ours)])
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(AGENTS), sys.executable]
    command = [*launcher, "-W", "ignore", Path(__file__).with_name("subgradient_rank.py"), orders]
    seconds, iterations, error = json.loads(subprocess.check_output(command).splitlines()[-1])
    over = "over " * (error > TARGET)
    theirs = f"{over}{seconds:.3g} s", f"{over}{seconds / ours:,.0f}×", iterations, f"{error:.1e}"
    header = ["Wolfepack", "DISROPT", "Ratio", "Its iterations", "Its error", "Needed", "Its step"]
    step = f"{tuning[0]:.1e} / k^{tuning[1]}"
    table("A night of 100 cars, to 1e-3", header, [(f"{ours:.3g} s", *theirs, needed, step)])
