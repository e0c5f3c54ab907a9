"""Regressions: each site holds rows of a table, and the cost is the mean of a loss over them.

Whatever is standardized or centred is so by the moments of all sites' rows together. The
swarm may go on without some sites, so the intercept has room for the others' means to differ from
those. It has that room whatever `on_loss` says, since a saved run may be resumed with it changed.
"""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import ProblemError
from ...common.options import Options
from ...optim.base import Array, Cost, FeasibleSet
from ...optim.checked import Oracle
from ...optim.costs.table import TableCost
from ...optim.sets.box import Box
from ...optim.sets.product import Product
from ...protocol.summaries import Columns, Layout, Moments, Summary
from ..pooling import least_share
from ..readers.formats import read_table
from ..readers.numerals import label_of
from ..readers.source import Source, digest
from ..readers.table import Entries, Roles, Table, arrays_of, take_columns
from ..sites import Site, Task
from ..specs import Kind, SetSpec
from .base import TEXT_KEYS, CostSpec
from .drift import drift

INTERCEPT_BOUND = 20.0
INTERCEPT_DEVIATIONS = 10.0  # the bound, in standard deviations, for a target that is centred
NO_INTERCEPT = (
    "the columns are centred on the means of all agents' rows, the missing agents' included; "
    "set intercept = true in [cost] to make the fit independent of those means"
)
FIXED_INTERCEPT = (
    "this run was saved with its intercept fixed by the means of all agents' rows, so the answer "
    "is not the best one for the remaining agents; start again with empty --out folders"
)


def regression(loss: type[TableCost]) -> Kind[CostSpec]:
    keys: dict[str, object] = {"data": "rows.csv", "target": None, "drop": None}
    keys |= {"standardize": True, "intercept": True}
    keys |= {"positive": None} if loss.target == "classes" else {}
    keys |= {"intercept_bound": None} if loss.target != "mean" else {}
    return Kind({**keys, **TEXT_KEYS, **loss.file_keys}, partial(RegressionSpec, loss))


class RegressionSpec(CostSpec):
    ndim = 1

    def __init__(self, loss: type[TableCost], keys: Options, origin: Path) -> None:
        super().__init__(keys, origin)
        self.loss, self.arguments = loss, loss.read_arguments(keys)
        target, drop = self.column(keys, "target"), self.dropped(keys)
        self.roles = Roles(target, drop, classes=loss.target == "classes")
        self.standardize, self.intercept = keys.flag("standardize"), keys.flag("intercept")
        self.intercept_bound = keys.number("intercept_bound", above=0)
        if self.intercept_bound and not self.intercept:
            keys.fail("intercept_bound", "has no use without intercept = true")
        positive = keys.values.get("positive")
        if not isinstance(positive, str | int | float | None) or positive == "":
            keys.expected("positive", "one of the two labels")
        self.positive = None if positive is None else label_of(str(positive))
        own = ("standardize", "intercept", "intercept_bound", "positive")
        self.terms |= {key: getattr(self, key) for key in own if key in regression(loss).keys}
        self.terms |= self.arguments

        self.centres = self.standardize or self.intercept
        centred = {"mean": self.centres, "location": self.intercept}
        self.centres_target = centred.get(loss.target, False)
        # Once all is centred, the best intercept of a mean is 0. It needs a coordinate only in a
        # swarm that can lose a site, and `agree` adds that.
        self.has_extra_coordinate = self.intercept and loss.target != "mean"

    def read(self, source: Source, set_spec: SetSpec) -> Site:
        return TableSite(source, self, set_spec)


