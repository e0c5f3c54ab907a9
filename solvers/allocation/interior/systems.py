"""An agent's own Newton system, for its variables x and the duals y of its rows G:

    (H + W) Δx − Gᵀ Δy = r        H is the cost's Hessian, and W the stiffness of the walls
         G Δx  + E Δy  = p        E is the give of each row: 0 for an equation

K⁻¹ is the map from r to Δx, and `sensitivity` is A K⁻¹ Aᵀ: how the usage falls as prices rise.
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs, dtbtrs
from scipy.sparse import bmat, csr_array, diags_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ....common.arrays import Array, Indices

WIDEST_BAND = 24
NUMBERS_AT_ONCE = 2**21  # in a dense array of right-hand sides
LARGEST_DENSE = 2**24
JITTER = 1e-14  # of the diagonal, so that rows may repeat each other


class Whole:
    """The system as it stands, by sparse LU with pivoting. It is accurate for any part."""

    def __init__(self, rows: Any, usage: Any, widths: Array, product: float) -> None:
        """`product` is the first s·z, which with the variables' `widths` sets the units."""
        self.usage, self.size = usage, len(widths)
        self.units = np.append(widths, product / (abs(rows) @ widths)) / product**0.5
        self.rows = rows

    def factor(self, hessian: Any, stiffness: Array, give: Array) -> None:
        first = diags_array(stiffness) + (hessian if hessian.ndim == 2 else diags_array(hessian))
        last = diags_array(-give - JITTER / self.units[self.size :] ** 2, shape=(len(give),) * 2)
        scaling = diags_array(self.units)
        matrix = bmat([[first, self.rows.T], [self.rows, last]], format="csr")
        self.matrix = (scaling @ matrix @ scaling).tocsc()
        self.factors = splu(self.matrix)

    def solve(self, force: Array, shortfall: Array) -> tuple[Array, Array]:
        """Δx and Δy, for r and p."""
        found = self._solved(np.append(force, shortfall)[:, None])[:, 0]
        return found[: self.size], -found[self.size :]

    def sensitivity(self) -> Array:
        count, height = self.usage.shape[0], len(self.units)
        total, step = np.zeros((count, count)), max(1, NUMBERS_AT_ONCE // height)
        used = np.flatnonzero(np.diff(self.usage.indptr))
        for some in np.split(used, range(step, len(used), step)):
            sides = np.zeros((height, len(some)))
            sides[: self.size] = self.usage[some].toarray().T
            total[:, some] = self.usage @ self._solved(sides)[: self.size]
        return np.asarray((total + total.T) / 2)

    def _solved(self, sides: Array) -> Array:
        units = self.units[:, None]
        found = self.factors.solve(units * sides)
        found += self.factors.solve(units * sides - self.matrix @ found)
        return np.asarray(units * found)


class Banded:
    """The normal equations (G D Gᵀ + E) Δy = p − G D r, where D = (H + W)⁻¹ is diagonal.

    For many small devices they are a narrow band, and far quicker than the whole system. But they
    lose digits where variables are far from their bounds. `factor` may raise LinAlgError.
    """

    factors: Array

    def __init__(self, rows: Any, usage: Any, order: Indices, width: int) -> None:
        self.order, self.width, self.rows = order, width, rows[order]
        self.columns, self.usage, self.charges = self.rows.T.tocsr(), usage, usage.T.tocsr()

    @classmethod
    def of(cls, rows: Any, usage: Any) -> "Banded | None":
        """None if the band is wide."""
        height, counts = rows.shape[0], np.bincount(rows.indices)
        if counts.max(initial=0) > WIDEST_BAND or height * usage.shape[0] > LARGEST_DENSE:
            return None
        pattern = csr_array(abs(rows) @ abs(rows).T)
        order = reverse_cuthill_mckee(pattern, True) if height else np.arange(0)
        places, entries = np.argsort(order), pattern.tocoo()
        width = int((places[entries.row] - places[entries.col]).max(initial=0))
        return cls(rows, usage, order, width) if width <= WIDEST_BAND else None

    def factor(self, hessian: Array, stiffness: Array, give: Array) -> None:
        self.softness = 1 / (hessian + stiffness)
        normal = _scaled(self.rows, self.softness) @ self.columns
        row, column = np.repeat(np.arange(len(give)), np.diff(normal.indptr)), normal.indices
        band, is_lower = np.zeros((self.width + 1, len(give)), order="F"), row >= column
        band[(row - column)[is_lower], column[is_lower]] = normal.data[is_lower]
        band[0] = (1 + JITTER) * band[0] + give[self.order]
        self.factors, failure = dpbtrf(band, lower=True) if len(give) else (band, 0)
        if failure:
            raise np.linalg.LinAlgError

    def solve(self, force: Array, shortfall: Array) -> tuple[Array, Array]:
        duals = np.empty(len(shortfall))
        if len(duals):
            sides = shortfall[self.order] - self.rows @ (self.softness * force)
            duals[self.order] = found = dpbtrs(self.factors, sides, lower=True)[0]
            force = force + self.columns @ found
        return self.softness * force, duals

    def sensitivity(self) -> Array:
        scaled = _scaled(self.usage, self.softness)
        total: Array = (scaled @ self.charges).toarray()
        if len(self.order):
            across = (scaled @ self.columns).toarray().T
            half = dtbtrs(self.factors, across, uplo="L", overwrite_b=True)[0]
            total -= half.T @ half
        return total


def _scaled(matrix: Any, factors: Array) -> Any:
    """Each column of a CSR array times its factor, many times quicker than by a product."""
    values = matrix.data * factors[matrix.indices]
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
