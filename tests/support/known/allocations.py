"""Allocations as plain arrays, in the form of the public cases, and their pooled optima by SciPy.

A block is one part: minimize ½ Σ P x² + c·x + constant, within its bounds and its rows G, at the
usage A. `P` is None for a linear cost.
"""

import numpy as np
import scipy.sparse as sp

import wolfepack as wp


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
