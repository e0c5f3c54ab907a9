"""Whether a symmetric matrix is positive semidefinite, whatever the units of the coordinates.

A change of units multiplies a row and its column by one number. The matrix is judged at a unit
diagonal, which no such change alters.
"""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.lanczos import generic_vector, top_eigenpair
from ..arguments import is_sparse

ROUNDING = 1e-6  # of one entry at a unit diagonal, in a matrix computed in single precision
MAX_FACTORED = 4_000  # A factorization may take the time and memory of a dense one of this size.


def require_semidefinite(matrix: Any) -> None:
    diagonal = matrix.diagonal()
    entries = np.asarray((matrix != 0).sum(axis=1)).ravel()
    if (wrong := (diagonal <= 0) & (entries > 0)).any():
        i = wrong.argmax()
        found = f"{diagonal[i]:.3g}" if diagonal[i] else "0, but the rest of its row is not"
        raise _not_convex(
            f"Q[{i}, {i}] is {found}", "if that is rounding error, set its row and column to 0"
        )
    if entries.max() <= 1:  # It is diagonal.
        return
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    with np.errstate(over="ignore"):
        if is_sparse(matrix):
            unit = matrix.multiply(scale[:, None]).multiply(scale).tocsr()
        else:
            unit = matrix * scale[:, None]
            unit *= scale
    allowance = ROUNDING * float(entries.max() or 1) ** 0.5
    lowest = 1 - float(max(unit.max(), -unit.min()))  # over all pairs of coordinates
    if lowest >= -allowance:
        factors = (_band_factors if is_sparse(unit) else _dense_factors)(unit, allowance)
        if factors:
            return
        lowest = _lowest_found(unit)
        if factors is None and lowest >= -allowance:
            return
    raise _not_convex(
        f"at a unit diagonal it has an eigenvalue of {min(lowest, -allowance):.3g} or less",
        "correct Q, or compute it with more digits",
    )


def _dense_factors(unit: Array, shift: float) -> bool | None:
    """Whether `unit + shift · I` has a Cholesky factor. None if that is too costly to find out."""
    if len(unit) > MAX_FACTORED:
        return None
    shifted = unit.copy()
    shifted[np.diag_indices(len(unit))] += shift
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return False
    return True


def _band_factors(unit: Any, shift: float) -> bool | None:
    """The same for a sparse matrix, in an order that brings its entries near the diagonal."""
    from scipy.linalg import cholesky_banded
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place = np.argsort(reverse_cuthill_mckee(unit, symmetric_mode=True))
    entries = unit.tocoo()
    columns = place[entries.col]
    depths = place[entries.row] - columns
    size, width = len(place), int(depths.max(initial=0)) + 1
    if size * width > max(MAX_FACTORED**2, 2 * unit.nnz):
        return None
    band, below = np.zeros((width, size), order="F"), depths >= 0
    band[depths[below], columns[below]] = entries.data[below]
    band[0] += shift
    try:
        cholesky_banded(band, overwrite_ab=True, lower=True)
    except np.linalg.LinAlgError:
        return False
    return True


def _lowest_found(unit: Any) -> float:
    """The least value of xᵀQx at a unit x that a short search finds."""
    size = unit.shape[0]
    steps = max(2, min(160, MAX_FACTORED**2 // size))
    return -top_eigenpair(lambda x: -(unit @ x), generic_vector(size), steps, 1e-12)[0]


def _not_convex(cause: str, remedy: str) -> ProblemError:
    return ProblemError(
        f"Q is not positive semidefinite ({cause}), so the cost is not convex; {remedy}"
    )
