"""A linear or quadratic program as a cost and a set, so that every method can work on it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...optim.base import Cost
from ...optim.costs.linear import Linear
from ...optim.costs.quadratic import Quadratic
from ...optim.sets.box import Box
from ...optim.sets.polytope.constraints import Constraints
from ...optim.sets.polytope.polytope import Polytope
from ...optim.sets.polytope.propagation import with_implied_bounds
from .cone_program import ConeProgram

MARGIN = 0.01
"""A cap is higher than it need be by this share of its terms, so that it is never what binds."""


def cost_of(program: ConeProgram) -> Cost:
    cost = Quadratic(program.P, program.c) if program.P.nnz else Linear(program.c)
    return cost + program.constant


def set_of(program: ConeProgram) -> Box | Polytope | None:
    """None if the program has cones, or may be unbounded only in variables that CVXPY added."""
    if program.cones:
        return None
    held, is_bounded = _capped(program)
    if is_bounded.all() and not len(held.row_lower) and (held.lower <= held.upper).all():
        return Box(held.lower, held.upper)
    try:
        return Polytope._of(held)
    except ProblemError:
        if is_bounded[len(program.names) :].all():
            raise
        return None


def _capped(program: ConeProgram) -> tuple[Constraints, NDArray[np.bool_]]:
    """The constraints with caps on the stand-ins for abs, max and min; and which columns have ends.

    Take a variable that is in neither the plan nor the usage, and whose cost rises with it. It can
    always come down to the highest value that a row pushes it to. So a cap above that loses no
    plan, and raises the cost of none. The same holds upside down.
    """
    held, P = program.linear_constraints, program.P
    is_hidden = np.arange(len(program.c)) >= len(program.names)
    is_hidden &= abs(program.usage).sum(axis=0) == 0
    is_hidden &= np.diff(P.indptr) == (P.diagonal() != 0)  # Its cost is its own.
    is_hidden &= held.column_sums(np.isfinite(held.row_lower[held.rows]) * 1.0) == 0  # no equation
    while True:  # One cap may allow the next, as in abs(x) inside a maximum.
        box = with_implied_bounds(held, np.full(len(is_hidden), np.inf))
        flipped = replace(box, values=-box.values, lower=-box.upper, upper=-box.lower)
        upper = np.where(is_hidden & (program.c >= 0), _caps(box), np.inf)
        lower = np.where(is_hidden & (program.c <= 0), -_caps(flipped), -np.inf)
        if not np.isfinite([lower, upper]).any():
            return held, np.isfinite(box.lower) & np.isfinite(box.upper)
        held = replace(held, lower=np.fmax(held.lower, lower), upper=np.fmin(held.upper, upper))


def _caps(box: Constraints) -> Array:
    """For each column with no upper bound, a value of 0 or more above all that rows push it to."""
    highest = box.values * np.where(box.values > 0, box.upper[box.columns], box.lower[box.columns])
    is_endless = np.isinf(highest)
    highest[is_endless] = 0.0
    highest += MARGIN * np.abs(highest)
    others = (box.row_sums(highest) - box.row_upper + MARGIN * np.abs(box.row_upper))[box.rows]
    has_endless_other = box.row_sums(is_endless * 1.0)[box.rows] > is_endless
    pushes = np.where(has_endless_other, np.inf, (others - highest) / np.abs(box.values))
    caps = box.lower.clip(min=0)
    np.maximum.at(caps, box.columns[box.values < 0], pushes[box.values < 0])
    return np.where(box.upper < np.inf, np.inf, caps)
