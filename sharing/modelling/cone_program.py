"""A convex model as plain arrays, which an agent can hold without CVXPY."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...common.arrays import Array
from ...optim.names import Names
from ...optim.sets.polytope.constraints import Constraints

AUXILIARY = "(auxiliary)"
"""The name of a row or column that the user did not write."""
ROUNDING = 1e-14
"""Bounds that cross by this share of their size are taken to be equal."""


@dataclass(frozen=True)
class ConeProgram:
    """Minimize ½ zᵀPz + c·z + constant, where b − A z lies in the cones.

    The user's variables are the first entries of z, one for each of the `names`. The matrices are
    SciPy's CSR arrays.
    """

    P: Any
    c: Array
    constant: float
    A: Any
    b: Array
    usage: Any
    names: Names
    row_names: Names  # of the linear rows, which come first
    equations: int  # how many of those, at their start, are equations
    cones: tuple[tuple[str, tuple[Any, ...]], ...]  # the others, as Clarabel's names and arguments

    def cost(self, z: Array) -> float:
        return float(z @ (0.5 * (self.P @ z) + self.c)) + self.constant

    def with_constant_use(self, use: Array) -> Self:
        """A usage is linear, so its constant term is the use of one more variable, fixed at 1."""
        from scipy.sparse import block_array, block_diag, csr_array, hstack

        if not use.any():
            return self
        return replace(
            self,
            P=csr_array(block_diag([self.P, csr_array((1, 1))])),
            c=np.append(self.c, 0.0),
            A=block_array([[None, csr_array([[1.0]])], [self.A, None]], format="csr"),
            b=np.append(1.0, self.b),
            usage=hstack([self.usage, csr_array(use[:, None])], format="csr"),
            row_names=(AUXILIARY, *self.row_names),
            equations=self.equations + 1,
        )

    @cached_property
    def linear_constraints(self) -> Constraints:
        """The linear rows, of which those with one entry have become bounds."""
        height, width = len(self.row_names), len(self.c)
        matrix, tops = self.A[:height], self.b[:height]
        floors = np.where(np.arange(height) < self.equations, tops, -np.inf)
        is_bound = np.diff(matrix.indptr) == 1
        alone = matrix[is_bound]
        least, most = np.sort(np.array([floors[is_bound], tops[is_bound]]) / alone.data, axis=0)
        lower, upper = np.full(width, -np.inf), np.full(width, np.inf)
        np.maximum.at(lower, alone.indices, least)
        np.minimum.at(upper, alone.indices, most)
        upper = np.where(np.isclose(lower, upper, ROUNDING, 0), lower, upper)

        kept = np.flatnonzero(~is_bound & (tops < np.inf))
        entries = matrix[kept].tocoo()
        return Constraints(
            entries.row.astype(np.intp),
            entries.col.astype(np.intp),
            entries.data,
            floors[kept],
            tops[kept],
            lower + 0.0,  # which turns −0 into 0
            upper + 0.0,
            tuple(self.row_names[row] for row in kept),
            self.names + (AUXILIARY,) * (width - len(self.names)),
        )
