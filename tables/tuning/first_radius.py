"""Where the path of radii starts: at one that suits the data's units, and is still too small."""

import numpy as np

from ...common.arrays import Array
from ...solvers.leaps.newton import NewtonLeaps

NO_RADIUS = 1e-40  # In so small a set, a fit finds only the intercept.
SHARE, SHRINKING = 1 / 8, 4.0


class FirstRadius:
    """A small share of the way from the best constant to the best point towards one vertex.

    The curvature says how far that is. Poisson's can grow a thousandfold on the way, so an audit
    of `point` tests it.
    """

    def __init__(self, constant: NewtonLeaps, width: int) -> None:
        """`constant` has the fit at `NO_RADIUS`, which bounds the first `width` coordinates."""
        best = constant.base
        assert best
        self.start, self.move = best.x, best.vertex / NO_RADIUS
        self.move[width:] = 0.0
        self.slope = -float(best.gradient @ self.move)
        bend = float(self.move @ constant.curvature.times(self.move))
        self.is_known = self.slope > 0 and bend > 0
        self.radius = rounded(SHARE * self.slope / bend) if self.is_known else 1.0

    @property
    def point(self) -> Array:
        return np.asarray(self.start + self.radius * self.move)

    def is_small(self, gradient: Array | None) -> bool:
        """Whether the loss still falls steeply at `point`. If not, the radius shrinks."""
        is_steep = gradient is not None and -float(gradient @ self.move) >= self.slope / 2
        if is_steep or not self.is_known or self.radius <= 1e3 * NO_RADIUS:
            return True
        self.radius = rounded(self.radius / SHRINKING)
        return False


def rounded(radius: float) -> float:
    return float(f"{min(max(radius, 1e3 * NO_RADIUS), 1e100):.3g}")
