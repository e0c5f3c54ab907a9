"""A site that holds rows of a table: least squares, logistic and Huber regression.

Whatever is standardized or centred is so by the moments of all sites' rows together.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.errors import ProblemError
from ...optim.base import Array, Cost
from ...optim.costs.table import Huber, LeastSquares, Logistic
from ...optim.sets.base import Box, Product
from ...protocol.summaries import Columns, Layout, Moments, Summary
from ..config.sets import Domain
from ..readers.formats import read_table
from ..readers.source import Source, digest
from ..readers.table import Entries, Roles, Table, arrays_of, take_columns
from ..sites import Task

LOGISTIC_INTERCEPT_BOUND = 20.0
HUBER_INTERCEPT_DEVIATIONS = 10.0


@dataclass(frozen=True)
class Model:
    """The keys of `[cost]` that define a regression."""

    kind: str
    target: str | int | None = None
    drop: tuple[str | int, ...] = ()
    standardize: bool = False
    intercept: bool = False
    intercept_bound: float | None = None
    threshold: float | None = None
    positive: str | None = None

    @property
    def centres(self) -> bool:
        return self.standardize or self.intercept

    @property
    def centres_target(self) -> bool:
        return (
            self.centres
            if self.kind == "least_squares"
            else self.kind == "huber" and self.intercept
        )

    @property
    def has_extra_coordinate(self) -> bool:
        """Least squares needs none: once all is centred, its best intercept is 0."""
        return self.intercept and self.kind != "least_squares"


class TableSite:
    def __init__(self, source: Source, model: Model, domain: Domain) -> None:
        if domain.rank != 1:
            raise ProblemError(f"{model.kind} needs a set of vectors, not of shape {domain.shape}")
        table = read_table(source, Roles(model.target, model.drop, model.kind == "logistic"))
        self.table = table = _in_order(table, domain.names)
        self.model = model
        self.domain = domain
        columns = replace(
            table.columns,
            positive=model.positive,
            feature_moments=_moments(source, table.features) if model.centres else None,
            target_moments=_moments(source, table.target[:, None])
            if model.centres_target
            else None,
        )
        self.summary = Summary(
            digest(*arrays_of(table.features), table.target, table.columns),
            weight=len(table.target),
            shape=domain.shape,
            set_digest=domain.digest,
            extra_coordinate=model.has_extra_coordinate,
            columns=columns,
            warnings=table.warnings,
        )

    def task(self, layout: Layout) -> Task:
        pooled, model = layout.columns, self.model
        assert pooled is not None
        feasible_set = self.domain.build((pooled.width,))
        cost, names = self._cost(pooled), pooled.names or self.domain.names
        if not model.intercept:
            return Task(cost, feasible_set, names=names, warnings=lambda x: [*layout.warnings])

        assert pooled.feature_moments is not None
        width, bound = pooled.width, self._bound(pooled)
        centre = np.zeros(width) if model.standardize else pooled.feature_moments.mean
        level = pooled.target_moments.mean[0] if pooled.target_moments else 0.0
        if model.has_extra_coordinate:
            feasible_set = Product(feasible_set, Box(np.array([-bound]), np.array([bound])))

        def present(x: Array) -> Array:
            return np.append(x[:width], level + x[width:].sum() - centre @ x[:width])

        def warnings(x: Array) -> list[str]:
            if (np.abs(x[width:]) < 0.99 * bound).all():
                return [*layout.warnings]
            return [
                *layout.warnings,
                f"the intercept is held at the end of its interval, ±{bound:g} at the columns' "
                "means; raise intercept_bound in [cost]",
            ]

        names = names or tuple(map(str, range(pooled.first, pooled.last + 1)))
        return Task(cost, feasible_set, None, (*names, "intercept"), present, warnings)

    def _bound(self, pooled: Columns) -> float:
        if self.model.intercept_bound:
            return self.model.intercept_bound
        if pooled.target_moments is None:
            return LOGISTIC_INTERCEPT_BOUND
        return HUBER_INTERCEPT_DEVIATIONS * (math.sqrt(pooled.target_moments.variance[0]) or 1.0)

    def _cost(self, pooled: Columns) -> Cost:
        matrix, offset = self._design(pooled)
        target = self.table.target
        if self.model.kind == "logistic":
            signs = [
                1.0 if label == pooled.labels[1] else -1.0 for label in self.table.columns.labels
            ]
            return Logistic(matrix, np.array(signs)[target.astype(int)], offset=offset)
        if pooled.target_moments:
            target = target - pooled.target_moments.mean
        if self.model.threshold is None:
            return LeastSquares(matrix, target, offset=offset)
        return Huber(matrix, target, self.model.threshold, offset=offset)

    def _design(self, pooled: Columns) -> tuple[Any, Array | None]:
        """The site's rows in the pooled columns, and what is still to be taken from each row."""
        features, places = self.table.features, self.table.columns.places_in(pooled)
        rows, width = features.shape[0], pooled.width + self.model.has_extra_coordinate
        # An intercept's column of ones is a column of zeros, less a centre of -1.
        centre, scale = np.full(width, -1.0), np.ones(width)
        if moments := pooled.feature_moments:
            centre[: pooled.width] = moments.mean
            if self.model.standardize:
                deviation = np.sqrt(moments.variance)
                scale[: pooled.width] = 1 / np.where(deviation > 0, deviation, np.inf)

        in_place = np.array_equal(places, np.arange(len(places)))
        if isinstance(features, Entries):
            columns = features.columns if in_place else places[features.columns]
            features = replace(features, shape=(rows, width), columns=columns)
            if self.model.standardize and features.is_worth_keeping_sparse:
                features = replace(features, values=features.values * scale[columns])
            if features.is_worth_keeping_sparse:
                return features.sparse(), centre * scale if moments else None
            matrix = features.dense()
        elif moments or not in_place:
            matrix = np.zeros((rows, width))
            matrix[:, places] = features
        else:
            matrix = features
        if moments:
            matrix -= centre
            matrix *= scale
        return matrix, None


def _in_order(table: Table, names: tuple[str, ...] | None) -> Table:
    """The table with its columns in the set's order, if the set names the same ones."""
    order = table.columns.order_of(names)
    if order is None:
        return table
    columns = replace(table.columns, names=tuple(table.columns.names[i] for i in order))
    return replace(table, features=take_columns(table.features, order), columns=columns)


def _moments(source: Source, matrix: Array | Entries) -> Moments:
    # Measured from the first row, so that a constant column's variance is exactly 0.
    rows, width = matrix.shape
    with np.errstate(all="ignore"):
        if isinstance(matrix, Entries):
            at, values = matrix.columns, matrix.values
            zeros = rows - np.bincount(at, minlength=width)
            first = np.bincount(at, values * (matrix.rows == 0), width)
            mean = first + (np.bincount(at, values - first[at], width) - zeros * first) / rows
            variance = (np.bincount(at, (values - mean[at]) ** 2, width) + zeros * mean**2) / rows
        else:
            spread = matrix - matrix[0]
            shift = spread.mean(axis=0)
            spread -= shift
            mean, variance = matrix[0] + shift, np.einsum("ij,ij->j", spread, spread) / rows
    if not np.isfinite(variance).all():
        raise source.error("the variance of a column overflows; give the data in smaller units")
    return Moments(mean, variance)
