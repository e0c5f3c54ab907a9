"""The one `Layout` that all sites' summaries agree on, or the reason why there is none."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..common.text import listed, one_line, quoted, suggest
from ..protocol.coordination.summaries import Census, Columns, Layout, Summary
from ..protocol.private.fixed_point import packed
from ..readers.grid.numerals import label_of
from ..sites.shapes import checked_shape
from ..tables import moments
from ..tables.coding import UNSHARED, coded_columns, pool_features
from ..tables.naming import UNNAMED, label_warnings
from ..tables.pooling import id_warnings, index_warnings, least_share, pool_columns, pool_ids
from .matching import match

_MAX_WARNINGS = 10


def agree(summaries: Sequence[Summary]) -> Layout:
    """The layout of the pooled problem, from every agent's summary in the order of their ids."""
    if not summaries:
        raise ProblemError("a swarm needs at least one agent")
    layout = _agree(summaries)
    if not (asked := [summary.census for summary in summaries if summary.census]):
        return layout
    is_strict = any(census.is_strict for census in asked)
    return replace(layout, census=Census(asked[0].min_count, is_strict, asked[0].folds))


def _agree(summaries: Sequence[Summary]) -> Layout:
    lead = summaries[0]
    for agent, summary in enumerate(summaries):
        _compare(lead, summary, agent)
    weights = np.array([summary.weight for summary in summaries], dtype=float)
    told = dict.fromkeys(one_line(text) for summary in summaries for text in summary.warnings)
    warnings = tuple(told)[:_MAX_WARNINGS]

    if any(summary.is_given for summary in summaries):
        layout = Layout(weights, checked_shape(lead.shape or ()), warnings=warnings)
        return match(summaries, replace(layout, on_factors=all(s.on_factors for s in summaries)))
    if tables := [summary.columns for summary in summaries if summary.columns]:
        layout = _table_layout(summaries, tables, weights)
        return replace(layout, warnings=warnings + layout.warnings + index_warnings(tables))
    if ratings := [summary.ids for summary in summaries if summary.ids]:
        ids = pool_ids(ratings)
        rows, across = len(ids.rows.ids), len(ids.columns.ids)
        if lead.shape not in (None, (rows, across)):
            raise ProblemError(
                f"the ratings span {rows} × {across} entries but the set has shape {lead.shape}; "
                "leave the shape out of [set]"
            )
        return Layout(weights, (rows, across), None, ids, warnings + id_warnings(ids))
    return Layout(weights, checked_shape(lead.shape or ()))


def _table_layout(
    summaries: Sequence[Summary], tables: Sequence[Columns], weights: Array
) -> Layout:
    lead, is_coded = summaries[0], any(summary.features for summary in summaries)
    for name in lead.absent:
        if all(name in summary.absent for summary in summaries):
            advice = suggest(name, tables[0].names)
            raise ProblemError(f"there is no column {quoted(name)} to drop at any agent; {advice}")
    width = math.prod(lead.shape) if lead.shape else None
    columns = pool_columns(tables, weights, None if is_coded else width)
    if features := pool_features(summaries, columns):
        columns = coded_columns(columns, features)
    if width not in (None, columns.width):
        raise ProblemError(
            f"the data have {columns.width:,} features, with one for each level of a category, but "
            f"the set has {width:,} coordinates; correct [set]"
            + ", since a level that too few rows share (min_count) has none"
            * bool(lead.census)
        )
    # Centring the target settles the intercept only as long as no site is lost.
    may_drift = lead.spare_coordinate and least_share(weights) < 1
    shape = checked_shape((columns.width + (lead.extra_coordinate or may_drift),))
    spelled = {
        label_of(text): text for summary in reversed(summaries) for text in summary.spellings
    }
    spellings = tuple(spelled.get(label, label) for label in columns.labels)
    held = {label for table in tables for label in table.labels}
    warnings = [] if tables[0].positive else list(label_warnings(columns.labels))
    if columns.labels and columns.labels[1] not in held and tables[0].positive:
        few = "no site has enough rows (min_count) with" if UNNAMED in held else "no row has"
        warnings.append(f"{few} a positive label; check positive in [cost]")
    if empty := [feature.name for feature in features if not feature.width]:
        warnings.append(f"{listed(empty)} had to be left out, as {UNSHARED}; see categorical")
    layout = Layout(weights, shape, columns, None, tuple(warnings), features, spellings)
    if features and moments.share_size(layout):
        shares = [packed(moments.own_sums(summary, layout)) for summary in summaries]
        return moments.with_pooled(layout, shares)
    return layout


def agree_without_some(summaries: Mapping[int, Summary], agents: int) -> Layout:
    """The layout for the agents that have a summary. The others get a weight that is never used."""
    if len(summaries) == agents:
        return agree([summaries[agent] for agent in range(agents)])
    # With stand-ins first, so that an error names the right agents.
    agree([summaries.get(agent, summaries[min(summaries)]) for agent in range(agents)])
    layout, weights = agree(list(summaries.values())), np.ones(agents)
    weights[list(summaries)] = layout.weights
    return replace(layout, weights=weights)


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
