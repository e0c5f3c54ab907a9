"""A site's moments, and its rows in the columns that all sites have agreed on."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common.arrays import Array, Indices
from ..protocol.coordination.summaries import Columns, Layout, Moments
from ..readers.table import Entries, Table
from .coding import coded_matrix

CELLS_AT_ONCE = 50_000  # A copy of so many stays in the processor's cache.


def in_order(table: Table, order: list[int] | None) -> Table:
    """The table with its columns in that order, if there is one."""
    if order is None:
        return table
    columns = replace(table.columns, names=tuple(table.columns.names[i] for i in order))
    kinds = table.kinds and tuple(table.kinds[i] for i in order)
    is_secret = table.is_secret and tuple(table.is_secret[i] for i in order)
    features = table.features.take(order, axis=1)
    return replace(table, features=features, columns=columns, kinds=kinds, is_secret=is_secret)


def of_rows(table: Table, rows: Indices) -> Table:
    """The table of those rows alone, with the same levels."""
    features, target = table.features.take(rows, axis=0), table.target[rows]
    weights = None if table.weights is None else table.weights[rows]
    table = replace(table, extras={key: values[rows] for key, values in table.extras.items()})
    if isinstance(features, Entries):
        return replace(table, features=features, target=target, weights=weights)
    kinds, each = [], np.ones(len(rows)) if weights is None else weights
    for kind, cells in zip(table.kinds, features.T, strict=False):
        gaps = np.isnan(cells)
        codes = cells[~gaps].astype(np.intp) if kind.levels else None
        sums = () if codes is None else np.bincount(codes, each[~gaps], len(kind.levels)).tolist()
        kinds.append(replace(kind, weights=tuple(sums), missing=float(each[gaps].sum())))
    return replace(table, features=features, target=target, weights=weights, kinds=tuple(kinds))


def moments_of(matrix: Array | Entries, table: Table) -> Moments:
    """Measured from one of the values, so that a constant column's variance is exactly 0."""
    rows, width = matrix.shape
    with np.errstate(all="ignore"):
        if isinstance(matrix, Entries):
            at, values = matrix.columns, matrix.values
            zeros = rows - np.bincount(at, minlength=width)
            first = np.bincount(at, values * (matrix.rows == 0), width)
            mean = first + (np.bincount(at, values - first[at], width) - zeros * first) / rows
            variance = (np.bincount(at, (values - mean[at]) ** 2, width) + zeros * mean**2) / rows
        elif table.kinds or table.weights is not None:
            each = ~np.isnan(matrix) * (1.0 if table.weights is None else table.weights[:, None])
            first = np.nan_to_num(matrix[each.argmax(axis=0), np.arange(width)])
            spread = np.where(each > 0, matrix - first, 0.0)
            total = each.sum(axis=0)
            each /= np.where(total > 0, total, 1.0)
            shift = (each * spread).sum(axis=0)
            mean = first + shift
            variance = (each * (spread - shift) ** 2).sum(axis=0)
        else:
            blocks = np.array_split(matrix, 1 + matrix.size // CELLS_AT_ONCE)
            shift = sum((block - matrix[0]).sum(axis=0) for block in blocks) / rows
            spreads = (block - matrix[0] - shift for block in blocks)
            mean = matrix[0] + shift
            variance = sum(np.einsum("ij,ij->j", spread, spread) for spread in spreads) / rows
    return Moments(mean, variance)


def scales(pooled: Columns, centres: bool, standardize: bool) -> tuple[Array, Array]:
    """What to take from each column, and what to multiply it by then."""
    centre, scale = np.zeros(pooled.width), np.ones(pooled.width)
    if centres and (moments := pooled.feature_moments):
        deviation = np.sqrt(moments.variance)
        centre = moments.mean
        scale = 1 / np.where(deviation > 0, deviation, np.inf) if standardize else scale
    return centre, scale


def as_written(table: Table, layout: Layout) -> Any:
    """The site's rows in the pooled columns, with nothing scaled and NaN for a gap."""
    assert layout.columns
    columns = replace(layout.columns, feature_moments=None)
    return design(table, replace(layout, shape=(columns.width,), columns=columns), False, False)[0]


def design(
    table: Table, layout: Layout, centres: bool, standardize: bool
) -> tuple[Any, Array | None]:
    """The site's rows in the coordinates of x, and what is still to be taken from each row."""
    features, pooled, [width] = table.features, layout.columns, layout.shape
    assert pooled is not None
    rows, extra = features.shape[0], width - pooled.width
    if layout.features:
        held = features.dense() if isinstance(features, Entries) else features
        features = coded_matrix(held, table.columns, table.kinds, layout.features, pooled)
    places = np.arange(pooled.width) if layout.features else table.columns.places_in(pooled)
    # An intercept's column of ones is a column of zeros, less a centre of -1.
    centre, scale = scales(pooled, centres, standardize)
    centre = np.append(centre, [-1.0] * extra)
    scale = np.append(scale, [1.0] * extra)

    in_place = np.array_equal(places, np.arange(len(places)))
    if isinstance(features, Entries):
        columns = features.columns if in_place else places[features.columns]
        features = replace(features, shape=(rows, width), columns=columns)
        if standardize and features.is_worth_keeping_sparse:
            features = replace(features, values=features.values * scale[columns])
        if features.is_worth_keeping_sparse:
            return features.sparse(), centre * scale if centres else None
        matrix = features.dense()
    elif centres or not in_place:
        matrix = np.zeros((rows, width))
        matrix[:, slice(len(places)) if in_place else places] = features  # A slice is far quicker.
    else:
        matrix = features
    if centres:
        matrix -= centre
    if standardize:
        matrix *= scale
    return matrix, None
