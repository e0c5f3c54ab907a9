"""One agent's site in an allocation: its part and the limits, checked against each other."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from ..common.errors import BadAnswer, ProblemError
from ..common.lanczos import generic_vector
from ..optim.checked import LocalCost, Oracle
from ..optim.costs.combined import BuiltInCost, costs_in
from ..optim.names import are_positions
from ..protocol.coordination.summaries import Census, Layout, Offer, Summary
from ..protocol.private.fixed_point import Limbs
from ..solvers.allocation.curvature import states_curvature
from ..solvers.allocation.member import finite_or_none
from ..solvers.allocation.parts import Responder
from ..solvers.allocation.polyhedra import is_polyhedron
from ..solvers.allocation.task import AllocationTask
from .limits import Limits, order_of
from .part import Part


@dataclass(frozen=True)
class PartSite:
    """Make one with `part_site`. Only a part from a file can leave a resource `unmentioned`."""

    part: Any
    limits: Limits
    usage: Any = None  # in the order of the limits, unless the part only responds
    digest: str = "given"
    unmentioned: tuple[int, ...] = ()
    shared_cost: tuple[float, ...] | None = None  # as in `Offer`
    warnings: tuple[str, ...] = ()

    @property
    def summary(self) -> Summary:
        part, limits, responds = self.part, self.limits, self.usage is None
        lower, upper = (_brief(side) for side in (limits.lower, limits.upper))
        costs = [] if responds else [part.cost, limits.shared_cost or part.cost]
        offer = Offer(
            limits.names,
            lower,
            upper,
            self.shared_cost,
            self.unmentioned,
            maximizes=getattr(part, "_maximizes", False),
            responds=responds,
            has_interior=not responds
            and is_polyhedron(part.feasible_set)
            and all(map(states_curvature, costs)),
        )
        shared = hashlib.sha256(repr((limits.names, lower, upper)).encode()).hexdigest()[:32]
        shape = (limits.count,) if limits.count else None
        return Summary(
            self.digest, shape=shape, set_digest=shared, warnings=self.warnings, offer=offer
        )

    def task(self, layout: Layout) -> AllocationTask:
        if not layout.agreement or self.limits.count not in (None, layout.shape[0]):
            raise ProblemError("the coordinator's plan does not fit this problem")
        part, resources = self.part, self.limits.resources(layout.shape[0])
        names, shape = getattr(part, "_names", ()), getattr(part, "_shape", None)
        task = AllocationTask(resources, layout.agreement, names=names, plan_shape=shape)
        if self.usage is None:
            return replace(task, responder=part)
        return replace(task, cost=part.cost, feasible_set=part.feasible_set, usage=self.usage)

    def guarded(self, census: Census) -> Summary:
        return self.summary

    def share(self, draft: Layout, agent: int) -> Limbs:
        raise ProblemError("the coordinator's plan does not fit this problem")

    def tried(self, name: str) -> "PartSite":
        """Run the user's code for faults that can be seen now. Any other is for the run to meet."""
        part, limits = self.part, self.limits
        try:
            if self.usage is None and limits.count:
                Responder(part, limits.count).respond(np.zeros(limits.count))
            elif self.usage is not None and not _is_built_in(part.cost):
                _require_convex(LocalCost(part.cost, Oracle(part.feasible_set)))
        except BadAnswer as error:
            raise ProblemError(f"{name}: {error}") from None
        except Exception:
            pass
        return replace(self, shared_cost=_probed(limits))


def part_sites(parts: Sequence[object], limits: Limits) -> list[PartSite]:
    """For one user who holds every part: what any part says of the resources holds for all."""
    for agent, part in enumerate(parts):
        limits = part_site(part, limits, f"parts[{agent}]").limits
    return [part_site(part, limits, f"parts[{agent}]") for agent, part in enumerate(parts)]


def part_site(part: Any, limits: Limits, name: str, digest: str = "given") -> PartSite:
    """`name` is what errors call the part. None of the user's code is run."""
    responds = callable(getattr(part, "respond", None))
    if not (responds or isinstance(part, Part)):
        raise ProblemError(
            f"{name} is a {type(part).__name__}; give a Part, or an object with respond(prices)"
        )
    usage = None if responds else part.usage
    count = getattr(part, "_resource_count", limits.count) if usage is None else usage.shape[0]
    if limits.count not in (None, count):
        raise ProblemError(
            f"the usage of {name} is of {count} resources, but the problem has {limits.count}; "
            "it needs a row for each resource"
        )
    if usage is not None and not are_positions(own := part._resources):
        limits = replace(limits, names=limits.names or own)
        usage = usage[order_of(own, limits.names, f"the usage of {name}")]
    limits.resources(count or 1)
    return PartSite(part, replace(limits, count=count), usage, digest)


def _brief(side: Any) -> tuple[float | None, ...]:
    """One entry if all are alike, so that a number and a vector of it compare as equal."""
    side = np.ravel(side) + 0.0
    return finite_or_none(side[:1] if (side == side[0]).all() else side)


def _is_built_in(cost: object) -> bool:
    return all(isinstance(term, BuiltInCost) for term in costs_in(cost))


def _require_convex(cost: LocalCost) -> None:
    """A convex cost lies above its tangent planes, which is tried at a few points of the set."""
    oracle, tangents = cost.oracle, []
    centre, direction = oracle.centre(), generic_vector(oracle.size)
    vertices = map(oracle.vertex, (direction, -direction, direction**2, -(direction**2)))
    for x in centre, *(oracle.between(centre, vertex, 0.9) for vertex in vertices):
        with suppress(BadAnswer):
            tangents.append((x, *cost(x)))
    for (x, value, slope), (other, actual, _) in permutations(tangents, 2):
        size = abs(value) + abs(actual) + float(np.abs(slope) @ np.abs(other - x))
        if (plane := value + float(slope @ (other - x))) - actual > 1e-6 * size:
            raise BadAnswer(
                f"the cost is not convex, or its gradient is wrong: at a point of the set it is "
                f"{actual:.9g}, below the {plane:.9g} of a tangent plane"
            )


def _probed(limits: Limits) -> tuple[float, ...] | None:
    """The shared cost's values at a few points, which is all that agents can compare of it."""
    if not (limits.shared_cost and limits.count):
        return () if limits.shared_cost else None
    cost, values = limits.resources(limits.count).cost, []
    for scale in 0.01, 1.0, 1e3:
        with suppress(Exception):
            values.append(cost(scale * np.abs(generic_vector(limits.count)))[0])
    return tuple(values)
