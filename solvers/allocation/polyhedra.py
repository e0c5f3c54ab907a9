"""The sets that are known by their linear constraints, which `interior` works on."""

import numpy as np

from ...common.arrays import Array
from ...optim.base import FeasibleSet
from ...optim.checked import Oracle
from ...optim.sets.box import Box
from ...optim.sets.polytope.constraints import Constraints
from ...optim.sets.polytope.polytope import Polytope
from ...optim.sets.polytope.shortcuts import constraints_of, side_by_side
from ...optim.sets.product import Product
from ...optim.sets.simplex import Simplex


def is_polyhedron(feasible_set: FeasibleSet) -> bool:
    if type(feasible_set) is Product:
        return all(map(is_polyhedron, feasible_set.sets))
    return type(feasible_set) in (Box, Polytope, Simplex)


def bounded_constraints(feasible_set: FeasibleSet) -> Constraints:
    """Those of a polyhedron, with finite bounds on every variable."""
    if isinstance(feasible_set, Product):
        return side_by_side([bounded_constraints(part) for part in feasible_set.sets])
    if not isinstance(feasible_set, Simplex):
        return constraints_of(feasible_set)[1]
    [size], total = feasible_set.shape, np.array([feasible_set.radius])
    box = bounded_constraints(Box(np.zeros(size), feasible_set.radius))
    row = np.zeros(size, np.intp), np.arange(size), np.ones(size)
    return Constraints(*row, total, total, box.lower, box.upper)


def point_in(feasible_set: FeasibleSet) -> Array:
    """Any flat point of a polyhedron, with no linear program."""
    if isinstance(feasible_set, Product):
        return np.concatenate([point_in(part) for part in feasible_set.sets])
    if isinstance(feasible_set, Polytope):
        return feasible_set._inside
    return Oracle(feasible_set).start()
