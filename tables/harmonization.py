"""Whether the sites mean the same by a column: the same units, and the same codes.

A site knows its own rows and the pooled moments, and so the mean and variance of all the others'
rows together. It cannot know who is right, so it speaks if either side looks odd from the other.
Real sites differ too, so a difference must be large, and beyond what chance gives so few rows.

Invariant: what a site finds stays with its user. A warning for everyone names no site.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np

from ..common.arrays import Array
from ..common.text import listed, quoted
from ..protocol.coordination.summaries import INDEXED, NUMBERED, Columns, Feature, Layout, Summary
from .coding import parts, places_of
from .moments import own_moments
from .remarks import FEWEST_ROWS

FAR = 3.0  # standard deviations between two means, and the ratio of two standard deviations
SURE = 3.0  # standard errors that a difference must have to spare
MOST_CODES = 12  # A column with more distinct values is taken for a measurement, or for names.
COMMON = 0.1  # the share of rows from which a code that the other side lacks is no accident
EXPECTED = 5  # rows that a code should have, before we trust that it is there or is not
LAST_DIGITS = 1e-12  # A smaller part of the pooled variance is lost when our own is taken away.

MEANS = "its mean is far from the others' in {}; check the units"
SCALES = "its values and the others' are on unlike scales in {}; check every site's units"
CODES = "other sites have values that are none of its codes in {}; check every site's coding"


@dataclass(frozen=True)
class _Side:
    """One column at some sites."""

    mean: float
    deviation: float
    rows: float

    def __str__(self) -> str:
        return f"{self.mean:.4g} ± {self.deviation:.3g}"


def odd_columns(
    summary: Summary, matrix: Array, targets: Array, layout: Layout, fills_gaps: bool
) -> list[str]:
    """What one site notices in its own columns."""
    own = summary.columns
    assert own
    if own.form == INDEXED or len(matrix) < FEWEST_ROWS:
        return []
    names: Sequence[object] = own.names or range(1, own.width + 1)
    lowest, highest = np.fmin.reduce(matrix), np.fmax.reduce(matrix)
    notes = []
    if empty := [names[j] for j in np.flatnonzero(np.isnan(lowest)).tolist()]:
        notes.append(f"it has no value in {listed(empty)}")
    if constant := [names[j] for j in np.flatnonzero(lowest == highest).tolist()]:
        notes.append(f"all its rows have the same value in {listed(constant)}")
    # Rows that min_count has left out are gaps in the pooled moments too.
    has_gaps = fills_gaps or bool(layout.census and layout.census.rare)
    found: dict[str, list[str]] = {MEANS: [], SCALES: [], CODES: []}
    for j, ours, theirs in _sides(summary, layout, len(matrix)):
        name, cells = (names[j], matrix[:, j]) if j < own.width else (own.target or j + 1, targets)
        note = _unlike_units(cells, ours, theirs, has_gaps)
        if not note and j < own.width and _has_other_codes(cells, ours, theirs, has_gaps):
            note = CODES
        if note:
            found[note].append(f"{listed([name])} ({ours} against {theirs})")
    return notes + [note.format(listed(each, show=str)) for note, each in found.items() if each]


def _sides(summary: Summary, layout: Layout, rows: int) -> Iterator[tuple[int, _Side, _Side]]:
    """For our columns of numbers that vary, and last the target: the index, we, and the others."""
    own, pooled = summary.columns, layout.columns
    assert own and pooled
    if not pooled.feature_moments or len(layout.weights) == 1:
        return
    known = [moments for moments in (pooled.feature_moments, pooled.target_moments) if moments]
    pooled_mean = np.concatenate([moments.mean for moments in known])
    pooled_variance = np.concatenate([moments.variance for moments in known])
    weight, mean, variance = own_moments(summary, layout)
    share = weight / layout.weights.sum()
    rest = np.maximum(1 - share, 1e-9)
    distance = (mean - pooled_mean) / rest
    others = (pooled_variance - share * variance) / rest - share * distance**2
    deviation = np.sqrt(others * (others > LAST_DIGITS * pooled_variance))
    other_rows = rows * (layout.weights.sum() / summary.weight - 1)
    for j, place in _places_of_numbers(summary, layout):
        if weight[place] > 0 and pooled_variance[place] > 0:
            ours = _Side(mean[place], variance[place] ** 0.5, rows * weight[place] / summary.weight)
            yield j, ours, _Side(mean[place] - distance[place], deviation[place], other_rows)


def _places_of_numbers(summary: Summary, layout: Layout) -> Iterator[tuple[int, int]]:
    """Each one's index among our columns, and among the pooled moments."""
    own, pooled = summary.columns, layout.columns
    assert own and pooled
    if layout.features:
        for j, span, meanings in parts(own, summary.features, layout.features):
            if meanings is None:
                yield j, span.start
    else:
        yield from enumerate(own.places_in(pooled).tolist())
    if pooled.target_moments:
        yield own.width, pooled.width


