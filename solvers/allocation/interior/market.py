"""The root's interior point: the prices λ, and a total t that stays strictly within the limits.

With the agents' sums, Newton's equations for Σ A_i x_i = t and λ − ∇g(t) = the walls' duals are

    (Σ A_i K_i⁻¹ A_iᵀ + B⁻¹) Δλ = Σ A_i (x_i + K_i⁻¹ r_i) − t − B⁻¹ r,    Δt = B⁻¹ (r + Δλ)

where B is g's Hessian plus the walls' stiffness, and r is the force on t.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ....common.arrays import Array
from ....optim.checked import OutsideDomain
from ..curvature import hessian_of, is_quadratic
from ..resources import Resources
from .barrier import Barrier, trusted_length

# As shares of a resource's sensitivity: the stiffness of one with no limit, and the sensitivity of
# one that nobody can change.
LEAST_STIFFNESS, LEAST_SENSITIVITY = 1e-10, 1e-12
HALVINGS = 40


class Market:
    def __init__(self, resources: Resources, usage: Array, reach: Array, spread: float) -> None:
        """The agents start at `usage`, and may move it by `reach` and their costs by `spread`."""
        self.resources = resources
        self.loose = loose = np.flatnonzero(resources.lower < resources.upper)
        reach = np.maximum(reach, resources.excess(usage))
        reach[reach == 0] = 1.0
        limits = resources.lower[loose], resources.upper[loose]
        for share in 0.5 ** np.arange(HALVINGS):  # towards no use, until g is finite
            self.barrier = Barrier(*limits, share * usage[loose], share * reach[loose])
            with suppress(OutsideDomain):
                resources.cost(self.total)
                break
        self.prices = resources.cost(self.total)[1]
        self.spread = spread + float(np.abs(self.prices) @ reach) or 1.0
        self.typical = reach**2 / self.spread  # of the sensitivity

    @property
    def total(self) -> Array:
        return self._whole(self.resources.lower, self.barrier.values)

    def factor(self, sensitivity: Array) -> None:
        cost, loose = self.resources.cost, self.loose
        among_loose = np.ix_(loose, loose)
        self.force = (self.prices - cost(self.total)[1])[loose]
        least = LEAST_STIFFNESS / np.maximum(sensitivity.diagonal(), self.typical)[loose]
        self.softness = np.diag(1 / (self.barrier.stiffness + least))
        if self.resources.shared_cost:
            self.hessian = hessian_of(cost, self.total)
            stiffness = self.hessian.toarray()[among_loose] + np.diag(
                self.barrier.stiffness + least
            )
            self.softness = _solver(stiffness)(np.eye(len(loose)))
        matrix = sensitivity.copy()
        matrix[among_loose] += self.softness
        is_moved = matrix.diagonal() > 0
        np.fill_diagonal(
            matrix, np.where(is_moved, matrix.diagonal(), LEAST_SENSITIVITY * self.typical)
        )
        self.solve = _solver(matrix)

    def direct(self, usage: Array, aims: Array | float) -> Array:
        """Δλ, if the agents' steps would lead to `usage` at the present prices."""
        force, sides = self.force + self.barrier.push(aims), usage - self.total
        sides[self.loose] -= self.softness @ force
        self.price_change = self.solve(sides)
        self.barrier.direct(self.softness @ (force + self.price_change[self.loose]), aims)
        return self.price_change

    def longest(self) -> tuple[float, float]:
        (primal, dual), shared_cost = self.barrier.longest(), self.resources.shared_cost
        if shared_cost and not is_quadratic(shared_cost):
            change = self._whole(0 * self.prices, self.barrier.change)
            primal = trusted_length(self.resources.cost, self.total, change, self.hessian, primal)
        return primal, dual

    def move(self, primal: float, dual: float) -> None:
        self.barrier.move(primal, dual)
        self.prices = self.prices + dual * self.price_change

    def _whole(self, fixed: Array, loose: Array) -> Array:
        whole = fixed.copy()
        whole[self.loose] = loose
        return whole


def _solver(matrix: Array) -> Callable[[Array], Array]:
    """Resources that repeat each other make the matrix singular, so it may need a jitter."""
    scale = 1 / np.sqrt(matrix.diagonal())
    unit, jitter = matrix * scale * scale[:, None], 1e-15
    while True:
        try:
            factors = cho_factor(unit + jitter * np.eye(len(unit)))
            return lambda sides: (scale * cho_solve(factors, (scale * sides.T).T).T).T
        except np.linalg.LinAlgError:
            jitter *= 30
