"""`wolfepack.Part`: one agent's cost, set and use of the resources."""

import math
from typing import Any

import numpy as np

from ..common.arrays import Shape
from ..common.errors import ProblemError
from ..optim.arguments import as_floats, as_matrix, checked_shape, is_sparse, shape_of_set
from ..optim.base import Cost, FeasibleSet
from ..optim.costs.combined import axes_of
from ..optim.costs.linear import Linear
from ..optim.names import Names, are_positions, in_order, names_along
from ..sites.set_names import names_of, require_in_place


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
        if cost is not None and not callable(cost):
            raise ProblemError("a part's cost must be a function x -> (value, gradient), or None")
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

    def __repr__(self) -> str:
        resources, variables = self.usage.shape
        return f"<Part of {variables:,} variables and {resources:,} resources>"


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
