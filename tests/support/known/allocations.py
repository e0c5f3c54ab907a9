"""Allocations as plain arrays, in the form of the public cases, and their pooled optima.

A block is one part: minimize ½ Σ P x² + c·x + constant, within its bounds and its rows G, at the
usage A. `P` is None for a linear cost.
"""

import clarabel
import numpy as np
import scipy.sparse as sp

import wolfepack as wp


def block_of(c, lower, upper, A, P=None, G=None, row_lower=(), row_upper=(), constant=0.0):
    size, G = len(c), sp.csr_array((0, len(c)) if G is None else G, dtype=float)
    by_column = {"c": c, "lower": lower, "upper": upper}
    by_row = {"row_lower": row_lower, "row_upper": row_upper}
    block = {key: np.full(size, value, float) for key, value in by_column.items()}
    block |= {key: np.full(G.shape[0], value, float) for key, value in by_row.items()}
    P = None if P is None else np.full(size, P, float)
    return block | {"A": sp.csr_array(A, dtype=float), "P": P, "G": G, "constant": constant}


def value_of(block, x):
    bend = 0 if block["P"] is None else block["P"] @ x**2 / 2
    return block["constant"] + block["c"] @ x + bend


def pooled(blocks, lower, upper, tol=1e-11):
    """The optimum and the prices, by Clarabel; or None if no plans fit."""

    def joined(key):
        return np.concatenate([0 * b["c"] if b[key] is None else b[key] for b in blocks])

    usage, rows = sp.hstack([b["A"] for b in blocks]), sp.block_diag([b["G"] for b in blocks])
    count, size = usage.shape
    matrix = sp.vstack([usage, rows, sp.eye(size)], format="csr")
    low = np.r_[np.full(count, lower), joined("row_lower"), joined("lower")]
    high = np.r_[np.full(count, upper), joined("row_upper"), joined("upper")]
    equal = np.flatnonzero(low == high)
    under, over = (np.flatnonzero((low < high) & np.isfinite(side)) for side in (high, low))
    order = np.r_[equal, under, over]
    signs = np.r_[np.ones(len(equal) + len(under)), -np.ones(len(over))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    found = clarabel.DefaultSolver(
        sp.csc_matrix(sp.diags(joined("P"))),
        joined("c"),
        sp.csc_matrix(sp.diags(signs) @ matrix[order]),
        signs * np.where(signs > 0, high[order], low[order]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(under) + len(over))],
        settings,
    ).solve()
    if "PrimalInfeasible" in str(found.status):
        return None
    assert "Solved" in str(found.status)
    prices = np.bincount(order, signs * found.z, len(low))[:count]
    return found.obj_val + sum(b["constant"] for b in blocks), prices


def check_plans(blocks, plans, result):
    """Each is in its set, and the result's totals are theirs. Returns their own costs."""
    for block, x in zip(blocks, plans, strict=True):
        totals, slack = block["G"] @ x, 1e-8 * (abs(block["G"]) @ abs(x)) + 1e-12
        assert (block["lower"] - 1e-12 <= x).all() and (x <= block["upper"] + 1e-12).all()
        assert (block["row_lower"] - slack <= totals).all(), "a plan is outside its set"
        assert (totals <= block["row_upper"] + slack).all(), "a plan is outside its set"
    usage = sum(block["A"] @ x for block, x in zip(blocks, plans, strict=True))
    terms = sum(abs(block["A"]) @ abs(x) for block, x in zip(blocks, plans, strict=True))
    assert (abs(usage - result.usage) <= 1e-12 * terms).all(), "the plans are of different audits"
    return sum(map(value_of, blocks, plans))


def depots(agents, seed=0, hours=4, cars=2):
    """Cars that each need some energy, at prices that differ; and a feeder's limit, which binds."""
    chance, blocks = np.random.default_rng(seed), []
    for _ in range(agents):
        needs, power = chance.uniform(1, 2, cars), chance.uniform(1, 2, cars * hours)
        tariff = np.tile(np.linspace(1, 3, hours), cars) + chance.uniform(0, 0.5, cars * hours)
        usage, energy = np.tile(np.eye(hours), cars), np.kron(np.eye(cars), np.ones(hours))
        blocks.append(block_of(tariff, 0, power, usage, None, energy, needs, needs))
    return blocks, np.full(hours, 1.3 * sum(b["row_upper"].sum() for b in blocks) / hours)


def awkward(seed, agents=3):
    """Blocks and limits that some plans meet, with rows that repeat, pin or leave no interior."""
    chance, blocks = np.random.default_rng(seed), []
    count, is_quadratic, is_on_edge = chance.choice([1, 3, 8]), seed % 2, seed % 3 == 0

    def matrix(rows, size):
        entries = chance.integers(-2, 4, (rows, size)) * (chance.random((rows, size)) < 0.6)
        entries[2:3] = entries[:1] - entries[1:2] if rows > 2 else 0
        return entries

    def sides(totals):
        room = chance.choice([0, 0.5, 1, np.inf], (2, len(totals)), p=[0.4, 0.2, 0.2, 0.2])
        return totals - room[0], totals + room[1]

    usage = np.zeros(count)
    for size in chance.choice([1, 4, 12], agents):
        lower, widths = -chance.integers(0, 2, size), chance.integers(0, 5, size)
        shares = chance.choice([0, 0.5, 1], size) if is_on_edge else chance.random(size)
        x, A, G = lower + widths * shares, matrix(count, size), matrix(size // 2, size)
        P = chance.integers(0, 3, size) if is_quadratic else None
        cost = chance.normal(size=size)
        blocks.append(block_of(cost, lower, lower + widths, A, P, G, *sides(G @ x), constant=1.0))
        usage += A @ x
    return blocks, *sides(usage)


def part_of(block):
    G, low, high = block["G"], block["row_lower"], block["row_upper"]
    equal, under, over = low == high, (low < high) & (high < np.inf), (low < high) & (low > -np.inf)
    feasible_set = wp.Box(block["lower"], block["upper"])
    if G.shape[0]:
        above = sp.vstack([G[under], -G[over]]), np.r_[high[under], -low[over]]
        feasible_set = wp.Polytope(*above, G[equal], low[equal], block["lower"], block["upper"])
    cost = wp.Linear(block["c"])
    if block["P"] is not None:
        cost = wp.Quadratic(sp.diags_array(block["P"]), block["c"])
    return wp.Part(cost + block["constant"], feasible_set, block["A"])
