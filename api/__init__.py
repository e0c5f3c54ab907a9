"""Decentralized constrained optimization with a certified answer.

The names here are the whole public interface; the sub-packages may change in any release.
"""

from .agents.agent import Agent
from .common.errors import AgentError, ProblemError
from .coordinator.coordinator import Coordinator
from .optim.costs.huber import Huber
from .optim.costs.least_squares import LeastSquares
from .optim.costs.linear import Linear
from .optim.costs.logistic import Logistic
from .optim.costs.poisson import Poisson
from .optim.costs.quadratic import Quadratic
from .optim.costs.squared_distance import SquaredDistance
from .optim.sets.birkhoff import Birkhoff
from .optim.sets.box import Box
from .optim.sets.convex_hull import ConvexHull
from .optim.sets.group_l1_ball import GroupL1Ball
from .optim.sets.k_sparse import KSparse
from .optim.sets.l1_ball import L1Ball
from .optim.sets.l2_ball import L2Ball
from .optim.sets.lp_ball import LpBall
from .optim.sets.nuclear_ball import NuclearBall
from .optim.sets.polytope.polytope import Polytope
from .optim.sets.product import Product
from .optim.sets.simplex import Simplex
from .optim.sets.spectrahedron import Spectrahedron
from .paper.trajectory import Trajectory, trajectory
from .protocol.history import Progress
from .protocol.trace import Trace
from .ratings.cost import MatrixCompletion
from .results.model import Model
from .results.result import Result
from .sharing.part import Part
from .solvers.steps.rules import FrankWolfe
from .solving import allocate, allocate_async, fit, solve, solve_async, solve_file

__all__ = ["allocate", "allocate_async", "fit", "solve", "solve_async", "solve_file", "trajectory"]
__all__ += ["Agent", "Coordinator", "FrankWolfe", "Model", "Progress", "Result", "Trajectory"]
__all__ += ["AgentError", "Part", "ProblemError", "Trace"]
# The costs, and then the sets.
__all__ += ["Huber", "LeastSquares", "Linear", "Logistic", "Poisson"]
__all__ += ["MatrixCompletion", "Quadratic", "SquaredDistance"]
__all__ += ["GroupL1Ball", "L1Ball", "L2Ball", "LpBall", "NuclearBall", "Spectrahedron"]
__all__ += ["Birkhoff", "Box", "ConvexHull", "KSparse", "Polytope", "Product", "Simplex"]
