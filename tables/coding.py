"""Booleans, categories and missing values: what the sites agree on, and the numbers made of that.

A category becomes one column of 0 and 1 for each of its levels, named as in "region=north".
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Array, Indices
from ..common.errors import ProblemError
from ..common.limits import MAX_DIMENSION
from ..common.text import folded, listed, quoted
from ..protocol.coordination.summaries import NAMED, Columns, Feature, Moments, Summary
from ..readers.grid.codes import (
    Levels,
    code_of,
    in_other_case,
    is_plain_date,
    is_plain_number,
    shared_codes,
)
from ..readers.grid.numerals import TRUTH, are_booleans, label_of, to_number

NO_VALUE = "(missing)"  # the level of a category's missing cells
NUMBER = Feature("number")
UNSHARED = "no site may share a level that is rare (min_count) or looks like a name or an id"


def pool_features(summaries: Sequence[Summary], pooled: Columns) -> tuple[Feature, ...]:
    """In the order of the `pooled` columns; none if every site holds numbers alone."""
    if not any(summary.features for summary in summaries):
        return ()
    names = list(pooled.names or map(str, range(pooled.first, pooled.last + 1)))
    return tuple(map(_pool, names, _at_each_site(summaries, names)))


def level_warnings(summaries: Sequence[Summary], features: Sequence[Feature]) -> Iterator[str]:
    """Where pooling had to guess whether two spellings are one level."""
    held = _at_each_site(summaries, [feature.name for feature in features]) if features else ()
    for feature, sites in zip(features, held, strict=True):
        if feature.kind != "category":
            continue
        where = f"in column {quoted(feature.name)}"
        groups = _spellings(sites).values()
        if merged := [text for texts in groups if in_other_case(texts, texts) for text in texts]:
            yield (
                f"{where}, the sites' levels {listed(merged)} differ only in case, so they were "
                "merged; rename those that are different levels"
            )
        if alike := _equal_numbers(feature.levels, sites):
            yield (
                f"{where}, {listed(alike)} are equal as numbers, but count as different levels; "
                "write alike those that are one level"
            )


def _at_each_site(
    summaries: Sequence[Summary], names: Sequence[str]
) -> Iterator[tuple[Feature, ...]]:
    """For each of the pooled columns, what every site holds in it."""
    held, features = [], [Feature("number", name=name) for name in names]
    for summary in summaries:
        assert summary.columns
        own = summary.features or features
        held.append([own[index] for index in np.argsort(places_of(summary.columns, features))])
    return zip(*held, strict=True)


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
        if kind.kind == "number":
            yield index, span, None
        elif feature.kind == "number":
            truths = (TRUTH[label_of(level)] for level in kind.levels)
            yield index, span, np.array([*truths, np.nan])[:, None]
        else:
            gap = feature.width - 1 if feature.missing else -1
            codes = [*map(Levels(feature.levels).find, kind.levels), gap]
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
    spellings = _spellings(sites)
    kinds = [site.kind for site in sites]
    if "category" not in kinds and are_booleans(spellings):
        return Feature("number", name=name)
    if "number" in kinds:
        agent = next(a for a, site in enumerate(sites) if site.kind == "category" or site.levels)
        raise ProblemError(
            f"column {quoted(name)} holds numbers at agent {kinds.index('number')} but "
            f"{listed(sites[agent].levels, 3) or 'words'} at agent {agent}; list it under "
            "categorical, or those words under na, in [cost]"
        )
    apart = shared_codes(spellings)
    order = sorted(spellings, key=lambda key: (to_number(key) is None, to_number(key), key))
    # A column of numbers or of dates has the same names whichever program wrote it.
    are_plain = all(is_plain_number(key) or is_plain_date(key) for key in order)
    levels = tuple(key if are_plain and not apart else spellings[key][0] for key in order)
    has_gaps = any(site.missing for site in sites)
    return Feature("category", levels, (), float(has_gaps), name)


def _spellings(sites: Sequence[Feature]) -> dict[str, list[str]]:
    """Those of each level. Spellings of one code are one level, unless a site holds two of them."""
    apart = set().union(*(shared_codes(site.levels) for site in sites))
    found: dict[str, list[str]] = defaultdict(list)
    for level in dict.fromkeys(level for site in sites for level in site.levels):
        found[folded(level) if (code := code_of(level)) in apart else code].append(level)
    return found


def _equal_numbers(levels: Sequence[str], sites: Sequence[Feature]) -> list[str]:
    """Levels such as 07 and 7, unless a site has shown them to be two codes by holding both."""
    by_value: dict[tuple[float, str], list[str]] = defaultdict(list)
    for level in levels:
        if (number := to_number(code := code_of(level))) is not None:
            digits = re.sub(r"e.*|\D", "", code).strip("0")  # of which a float keeps only 16
            by_value[number, digits].append(level)
    held = [set(map(code_of, site.levels)) for site in sites]
    return [
        level
        for equal in by_value.values()
        if len(equal) > 1
        and (shared_codes(equal) or not any(own >= set(map(code_of, equal)) for own in held))
        for level in equal
    ]
