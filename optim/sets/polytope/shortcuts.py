"""What can be known of a polytope with no linear program, which takes a second on a large one."""

from dataclasses import dataclass

import numpy as np

from ...base import Array, FeasibleSet
from ..box import Box
from ..product import Product
from .constraints import Constraints
from .polytope import Polytope


@dataclass(frozen=True)
class Shortcuts:
    """Where no row binds, a point is the best of the polytope only if it is the best of `box`."""

    constraints: Constraints
    box: Box  # that encloses the set
    point: Array  # of the set


def shortcuts_of(feasible_set: FeasibleSet) -> Shortcuts | None:
    """Those of a polytope, or a product of polytopes and boxes. A subclass may be another set."""
    parts = feasible_set.sets if type(feasible_set) is Product else (feasible_set,)
    kinds = set(map(type, parts))
    if Polytope not in kinds or not kinds <= {Polytope, Box}:
        return None
    each = [_of_polytope(part) if isinstance(part, Polytope) else _of_box(part) for part in parts]
    lower = np.concatenate([part.box.lower for part in each])
    upper = np.concatenate([part.box.upper for part in each])
    point = np.concatenate([part.point for part in each])
    return Shortcuts(_side_by_side([part.constraints for part in each]), Box(lower, upper), point)


def _of_polytope(polytope: Polytope) -> Shortcuts:
    box = Box(polytope._box.lower, polytope._box.upper)
    nearest = box.project(np.zeros(box.shape))
    point = nearest if polytope.constraints.has_slack_at(nearest) else polytope._inside
    return Shortcuts(polytope.constraints, box, point)


def _of_box(box: FeasibleSet) -> Shortcuts:
    assert isinstance(box, Box)
    flat = Box(box.lower.ravel(), box.upper.ravel())
    no_places, no_numbers = np.zeros(0, dtype=np.intp), np.zeros(0)
    no_rows = no_places, no_places, no_numbers, no_numbers, no_numbers
    constraints = Constraints(*no_rows, flat.lower, flat.upper)
    return Shortcuts(constraints, flat, flat.project(np.zeros(flat.shape)))


def _side_by_side(parts: list[Constraints]) -> Constraints:
    pieces, height, width = [], 0, 0
    for part in parts:
        entries = part.rows + height, part.columns + width, part.values
        pieces.append((*entries, part.row_lower, part.row_upper, part.lower, part.upper))
        height += len(part.row_lower)
        width += len(part.lower)
    rows, columns, values, floors, sides, lower, upper = map(
        np.concatenate, zip(*pieces, strict=True)
    )
    return Constraints(rows, columns, values, floors, sides, lower, upper)
