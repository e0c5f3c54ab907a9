"""The `[cost]` table: the registry of its kinds."""

from ...optim.costs.cox import Cox
from ...optim.costs.huber import Huber
from ...optim.costs.least_squares import LeastSquares
from ...optim.costs.logistic import Logistic
from ...optim.costs.poisson import Poisson
from ...ratings import site as ratings
from ...sharing.spec import PROGRAM
from ...sites.cost_spec import CostSpec
from ...sites.set_spec import Kind
from ...tables.spec import regression
from ..models import points, python, quadratic

COSTS: dict[str, Kind[CostSpec]] = {
    "least_squares": regression(LeastSquares),
    "logistic": regression(Logistic),
    "huber": regression(Huber),
    "poisson": regression(Poisson),
    "cox": regression(Cox),
    "squared_distance": points.KIND,
    "quadratic": quadratic.KIND,
    "matrix_completion": ratings.KIND,
    "program": PROGRAM,
    "python": python.KIND,
}
