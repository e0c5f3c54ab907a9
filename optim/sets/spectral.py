"""What the sets of matrices share whose oracle needs one extreme eigenvector.

On a large matrix that oracle is iterative, so `lower_bound` stands behind the certificate.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base import Array
from ..lanczos import generic_vector, top_eigenpair
from .base import BuiltInSet

MAX_DENSE = 64
LANCZOS_STEPS = 48
LANCZOS_TOLERANCE = 1e-6
STIR = 1e-2
EPSILON = float(np.finfo(np.float64).eps)


class SpectralSet(BuiltInSet):
    """A set whose oracle begins its search at the last call's eigenvector."""

    ndim = 2
    _last: Array | None = None

    def _search(self, times: Callable[[Array], Array], size: int) -> Array:
        start = generic_vector(size)
        if self._last is not None:
            # Stirred, since Lanczos never leaves an eigenvector, even one that is no longer top.
            start = self._last + STIR * start
        _, self._last = top_eigenpair(times, start, LANCZOS_STEPS, LANCZOS_TOLERANCE)
        return self._last

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_last"}
