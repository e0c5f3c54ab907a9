"""The best vertex and a proven bound for one batch: by HiGHS if its duals bear it out."""

import threading

import numpy as np

from ....common.arrays import Array
from .constraints import Constraints
from .linear_program import LinearProgram, Proposal
from .units import box_units

OPTIMALITY = 5e-10
"""The share of its own terms by which the value of a vertex may be in doubt."""


class BatchOracle:
    def __init__(self, constraints: Constraints, box: Constraints) -> None:
        self._box, self._units = box, box_units(box)
        self._program = LinearProgram(constraints, box, self._units)
        self._lock = threading.Lock()  # HiGHS may crash if two threads use one model.

    def vertex(self, direction: Array) -> Array:
        with self._lock:
            if found := self._best_proposal(direction):
                return found.vertex
            return self._program.solve_precisely(direction)[0]

    def lower_bound(self, direction: Array) -> float:
        with self._lock:
            if found := self._best_proposal(direction):
                bound = self._box.dual_bound(direction, found.duals)
                if self._is_small(float(direction @ found.vertex) - bound, direction, found.vertex):
                    return bound
            return self._program.solve_precisely(direction)[1]

    def _best_proposal(self, direction: Array) -> Proposal | None:
        """HiGHS's answer, if its duals show that no vertex is better."""
        if found := self._program.propose(direction):
            shortfall = self._box.shortfall(direction, found.vertex, found.duals)
            if self._is_small(shortfall, direction, found.vertex):
                return found
        return None

    def _is_small(self, doubt: float, direction: Array, vertex: Array) -> bool:
        """Whether a doubt about the vertex's value is nothing beside its terms, which may be 0."""
        sizes = np.abs(direction)
        if abs(doubt) <= OPTIMALITY * sizes.dot(np.abs(vertex)):
            return True
        least = (sizes * self._units).min(where=sizes > 0, initial=np.inf)
        return bool(abs(doubt) <= 1e-3 * OPTIMALITY * least)
