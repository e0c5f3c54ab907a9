"""What can be known of a polytope with no linear program, which takes a second on a large one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....common.arrays import Array
from ...base import FeasibleSet
from ..box import Box
from ..product import Product
from .constraints import Constraints


@dataclass(frozen=True)
class Shortcuts:
    """Where no row binds, a point is the best of the polytope only if it is the best of `box`."""

    constraints: Constraints
    box: Box  # that encloses the set

    def inner_point(self) -> Array | None:
        """Near 0 if it can be, but off 0 and the bounds, where a cost may have no gradient."""
        lower, upper = self.box.lower, self.box.upper
        shares = 0.5 + 0.25 * np.sin(np.arange(1, len(lower) + 1))
        middle = self.box.project((1 - shares) * lower + shares * upper)
        nearest = self.box.project(np.zeros(len(lower)))
        way = (middle - nearest).clip(-1, 1)
        points = (*(nearest + share * way for share in (1e-3, 1e-6, 1e-9)), middle)
        return next(filter(self.constraints.has_slack_at, points), None)


def shortcuts_of(feasible_set: FeasibleSet) -> Shortcuts | None:
    """Those of a built-in set, if it is a polytope or a product of polytopes and boxes."""
    parts = feasible_set.sets if isinstance(feasible_set, Product) else (feasible_set,)
    others = [part for part in parts if not isinstance(part, Box)]
    # `Polytope` reads files, so the core may not import it, and knows it by this attribute.
    if not (others and all(hasattr(part, "constraints") for part in others)):
        return None
    written, enclosed = zip(*map(constraints_of, parts), strict=True)
    lower = np.concatenate([part.lower for part in enclosed])
    upper = np.concatenate([part.upper for part in enclosed])
    return Shortcuts(side_by_side(written), Box(lower, upper))


def constraints_of(part: Any) -> tuple[Constraints, Constraints]:
    """As they were written, and with finite bounds."""
    if not isinstance(part, Box):
        return part.constraints, part._box
    no_places, no_numbers = np.zeros(0, dtype=np.intp), np.zeros(0)
    no_rows = no_places, no_places, no_numbers, no_numbers, no_numbers
    bounds = Constraints(*no_rows, part.lower.ravel(), part.upper.ravel())
    return bounds, bounds


def side_by_side(parts: Sequence[Constraints]) -> Constraints:
    pieces, height, width = [], 0, 0
    for part in parts:
        entries = part.rows + height, part.columns + width, part.values
        pieces.append((*entries, part.row_lower, part.row_upper, part.lower, part.upper))
        height += len(part.row_lower)
        width += len(part.lower)
    joined: Any = map(np.concatenate, zip(*pieces, strict=True))
    return Constraints(*joined)
