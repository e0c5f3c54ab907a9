import math
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.options import Options
from .base import SLACK, SetWithRadius


class LpBall(SetWithRadius):
    """The vectors with ‖x‖ₚ ≤ radius.

    It has no projection, and can be slow. For p = 1, 2 or infinity, use `L1Ball`, `L2Ball` or
    `Box`.

    Args:
        n: The number of coordinates.
        p: The norm's exponent, from 1 to `math.inf`.
        radius: The size of the set, 0 or more.

    Raises:
        ProblemError: An argument is out of its range.
    """

    file_keys: ClassVar = {"p": 1.5, "radius": 2, "n": 4}

    def __init__(self, n: int, p: float, radius: float = 1.0) -> None:
        super().__init__(n, radius)
        if isinstance(p, bool) or not isinstance(p, Real) or not float(p) >= 1:
            raise ProblemError(
                f"p must be a number, 1 or more, for the ball to be convex; not {p!r}"
            )
        self.p: float = float(p)

    @classmethod
    def read_arguments(cls, keys: Options) -> dict[str, Any]:
        p = math.inf if keys.values.get("p") == math.inf else keys.number("p", least=1)
        return super().read_arguments(keys) | {"p": p or keys.missing("p", "the norm's exponent")}

    def lmo(self, direction: Array) -> Array:
        """Return a point v of the set that minimizes ⟨`direction`, v⟩.

        There Hölder's inequality is tight: |v| is proportional to |direction|^(1 / (p − 1)).
        """
        sizes = np.abs(direction, dtype=np.float64)
        if not sizes.any():
            return np.zeros(self.shape)
        sizes = (sizes / sizes.max()) ** (1 / (self.p - 1) if self.p > 1 else math.inf)
        return np.asarray(np.sign(direction) * sizes * (-self.radius / self._norm(sizes)))

    def _holds(self, x: Array) -> bool:
        return self._norm(np.abs(x)) <= self.radius * (1 + SLACK)

    def _norm(self, sizes: Array) -> float:
        largest = float(sizes.max())  # Powers of anything greater than 1 could overflow.
        return largest and largest * float(((sizes / largest) ** self.p).sum() ** (1 / self.p))
