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
    """What one agent brings to `allocate`: a set of plans, their cost, and their use of resources.

    The three arguments are kept as attributes, with `usage` as a sparse matrix.

    Args:
        cost: The cost of a plan x, in any form that `solve` takes, or None for 0.
        feasible_set: The plans that this agent could carry out: any set that `solve` takes.
        usage: A dense or sparse matrix with a row for each resource and a column for each entry of
            x, so that the plan uses `usage @ x`. A vector is one row. By default a plan is its own
            use. A data frame's rows are matched by name to limits that have names.

    Raises:
        ProblemError: An argument is bad, or their shapes or names do not agree.

    Examples:
        A workshop earns 3 for a chair and 5 for a table, and can make up to 10 of each. They take
        2 and 4 hours of a shared machine, which has 40 to give.

        >>> import wolfepack as wp
        >>> workshop = wp.Part(wp.Linear([-3, -5]), wp.Box(0, [10, 10]), usage=[2, 4])
        >>> wp.allocate([workshop], upper=40, tol=1e-8, launcher="simulator").plans[0].round(3)
        array([10.,  5.])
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
        """Make a part of a CVXPY model. This needs the extra `wolfepack[cvxpy]`.

        A linear or quadratic program becomes a cost and a polytope. Any other convex model takes
        part by responding to prices through Clarabel, and has no `cost`, `feasible_set` or `usage`.

        Args:
            problem: A convex `cvxpy.Problem`, whose parameters are taken as they are now.
            usage: Its use of the resources, as an affine expression of its variables: a vector, a
                scalar, or a list of scalars.

        Returns:
            The part. Its plan has the shape of the problem's one variable. With several variables
            it is flat, and holds each of `problem.variables()` in turn, row by row.

        Raises:
            ProblemError: The model is not convex, has integer variables, or has a set that is empty
                or unbounded; or `usage` is not affine.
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
