"""One site of a regression: its summary, its task, and the model that an answer stands for.

Whatever is standardized, centred or filled in is so by the moments of all sites' rows together. The
swarm may go on without some sites, so the intercept has room for the others' means to differ from
those. It has that room whatever `on_loss` says, since a saved run may be resumed with it changed.
"""

import math
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..common.arrays import Array, Indices
from ..common.errors import ProblemError
from ..common.text import folded
from ..optim.base import FeasibleSet
from ..optim.checked import Oracle
from ..optim.costs.table import TableCost
from ..optim.sets.box import Box
from ..optim.sets.product import Product
from ..protocol.coordination.status import ModelRecord
from ..protocol.coordination.summaries import Census, Columns, Feature, Layout, Summary
from ..protocol.private.fixed_point import Limbs
from ..readers.grid.cells import Blame
from ..readers.grid.codes import code_of, is_plain_number, shared_codes
from ..readers.source import digest
from ..readers.table import Entries, Table, arrays_of
from ..sites.set_spec import SetSpec
from ..solvers.consensus.task import Task
from .design import as_written, design, in_order, moments_of, of_rows, scales
from .drift import drift
from .estimates.terms import Terms, baselines_of
from .free_task import FreeTask, caveats
from .harmonization import odd_columns
from .moments import own_sums
from .pooling import in_default_order, least_share
from .private.census import Rows, is_counting, no_share
from .private.naming import named, sign_of
from .regression import Regression
from .remarks import NO_EVENTS, no_intercept
from .task import TableTask
from .tuning.cross_validation import TunedTask
from .tuning.folds import ROOT, first_fold, fold_of_rows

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


