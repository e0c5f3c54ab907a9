"""The layout of an allocation, or the reason why the agents' offers make none."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from ..common.errors import ProblemError
from ..common.limits import MAX_RESOURCES
from ..common.text import listed, name_agents, quoted
from ..protocol.coordination.summaries import Agreement, Layout, Offer, Summary


def allocation_layout(summaries: Sequence[Summary]) -> Layout:
    offers = [summary.offer for summary in summaries if summary.offer]
    if others := [agent for agent, summary in enumerate(summaries) if not summary.offer]:
        raise ProblemError(f"the others allocate, but not {name_agents(others)}")
    count = _count(summaries)
    for agent, offer in enumerate(offers):
        sides = len(offer.lower), len(offer.upper)
        if not {*sides} <= {1, count} or len(offer.names) not in (0, count):
            raise ProblemError(f"agent {agent} sent a summary of its data that contradicts itself")
        if found := _difference(offers[0], offer, count):
            raise ProblemError(f"agents 0 and {agent} differ in {found}; give all the same")
    names = offers[0].names
    if unused := [n for i, n in enumerate(names) if all(i in o.unmentioned for o in offers)]:
        raise ProblemError(
            f"no agent's file has a row named {listed(unused)}; name each agent's use of a "
            "resource as the table of limits does, or remove the resource from that table"
        )
    maximizers = [agent for agent, offer in enumerate(offers) if offer.maximizes]
    is_mixed = 0 < len(maximizers) < len(offers)
    warnings = [
        f"the objective is the others' costs less what is maximized by {name_agents(maximizers)}"
        for _ in range(is_mixed)
    ]
    agreement = Agreement(
        maximizes=len(maximizers) == len(offers),
        responders=tuple(agent for agent, offer in enumerate(offers) if offer.responds),
        without_interior=tuple(agent for agent, o in enumerate(offers) if not o.has_interior),
    )
    return Layout(np.ones(len(offers)), (count,), warnings=tuple(warnings), agreement=agreement)


def _count(summaries: Sequence[Summary]) -> int:
    """Of the resources. A part that only responds, under limits that are numbers, does not know."""
    counts = {agent: math.prod(s.shape) for agent, s in enumerate(summaries) if s.shape}
    if not counts:
        raise ProblemError(
            "the number of resources is unknown, since every part only responds; "
            "give a limit as a vector, with an entry for each resource"
        )
    first, count = min(counts.items())
    for agent in counts:
        if counts[agent] != count or not 0 < count <= MAX_RESOURCES:
            raise ProblemError(
                f"agent {first} has {count} resources, but agent {agent} has {counts[agent]}; "
                "give all the same limits, and each usage a row for each resource"
            )
    return count


def _difference(lead: Offer, offer: Offer, count: int) -> str:
    for ours, theirs in zip_longest(lead.names, offer.names):
        if ours != theirs:
            what = "order" if {*lead.names} == {*offer.names} else "names"
            shown = ("no name" if name is None else quoted(name) for name in (ours, theirs))
            return f"the {what} of the resources: one has {' where the other has '.join(shown)}"
    for side in "lower", "upper":
        own, other = (np.broadcast_to(getattr(each, side), count) for each in (lead, offer))
        for index in np.flatnonzero(own != other):
            title = quoted(lead.names[index]) if lead.names else f"resource {index}"
            return f"the limits: the {side} one of {title} is {own[index]} and {other[index]}"
    one, two = lead.shared_cost, offer.shared_cost
    if one and two:
        is_alike = len(one) == len(two) and np.allclose(one, two, rtol=1e-9, atol=0)
        return "" if is_alike else "the shared cost"
    return "" if (one is None) == (two is None) else "the shared cost"
