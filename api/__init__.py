"""Decentralized constrained optimization with a certified answer.

The names here are the whole public interface; the sub-packages may change in any release.
"""

from .common.errors import AgentError, ProblemError
from .optim.costs.table import (
    Huber,
    LeastSquares,
    Logistic,
    MatrixCompletion,
    Quadratic,
    SquaredDistance,
)
from .optim.sets.base import Birkhoff, Box, KSparse, L1Ball, L2Ball, Product, Simplex
from .optim.sets.nuclear_ball import NuclearBall, Spectrahedron
from .optim.sets.polytope.polytope import Polytope
from .paper.trajectory import Trajectory, trajectory
from .protocol.reports import Progress
from .results.result import Result
from .solving import solve, solve_async

__all__ = [
    "AgentError",
    "Birkhoff",
    "Box",
    "Huber",
    "KSparse",
    "L1Ball",
    "L2Ball",
    "LeastSquares",
    "Logistic",
    "MatrixCompletion",
    "NuclearBall",
    "Polytope",
    "ProblemError",
    "Product",
    "Progress",
    "Quadratic",
    "Result",
    "Simplex",
    "Spectrahedron",
    "SquaredDistance",
    "Trajectory",
    "solve",
    "solve_async",
    "trajectory",
]
