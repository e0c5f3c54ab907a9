"""How costs that were made apart agree on the names of x's coordinates, and on their labels.

Each site `describe`s its cost, `match` settles what they share, and each site then `fit`s its cost
to that. A cost that has no names takes x as it comes, which is allowed only while the names at
the other sites leave no doubt about the order.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Shape
from ..common.errors import ProblemError
from ..common.text import folded, listed, name_agents
from ..optim.base import Cost, FeasibleSet
from ..optim.costs.combined import Reordered, axes_of
from ..optim.costs.logistic import labels_of, with_signs
from ..optim.names import Names, are_positions, distinct, places_of
from ..protocol.coordination.summaries import NAMED, NUMBERED, Axis, Columns, Ids, Layout, Summary
from ..sites.set_names import in_order_of_set
from ..tables.pooling import pool_labels, require_same_names
from ..tables.private.naming import UNNAMED, classes_around, label_warnings

MAX_IMBALANCE = 2
# Labels that tell their class, so that one site may use 0 and 1 where another uses -1 and 1.
_SIGNS = dict.fromkeys(("-1", "0", "false", "no"), -1.0) | dict.fromkeys(("1", "true", "yes"), 1.0)


def describe(cost: Cost, shape: Shape) -> tuple[Columns | None, Ids | None]:
    """The names and labels in a cost, as a summary holds them."""
    return _records(axes_of(cost, len(shape)), tuple(map(_text, labels_of(cost))), shape)


def match(summaries: Sequence[Summary], layout: Layout) -> Layout:
    """`layout` with the names and the two labels that the given sites share."""
    ndim, warnings = len(layout.shape), []
    held = [_axes(summary, ndim) for summary in summaries]
    axes = []
    for axis, length in enumerate(layout.shape):
        sites = [site[axis] for site in held]
        if odd := [agent for agent, names in enumerate(sites) if len(names) not in (0, length)]:
            raise ProblemError(f"the names of {name_agents(odd)} do not fit x of {layout.shape}")
        names, unnamed = _pool_names(sites, "columns" if axis == ndim - 1 else "rows")
        axes.append(names)
        if unnamed:
            warnings.append(
                f"no names could be read from the cost of {name_agents(unnamed)}, "
                f"so it was taken to be in the order {listed(names)}"
            )
    if ndim == 2 and any(axes):  # A side that is only numbered keeps its numbers.
        numbers = (next(filter(None, sides), ()) for sides in zip(*held, strict=True))
        axes = [names or numbered for names, numbered in zip(axes, numbers, strict=True)]
    rows = [summary.unweighted_rows for summary in summaries]
    if max(rows) > MAX_IMBALANCE * min(rows) > 0:
        warnings.append(
            f"the costs have {min(rows):,} to {max(rows):,} rows but count equally; "
            'give weights="rows" to fit all rows alike, or equal weights to keep this'
        )
    columns, ids = _records(axes, labels := _pool_labels(summaries), layout.shape)
    return replace(layout, columns=columns, ids=ids, warnings=(*warnings, *label_warnings(labels)))


def fit(
    cost: Cost, feasible_set: FeasibleSet, layout: Layout
) -> tuple[Cost, list[Names], list[str]]:
    """The cost for x in the agreed order, the names along each axis of x, and any warnings."""
    ndim = len(layout.shape)
    own, shared = axes_of(cost, ndim), _axes(layout, ndim)
    axes = [in_order_of_set(feasible_set, shared[0])] if ndim == 1 and shared[0] else shared
    labels = list(map(_text, labels_of(cost)))
    if labels and layout.columns and set(layout.columns.labels) - {UNNAMED}:
        cost = with_signs(cost, [_sign(label, layout.columns.labels) for label in labels])
    places = [places_of(*pair) if all(pair) else None for pair in zip(own, axes, strict=True)]
    if axes != shared and places[0] is None:
        raise ProblemError(
            f"the set has the columns in the order {listed(axes[0])}, and some costs in the order "
            f"{listed(shared[0])}, so a cost without names could mean either; "
            "put every cost's columns in the set's order"
        )
    if any(order is not None and (np.diff(order) != 1).any() for order in places):
        pairs = zip(places, layout.shape, strict=True)
        cost = Reordered(cost, [np.arange(n) if order is None else order for order, n in pairs])
    warning = (
        "this run was saved without the names and labels in its costs, so they were not compared "
        "between agents; to have that done, start again with empty --out folders"
    )
    has_names = labels or not all(map(are_positions, own))
    should_be_compared = has_names and len(layout.weights) > 1 and ndim <= 2
    is_unchecked = should_be_compared and not (layout.columns or layout.ids)
    return cost, axes, [warning] if is_unchecked else []


def _records(
    axes: Sequence[Names], labels: Names, shape: Shape
) -> tuple[Columns | None, Ids | None]:
    if len(shape) == 1 and (axes[0] or labels):
        return Columns(NAMED if axes[0] else NUMBERED, 1, shape[0], axes[0], labels=labels), None
    if len(shape) == 2 and any(axes):
        rows, columns = (Axis(names, (1,) * len(names)) for names in axes)
        return None, Ids(rows, columns)
    if not all(map(are_positions, axes)):
        raise ProblemError("names can be matched only for a vector or a matrix; pass a plain array")
    return None, None


def _axes(record: Summary | Layout, ndim: int) -> list[Names]:
    if record.columns and ndim == 1:
        return [record.columns.names]
    if record.ids and ndim == 2:
        return [record.ids.rows.ids, record.ids.columns.ids]
    return [()] * ndim


def _pool_names(sites: Sequence[Names], what: str) -> tuple[Names, list[int]]:
    """The names along one axis, in the first named site's order, and the sites that lack them."""
    stated = next((names for names in sites if not are_positions(names)), ())
    if not stated:
        return (), []
    # 0, 1, 2 are names only beside the same numbers in another order.
    named = {
        agent: distinct(names, f"agent {agent}'s cost")
        for agent, names in enumerate(sites)
        if not are_positions(names) or places_of(names, stated) is not None
    }
    unnamed = [agent for agent in range(len(sites)) if agent not in named]
    lead = min(named)
    for agent, names in named.items():
        if list(map(folded, names)) == list(map(folded, named[lead])):
            continue
        remedy = f"give every cost the same {what}, or plain arrays to pair them by position"
        require_same_names({lead: named[lead], agent: names}, what, remedy)
        if unnamed:
            raise ProblemError(
                f"agents {lead} and {agent} have their {what} in different orders, and the cost of "
                f"{name_agents(unnamed)} has no names to say which it follows; "
                f"put every cost's {what} in one order"
            )
    return named[lead], unnamed


