"""The pooled means and variances of a private swarm, from sums that each site masks.

The sums are of exact integers, so a constant column's variance is exactly 0, and that of a column
far from 0 loses no digit.
"""

import math
from dataclasses import replace

import numpy as np

from ..common.errors import ProblemError
from ..protocol.private import fixed_point
from ..protocol.summaries import Columns, Layout, Moments, Summary

LIMBS = 16
FRACTION = fixed_point.BITS * LIMBS // 2
SMALLEST, LARGEST = 1e-28, 1e30  # of a column's root mean square, for up to 1e16 rows


def withheld(summary: Summary) -> Summary:
    """With zeros for the site's moments."""
    if not (columns := summary.columns):
        return summary
    features, target = (
        moments and Moments(*np.zeros((2, len(moments.mean))))
        for moments in (columns.feature_moments, columns.target_moments)
    )
    return replace(
        summary, columns=replace(columns, feature_moments=features, target_moments=target)
    )


def share_size(layout: Layout) -> int:
    """The bytes of each site's share, which are 0 if the layout needs no moments."""
    return 2 * _count(layout.columns) * LIMBS * fixed_point.LIMB.itemsize if layout.columns else 0


def own_sums(summary: Summary, layout: Layout) -> fixed_point.Limbs:
    """The sum of each column over the site's rows, and then that of its squares."""
    own, pooled = summary.columns, layout.columns
    assert own and pooled
    mean, variance = np.zeros((2, _count(pooled)))
    for moments, places in (own.feature_moments, own.places_in(pooled)), (own.target_moments, [-1]):
        if moments:
            mean[places], variance[places] = moments.mean, moments.variance
    sizes = np.hypot(mean, np.sqrt(variance))
    if (sizes > LARGEST).any() or (sizes[sizes > 0] < SMALLEST).any():
        raise ProblemError(
            f"private sums take columns of a size from {SMALLEST:g} to {LARGEST:g}; "
            "give the data in other units"
        )
    means, variances = ([int(math.ldexp(x, FRACTION)) for x in each] for each in (mean, variance))
    squares = [(m * m >> FRACTION) + v for m, v in zip(means, variances, strict=True)]
    return fixed_point.from_integers(
        [int(summary.weight) * each for each in means + squares], LIMBS
    )


def with_pooled(layout: Layout, shares: list[bytes]) -> Layout:
    """The layout with the moments that every site's share adds up to."""
    columns, rows = layout.columns, int(layout.weights.sum())
    assert columns
    totals = fixed_point.to_integers(fixed_point.unpacked(fixed_point.added(shares, LIMBS), LIMBS))
    sums, squares = totals[: len(totals) // 2], totals[len(totals) // 2 :]
    mean = np.array([total / (rows << FRACTION) for total in sums])
    spreads = (
        square - (s * s >> FRACTION) // rows for s, square in zip(sums, squares, strict=True)
    )
    variance = np.array([(spread > 2 * rows) * spread / (rows << FRACTION) for spread in spreads])
    features = columns.feature_moments and Moments(mean[: columns.width], variance[: columns.width])
    target = columns.target_moments and Moments(mean[-1:], variance[-1:])
    return replace(
        layout, columns=replace(columns, feature_moments=features, target_moments=target)
    )


def _count(columns: Columns) -> int:
    return columns.width * bool(columns.feature_moments) + bool(columns.target_moments)
