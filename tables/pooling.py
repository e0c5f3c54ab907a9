"""The columns of all sites' data together, from what each site says of its own."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Array, Indices
from ..common.errors import ProblemError
from ..common.limits import MAX_DIMENSION
from ..common.text import folded, listed, name_agents, quoted, suggest
from ..optim.arguments import checked_shape
from ..protocol.coordination.summaries import INDEXED, NUMBERED, Columns, Layout, Moments, Summary
from ..protocol.private.fixed_point import packed
from ..readers.grid.numerals import label_of
from .coding import UNSHARED, coded_columns, level_warnings, pool_features
from .harmonization import unlike_levels
from .moments import own_sums, share_size, with_pooled
from .private.naming import UNNAMED, classes_around, label_warnings


def table_layout(summaries: Sequence[Summary], weights: Array) -> Layout:
    tables = [summary.columns for summary in summaries if summary.columns]
    lead, is_coded = summaries[0], any(summary.features for summary in summaries)
    for name in lead.absent:
        if all(name in summary.absent for summary in summaries):
            advice = suggest(name, tables[0].names)
            raise ProblemError(f"there is no column {quoted(name)} to drop at any agent; {advice}")
    width = math.prod(lead.shape) if lead.shape else None
    columns = _pool_columns(tables, weights, None if is_coded else width)
    if columns.labels and not tables[0].positive:
        columns = replace(columns, labels=_as_ordered(columns.labels, summaries))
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
    spelled = {label_of(text): text for each in reversed(summaries) for text in each.spellings}
    spellings = tuple(spelled.get(label, label) for label in columns.labels)
    held = {label for table in tables for label in table.labels}
    warnings = [] if tables[0].positive else list(label_warnings(columns.labels))
    if columns.labels and columns.labels[1] not in held and tables[0].positive:
        few = "no site has enough rows (min_count) with" if UNNAMED in held else "no row has"
        warnings.append(f"{few} a positive label; check positive in [cost]")
    if empty := [feature.name for feature in features if not feature.width]:
        warnings.append(f"{listed(empty)} had to be left out, as {UNSHARED}; see categorical")
    warnings += level_warnings(summaries, features)
    warnings += unlike_levels(summaries, features) if features else _index_warnings(tables)
    layout = Layout(weights, shape, columns, None, tuple(warnings), features, spellings)
    if features and share_size(layout):
        shares = [packed(own_sums(summary, layout)) for summary in summaries]
        return with_pooled(layout, shares)
    return layout


def _pool_columns(sites: Sequence[Columns], weights: Array, width: int | None) -> Columns:
    """The columns of all sites' rows together. `width` is the set's dimension, if it has one."""
    lead = sites[0]
    for agent, site in enumerate(sites):
        _match(lead, site, agent)
    first = min(site.first for site in sites)
    last = max(site.last for site in sites)
    found = last - first + 1
    if width is not None and (width < found or (width > found and lead.form != INDEXED)):
        raise ProblemError(
            f"the data have {found:,} features but the set has {width:,} coordinates; "
            "correct [set], or the target and drop keys of [cost]"
        )
    if not 1 <= (width or found) <= MAX_DIMENSION:
        raise ProblemError(f"the data have {found:,} features; give 1 to {MAX_DIMENSION:,}")
    frame = Columns(lead.form, first, first + (width or found) - 1, lead.names, lead.target)
    features = [site.feature_moments for site in sites if site.feature_moments]
    targets = [site.target_moments for site in sites if site.target_moments]
    places = [site.places_in(frame) for site in sites if site.feature_moments]
    return replace(
        frame,
        labels=_classes(sites) if lead.labels else (),
        feature_moments=_pool_moments(features, places, weights, frame.width),
        target_moments=_pool_moments(targets, [np.arange(1)] * len(targets), weights, 1),
    )


def least_share(weights: Array) -> float:
    """The smallest share of the rows that a swarm can go on with: that of a majority of sites."""
    return float(np.sort(weights)[: len(weights) // 2 + 1].sum() / weights.sum())


def _index_warnings(sites: Sequence[Columns]) -> tuple[str, ...]:
    """A warning if some sites seem to count their LIBSVM indices from 0 and others from 1."""
    from_zero = [agent for agent, site in enumerate(sites) if site.first == 0]
    highest = max(site.last for site in sites)
    if not from_zero or max(sites[agent].last for agent in from_zero) != highest - 1:
        return ()
    return (
        f"only agents {listed(from_zero)} use index 0, and only the others index {highest}; "
        "equal indices were taken as the same feature, so make sure that all files count alike",
    )


def _match(lead: Columns, site: Columns, agent: int) -> None:
    if site.form != lead.form:
        raise ProblemError(
            f"agent 0 has {lead.form} but agent {agent} has {site.form}; "
            "save every site's file in the same way"
        )
    if _asked(site) != _asked(lead):
        raise ProblemError(f"agents 0 and {agent} differ in [cost]; give all the same problem file")
    if site.form == NUMBERED and (site.first, site.last) != (lead.first, lead.last):
        raise ProblemError(
            f"agent 0 has {lead.width} features but agent {agent} has {site.width}; "
            "give every site the same columns"
        )
    if folded(site.target) != folded(lead.target):
        raise ProblemError(
            f"the last column is {quoted(lead.target)} at agent 0 but {quoted(site.target)} at "
            f"agent {agent}; name the one to predict with target in [cost]"
        )
    remedy = "rename them, or list them under drop in [cost]"
    require_same_names({0: lead.names, agent: site.names}, "columns", remedy)


def require_same_names(pair: Mapping[int, Sequence[str]], what: str, remedy: str) -> None:
    """Refuse two agents' names unless they differ only in order, case and spacing."""
    shared = set.intersection(*(set(map(folded, names)) for names in pair.values()))
    only = {who: [n for n in names if folded(n) not in shared] for who, names in pair.items()}
    if found := [f"only agent {who} has {listed(names)}" for who, names in only.items() if names]:
        agents = name_agents(list(pair))
        differences = ", and ".join(found)
        raise ProblemError(f"the {what} of {agents} do not match: {differences}; {remedy}")


