"""The one `Layout` that all sites' summaries agree on, or the reason why there is none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..common.errors import ProblemError
from ..common.text import one_line
from ..optim.arguments import checked_shape
from ..protocol.coordination.summaries import Census, Layout, Summary
from ..protocol.private.fixed_point import packed
from ..ratings.pooling import ratings_layout
from ..sharing.pooling import allocation_layout
from ..sites.site import Site
from ..tables import moments
from ..tables.pooling import table_layout
from ..tables.private import census
from .config.settings import Settings
from .matching import match

_MAX_WARNINGS = 10


def agree(summaries: Sequence[Summary]) -> Layout:
    """The layout of the pooled problem, from every agent's summary in the order of their ids."""
    if not summaries:
        raise ProblemError("a swarm needs at least one agent")
    if any(summary.offer for summary in summaries):
        return _with_warnings(allocation_layout(summaries), summaries)
    for agent, summary in enumerate(summaries):
        _compare(summaries[0], summary, agent)
    layout = _with_warnings(_pooled(summaries), summaries)
    if not (asked := [summary.census for summary in summaries if summary.census]):
        return layout
    is_strict = any(census.is_strict for census in asked)
    return replace(layout, census=Census(asked[0].min_count, is_strict, asked[0].folds))


def _with_warnings(layout: Layout, summaries: Sequence[Summary]) -> Layout:
    told = dict.fromkeys(one_line(text) for summary in summaries for text in summary.warnings)
    return replace(layout, warnings=tuple(told)[:_MAX_WARNINGS] + layout.warnings)


def _pooled(summaries: Sequence[Summary]) -> Layout:
    lead, weights = summaries[0], np.array([summary.weight for summary in summaries], dtype=float)
    if any(summary.is_given for summary in summaries):
        layout = Layout(weights, checked_shape(lead.shape or ()))
        return match(summaries, replace(layout, on_factors=all(s.on_factors for s in summaries)))
    if any(summary.columns for summary in summaries):
        return table_layout(summaries, weights)
    if ratings := [summary.ids for summary in summaries if summary.ids]:
        return ratings_layout(ratings, weights, lead.shape)
    return Layout(weights, checked_shape(lead.shape or ()))


def agree_without_some(summaries: Mapping[int, Summary], agents: int) -> Layout:
    """The layout for the agents that have a summary. The others get a weight that is never used."""
    if len(summaries) == agents:
        return agree([summaries[agent] for agent in range(agents)])
    # With stand-ins first, so that an error names the right agents.
    agree([summaries.get(agent, summaries[min(summaries)]) for agent in range(agents)])
    layout, weights = agree(list(summaries.values())), np.ones(agents)
    weights[list(summaries)] = layout.weights
    return replace(layout, weights=weights)


def private_summary(site: Site, settings: Settings) -> Summary:
    """What the coordinator may see of it, once its digest is disguised."""
    least = settings.fewest_rows
    summary = site.guarded(Census(least, is_strict=least > 1 and settings.min_count is not None))
    return replace(moments.withheld(summary), census=summary.census if least > 1 else None)


def rehearsed(sites: Sequence[Site], settings: Settings) -> Layout:
    """The layout that a swarm would agree on, for one user who holds every site."""
    if not settings.private:
        return agree([site.summary for site in sites])
    layout = agree([private_summary(site, settings) for site in sites])
    is_last = not census.share_size(layout)
    while not is_last:
        shares = [packed(site.share(layout, agent)) for agent, site in enumerate(sites)]
        layout, is_last = census.with_shares(layout, shares)
    return layout


def _form(summary: Summary) -> tuple[bool, ...]:
    """What the same `[cost]` makes the same at every site."""
    parts = (None, None) if summary.is_given else (summary.columns, summary.ids)
    return (*(part is None for part in parts), summary.extra_coordinate, summary.spare_coordinate)


def _compare(lead: Summary, summary: Summary, agent: int) -> None:
    parts = [part for part in (summary.columns, summary.ids) if part is not None]
    if not 0 < summary.weight < 1e100 or not all(part.is_sound() for part in [*parts, summary]):
        raise ProblemError(f"agent {agent} sent a summary of its data that contradicts itself")
    if summary.shape is not None:
        checked_shape(summary.shape)
    if _form(summary) != _form(lead):
        raise ProblemError(f"agents 0 and {agent} differ in [cost]; give all the same problem file")
    if summary.set_digest != lead.set_digest:
        raise ProblemError(
            f"agents 0 and {agent} have different sets; "
            "give every agent the same copy of each file that [set] names"
        )
    if summary.shape != lead.shape:
        raise ProblemError(
            f"x has shape {lead.shape} at agent 0 but {summary.shape} at agent {agent}; "
            "give every agent data of the same dimension"
        )
