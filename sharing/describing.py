"""What `wolfepack check` says of an allocation."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..common.text import listed
from ..solvers.allocation.task import AllocationTask
from ..solvers.settings import SolveSettings


def describe_allocation(
    parts: Sequence[AllocationTask], settings: SolveSettings
) -> Iterator[tuple[str, str]]:
    """Topics, each with a line of text."""
    lead, resources = parts[0], parts[0].resources
    yield "parts", _sizes(parts)
    yield "sense", f"the sum is {'maximized' if lead.agreement.maximizes else 'minimized'}"
    yield "resources", f"{resources.count:,}: {listed(resources.names)}"
    lower, upper = (np.isfinite(side).sum() for side in (resources.lower, resources.upper))
    yield "limits", f"{lower:,} lower and {upper:,} upper"
    method = lead.method_for(settings)
    if settings.method != "auto":
        yield "method", method
    elif obstacle := lead.obstacle_to("interior"):
        yield "method", f"{method}, since interior {obstacle}"
    else:
        yield "method", f"{method}, since each set is a polytope and each cost states its curvature"


def message_bytes(task: AllocationTask, settings: SolveSettings) -> int:
    """About those of the largest tally: a few vectors, and for `interior` a triangle."""
    count, is_interior = task.resources.count, task.method_for(settings) == "interior"
    numbers = 150 + count * (3 + (count + 1) // 2 if is_interior else 10)
    return numbers * (32 if settings.private else 8)


def _sizes(parts: Sequence[AllocationTask]) -> str:
    shapes = [part.plan_shape or part.feasible_set.shape for part in parts if part.feasible_set]
    sizes, told = list(map(math.prod, shapes)), []
    if sizes:
        each = f"{max(sizes):,}" if len(set(sizes)) == 1 else f"{min(sizes):,} to {max(sizes):,}"
        told.append(f"{sum(sizes):,} variables in all, {each} in a part")
    if responders := len(parts) - len(sizes):
        told.append(f"{responders:,} known only by respond")
    return "; ".join(told)
