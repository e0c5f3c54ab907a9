"""Booleans, categories and missing values: what the sites agree on, and the numbers made of that.

A category becomes one column of 0 and 1 for each of its levels, named as in "region=north".
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Array, Indices
from ..common.errors import ProblemError
from ..common.limits import MAX_DIMENSION
from ..common.text import folded, listed, quoted
from ..protocol.coordination.summaries import NAMED, Columns, Feature, Moments, Summary
from ..readers.grid.numerals import TRUTH, are_booleans, label_of, to_number

NO_VALUE = "(missing)"  # the level of a category's missing cells
NUMBER = Feature("number")
UNSHARED = "no site may share a level that is rare (min_count) or looks like a name or an id"


def pool_features(summaries: Sequence[Summary], pooled: Columns) -> tuple[Feature, ...]:
    """In the order of the `pooled` columns; none if every site holds numbers alone."""
    if not any(summary.features for summary in summaries):
        return ()
    held = []
    for summary in summaries:
        assert summary.columns
        own = summary.features or (NUMBER,) * pooled.width
        held.append([own[index] for index in np.argsort(summary.columns.places_in(pooled))])
    names = pooled.names or map(str, range(pooled.first, pooled.last + 1))
    return tuple(map(_pool, names, zip(*held, strict=True)))


def coded_columns(pooled: Columns, features: Sequence[Feature]) -> Columns:
    """The columns of numbers, with zeros for any moments that they are to have."""
    if (width := sum(feature.width for feature in features)) > MAX_DIMENSION:
        raise ProblemError(f"the categories make {width:,} columns; drop some")
    if not width:
        raise ProblemError(f"no column is left to fit, as {UNSHARED}")
    names = pooled.names
    if any(feature.kind == "category" for feature in features):
        names = tuple(name for feature in features for name in coded_names(feature))
    counts = Counter(map(folded, names))
    if twice := next((name for name in names if counts[folded(name)] > 1), None):
        raise ProblemError(f"a column and a level would both be named {quoted(twice)}; rename one")
    moments = pooled.feature_moments and Moments(np.zeros(width), np.zeros(width))
    form = NAMED if names else pooled.form
    return replace(pooled, form=form, last=width, names=names, feature_moments=moments)


def coded_names(feature: Feature) -> list[str]:
    if feature.kind != "category":
        return [feature.name]
    levels = *feature.levels, *[NO_VALUE] * bool(feature.missing)
    return [f"{feature.name}={level}" for level in levels]


def places_of(own: Columns, features: Sequence[Feature]) -> Indices:
    """Which of the pooled features each of a site's columns is."""
    names = tuple(feature.name for feature in features)
    return own.places_in(Columns(own.form, 1, len(features), names if own.form == NAMED else ()))


def parts(
    own: Columns, kinds: Sequence[Feature], features: Sequence[Feature]
) -> Iterator[tuple[int, slice, Array | None]]:
    """For each of a site's columns: its index, its span of coded columns, and for text, a matrix.

    That has a row of coded numbers for each level, and a last row for a missing cell. A
    level that no site has named has only zeros.
    """
    ends = np.cumsum([feature.width for feature in features])
    for index, place in enumerate(places_of(own, features)):
        feature = features[place]
        kind = kinds[index] if kinds else NUMBER
        span = slice(ends[place] - feature.width, ends[place])
        labels = map(label_of, kind.levels)
        if kind.kind == "number":
            yield index, span, None
        elif feature.kind == "number":
            yield index, span, np.array([*(TRUTH[label] for label in labels), np.nan])[:, None]
        else:
            level = {label_of(level): code for code, level in enumerate(feature.levels)}
            gap = feature.width - 1 if feature.missing else -1
            codes = [*(level.get(label, -1) for label in labels), gap]
            yield index, span, np.eye(feature.width + 1, feature.width)[codes]


def coded_matrix(
    matrix: Array,
    own: Columns,
    kinds: Sequence[Feature],
    features: Sequence[Feature],
    pooled: Columns,
) -> Array:
    coded = np.empty((len(matrix), pooled.width))
    for index, span, meanings in parts(own, kinds, features):
        column = matrix[:, index]
        if meanings is None:
            coded[:, span] = column[:, None]
        else:
            coded[:, span] = meanings[np.nan_to_num(column, nan=-1).astype(np.intp)]
    if pooled.feature_moments:
        np.copyto(coded, pooled.feature_moments.mean, where=np.isnan(coded))
    return coded


def _pool(name: str, sites: Sequence[Feature]) -> Feature:
    spelled = {label_of(level): level for site in reversed(sites) for level in site.levels}
    kinds = [site.kind for site in sites]
    if "category" not in kinds and are_booleans(spelled):
        return Feature("number", name=name)
    if "number" in kinds:
        agent = next(a for a, site in enumerate(sites) if site.kind == "category" or site.levels)
        raise ProblemError(
            f"column {quoted(name)} holds numbers at agent {kinds.index('number')} but "
            f"{listed(sites[agent].levels, 3) or 'words'} at agent {agent}; list it under "
            "categorical, or those words under na, in [cost]"
        )
    order = sorted(spelled, key=lambda label: (to_number(label) is None, to_number(label), label))
    has_gaps = any(site.missing for site in sites)
    return Feature("category", tuple(spelled[label] for label in order), (), float(has_gaps), name)
