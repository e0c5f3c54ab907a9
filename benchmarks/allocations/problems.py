"""Problems as blocks of arrays, one for each agent, with the limits: generated ones, and public."""

import os
import runpy
import sys
import time
from pathlib import Path

import highspy
import numpy as np
import scipy.sparse as sp

ROOT = Path(__file__).resolve().parents[2]
sys.path.append(str(ROOT / "tests/support"))

from known.allocations import block_of, part_of, pooled  # noqa: E402

CASES = Path(os.environ.get("DATA") or ROOT.parent / "shared/data").parent / "cases/sharing.py"
SLOTS = 96  # quarter-hours, from noon to noon
HOURS = np.arange(SLOTS) / 4
TARIFF = np.select([HOURS < 6, HOURS < 11, HOURS < 20], [0.25, 0.12, 0.06], 0.12) + HOURS / 1000

__all__ = ["part_of"]


def fleet(cars, agents=8):
    """Cheapest charging under a feeder's limit. A variable is a car's power in one slot."""
    chance, blocks = np.random.default_rng(0), []
    for count in map(len, np.array_split(range(cars), agents)):
        arrivals, stays = chance.integers(8, 44, count), chance.integers(28, 52, count)
        slots = np.concatenate([np.arange(a, a + n) for a, n in zip(arrivals, stays, strict=True)])
        owners, places = np.repeat(range(count), stays), np.arange(len(slots))
        usage = sp.csr_array((np.ones(len(slots)), (slots, places)), shape=(SLOTS, len(slots)))
        energy = sp.csr_array((np.full(len(slots), 0.25), (owners, places)))
        needs = chance.uniform(4, 25, count)
        blocks.append(block_of(TARIFF[slots] / 4, 0, 7.4, usage, None, energy, needs, needs))
    return blocks, np.full(SLOTS, -np.inf), cars * (1.4 + 0.3 * np.cos(HOURS / 4 + 2))


def valley(cars, agents=8):
    """The same cars level the load, which one more block holds, at the last agent."""
    blocks, _, room = fleet(cars, agents)
    blocks, last = [block | {"c": 0 * block["c"]} for block in blocks], blocks[-1]
    size, zeros = len(last["c"]), np.zeros(SLOTS)
    blocks[-1] = block_of(
        np.zeros(size + SLOTS),
        0,
        np.r_[last["upper"], zeros + 10 * cars],
        sp.hstack([last["A"], -sp.eye(SLOTS)]),
        np.r_[np.zeros(size), zeros + 1],
        sp.hstack([last["G"], sp.csr_array((last["G"].shape[0], SLOTS))]),
        last["row_lower"],
        last["row_upper"],
    )
    return blocks, room - 2 * cars, room - 2 * cars


def dispatch(units, agents=8, hours=48):
    """Generators with ramps meet a demand. A variable is a unit's output in one hour."""
    chance, blocks = np.random.default_rng(0), []
    changes = sp.eye(hours - 1, hours, 1) - sp.eye(hours - 1, hours)
    for count in map(len, np.array_split(range(units), agents)):
        sizes, costs = chance.uniform(20, 400, count), chance.uniform(10, 90, count)
        ramps = np.repeat(sizes * chance.uniform(0.05, 0.5, count), hours - 1)
        usage, rows = sp.hstack([sp.eye(hours)] * count), sp.kron(sp.eye(count), changes)
        each = costs.repeat(hours), 0, sizes.repeat(hours)
        blocks.append(block_of(*each, usage, None, rows, -ramps, ramps))
    demand = units * (120 + 50 * np.sin(np.arange(hours) * np.pi / 12))
    return blocks, demand, demand


def public():
    """Each public problem's name and maker, or none if their folder is absent."""
    if not CASES.is_file():
        return {}
    cases = runpy.run_path(CASES)

    def dealt(blocks, lower, upper):
        return cases["group"](blocks, min(8, len(blocks))), lower, upper

    return {name: lambda make=make: dealt(*make()) for name, make in cases["PROBLEMS"].items()}


def solved_in_one_place(blocks, lower, upper):
    """The solver's name, the optimum and its CPU seconds: HiGHS for an LP, or else Clarabel."""
    began = time.process_time()
    if any(block["P"] is not None for block in blocks):
        return "Clarabel", pooled(blocks, lower, upper, 1e-6)[0], time.process_time() - began

    def joined(key):
        return np.concatenate([block[key] for block in blocks])

    usage, rows = sp.hstack([b["A"] for b in blocks]), sp.block_diag([b["G"] for b in blocks])
    matrix, size, highs = sp.vstack([usage, rows], format="csr"), usage.shape[1], highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(size, joined("lower"), joined("upper"))
    highs.changeColsCost(size, np.arange(size), joined("c"))
    sides = np.r_[lower, joined("row_lower")], np.r_[upper, joined("row_upper")]
    highs.addRows(matrix.shape[0], *sides, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    highs.run()
    optimum = highs.getObjectiveValue() + sum(block["constant"] for block in blocks)
    return "HiGHS", optimum, time.process_time() - began
