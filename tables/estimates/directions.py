"""Which directions of x the rows determine, as the pooled Hessian tells it.

Along a direction without curvature the objective does not change, so no estimate exists. If it has
none at the start, columns are *collinear*. If it loses its curvature on the way, columns *separate*
the outcomes: some rows are fitted ever better as x goes on for ever.
"""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, Indices

ROUNDED = 1e-12  # A curvature this small, beside that of its columns, may be rounding error.
NEARLY = 1e-4  # Earlier columns leave this share of a column's variance, if it is nearly collinear.


@dataclass(frozen=True)
class Basis:
    """The columns in their order, without those that are combinations of earlier ones."""

    axes: Array  # a row for each column that is kept, orthonormal under the Hessian
    aliases: dict[int, Array]  # for each of the others, a direction in which nothing changes
    near: dict[int, Array]  # for each that is kept but is nearly a combination, the same
    sizes: Array  # of the columns: the roots of the Hessian's diagonal, or else 1

    @classmethod
    def of(cls, hessian: Array, order: Indices) -> "Basis":
        """By Gram and Schmidt's method. Coordinates that are not in `order` stay at 0."""
        sizes = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
        axes, count, aliases, near = np.zeros((len(order), len(hessian))), 0, {}, {}
        for column in order.tolist():
            overlaps = axes[:count] @ hessian[column]
            rest = -overlaps @ axes[:count]
            rest[column] = 1.0
            curvature = hessian[column, column] - overlaps @ overlaps
            if curvature <= ROUNDED * np.sum((sizes * rest) ** 2):
                aliases[column] = rest
                continue
            axes[count], count = rest / np.sqrt(curvature), count + 1
            if curvature < NEARLY * hessian[column, column]:
                near[column] = rest
        return cls(axes[:count], aliases, near, sizes)

    def principal(self, hessian: Array) -> tuple[Array, Array]:
        """A later Hessian's curvatures as shares of the first one's, and their directions."""
        curvatures, turn = np.linalg.eigh(self.axes @ hessian @ self.axes.T)
        return curvatures, turn.T @ self.axes

    def moved(self, directions: Array, forms: Array, least: float = 1e-5) -> Indices:
        """Which of the linear `forms` of x change along the directions. Each has one in a row."""
        span = np.linalg.qr((directions * self.sizes).T)[0]
        forms = forms / self.sizes
        parts = np.linalg.norm(forms @ span, axis=1)
        return np.flatnonzero(parts > least * np.linalg.norm(forms, axis=1))
