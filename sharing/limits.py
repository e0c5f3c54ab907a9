"""The limits and the shared cost as they are given in Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..common.limits import MAX_RESOURCES
from ..common.text import listed
from ..optim.arguments import as_floats, require_unmasked
from ..optim.base import Cost
from ..optim.costs.combined import Reordered, axes_of
from ..optim.costs.paired import FORMS, as_cost
from ..optim.names import Names, are_positions, distinct, in_order, places_of
from ..solvers.allocation.resources import Resources

Limit: TypeAlias = ArrayLike | Sequence[float | None] | Mapping[Any, float | None] | None


@dataclass(frozen=True)
class Limits:
    """Each side is a vector, or one number for all resources, of which there are `count`."""

    lower: Array
    upper: Array
    names: Names = ()
    shared_cost: Cost | None = None
    count: int | None = None

    def resources(self, count: int) -> Resources:
        if count > MAX_RESOURCES:
            raise ProblemError(f"there are {count:,} resources; the limit is {MAX_RESOURCES:,}")
        lower, upper = (np.full(count, side) for side in (self.lower, self.upper))
        resources = Resources(lower, upper, self.names, self.shared_cost)
        for index in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
            raise ProblemError(
                f"the limits of {resources.title(int(index))} are crossed: its use must be at "
                f"least {lower[index]:g} and at most {upper[index]:g}"
            )
        return resources


def limits_of(lower: Limit, upper: Limit, shared_cost: Cost | None) -> Limits:
    """Sides that name the resources are matched by name, in the order of the first that does."""
    if shared_cost is not None and not callable(shared_cost := as_cost(shared_cost)):
        raise ProblemError(f"shared_cost must be {FORMS}")
    low, names = _side(lower, "lower", -np.inf, ())
    high, names = _side(upper, "upper", np.inf, names)
    shapes = {"lower": low.shape, "upper": high.shape}
    shapes["shared_cost"] = getattr(shared_cost, "shape", ())
    stated = {what: shape for what, shape in shapes.items() if shape}
    if len(set(stated.values())) > 1 or any(len(s) > 1 or not s[0] for s in stated.values()):
        found = ", ".join(f"{what} has shape {shape}" for what, shape in stated.items())
        raise ProblemError(f"{found}; each needs one entry for each resource")
    [own] = axes_of(shared_cost, 1)
    if not (names or are_positions(own)):
        names = own
    if names != own and not are_positions(own):
        shared_cost = Reordered(shared_cost, [np.argsort(order_of(own, names, "shared_cost"))])
    limits = Limits(low, high, names, shared_cost, next((s[0] for s in stated.values()), None))
    limits.resources(limits.count or 1)
    return limits


def order_of(own: Names, names: Names, what: str) -> Any:
    """Where each of the resources stands among the `own` names of something."""
    if (order := places_of(names, own)) is None:
        raise ProblemError(
            f"{what} names the resources {listed(own)}, but the limits name {listed(names)}; "
            "give both the same names"
        )
    return order


def _side(given: Any, what: str, absent: float, names: Names) -> tuple[Array, Names]:
    if isinstance(given, Mapping):
        own = distinct(tuple(map(str, given)), what)
        side = _side(list(given.values()), what, absent, ())[0]
        return side[order_of(own, names or own, what)], names or own
    require_unmasked(given, what)
    entries = np.array(given, dtype=object)
    is_none = np.frompyfunc(lambda entry: entry is None, 1, 1)(entries)
    side = as_floats(np.where(is_none, absent, entries) if np.any(is_none) else given, what)
    if np.isnan(side).any():
        raise ProblemError(f"{what} holds NaN; write {absent} or None for no limit")
    side, names = in_order(side, given, names, what) if side.ndim else (side, names)
    return np.array(side), () if are_positions(names) else names
