"""What the audits of consensus ask and find, and the named sums in between."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, Gradient, Shape, Sparse, dense
from ...common.errors import BadAnswer
from ...protocol.codec import Schema
from ...protocol.messages import Curvature, Point, Vector
from ...protocol.private.fixed_point import SMALLEST_SCALE
from ...protocol.roles import Sums
from ..certificate.convexity import Start
from ..curvature import add_curvatures
from ..samples import CurvatureRequest


@dataclass(frozen=True)
class Question:
    """The cost and its gradient at the candidate x."""

    x: Point
    request: CurvatureRequest | None
    part: int | None = None  # which cost, in a stage that has several


@dataclass(frozen=True)
class Advice:
    """How `sliding` and `projected` are to step from now on."""

    step_size: float
    curvature: Curvature | None  # what to measure distance by, if that changes
    gradient: Vector | None  # the exact gradient, if every tracker is to start afresh from it
    rewind: bool  # whether every agent is to move to the candidate first


@dataclass(frozen=True)
class Judgement:
    """What an audit showed about its candidate."""

    objective: float | None  # absent where it is infinite, and at the probe
    lower_bound: float | None
    advice: Advice | None = None
    statistics: tuple[float, ...] = ()


def schema_of(size: int) -> Schema:
    return Schema(size, question=Question, finding=Judgement, answer=Point)


@dataclass(frozen=True)
class Evaluation:
    """Some agents' costs at a candidate, each weighted by its share of the objective."""

    value: float
    gradient: Gradient
    curvature: Array | None  # one number, a diagonal or a matrix
    start: Start
    statistics: tuple[float, ...]  # whatever else the task wants summed


class PlainSums:
    """An evaluation as named sums. Each agent gives the curvature in the one form that it has."""

    def __init__(self, size: int, agents: int, statistics: int) -> None:
        self.size, self.agents = size, agents
        self.head: dict[str, Shape] = {"values": (5 + statistics,), "gradient": (size,)}

    def shapes(self, request: CurvatureRequest | None) -> dict[str, Shape]:
        shapes = self.head | {"outside": (self.agents,)}
        if request:
            side = self._side(request)
            shapes |= {"number": (1,), "diagonal": (self.size,), "matrix": (side, side)}
        return shapes

    def of(self, own: Evaluation, request: CurvatureRequest | None) -> Sums:
        start = own.start
        numbers = own.value, start.value, start.scale, own.curvature is None, start.floor
        sums: Sums = {"values": np.array([*numbers, *own.statistics]), "gradient": own.gradient}
        return sums | self._forms(own.curvature, request) if own.curvature is not None else sums

    def outside(self, agent: int) -> Sums:
        """Those of an agent whose cost is infinite at the candidate."""
        return {"outside": Sparse(self.agents, np.array([agent]), np.ones(1))}

    def total(self, totals: Sums, request: CurvatureRequest | None) -> Evaluation | None:
        """None if some cost is infinite."""
        if "outside" in totals or "gradient" not in totals:
            return None
        value, start_value, scale, lacking, floor, *statistics = dense(totals["values"]).tolist()
        curvature = self._curvature(totals, request) if request and not lacking else None
        start = Start(start_value, scale, floor)
        return Evaluation(value, totals["gradient"], curvature, start, tuple(statistics))

    def _side(self, request: CurvatureRequest) -> int:
        return self.size if request.coordinates is None else len(request.coordinates)

    def _forms(self, curvature: Array, request: CurvatureRequest | None) -> Sums:
        flat = "number" if curvature.shape == (1,) else "diagonal"
        return {"matrix" if curvature.ndim == 2 else flat: curvature}

    def _curvature(self, totals: Sums, request: CurvatureRequest) -> Array | None:
        total = None
        for name in filter(totals.__contains__, ("number", "diagonal", "matrix")):
            form = dense(totals[name])
            total = form if total is None else add_curvatures(total, form, request.coordinates)
        return total


class MaskedSums(PlainSums):
    """Only a sum that all agents give can be read, so each gives every form up to its own."""

    def shapes(self, request: CurvatureRequest | None) -> dict[str, Shape]:
        if not request:
            return self.head
        side = self._side(request)
        rest = side * (side - 1) // 2 * request.wants_matrix
        return self.head | {"number": (1,), "diagonal": (side,), "rest": (rest,)}

    def total(self, totals: Sums, request: CurvatureRequest | None) -> Evaluation | None:
        total = super().total(totals, request)
        if total and 0 < abs(total.start.value) + total.start.scale < SMALLEST_SCALE:
            raise BadAnswer(
                f"the objective is under {SMALLEST_SCALE:g}, which private sums cannot resolve; "
                "give the data in larger units"
            )
        return total

    def _forms(self, curvature: Array, request: CurvatureRequest | None) -> Sums:
        assert request
        if curvature.ndim == 2:
            diagonal = curvature.diagonal()
            rest = curvature[np.tri(len(curvature), k=-1, dtype=bool)]
            return {"number": diagonal.mean(keepdims=True), "diagonal": diagonal, "rest": rest}
        if len(curvature) < self.size:
            return {"number": curvature}
        diagonal = curvature if request.coordinates is None else curvature[request.coordinates]
        return {"number": curvature.mean(keepdims=True), "diagonal": diagonal}

    def _curvature(self, totals: Sums, request: CurvatureRequest) -> Array | None:
        if "diagonal" not in totals:
            return dense(totals["number"]) if "number" in totals else None
        diagonal = dense(totals["diagonal"])
        if not request.wants_matrix or ("rest" not in totals and request.coordinates is None):
            return diagonal
        matrix, lower = np.diag(diagonal), np.tri(len(diagonal), k=-1, dtype=bool)
        matrix[lower] = matrix.T[lower] = dense(totals["rest"]) if "rest" in totals else 0.0
        return matrix
