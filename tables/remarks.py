"""What a regression tells its user. Nobody sees the pooled rows, so each site checks its own.

Invariant: what is said of one site stays with that site's user.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..common.arrays import Array
from ..common.text import listed
from ..optim.costs.table import TableCost
from ..protocol.coordination.summaries import INDEXED, Layout, Moments, Summary
from .coding import NUMBER, places_of
from .moments import own_moments

FEWEST_ROWS = 8  # to say anything about
FAR, MUCH_WORSE, LITTLE = 3.0, 2.5, 0.05


def of_site(agent: int, note: str) -> str:
    return f"at agent {agent}, {note}"


def is_of_a_site(warning: str) -> bool:
    return warning.startswith("at agent ")


def odd_columns(summary: Summary, matrix: Array, layout: Layout) -> list[str]:
    own, pooled = summary.columns, layout.columns
    assert own and pooled
    if own.form == INDEXED or len(matrix) < FEWEST_ROWS:
        return []
    names: Sequence[object] = own.names or range(1, own.width + 1)
    kinds = summary.features or (NUMBER,) * own.width
    lowest, highest = np.fmin.reduce(matrix), np.fmax.reduce(matrix)
    notes = []
    if empty := [names[j] for j in np.flatnonzero(np.isnan(lowest)).tolist()]:
        notes.append(f"it has no value in {listed(empty)}")
    if constant := [names[j] for j in np.flatnonzero(lowest == highest).tolist()]:
        notes.append(f"all its rows have the same value in {listed(constant)}")
    if pooled.feature_moments and len(layout.weights) > 1:
        far = (
            f"{listed([names[j]])} ({ours:.4g} against {theirs:.4g})"
            for j, ours, theirs in _far_columns(summary, layout, pooled.feature_moments)
            if kinds[j].kind == "number"
        )
        if shown := listed(far, show=str):
            notes.append(f"its mean is far from the others' in {shown}; check the units")
    return notes


def _far_columns(
    summary: Summary, layout: Layout, pooled: Moments
) -> Iterator[tuple[int, float, float]]:
    """Against the others' rows alone, since a site in other units widens the pooled spread."""
    assert summary.columns and layout.columns
    weight, mean, variance = (part[: len(pooled.mean)] for part in own_moments(summary, layout))
    share = weight / layout.weights.sum()
    rest = np.maximum(1 - share, 1e-9)
    distance = (mean - pooled.mean) / rest
    others = (pooled.variance - share * variance) / rest - share * distance**2
    is_far = (distance**2 > FAR**2 * others) & (others > 1e-9 * pooled.variance) & (weight > 0)
    if layout.features:
        starts = np.cumsum([0, *(feature.width for feature in layout.features)])
        places = starts[places_of(summary.columns, layout.features)]
    else:
        places = summary.columns.places_in(layout.columns)
    for own in np.flatnonzero(np.append(is_far, False)[places]).tolist():
        yield own, mean[places[own]], (mean - distance)[places[own]]


def odd_loss(cost: TableCost, x: Array, objective: float, least: float, share: float) -> list[str]:
    """`least` is the pooled mean of each row's least possible loss, and `share` the site's."""
    if cost.rows < FEWEST_ROWS or share == 1:
        return []
    own = cost(x)[0] - cost.target_sums()[2]
    others = (objective - least - share * own) / (1 - share)
    if own <= MUCH_WORSE * others or own <= 1e-12 * cost.target_sums()[1]:
        return []
    return [
        f"the model fits its rows far worse than the others' (a mean loss of {own:.3g} against "
        f"{max(others, 0):.3g}); check its units, codes and labels"
    ]


def radius_hint(
    radius: float, objective: float, constant: float, least: float, remedy: str
) -> list[str]:
    """`constant` is the loss of the best constant prediction."""
    if constant - objective >= LITTLE * (constant - least):
        return []
    return [f"at the radius {radius:g} the model is little or no better than a constant; {remedy}"]
