"""Minimizing a model over the set, by the best means that the set and the method allow.

Invariant: the answer is in the set, however roughly the model is minimized.
"""

import contextlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...common.arrays import Array, Indices
from ...optim.checked import Oracle
from ...optim.sets.nuclear_ball import NuclearBall
from ...optim.sets.product import Product
from ...optim.sets.spectrahedron import Spectrahedron
from ..steps.nearest import Metric, Nearest
from ..steps.rules import nearest_solver, parts_of
from . import least_distance
from .active_set import ActiveSets, Part
from .model import Dense, Model

MAX_LIFTED = 1500  # coordinates that may stand in one matrix beside the weights of vertices
FEWEST_IN_WORKING_SET = 160
FEW_CALLS = 100  # for a polytope of up to 50 coordinates; the calls of a larger one cost more


class Minimizer:
    def __init__(self, oracle: Oracle, method: str) -> None:
        self.oracle, self.method = oracle, method
        self.active_sets = ActiveSets(list(_flattened(oracle, method, 0)), oracle.size)
        self.prefers_nearest = any(
            hull.part.method == "projected"
            or isinstance(hull.part.oracle.feasible_set, NuclearBall | Spectrahedron)
            for hull in self.active_sets.hulls
        )

    def working_set(self, x: Array, base: Array, gradient: Array) -> Indices | None:
        """The coordinates that a leap from x or from `base` is likely to change; None for all."""
        limits = self.active_sets.limits
        if self.prefers_nearest or not len(limits.totals):
            return None
        is_chosen = (limits.sum_of < 0) | (x != 0) | (base != 0)
        for number, is_equality in enumerate(limits.is_equality):
            is_member = limits.sum_of == number
            rest = np.flatnonzero(is_member & ~is_chosen)
            used = int(np.count_nonzero(is_member)) - len(rest)
            if (count := max(FEWEST_IN_WORKING_SET - used, used)) < len(rest):
                falls = -gradient[rest] if is_equality else np.abs(gradient[rest])
                rest = rest[falls.argpartition(-count)[-count:]]
            is_chosen[rest] = True
        return None if is_chosen.all() else np.flatnonzero(is_chosen)

    def __call__(
        self, model: Model, coordinates: Indices, gap: float, accuracy: float, calls: int
    ) -> Array:
        """Cut the model's `gap` to that share, in so many calls. It covers `coordinates` alone."""
        shortcuts, sets = self.oracle.shortcuts, self.active_sets
        if shortcuts and least_distance.fits(rows := shortcuts.constraints):
            if rows.has_slack_at(free := model.free_minimizer()):
                return free
            if sets.was_solved:  # A few vertices may do, and in less time than importing SciPy.
                few = min(calls // 4, FEW_CALLS * 50**2 // max(len(coordinates), 50) ** 2)
                model = model.around(sets.minimize(model, coordinates, accuracy * gap, few))
                if sets.was_solved:
                    return model.x
            # SciPy raises RuntimeError when it does not converge, and ValueError for an overflow.
            with contextlib.suppress(RuntimeError, ValueError):
                if (z := least_distance.minimize_on_polytope(rows, model)) is not None:
                    model, calls = model.around(z), 0  # The audits' vertices mend it if need be.
        is_large = sets.is_direct.sum() > MAX_LIFTED and len(coordinates) == self.oracle.size
        if self.prefers_nearest or (sets.hulls and is_large):
            z, is_solved = self._accelerated(model, accuracy, calls)
            if is_solved or not isinstance(model.hessian, Dense):
                return z
            model = model.around(z)  # Vertices are slower, but indifferent to the columns' units.
        return sets.minimize(model, coordinates, accuracy * gap, calls)

    @cached_property
    def _nearest(self) -> Nearest:
        return nearest_solver(self.oracle, self.method)

    def _accelerated(self, model: Model, accuracy: float, calls: int) -> tuple[Array, bool]:
        """Nesterov's method with restarts. Returns its point, and whether that is near enough."""
        diagonal = model.hessian.diagonal
        self._nearest.measure_by(Metric(diagonal))
        z = ahead = model.x
        stiffness, streak, first = 1.0, 0, 0.0
        for _ in range(min(3 + calls, round(3 / accuracy), 300)):
            new = self._nearest(ahead, model.slope(ahead) / stiffness)
            move = new - ahead
            length = float(move @ (diagonal * move))
            bend = float(move @ model.hessian.times(move))
            if bend > 1.01 * stiffness * length:
                stiffness = 1.2 * bend / length
                continue
            first = first or length
            if length <= (0.1 * accuracy) ** 2 * first:
                # A projection that is blind to the units takes short moves long before the end.
                return new, bool(diagonal.max() < 100 * diagonal.min())
            streak = 0 if move @ (diagonal * (new - z)) < 0 else streak + 1
            z, ahead = new, new + max(streak - 1, 0) / (streak + 2) * (new - z)
        return z, False


def _flattened(oracle: Oracle, method: str, start: int) -> Iterator[Part]:
    if type(product := oracle.feasible_set) is not Product:
        yield Part(oracle, method, slice(start, start + oracle.size))
        return
    for (part, own), span in zip(parts_of(product, method), product.slices, strict=True):
        yield from _flattened(part, own, start + span.start)
