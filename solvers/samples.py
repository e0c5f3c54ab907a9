"""What an audit asks about a point, and what it finds there."""

from dataclasses import dataclass, field
from typing import Annotated

from ..common.arrays import Array, Indices


@dataclass(frozen=True)
class CurvatureRequest:
    """What an audit wants to know of the curvature at its candidate."""

    probes: int  # the evaluations that an agent may spend on it, if its cost states none
    wants_matrix: bool = False  # if not, the diagonal will do
    coordinates: Annotated[Indices, "coordinates"] | None = None  # of the matrix, if not all


@dataclass(frozen=True)
class Sample:
    """An audited point, with its exact objective and gradient."""

    x: Array
    value: float
    gradient: Array
    vertex: Array  # the oracle's answer for the gradient
    curvature: Array | None
    is_relaxed: bool = field(default=False, kw_only=True)  # whether that is of a box around the set

    @property
    def gap(self) -> float:
        return max(0.0, float(self.gradient @ (self.x - self.vertex)))
