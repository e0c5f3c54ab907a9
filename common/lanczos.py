"""The top eigenvector of a symmetric operator.

Unlike ARPACK this has a fixed budget, always answers, draws no random numbers and needs no SciPy.
"""

import math
from collections.abc import Callable

import numpy as np

from .arrays import Array

CHECK_EVERY = 4


def generic_vector(size: int, number: int = 0) -> Array:
    """A fixed unit vector with no pattern, so that it has a part along every eigenvector."""
    vector: Array = np.sin((number + 1) * np.arange(1.0, size + 1) ** 2)
    return vector / math.sqrt(vector @ vector)


def top_eigenpair(
    times: Callable[[Array], Array], start: Array, steps: int, tolerance: float
) -> tuple[float, Array]:
    """The largest Ritz value, which never exceeds the top eigenvalue, and its unit vector.

    Stops after `steps` products, or once the residual is within `tolerance` of the operator's norm.
    """
    steps = min(steps, len(start))
    basis = np.empty((steps, len(start)))
    tridiagonal = np.zeros((steps, steps))
    basis[0] = start / math.sqrt(start @ start)
    scale, next_check = 0.0, CHECK_EVERY
    for known in range(1, steps + 1):
        span = basis[:known]
        residual = times(span[-1])
        overlap = span @ residual
        residual = residual - overlap @ span
        residual -= (span @ residual) @ span  # One pass leaves the rounding error of the first.
        length = math.sqrt(residual @ residual)
        tridiagonal[known - 1, known - 1] = overlap[-1]
        scale = max(scale, abs(overlap[-1]), length)
        is_last = known == steps or length <= 1e-14 * scale
        if is_last or known == next_check:
            values, vectors = np.linalg.eigh(tridiagonal[:known, :known])
            if is_last or length * abs(vectors[-1, -1]) <= tolerance * scale:
                break
            next_check += max(CHECK_EVERY, known // 4)
        basis[known] = residual / length
        tridiagonal[known, known - 1] = length
    return float(values[-1]), vectors[:, -1] @ span
