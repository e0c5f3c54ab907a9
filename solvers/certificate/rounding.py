"""How much of an audit's numbers may be rounding error.

Invariant: every estimate is made of the numbers at the audited point, so a distant start cannot
inflate it. Nor can the columns' units, unless the curvature is known only as one number.
"""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from ..samples import Sample

ROUNDING = 4 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Tangent(Sample):
    """The objective's tangent plane at an audited point.

    Its `curvature` is the latest that was measured, as one number, a diagonal or all.
    """

    own_gradient: Array  # the root's term in the gradient, which other agents' terms may cancel
    hidden_fall: float  # what the rounding of private sums can add to the gap

    @property
    def sum_size(self) -> float:
        """The size of the terms that are added up to make the lower bound."""
        return abs(self.value) + float(self._slopes @ (np.abs(self.x) + np.abs(self.vertex)))

    @property
    def value_error(self) -> float:
        """What the last digits of x do to a value that is the square of a small difference."""
        if self.curvature is None or len(self.curvature) < len(self.x):
            return 0.0  # One number for all coordinates is far too much for those in small units.
        blur = ROUNDING * float(np.sqrt(self.bend(self.x)))
        return blur * (blur + float(np.sqrt(abs(self.value))))

    @property
    def value_size(self) -> float:
        """The size of the terms that may have cancelled within the value."""
        return abs(self.value) + float(self._slopes @ np.abs(self.x)) + self.bend(self.x)

    @property
    def gap_size(self) -> float:
        """`sum_size`, and what the gradient's change with the last digits of x does to the gap."""
        return self.sum_size + float(np.sqrt(self.bend(self.x) * self.bend(self.vertex - self.x)))

    def bend(self, move: Array) -> float:
        """Σ H_jj move_j², or 0 if the curvature H is unknown."""
        return float((self._diagonal * move) @ move)

    def newton_gain(self) -> float:
        """How far the objective would fall if it were quadratic and there were no constraints."""
        size, sloped = len(self.x), self.gradient != 0
        if (self._diagonal[sloped] == 0).any():
            return np.inf
        units = np.sqrt(np.where(self._diagonal > 0, self._diagonal, 1.0))
        slopes, values = self.gradient / units, np.ones(size)
        if self.curvature is not None and self.curvature.ndim == 2:
            values, axes = np.linalg.eigh(self.curvature / np.outer(units, units))
            slopes = slopes @ axes
        return 0.5 * float(slopes @ (slopes / np.maximum(values, ROUNDING)))

    @property
    def _slopes(self) -> Array:
        return np.maximum(np.abs(self.gradient), np.abs(self.own_gradient))

    @property
    def _diagonal(self) -> Array:
        known = np.zeros(1) if self.curvature is None else self.curvature
        entries = known.diagonal() if known.ndim == 2 else known
        return np.broadcast_to(np.maximum(entries, 0.0), len(self.x))