class TableSite:
    def __init__(self, source: Source, spec: RegressionSpec, set_spec: SetSpec) -> None:
        if set_spec.ndim != 1:
            raise ProblemError(f"{spec.kind} needs a set of vectors, not of shape {set_spec.shape}")
        table = read_table(source, spec.roles)
        self.table = table = _in_order(table, set_spec.order_of(table.columns))
        self.spec, self.set_spec = spec, set_spec
        columns = replace(table.columns, positive=spec.positive)
        if spec.centres:
            columns = replace(columns, feature_moments=_moments(source, table.features))
        if spec.centres_target:
            columns = replace(columns, target_moments=_moments(source, table.target[:, None]))
        self.summary = Summary(
            digest(*arrays_of(table.features), table.target, table.columns),
            weight=len(table.target),
            shape=set_spec.shape,
            set_digest=set_spec.digest(),
            extra_coordinate=spec.has_extra_coordinate,
            columns=columns,
            warnings=table.warnings,
            spare_coordinate=spec.intercept,
        )

    def task(self, layout: Layout) -> Task:
        pooled, spec = layout.columns, self.spec
        assert pooled is not None
        width, share = pooled.width, least_share(layout.weights)
        feasible_set = self.set_spec.build((width,))
        cost, names = self._cost(pooled, layout.shape[0]), pooled.names or self.set_spec.names
        bound, x0, if_lost = 0.0, None, []
        if layout.shape[0] > width:
            bound = self._bound(pooled, feasible_set, share)
            if share < 1 and not spec.intercept_bound:
                # Not at a vertex: at the end of so wide an interval, a loss may have no curvature.
                x0 = np.append(Oracle(feasible_set).start(), 0.0)
            feasible_set = Product(feasible_set, Box(np.array([-bound]), np.array([bound])))
        elif spec.centres:
            if_lost.append(FIXED_INTERCEPT if spec.intercept else NO_INTERCEPT)
        task = Task(cost, feasible_set, x0, names, lambda x: x[:width], loss_warnings=(*if_lost,))
        if not spec.intercept:
            return task

        assert pooled.feature_moments is not None
        centre = np.zeros(width) if spec.standardize else pooled.feature_moments.mean
        level = pooled.target_moments.mean[0] if pooled.target_moments else 0.0

        def present(x: Array) -> Array:
            return np.append(x[:width], level + x[width:].sum() - centre @ x[:width])

        def warnings(x: Array) -> list[str]:
            warning = (
                f"the intercept is held at the end of its interval, ±{bound:g} at the columns' "
                "means; raise intercept_bound in [cost]"
            )
            return [warning] if spec.has_extra_coordinate and abs(x[width]) >= 0.99 * bound else []

        names = names or tuple(map(str, range(pooled.first, pooled.last + 1)))
        return replace(task, names=(*names, "intercept"), present=present, warnings=warnings)

    def _bound(self, pooled: Columns, feasible_set: FeasibleSet, share: float) -> float:
        """By default, wide enough to hold the interval that any majority would have had alone."""
        spec, targets = self.spec, pooled.target_moments
        if spec.intercept_bound:
            return spec.intercept_bound
        assert pooled.feature_moments is not None
        deviation = math.sqrt(targets.variance[0]) if targets else 0.0
        own = 0.0
        if spec.has_extra_coordinate:
            own = INTERCEPT_DEVIATIONS * (deviation or 1.0) / math.sqrt(share)
            own = own if targets else INTERCEPT_BOUND
        columns = np.sqrt(pooled.feature_moments.variance)
        columns = np.sign(columns) if spec.standardize else columns
        return own + drift(share, feasible_set, columns, deviation)

    def _cost(self, pooled: Columns, width: int) -> Cost:
        (matrix, offset), target = self._design(pooled, width), self.table.target
        if pooled.labels:
            signs = [1.0 if own == pooled.labels[1] else -1.0 for own in self.table.columns.labels]
            target = np.array(signs)[target.astype(int)]
        elif pooled.target_moments:
            target = target - pooled.target_moments.mean
        return self.spec.loss(matrix, target, offset=offset, **self.spec.arguments)

    def _design(self, pooled: Columns, width: int) -> tuple[Any, Array | None]:
        """The site's rows in the pooled columns, and what is still to be taken from each row."""
        features, places = self.table.features, self.table.columns.places_in(pooled)
        rows = features.shape[0]
        # An intercept's column of ones is a column of zeros, less a centre of -1.
        centre, scale = np.full(width, -1.0), np.ones(width)
        if moments := pooled.feature_moments:
            centre[: pooled.width] = moments.mean
            if self.spec.standardize:
                deviation = np.sqrt(moments.variance)
                scale[: pooled.width] = 1 / np.where(deviation > 0, deviation, np.inf)

        in_place = np.array_equal(places, np.arange(len(places)))
        if isinstance(features, Entries):
            columns = features.columns if in_place else places[features.columns]
            features = replace(features, shape=(rows, width), columns=columns)
            if self.spec.standardize and features.is_worth_keeping_sparse:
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


def _in_order(table: Table, order: list[int] | None) -> Table:
    """The table with its columns in that order, if there is one."""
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