def _pool_labels(summaries: Sequence[Summary]) -> Names:
    """The negative class and the positive one, or nothing if no cost has labels."""
    written = [summary.columns.labels if summary.columns else () for summary in summaries]
    may_hold_more = any(UNNAMED in labels for labels in written)
    written = [tuple(label for label in labels if label != UNNAMED) for labels in written]
    sites = [tuple(map(_key, labels)) for labels in written]
    if any(len(set(labels)) < len(labels) for labels in sites):
        sites = written  # Some site's classes differ in nothing but case or spacing.
    found = set().union(*sites)
    pairs = {labels for labels in sites if len(labels) == 2}
    if len(found) < 2 and may_hold_more:  # With no label named, each cost keeps its own classes.
        return classes_around(found.pop()) if found else (UNNAMED, UNNAMED)
    if not found:
        return ()
    if len(found) == 2 and len(pairs) == 1:
        return pairs.pop()
    tell_their_class = found <= _SIGNS.keys() and all(_SIGNS[a] != _SIGNS[b] for a, b in pairs)
    if tell_their_class and len(found) > 1 and found != {"-1", "0"}:
        return "-1", "1"
    if len(labels := pool_labels(sites)) == 2:
        return tuple(labels)
    if labels[0] in ("-1", "0", "1"):
        return "-1", "1"
    if any(summary.columns and summary.columns.positive for summary in summaries):  # from `check`
        return "", labels[0]
    raise ProblemError(
        f"every row has the label {listed(labels)}, which could be either class; "
        "label the classes -1 and 1, or 0 and 1"
    )


def _sign(label: str, classes: Names) -> float:
    key = label if label in classes else _key(label)
    key = UNNAMED if key not in classes and UNNAMED in classes else key
    if key in classes:
        return 1.0 if key == classes[1] else -1.0
    if key not in _SIGNS:
        raise ProblemError(
            f"this run has the labels {listed(classes)}, not {listed([label])}; restore the data, "
            "or start again with empty --out folders"
        )
    return _SIGNS[key]


def _text(label: object) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return str(int(label) if isinstance(label, bool | np.bool_) else label)


def _key(label: str) -> str:
    """Not `label_of`, which differs on "1_000" and "Infinity": saved runs hold labels so."""
    try:
        return repr(float(label) + 0.0).removesuffix(".0")
    except ValueError:
        return folded(label)