def _unlike_units(cells: Array, ours: _Side, theirs: _Side, has_gaps: bool) -> str | None:
    """With `has_gaps` the others may seem to vary less than they do, but never more."""
    distance = abs(ours.mean - theirs.mean)
    if distance > FAR * theirs.deviation > 0:
        return MEANS
    if not ours.deviation or min(ours.rows, theirs.rows) < FEWEST_ROWS:
        return None
    ratio = max(distance, theirs.deviation) / ours.deviation
    if theirs.deviation and not has_gaps:
        ratio = max(ratio, ours.deviation / theirs.deviation)
    if ratio <= FAR:
        return None
    # A standard deviation is the less sure, the more it rests on a few rows.
    kurtosis = float(np.nanmean(((cells - ours.mean) / ours.deviation) ** 4))
    error = np.sqrt(max(kurtosis - 1, 2) / 4 * (1 / ours.rows + 1 / theirs.rows))
    return SCALES if np.log(ratio / FAR) > SURE * error else None


def _has_other_codes(cells: Array, ours: _Side, theirs: _Side, has_gaps: bool) -> bool:
    """Whether our cells are a few whole numbers, and many of the others' are none of those.

    (x − lowest)(x − highest) is positive only outside our range, and the others' moments give its
    mean. If we have two codes it is 0 at both, so a negative mean shows values between them.
    """
    if not ours.deviation or min(ours.rows, theirs.rows) < FEWEST_ROWS:
        return False
    for sample in (cells[: 10 * MOST_CODES], cells):  # The first few rule out most columns.
        codes = np.unique(sample[~np.isnan(sample)])
        if len(codes) > min(MOST_CODES, ours.rows / EXPECTED) or (codes % 1).any():
            return False
    lowest, highest, step = codes[0], codes[-1], np.diff(codes).min()
    excess = theirs.deviation**2 + (theirs.mean - lowest) * (theirs.mean - highest)
    share = excess / (step * (highest - lowest + step))  # if they are one step outside
    if excess < 0 and len(codes) == 2 and not has_gaps:
        share = -excess / (step / 2) ** 2
    return bool(share > COMMON + EXPECTED * (len(codes) - 1) / ours.rows)


def unlike_levels(summaries: Sequence[Summary], features: Sequence[Feature]) -> list[str]:
    """A warning for each category that some sites seem to write one way, and some another."""
    shares: dict[int, list[tuple[Array, float]]] = {}  # by feature: each site's, and its rows
    for summary in summaries:
        assert summary.columns
        places = places_of(summary.columns, features)
        for j, kind in enumerate(summary.features):
            if features[places[j]].kind == "category" and 2 <= len(kind.levels) <= MOST_CODES:
                site = _level_shares(kind, features[places[j]]), summary.weight
                shares.setdefault(places[j], []).append(site)
    return [
        f"some sites have {listed(pair[0])} in {quoted(features[place].name)} where others have "
        f"{listed(pair[1])}; if these mean the same, write them alike at every site"
        for place, sites in shares.items()
        if (pair := _rival_levels(features[place].levels, sites))
    ]


def _level_shares(own: Feature, pooled: Feature) -> Array:
    """The share of a site's rows at each pooled level. A private site tells only which it has."""
    weights = np.array(own.weights) if any(own.weights) else np.ones(len(own.levels))
    [(_, _, meanings)] = parts(Columns(NUMBERED, 1, 1), [own], [pooled])
    assert meanings is not None
    return np.asarray(weights / weights.sum() @ meanings[:-1, : len(pooled.levels)])


def _rival_levels(
    levels: Sequence[str], sites: Sequence[tuple[Array, float]]
) -> tuple[list[str], list[str]] | None:
    """Common levels of one site and of another, which no site has together."""
    # Of sites with the same levels, the largest speaks for all.
    by_size = sorted(sites, key=lambda site: site[1])
    sites = list({(shares > 0).tobytes(): (shares, rows) for shares, rows in by_size}.values())
    has = np.array([shares > 0 for shares, _ in sites])
    for (first, first_rows), (second, second_rows) in combinations(sites, 2):
        only_first = (second == 0) & (first >= max(COMMON, EXPECTED / second_rows))
        only_second = (first == 0) & (second >= max(COMMON, EXPECTED / first_rows))
        are_together = has[:, only_first].any(axis=1) & has[:, only_second].any(axis=1)
        if only_first.any() and only_second.any() and not are_together.any():
            return list(compress(levels, only_first)), list(compress(levels, only_second))
    return None
