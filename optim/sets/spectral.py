"""What the sets of matrices share whose oracle needs one extreme eigenvector.

On a large matrix that oracle is iterative, so `lower_bound` stands behind the certificate.
"""

from collections.abc import Callable

import numpy as np

from ...common.arrays import Array
from ...common.lanczos import generic_vector, top_eigenpair
from .base import BuiltInSet

MAX_DENSE = 64
LANCZOS_STEPS = 48
LANCZOS_TOLERANCE = 1e-6
STIR = 1e-2
EPSILON = float(np.finfo(np.float64).eps)


class SpectralSet(BuiltInSet):
    """A set whose oracle begins its search at the last call's eigenvector."""

    ndim = 2
    _warm_vector: Array | None = None

    def _search(self, times: Callable[[Array], Array], size: int) -> Array:
        start = generic_vector(size)
        if self._warm_vector is not None:
            # Stirred, since Lanczos never leaves an eigenvector, even one that is no longer top.
            start = self._warm_vector + STIR * start
        _, self._warm_vector = top_eigenpair(times, start, LANCZOS_STEPS, LANCZOS_TOLERANCE)
        return self._warm_vector
