"""Regressions: the keys of a cost that is the mean of a loss over the rows of a table."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..common.options import Options
from ..common.text import folded, listed
from ..optim.costs.table import TableCost
from ..readers.formats import read_table
from ..readers.grid.cells import Column, Grid
from ..readers.grid.codes import code_of
from ..readers.grid.columns import read_columns
from ..readers.grid.extras import KEYS
from ..readers.grid.numerals import label_of, to_number
from ..readers.grid.roles import Roles
from ..readers.source import Source
from ..sites.cost_spec import TEXT_KEYS, CostSpec
from ..sites.set_spec import Kind, SetSpec
from ..sites.site import Site
from .predicting import TableModel
from .regression import Regression
from .site import TableSite

ROLE_KEYS = ("target", "drop", "features", "categorical", "weight", "missing", "na", "not_na")
ESTIMATE_KEYS = ("baseline", "errors")


def regression(loss: type[TableCost]) -> Kind[CostSpec]:
    keys: dict[str, object] = {"data": "rows.csv", **dict.fromkeys(ROLE_KEYS)}
    keys |= {"standardize": True, "intercept": loss.target != "events", "offset": None}
    keys |= {"positive": None} if loss.target in ("classes", "events") else {}
    keys |= {"intercept_bound": None} if loss.target not in ("mean", "events") else {}
    keys |= {"exposure": None} if loss.target == "counts" else {}
    keys |= {"time": 1, "start": None} if loss.target == "events" else {}
    keys |= dict.fromkeys(ESTIMATE_KEYS) if loss.effect else {}
    keys |= TEXT_KEYS | loss.file_keys
    return Kind(keys, partial(RegressionSpec, loss), partial(TableModel.of, loss))


class RegressionSpec(CostSpec):
    ndim = 1

    def __init__(self, loss: type[TableCost], keys: Options, origin: Path) -> None:
        super().__init__(keys, origin)
        standardize = keys.flag("standardize")
        intercept = keys.flag("intercept")
        if loss.target == "events" and intercept:
            keys.fail("intercept", "has no use for cox, as each site has its own baseline hazard")
        if loss.target == "events" and "time" not in keys:
            keys.missing("time", "the column that has the time of each row's event or censoring")
        if (bound := keys.number("intercept_bound", above=0)) and not intercept:
            keys.fail("intercept_bound", "has no use without intercept = true")
        given_labels, what = keys.items("positive"), "a label, or a list of them"
        labels = _labels(keys, "positive", given_labels, what, label_of)
        is_listed = isinstance(keys.values.get("positive"), list) or loss.target == "events"
        positive = "1" if is_listed else next(iter(labels), None)
        self.roles = self._roles(keys, loss.target, labels * is_listed)
        if is_listed and any(isinstance(y, str) and to_number(y) is not None for y in given_labels):
            codes = _labels(keys, "positive", given_labels, what, code_of)
            self.roles = replace(self.roles, positives=codes, has_coded_target=True)
        arguments = loss.read_arguments(keys)
        given = standardize, intercept, bound, positive
        self.regression = Regression(self.kind, loss, arguments, self.roles, *given)
        own = {"standardize": standardize, "intercept": intercept, "intercept_bound": bound}
        own_terms = own | {"positive": sorted(labels) if is_listed else positive}
        allowed = regression(loss).keys
        self.terms |= {key: value for key, value in own_terms.items() if key in allowed}
        self.terms |= arguments

    def leave_free(self, keys: Options) -> None:
        """For a fit without a set."""
        if "intercept_bound" in keys:
            keys.fail("intercept_bound", 'has no use with the set "none"')
        has_default = "intercept" not in keys and self.regression.loss.target != "events"
        intercept = self.regression.intercept or has_default
        errors = keys.choice("errors", ("model", "robust")) or "model"
        given = keys.values.get("baseline", {})
        if not isinstance(given, Mapping):
            keys.expected("baseline", 'a table with a level for each column, as in {sex = "male"}')
        baselines = {str(column): str(level) for column, level in given.items()}
        self.regression = replace(
            self.regression, intercept=intercept, errors=errors, baselines=baselines
        )
        compared = sorted([folded(column), code_of(level)] for column, level in baselines.items())
        self.terms |= {"intercept": intercept, "errors": errors, "baseline": compared}

    def keep_private(self, min_count: int) -> None:
        self.roles = replace(self.roles, min_count=min_count)
        self.regression = replace(self.regression, roles=self.roles)

    def read(self, source: Source, set_spec: SetSpec) -> Site:
        return TableSite(read_table(source, self.roles), source.error, self.regression, set_spec)

    def site_of(self, grid: Grid, set_spec: SetSpec) -> Site:
        return TableSite(read_columns(grid, self.roles), grid.error, self.regression, set_spec)

    def _roles(self, keys: Options, holds: str, positives: tuple[str, ...]) -> Roles:
        target = self.column(keys, "target")
        drop = self.columns(keys, "drop")
        features = self.columns(keys, "features")
        categorical = self.columns(keys, "categorical")
        if features and drop:
            keys.fail("features", "and drop both choose the columns; keep one")
        weight = self.column(keys, "weight") if "weight" in keys else None
        missing = keys.choice("missing", ("refuse", "drop", "mean")) or "refuse"
        if missing != "refuse":
            self.terms["missing"] = missing
        na, not_na = self._codes(keys, "na"), self._codes(keys, "not_na")
        for column in na.keys() & not_na.keys():
            if both := [code for code in na[column] if code in not_na[column]]:
                keys.fail("not_na", f"and na both list {listed(both)}; keep one")
        columns = features, categorical, weight
        roles = Roles(target, drop, holds == "classes", positives, *columns, missing, na)
        extras = {key: self.column(keys, key) or "" for key in KEYS if key in keys}
        roles = replace(roles, counts=holds == "counts", events=holds == "events")
        return replace(roles, not_na=not_na, extras=extras)

    def _codes(self, keys: Options, key: str) -> dict[Column | None, tuple[str, ...]]:
        """Read a key that lists texts for all columns or for each, and add it to the terms."""
        given = keys.values.get(key, {})
        by_column: Mapping[Any, object] = given if isinstance(given, Mapping) else {None: given}
        what = "a list of codes, or a table with one for each column"
        codes = {
            column: _labels(keys, key, Options({key: own}).items(key), what, code_of)
            for column, own in by_column.items()
        }
        if codes:
            self.terms[key] = sorted(
                [label_of(str(column or "")), sorted(set(map(label_of, own)))]
                for column, own in codes.items()
            )
        return codes


def _labels(
    keys: Options, key: str, values: list[object], what: str, compared: Callable[[str], str]
) -> tuple[str, ...]:
    is_empty = not values and key in keys
    if is_empty or not all(
        isinstance(value, str | int | float) and str(value).strip() for value in values
    ):
        keys.expected(key, what)
    return tuple(dict.fromkeys(compared(str(value)) for value in values))