def pool_labels(sites: Sequence[Sequence[str]]) -> list[str]:
    """The labels that the sites name, two at most, in ascending order."""
    holder: dict[str, int] = {}
    for agent, labels in enumerate(sites):
        for label in labels:
            if label != UNNAMED:
                holder.setdefault(label, agent)
    if len(holder) > 2:
        found = [f"{quoted(label)} at agent {agent}" for label, agent in list(holder.items())[:6]]
        raise ProblemError(
            f"logistic needs two labels, but the sites hold {', '.join(found)}; "
            "spell the two classes alike at every site"
        )
    return in_default_order(holder)


def in_default_order(labels: Collection[str]) -> list[str]:
    try:
        return sorted(labels, key=float)
    except ValueError:
        return sorted(labels)


def _as_ordered(classes: tuple[str, ...], summaries: Sequence[Summary]) -> tuple[str, ...]:
    """The two classes in the order of the target's type, at those sites where it has one."""
    found: dict[tuple[str, ...], int] = {}
    for agent, order in enumerate(summary.order for summary in summaries):
        # In a private swarm, a label that the site does not name has its place under that mark.
        known = [label if label in order else UNNAMED for label in classes]
        if len(set(known)) == 2 and all(order.count(label) == 1 for label in known):
            is_reversed = order.index(known[0]) > order.index(known[1])
            found.setdefault(classes[::-1] if is_reversed else classes, agent)
    if len(found) > 1:
        orders = (f"{quoted(a)} < {quoted(b)} at agent {agent}" for (a, b), agent in found.items())
        raise ProblemError(
            f"the target is ordered {', but '.join(orders)}; "
            "say with positive in [cost] which label the probability is to be of"
        )
    return next(iter(found), classes)


def _classes(sites: Sequence[Columns]) -> tuple[str, str]:
    labels = pool_labels([site.labels for site in sites])
    positive = sites[0].positive
    may_hold_more = any(UNNAMED in site.labels for site in sites)
    if positive is None and len(labels) < 2 and may_hold_more:
        return classes_around(labels[0]) if labels else ("0", "1")
    if positive is None and len(labels) == 1:
        raise ProblemError(
            f"every row has the label {listed(labels)}; check target in [cost], "
            "or say with positive which label is +1"
        )
    if positive is None:
        return labels[0], labels[1]
    others = [label for label in labels if label != positive]
    if len(others) == 2:
        raise ProblemError(f"positive is {quoted(positive)}, but the labels are {listed(labels)}")
    return others[0] if others else UNNAMED * may_hold_more, positive


def _pool_moments(
    sites: Sequence[Moments], places: Sequence[Indices], weights: Array, width: int
) -> Moments | None:
    """Merge moments one site at a time, so that a constant column's variance is exactly 0."""
    if not sites:
        return None
    mean, variance = np.zeros(width), np.zeros(width)
    with np.errstate(all="ignore"):
        for site, place, share in zip(sites, places, weights / weights.cumsum(), strict=True):
            shift = -mean
            shift[place] += site.mean
            mean += share * shift
            variance = (1 - share) * variance + (share * (1 - share) * shift) * shift
            variance[place] += share * site.variance
    if not (np.isfinite(mean).all() and np.isfinite(variance).all()):
        raise ProblemError("the variance of a column overflows; give the data in smaller units")
    return Moments(mean, variance)


def _asked(site: Columns) -> tuple[object, ...]:
    return bool(site.labels), site.positive, not site.feature_moments, not site.target_moments
