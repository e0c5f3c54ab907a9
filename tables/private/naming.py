"""The levels and labels that a site of a private swarm names: those that enough of its rows share.

It names them in sorted order. A row whose level it does not name has that level all the same, if
another site names it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.text import listed, quoted
from ...protocol.coordination.summaries import Feature, Summary
from ...readers.grid.numerals import TRUTH, are_booleans, label_of
from ...readers.table import Entries, Table

UNNAMED = "(other)"  # stands for a class label that too few rows have


def named(summary: Summary, table: Table, least: int) -> Summary:
    """The table's summary without any text that fewer than `least` rows share."""
    assert summary.columns
    counted = slice(None) if table.weights is None else table.weights > 0
    features = summary.features
    if not isinstance(table.features, Entries):
        secrets = table.is_secret or (False,) * len(features)
        columns = zip(features, table.features[counted].T, secrets, strict=False)
        features = tuple(_named(kind, cells, least, secret) for kind, cells, secret in columns)
    if not (own := summary.columns.labels):
        return replace(summary, features=features)
    counts = np.bincount(table.target[counted].astype(np.intp), minlength=len(own))
    labels = tuple(sorted(named_labels(own, counts, least)))
    spellings = tuple(sorted(text for text in summary.spellings if label_of(text) in labels))
    pooled = replace(summary.columns, labels=labels)
    ranked = (label if label in labels else UNNAMED for label in summary.order)
    order = tuple(label for label, _ in groupby(ranked))
    return replace(summary, columns=pooled, features=features, spellings=spellings, order=order)


def _named(kind: Feature, codes: Array, least: int, is_secret: bool) -> Feature:
    if kind.kind == "number":
        return kind
    present = ~np.isnan(codes)
    counts = np.bincount(codes[present].astype(np.intp), minlength=len(kind.levels))
    shared = [] if is_secret else np.flatnonzero((counts >= least) | (least == 1)).tolist()
    # The levels that are named might pass for booleans, where all of them would not.
    hides_some = len(shared) < len(kind.levels)
    is_category = hides_some and not are_booleans(list(map(label_of, kind.levels)))
    return Feature(
        "category" if is_category else kind.kind,
        tuple(kind.levels[code] for code in shared),
        tuple(kind.weights[code] for code in shared),
        kind.missing if (~present).sum() >= least and not is_secret else 0.0,
    )


def named_labels(labels: Sequence[str], counts: Iterable[int], least: int) -> tuple[str, ...]:
    """A site with a few rows of a label says the same as one with none."""
    if least == 1:
        return tuple(labels)
    common = tuple(label for label, count in zip(labels, counts, strict=True) if count >= least)
    return common + (UNNAMED,) * (len(common) < 2)


def classes_around(label: str) -> tuple[str, str]:
    """The negative class and the positive one, where only this label has been named."""
    return (UNNAMED, label) if TRUTH.get(label) else (label, UNNAMED)


def sign_of(label: str, classes: Sequence[str]) -> float:
    """The class of one of a site's labels, which it may not have named."""
    for name in (label, UNNAMED):
        if name in classes:
            return 1.0 if name == classes[1] else -1.0
    if tuple(classes) == ("0", "1") and label in (*TRUTH, "-1"):
        return 1.0 if TRUTH.get(label) else -1.0
    raise ProblemError(
        f"a few rows have the label {quoted(label)}, but the sites have agreed on "
        f"{listed(classes)}; correct them, or list the positive labels under positive in [cost]"
    )


def label_warnings(classes: Sequence[str]) -> tuple[str, ...]:
    if list(classes).count(UNNAMED) != 1:
        return ()
    return (
        "no site has enough rows (min_count) of the target's second label to name it, so it is "
        f"called {quoted(UNNAMED)}; {quoted(classes[1])} is the positive label",
    )
