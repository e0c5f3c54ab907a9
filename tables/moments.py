"""Pooled means and variances from sums of exact integers, which a private swarm can mask.

So a constant column's variance is exactly 0, and that of a column far from 0 loses no digit. A
missing cell counts as the mean of the others, which is what it is filled with.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..protocol.coordination.summaries import Columns, Layout, Moments, Summary
from ..protocol.private import fixed_point
from .coding import parts

LIMBS, FRACTION, WEIGHT_FRACTION = 20, 256, 96  # The last two are in bits.
SMALLEST, LARGEST = 1e-28, 1e30  # of a column's root mean square


def withheld(summary: Summary) -> Summary:
    """With zeros for the site's moments, and no count of its levels or missing cells."""
    if not (columns := summary.columns):
        return summary
    features, target = (
        moments and Moments(*np.zeros((2, len(moments.mean))))
        for moments in (columns.feature_moments, columns.target_moments)
    )
    kinds = tuple(
        replace(
            kind,
            levels=tuple(sorted(kind.levels)),
            weights=(0.0,) * len(kind.levels),
            missing=float(kind.kind != "number" and kind.missing > 0),
        )
        for kind in summary.features
    )
    columns = replace(columns, feature_moments=features, target_moments=target)
    return replace(summary, columns=columns, features=kinds)


def share_size(layout: Layout) -> int:
    """The bytes of each site's share, which are 0 if the layout needs no moments."""
    return 3 * _count(layout.columns) * LIMBS * fixed_point.LIMB.itemsize if layout.columns else 0


def own_moments(summary: Summary, layout: Layout) -> tuple[Array, Array, Array]:
    """For each pooled column that has moments: its values' weight, mean and variance."""
    own, pooled = summary.columns, layout.columns
    assert own and pooled
    mean, variance = np.zeros((2, _count(pooled)))
    weight = np.full(len(mean), summary.weight)
    if own.target_moments:
        mean[-1], variance[-1] = own.target_moments.mean[0], own.target_moments.variance[0]
    if (moments := own.feature_moments) and not layout.features:
        places = own.places_in(pooled)
        mean[places], variance[places] = moments.mean, moments.variance
    elif moments:
        for index, span, meanings in parts(own, summary.features, layout.features):
            missing = summary.features[index].missing if summary.features else 0.0
            if meanings is None:
                mean[span], variance[span] = moments.mean[index], moments.variance[index]
                weight[span] = max(summary.weight - missing, 0.0)
                continue
            is_level = ~np.isnan(meanings).any(axis=1)
            each = np.array([*summary.features[index].weights, missing])[is_level]
            weight[span] = each.sum()
            mean[span] = each @ meanings[is_level] / (each.sum() or 1.0)
            variance[span] = np.maximum(mean[span] * (1 - mean[span]), 0.0)
    if layout.census:
        mean[list(layout.census.held)] = variance[list(layout.census.held)] = 0.0
    return weight, mean, variance


def own_sums(summary: Summary, layout: Layout) -> fixed_point.Limbs:
    """Of each column over the site's rows: the weight, then the sum, then that of the squares.

    The target is the last column. Each is an integer of `LIMBS` limbs: a weight times 2⁹⁶, and a
    weighted sum times 2³⁵².
    """
    weight, mean, variance = own_moments(summary, layout)
    sizes = np.hypot(mean, np.sqrt(variance))
    if not (sizes <= LARGEST).all() or (sizes[sizes > 0] < SMALLEST).any() or weight.max() > 1e16:
        raise ProblemError(
            f"the pooled means take columns of a size from {SMALLEST:g} to {LARGEST:g}; "
            "give the data in other units"
        )
    weights = [int(math.ldexp(each, WEIGHT_FRACTION)) for each in weight]
    means, variances = ([int(math.ldexp(x, FRACTION)) for x in each] for each in (mean, variance))
    sums = [w * m for w, m in zip(weights, means, strict=True)]
    columns = zip(weights, means, variances, strict=True)
    squares = [w * ((m * m >> FRACTION) + v) for w, m, v in columns]
    return fixed_point.from_integers(weights + sums + squares, LIMBS)


def with_pooled(layout: Layout, shares: Sequence[bytes]) -> Layout:
    """The layout with the moments that every site's share adds up to."""
    columns = layout.columns
    assert columns
    totals = fixed_point.to_integers(fixed_point.unpacked(fixed_point.added(shares, LIMBS), LIMBS))
    count = _count(columns)
    weights, sums, squares = totals[:count], totals[count : 2 * count], totals[2 * count :]
    # Every column may have missing cells, and then none has the weight of all rows.
    kept = 1 - (layout.census.lost if layout.census else 0.0)
    all_rows = int(math.ldexp(layout.weights.sum() * kept * (1 - 1e-14), WEIGHT_FRACTION))
    everyone = max(*weights, all_rows, 1)
    mean, variance = np.zeros((2, count))
    for j, (weight, total, square) in enumerate(zip(weights, sums, squares, strict=True)):
        if weight > 0:
            spread = square - (total * total >> FRACTION) // weight
            mean[j] = total / (weight << FRACTION)
            variance[j] = (spread > 2 * weight) * spread / (everyone << FRACTION)
    features = columns.feature_moments and Moments(mean[: columns.width], variance[: columns.width])
    target = columns.target_moments and Moments(mean[-1:], variance[-1:])
    pooled = replace(columns, feature_moments=features, target_moments=target)
    return replace(layout, columns=pooled)


def _count(columns: Columns) -> int:
    return columns.width * bool(columns.feature_moments) + bool(columns.target_moments)
