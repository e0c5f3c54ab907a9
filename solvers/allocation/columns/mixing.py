"""The quadratic program at the heart of the master, as one non-negative least-squares problem.

    minimize  costs·y + ½ |rows y|²    over y ≥ 0 whose first `count` entries add up to 1

With costs ≥ 0 and M far above the minimum, (M + costs·y)² / 2M is the linear term but for a
constant and a small error. The objective is then a squared length, and the shortest vector on
Σ y = 1 is a multiple of the one that is nearest to it by least squares. That needs no Gram matrix,
which would lose half the digits by which nearly parallel columns differ.
"""

import numpy as np

from ....common.arrays import Array

DOMINANCE = 1e4  # M over the minimum


@np.errstate(all="ignore")
def best_mixture(costs: Array, rows: Array, count: int, start: Array) -> tuple[Array, float]:
    """The minimizer; and the factor, near 1, by which that error has weakened the squares.

    `start` is any feasible y. It is returned if the solver fails.
    """
    from scipy.optimize import nnls

    is_weight = np.arange(len(costs)) < count
    costs = costs - is_weight * costs[:count].min()
    large = DOMINANCE * float(costs @ start + np.sum((rows @ start) ** 2) / 2)
    if not large > 0:
        return start, 1.0
    system = np.vstack([is_weight, is_weight + costs / large, rows / np.sqrt(large)])
    lengths = np.linalg.norm(system, axis=0)
    try:
        y = nnls(system / lengths, np.eye(1, len(system))[0], maxiter=20 * len(costs))[0] / lengths
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return start, 1.0
    y /= y[:count].sum()
    return (y, 1 / (1 + float(costs @ y) / large)) if np.isfinite(y).all() else (start, 1.0)
