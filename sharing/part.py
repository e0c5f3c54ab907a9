"""`wolfepack.Part`: one agent's cost, set and use of the resources."""

import math
from typing import Any

import numpy as np

from ..common.arrays import Array, Shape
from ..common.errors import ProblemError
from ..common.extras import require_extra
from ..optim.arguments import as_floats, as_matrix, checked_shape, is_sparse, shape_of_set
from ..optim.base import Cost, FeasibleSet
from ..optim.costs.combined import axes_of
from ..optim.costs.linear import Linear
from ..optim.costs.paired import FORMS, as_cost
from ..optim.names import Names, are_positions, in_order, names_along
from ..sites.set_names import names_of, require_in_place
from .modelling.cone_program import ConeProgram
from .modelling.conic import DOUBT, best_response, require_compact
from .modelling.polyhedral import cost_of, set_of


class Part:
    """What one agent brings to `allocate`: it chooses a plan x in its set, at a cost.

    `cost` is any cost of `solve`, or None for 0. `usage` is a dense or sparse matrix with a row for
    each resource and a column for each entry of x, so that the plan uses `usage @ x`. By default it
    is the identity, and a vector is one row.
    """

    # Those who make a part of a file or a model may set these.
    _names: Names = ()  # of the variables that the user sees
    _shape: Shape | None = None  # of the plan that the user sees, if that is the first part of x
    _resources: Names = ()  # the names of the usage's rows
    _maximizes = False  # whether `cost` is minus the user's objective

    def __init__(self, cost: Cost | None, feasible_set: FeasibleSet, usage: Any = None) -> None:
        shape = checked_shape(shape_of_set(feasible_set))
        if cost is not None and not callable(cost := as_cost(cost)):
            raise ProblemError(f"a part's cost must be {FORMS}, or None")
        if isinstance(stated := getattr(cost, "shape", shape), tuple) and stated != shape:
            raise ProblemError(f"the cost takes x of shape {stated}, but the set has {shape}")
        self.cost: Cost = Linear(np.zeros(shape)) if cost is None else cost
        self.feasible_set = feasible_set
        [names] = axes_of(cost, 1)
        names = names_of(feasible_set) or () if are_positions(names) else names
        self.usage, names = _usage_of(usage, math.prod(shape), names)
        if not are_positions(names):
            require_in_place(feasible_set, names)
            self._names = names
        if names_along(usage, 1, "usage"):
            self._resources = names_along(usage, 0, "usage")

    @staticmethod
    def from_cvxpy(problem: Any, usage: Any) -> "Part":
        """The part that a convex `cvxpy.Problem` describes, with its parameters as they are now.

        `usage` is an affine expression of its variables: a vector, a scalar, or a list of scalars.
        The plan has the shape of the problem's one variable. With several variables it is flat, and
        holds each of `problem.variables()` in turn, row by row.

            charge = cp.Variable(24, bounds=[0, 11])
            problem = cp.Problem(cp.Minimize(tariff @ charge), [cp.sum(charge) == 40])
            part = wp.Part.from_cvxpy(problem, usage=charge)
        """
        require_extra("cvxpy", "Part.from_cvxpy", "cvxpy")
        from .modelling.translation import Model

        model = Model(problem, usage)
        program = model.program()
        if feasible_set := set_of(program):
            part = Part(cost_of(program), feasible_set, program.usage)
        else:
            part = ConicPart(program, model.program_without_cost(), model.shape)
        part._names, part._shape, part._maximizes = model.names, model.shape, model.maximizes
        return part

    def __repr__(self) -> str:
        resources, variables = self.usage.shape
        return f"<Part of {variables:,} variables and {resources:,} resources>"


class ConicPart(Part):
    """A model that has no polytope for a set, and so takes part by responding to prices."""

    def __init__(self, program: ConeProgram, plans: ConeProgram, shape: Shape) -> None:
        require_compact(plans)
        self._program, self._plans, self._plan_shape = program, plans, shape
        self._resource_count = program.usage.shape[0]

    def respond(self, prices: Array) -> tuple[Array, float, Array]:
        program = self._program
        z = best_response(program, prices)
        plan = z[: len(program.names)].reshape(self._plan_shape)
        return plan, program.cost(z), program.usage @ z

    def _least_use(self, ray: Array) -> float:
        usage = self._plans.usage @ best_response(self._plans, ray)
        return float(ray @ usage - DOUBT * np.abs(ray) @ np.abs(usage))

    def __repr__(self) -> str:
        return f"<Part of {len(self._names):,} variables and {self._resource_count:,} resources>"


def _usage_of(given: Any, size: int, names: Names) -> tuple[Any, Names]:
    """A CSR array whose columns are in the order of `names`, and the names that they then have."""
    from scipy.sparse import csr_array, eye_array

    if given is None:
        return eye_array(size, format="csr"), names
    matrix = given if is_sparse(given) else np.atleast_1d(as_floats(given, "usage"))
    if matrix.ndim > 2 or matrix.shape[-1] != size or not matrix.shape[0]:
        raise ProblemError(
            f"usage has shape {matrix.shape}; it needs a row for each resource, "
            f"and a column for each of the plan's {size} entries"
        )
    matrix, names = in_order(matrix, given, names, "usage", matrix.ndim - 1)
    return csr_array(as_matrix(matrix.reshape(-1, size), "usage"), copy=True), names
