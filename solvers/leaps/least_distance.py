"""A model's minimizer over a polytope, by Lawson and Hanson's least-distance programming.

Where the Hessian is the identity, the minimizer is the point of the polytope nearest to Newton's
step, and non-negative least squares finds the constraints that bind there. Its work grows with
their number, not with that of the vertices which span the answer.
"""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...optim.sets.polytope.constraints import Constraints
from .model import Model

MAX_NUMBERS = 8_000_000  # in the dense matrix of all constraints
RIDGE = 1e-10
EXACTNESS = 1e-13  # how far a row may be broken, beside the size of its terms


def fits(constraints: Constraints) -> bool:
    size = len(constraints.lower)
    return 2 * (len(constraints.row_lower) + size) * size <= MAX_NUMBERS


def minimize_on_polytope(constraints: Constraints, model: Model) -> Array | None:
    """None unless the answer meets the constraints as they were written."""
    x, size = model.x, len(model.x)
    units = 1 / np.sqrt(model.hessian.diagonal)
    matrix = np.zeros((len(constraints.row_lower), size))
    np.add.at(matrix, (constraints.rows, constraints.columns), constraints.values)
    matrix = np.vstack([matrix, np.eye(size)])
    lower = np.append(constraints.row_lower, constraints.lower)
    upper = np.append(constraints.row_upper, constraints.upper)
    rows, sides = np.vstack([matrix, -matrix]), np.append(lower, -upper)  # rows z ≥ sides
    kept = np.isfinite(sides) & rows.any(axis=1) & np.append(lower == lower, lower != upper)
    rows, sides = rows[kept], sides[kept]
    is_equality = np.tile(lower == upper, 2)[kept]
    lengths = np.linalg.norm(rows * units, axis=1)
    normals = rows * units / lengths[:, None]
    lack = np.minimum(sides - rows @ x, 0) / lengths

    hessian = model.hessian.block(np.arange(size)) * units * units[:, None] + RIDGE * np.eye(size)
    move, binds = _least_distance(hessian, model.gradient * units, normals, lack, is_equality)
    z, binds = x + units * move, binds | is_equality
    for _ in range(4):  # Put the point on the binding rows to its last digits.
        error = (sides - rows @ z) / lengths
        if (binds := binds | (error > 0)).any():
            z = z + units * np.linalg.lstsq(normals[binds], error[binds], rcond=1e-11)[0]
        at_bound = binds & (np.count_nonzero(rows, axis=1) == 1)
        which, columns = rows[at_bound].nonzero()
        z[columns] = sides[at_bound][which] / rows[at_bound][which, columns]
        z[np.abs(z) < 1e-15 * units * np.abs(z / units).max()] = 0.0
        z = constraints.clipped(z)
        if not len(constraints.broken_rows(z, EXACTNESS * np.abs(z))):
            return z
    return None


def _least_distance(
    hessian: Array, gradient: Array, normals: Array, lack: Array, is_equality: Any
) -> tuple[Array, Any]:
    """The best move with `normals · move ≥ lack`, and which of those rows bind."""
    from scipy.linalg import null_space, solve_triangular
    from scipy.optimize import nnls

    basis = null_space(normals[is_equality]) if is_equality.any() else np.eye(len(hessian))
    binds = np.zeros(len(lack), dtype=bool)
    if not basis.size:
        return np.zeros(len(hessian)), binds
    whitening = solve_triangular(np.linalg.cholesky(basis.T @ hessian @ basis), basis.T, lower=True)
    newton = -whitening.T @ (whitening @ gradient)
    is_open = np.linalg.norm(normals @ basis, axis=1) > 1e-10
    walls = whitening @ normals[is_open].T
    excess = (lack - normals @ newton)[is_open]
    if not (excess > 0).any():
        return newton, binds
    scale = np.linalg.norm(whitening @ gradient)  # x is that far from Newton's step, and feasible.
    system = np.vstack([walls, excess / scale])
    system /= np.linalg.norm(system, axis=0)
    weights = nnls(system, np.eye(len(system))[-1], maxiter=10 * len(excess))[0]
    reached = system @ weights
    binds[is_open] = weights > 0
    return newton + whitening.T @ reached[:-1] * (scale / (1 - reached[-1])), binds
