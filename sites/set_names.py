"""The names that a set gives to the coordinates, beside those that the data give."""

import math

from ..common.errors import ProblemError
from ..common.text import folded, listed, quoted
from ..optim.base import FeasibleSet
from ..optim.names import Names, places_of
from ..optim.sets.group_l1_ball import GroupL1Ball
from ..optim.sets.product import Product


def names_of(feasible_set: FeasibleSet) -> Names | None:
    """The set's names for the coordinates, if it has one for each."""
    names = getattr(feasible_set, "names", None)
    if names is None or (len(names),) != tuple(feasible_set.shape):
        return None
    return tuple(map(str, names))


def in_order_of_set(feasible_set: FeasibleSet, columns: Names) -> Names:
    """The columns in the order of x: that of the set, if it names the same ones."""
    if (places := places_of(names_of(feasible_set) or (), columns)) is not None:
        return tuple(columns[place] for place in places)
    require_in_place(feasible_set, columns)
    return columns


def require_in_place(feasible_set: FeasibleSet, columns: Names, start: int = 0) -> None:
    """Refuse to pair columns with coordinates by position where the set's names say otherwise.

    Names from an MPS file or from code may be mere labels, which no column has. Groups' are not.
    """
    if isinstance(feasible_set, Product):
        for part in feasible_set.sets:
            require_in_place(part, columns, start)
            start += math.prod(part.shape)
    elif names := names_of(feasible_set):
        known = set(map(folded, columns))
        for name, column in zip(names, columns[start:], strict=False):
            means_column = folded(name) in known or isinstance(feasible_set, GroupL1Ball)
            if means_column and folded(name) != folded(column):
                raise ProblemError(
                    f"the set names {listed(names)}, but the columns are {listed(columns)}, which "
                    f"puts {quoted(column)} in the place of {quoted(name)}; "
                    "give both the same names, in the same order"
                )