class TableSite:
    def __init__(self, table: Table, error: Blame, spec: Regression, set_spec: SetSpec) -> None:
        if set_spec.ndim != 1:
            raise ProblemError(f"{spec.kind} needs a set of vectors, not of shape {set_spec.shape}")
        if "offset" in table.extras and spec.loss.target in ("location", "mean"):
            # Only the residual matters, and the target is yet to be centred.
            table = replace(table, target=table.target - table.extras["offset"], extras={})
        self.table = table = in_order(table, set_spec.order_of(table.columns))
        self.spec, self.set_spec = spec, set_spec
        columns = self._columns(table)
        for moments in (columns.feature_moments, columns.target_moments):
            if moments and not np.isfinite(moments.variance).all():
                raise error("the variance of a column overflows; give the data in smaller units")
        has_level = spec.intercept or spec.centres_target or spec.is_stratified
        warnings = (no_intercept(spec.loss),) * (spec.standardize and not has_level)
        self.summary = Summary(
            digest(*arrays_of(table.features), table.target, table.columns, *_coding(table)),
            weight=_weight(table),
            shape=set_spec.shape,
            set_digest=set_spec.digest(),
            # Each fold has means of its own, so cross-validation fits even the intercept of a mean.
            extra_coordinate=spec.intercept if set_spec.search else spec.has_extra_coordinate,
            columns=columns,
            warnings=warnings if spec.roles.min_count else (*warnings, *table.warnings),
            spare_coordinate=spec.intercept,
            features=table.kinds,
            spellings=table.spellings,
            absent=table.absent,
            order=table.order,
        )

    def guarded(self, census: Census) -> Summary:
        folds = search.folds if (search := self.set_spec.search) else 0
        summary = named(self.summary, self.table, census.min_count)
        return replace(summary, census=replace(census, folds=folds))

    def share(self, draft: Layout, agent: int) -> Limbs:
        if not draft.census:
            return own_sums(self.summary, draft)
        rows = self._rows(draft)
        if is_counting(draft):
            return rows.share(agent)
        if not rows.kept.any():
            return no_share(draft)
        table = self.table if rows.kept.all() else of_rows(self.table, self._counted[rows.kept])
        columns = self._columns(table)
        kept = replace(self.summary, weight=_weight(table), columns=columns, features=table.kinds)
        return own_sums(kept, draft)

    def task(self, layout: Layout) -> Task:
        assert layout.columns
        targets = layout.columns.target_moments
        if self.spec.needs_events and targets and not targets.mean[0]:
            lost = layout.census and layout.census.lost
            raise ProblemError(NO_EVENTS + ", or else min_count has left them all out" * bool(lost))
        matrix, cost = self.table.features, self._cost(layout)
        notes = list(self.table.warnings if self.spec.roles.min_count else ())
        if not isinstance(matrix, Entries):
            fills_gaps = self.spec.roles.missing == "mean"
            notes += odd_columns(self.summary, matrix, self.table.target, layout, fills_gaps)
        if rows := layout.census and self._rows(layout):
            cost = rows.applied_to(cost)
            if lost := int((~rows.kept).sum()):
                notes.append(f"min_count left out {lost:,} of its {len(rows.kept):,} rows")
        task_at = partial(self._task, layout, cost, tuple(notes))
        if self.set_spec.is_free:
            return self._freed(task_at(self.set_spec), layout, rows.kept if rows else slice(None))
        if (search := self.set_spec.search) is None:
            return task_at(self.set_spec)
        if layout.weights.sum() < search.folds and self.table.weights is None:
            raise ProblemError(f"{search.folds} folds need as many rows; lower folds in [solve]")

        @cache
        def deal(agent: int) -> Indices:
            if rows and rows.census.stage == "done" and agent != ROOT:
                return rows.deal(agent)
            first = first_fold(agent, cost.rows, search.folds, layout.weights)
            return fold_of_rows(cost.rows, search.folds, first)

        return TunedTask(
            **vars(task_at(self.set_spec)),
            radii=search.radii,
            folds=search.folds,
            task_at=lambda radius: task_at(search.spec_at(radius)),
            deal=deal,
        )

    def _freed(self, task: TableTask, layout: Layout, kept: Any) -> FreeTask:
        """`kept` are the rows of the cost that `min_count` has left in."""
        table, spec = self.table, self.spec
        weights = np.ones(len(table.target)) if table.weights is None else table.weights
        notes = *task.notes, *caveats(table, spec.roles.missing == "mean")
        task.terms()  # A baseline that is wrong is bad input.
        return FreeTask(
            **vars(replace(task, notes=notes, warnings=lambda x: [])),
            weight=float(weights[self._counted][kept].sum()),
            is_robust=spec.errors == "robust",
            unnamed=layout.census.unnamed if layout.census else (),
        )

    def _columns(self, table: Table) -> Columns:
        spec = self.spec
        columns = replace(table.columns, positive=spec.positive)
        if spec.centres or spec.roles.missing == "mean":
            columns = replace(columns, feature_moments=moments_of(table.features, table))
        if spec.centres_target or spec.needs_events:
            targets = table.target[:, None]
            columns = replace(columns, target_moments=moments_of(targets, table))
        return columns

    @property
    def _counted(self) -> Indices:
        """The rows that the cost has."""
        weights = self.table.weights
        return np.arange(len(self.table.target)) if weights is None else np.flatnonzero(weights)

    def _rows(self, layout: Layout) -> Rows:
        table, rows = self.table, self._counted
        targets = self._signs(layout).clip(0) if table.columns.labels else table.target
        weights = np.ones(len(rows)) if table.weights is None else table.weights[rows]
        return Rows(as_written(table, layout)[rows], targets[rows], weights, layout)

    def _signs(self, layout: Layout) -> Array:
        assert layout.columns
        own, classes = self.table.columns.labels, layout.columns.labels
        signs = [sign_of(y, classes) if layout.census else 2.0 * (y == classes[1]) - 1 for y in own]
        return np.asarray(np.array(signs)[self.table.target.astype(int)])

    def _task(
        self, layout: Layout, cost: TableCost, notes: tuple[str, ...], set_spec: SetSpec
    ) -> TableTask:
        pooled, spec = layout.columns, self.spec
        assert pooled is not None
        width, share = pooled.width, least_share(layout.weights)
        if self.set_spec.search and not spec.has_extra_coordinate:
            share = min(share, 0.5)  # A fit without one fold keeps about half the rows, or more.
        feasible_set = inner = set_spec.build((width,))
        bound, x0, if_lost = 0.0, None, []
        if layout.shape[0] > width:
            bound = self._bound(pooled, feasible_set, share)
            if share < 1 and not spec.intercept_bound:
                # Not at a vertex: at the end of so wide an interval, a loss may have no curvature.
                x0 = np.append(Oracle(feasible_set).start(), 0.0)
            feasible_set = Product(feasible_set, Box(np.array([-bound]), np.array([bound])))
        elif spec.centres and not spec.is_stratified:
            if_lost.append(FIXED_INTERCEPT if spec.intercept else NO_INTERCEPT)

        def is_binding(x: Array) -> bool:
            return not getattr(inner, "contains", lambda _: True)(1.01 * x[:width])

        def warnings(x: Array) -> list[str]:
            warning = (
                f"the intercept is held at the end of its interval, ±{bound:g} at the columns' "
                "means; raise intercept_bound in [cost]"
            )
            return [warning] if spec.has_extra_coordinate and abs(x[width]) >= 0.99 * bound else []

        def present(x: Array) -> Array:
            if not spec.intercept:
                return x[:width]
            centre = 0.0 if spec.standardize else scales(pooled, spec.centres, False)[0] @ x[:width]
            return np.append(x[:width], self._level(pooled) + x[width:].sum() - centre)

        names = pooled.names or set_spec.names
        if spec.intercept:
            names = names or _numbers(pooled)
            is_taken = "intercept" in map(folded, names)
            names = *names, "(intercept)" if is_taken else "intercept"
        return TableTask(
            *(cost, feasible_set, x0, names, present, warnings),
            loss_warnings=(*if_lost,),
            model=partial(self._model, layout),
            notes=notes,
            statistics=cost.target_sums(),
            width=width,
            is_standardized=spec.standardize,
            radius=set_spec.radius,
            is_binding=is_binding,
            inner_set=inner,
            terms=cache(partial(self._terms, layout, names)),
            pooled_weight=float(layout.weights.sum()),
        )

    def _terms(self, layout: Layout, names: tuple[str, ...] | None) -> Terms:
        pooled, spec = layout.columns, self.spec
        assert pooled is not None
        return Terms(
            (names or _numbers(pooled))[: layout.shape[0]],
            *scales(pooled, spec.centres, spec.standardize),
            layout.features,
            baselines_of(layout, spec.baselines, spec.centres),
            layout.census.held if layout.census else (),
        )

    def _level(self, pooled: Columns) -> float:
        """What is taken from the targets."""
        targets = pooled.target_moments if self.spec.centres_target else None
        return float(targets.mean[0]) if targets else 0.0

    def _model(self, layout: Layout, x: Array) -> ModelRecord:
        pooled, spec, roles = layout.columns, self.spec, self.spec.roles
        assert pooled is not None
        centre, scale = scales(pooled, spec.centres, spec.standardize)
        coefficients = scale * x[: pooled.width] + 0.0
        if census := layout.census:
            coefficients[list(census.held)] = 0.0
        labels = layout.spellings or pooled.labels
        intercept = float(self._level(pooled) + x[pooled.width :].sum() - centre @ coefficients)
        return ModelRecord(
            kind=spec.kind,
            form=self.table.columns.form,
            target=pooled.target,
            names=pooled.names or _numbers(pooled),
            coefficients=coefficients,
            intercept=0.0 if spec.is_stratified else intercept,
            features=layout.features,
            means=pooled.feature_moments.mean if pooled.feature_moments else None,
            missing=roles.missing,
            na=tuple((str(column or ""), codes) for column, codes in roles.na.items()),
            labels=labels,
            positives=labels and (roles.positives or labels[1:]),
            places=self.table.places,
            unnamed=census.unnamed if census else (),
            not_na=tuple((str(column or ""), codes) for column, codes in roles.not_na.items()),
            added=self.table.added,
        )

    def _bound(self, pooled: Columns, feasible_set: FeasibleSet, share: float) -> float:
        """By default, wide enough to hold the interval that any majority would have had alone."""
        spec, targets = self.spec, pooled.target_moments
        if spec.intercept_bound or self.set_spec.is_free:
            return spec.intercept_bound or 1.0
        assert pooled.feature_moments is not None
        deviation = math.sqrt(targets.variance[0]) if targets else 0.0
        if not spec.has_extra_coordinate:
            own = 0.0
        elif targets:
            own = INTERCEPT_DEVIATIONS * (deviation or 1.0) / math.sqrt(share)
        else:
            own = INTERCEPT_BOUND
        columns = np.sqrt(pooled.feature_moments.variance)
        columns = np.sign(columns) if spec.standardize else columns
        return own + drift(share, feasible_set, columns, deviation)

    def _cost(self, layout: Layout) -> TableCost:
        table, pooled, spec = self.table, layout.columns, self.spec
        assert pooled is not None
        matrix, offset = design(table, layout, spec.centres, spec.standardize)
        target = self._signs(layout) if pooled.labels else table.target - self._level(pooled)
        times = {key: table.extras[key] for key in ("time", "start") if key in table.extras}
        arguments = {"offset": offset, "weights": table.weights, **times, **spec.arguments}
        cost = spec.loss(matrix, target, **arguments)
        if table.extras.keys() <= times.keys():
            return cost
        offsets = table.extras.get("offset", 0.0) + np.log(table.extras.get("exposure", 1.0))
        return cost.with_row_offsets(offsets[self._counted])


def _coding(table: Table) -> list[object]:
    """The rest of what identifies a site's data, in the form by which saved runs are recognized."""

    def plain(kind: Feature) -> Feature:
        apart = shared_codes(kind.levels)
        levels = (
            code if is_plain_number(level) and (code := code_of(level)) not in apart else level
            for level in kind.levels
        )
        return replace(kind, levels=tuple(levels))

    order = None if list(table.order) == in_default_order(table.order) else table.order
    parts = tuple(map(plain, table.kinds)) or None, table.weights, order
    return [part for part in (*parts, *table.extras.values()) if part is not None]


def _weight(table: Table) -> float:
    return len(table.target) if table.weights is None else float(table.weights.sum())


def _numbers(pooled: Columns) -> tuple[str, ...]:
    return tuple(map(str, range(pooled.first, pooled.last + 1)))
