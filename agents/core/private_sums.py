"""An audit's sums in a private swarm: masked by each agent, and read only in the total.

Invariants: a mask is bound to the run, the roster and the audit, and each number has its own place
in it. Every process brings a new token to the roster, and evaluates an audit once at most. What an
agent sends has the same size whatever its data are.
"""

from dataclasses import replace
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from ...optim.base import Array
from ...optim.checked import BadAnswer
from ...optim.compact import Sparse, dense
from ...optim.samples import CurvatureRequest
from ...protocol.codec import encode
from ...protocol.messages import Audit, Roster, Sums
from ...protocol.private import fixed_point

if TYPE_CHECKING:
    from ...protocol.private.masks import Masks

# The parts of the sums. An agent that lacks one lacks all after it, and is counted at the head.
PARTS = ("value and gradient", "one number of curvature", "diagonal", "rest of the matrix")
SMALLEST_SCALE = 1e-22  # of an objective that keeps its digits


class PrivateSums:
    def __init__(self, masks: "Masks", run: str, roster: Roster, size: int) -> None:
        self.masks, self.size, self.head = masks, size, 0
        self.context = encode(roster) + run.encode()
        self.largest = fixed_point.RANGE / (2 * len(roster.members))

    def hide(self, sums: Sums, audit: Audit, has_point: bool) -> Sums:
        """With `has_point`, an earlier audit gave the root a point to step back towards."""
        head = [sums.value, sums.start_value, sums.cost_scale, *sums.statistics]
        self.head = len(head)
        parts = [np.append(head, dense(sums.gradient)), *self._parts(sums.curvature, audit.request)]
        parts = parts[: next((i for i, part in enumerate(parts) if self._is_beyond(part)), None)]
        if not (parts or has_point):
            raise BadAnswer(
                f"its cost, gradient or change across the set is over {self.largest:.0e}, "
                "which private sums cannot hold; give the data in smaller units, or a smaller set"
            )
        parts = parts if sums.outside is None else []
        known = np.concatenate([np.arange(len(PARTS)) >= len(parts), *parts])
        numbers = np.zeros(self._ends(audit.request)[-1])
        numbers[: len(known)] = known
        context = self.context + audit.number.to_bytes(8)
        masked = self.masks.cover(fixed_point.from_floats(numbers), context, len(known))
        nothing = Sparse.zero(self.size)
        return Sums(0.0, nothing, None, 0.0, 0.0, sums.effort, sums.exhausted, masked=masked)

    def reveal(self, total: Sums, audit: Audit) -> Sums:
        numbers = fixed_point.to_floats(fixed_point.unpacked(total.masked))
        lacking, first, number, diagonal, rest, _ = np.split(numbers, self._ends(audit.request))
        if not np.isin(lacking, np.arange(len(self.masks.secrets) + 1)).all():
            raise BadAnswer("the masks do not cancel; every agent must trust the same keys")
        if lacking[0]:
            return replace(total, outside=audit.sender)
        value, start_value, cost_scale, *statistics = first[: self.head].tolist()
        if 0 < abs(start_value) + cost_scale < SMALLEST_SCALE:
            raise BadAnswer(
                f"the objective is under {SMALLEST_SCALE:g}, which private sums cannot resolve; "
                "give the data in larger units"
            )
        curvature = None if lacking[1] else number if lacking[2] else diagonal
        if (request := audit.request) and request.wants_matrix and not lacking[2]:
            if request.coordinates is not None or not lacking[3]:
                curvature = np.diag(diagonal)
            if curvature is not None and not lacking[3]:
                lower = np.tri(len(diagonal), k=-1, dtype=bool)
                curvature[lower] = curvature.T[lower] = rest
        found = value, first[self.head :], curvature, start_value, cost_scale
        return Sums(*found, total.effort, total.exhausted, statistics=tuple(statistics))

    def _side(self, request: CurvatureRequest) -> int:
        return self.size if request.coordinates is None else len(request.coordinates)

    def _ends(self, request: CurvatureRequest | None) -> list[int]:
        side = self._side(request) if request else 0
        beside = side * (side - 1) // 2 if request and request.wants_matrix else 0
        return list(accumulate([len(PARTS), self.head + self.size, bool(request), side, beside]))

    def _parts(self, curvature: Array | None, request: CurvatureRequest | None) -> list[Array]:
        if curvature is None or request is None:
            return []
        if curvature.ndim == 2:
            diagonal = curvature.diagonal()
            lower = np.tri(len(curvature), k=-1, dtype=bool)
            return [diagonal.mean(keepdims=True), diagonal, curvature[lower]]
        if len(curvature) < self.size:
            return [curvature]
        diagonal = curvature if request.coordinates is None else curvature[request.coordinates]
        return [curvature.mean(keepdims=True), diagonal]

    def _is_beyond(self, part: Array) -> bool:
        return not np.abs(part).max(initial=0.0) < self.largest  # So is NaN.
