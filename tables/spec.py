"""Regressions: the keys of a cost that is the mean of a loss over the rows of a table."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..common.options import Options
from ..optim.costs.table import TableCost
from ..readers.formats import read_table
from ..readers.grid.cells import Grid
from ..readers.grid.columns import read_columns
from ..readers.grid.numerals import label_of
from ..readers.grid.roles import Roles
from ..readers.source import Source
from ..sites.cost_spec import TEXT_KEYS, CostSpec
from ..sites.set_spec import Kind, SetSpec
from ..sites.site import Site
from .predicting import TableModel
from .site import Regression, TableSite

ROLE_KEYS = ("target", "drop", "features", "categorical", "weight", "missing", "na")


def regression(loss: type[TableCost]) -> Kind[CostSpec]:
    keys: dict[str, object] = {"data": "rows.csv", **dict.fromkeys(ROLE_KEYS)}
    keys |= {"standardize": True, "intercept": True}
    keys |= {"positive": None} if loss.target == "classes" else {}
    keys |= {"intercept_bound": None} if loss.target != "mean" else {}
    keys |= TEXT_KEYS | loss.file_keys
    return Kind(keys, partial(RegressionSpec, loss), partial(TableModel.of, loss))


class RegressionSpec(CostSpec):
    ndim = 1

    def __init__(self, loss: type[TableCost], keys: Options, origin: Path) -> None:
        super().__init__(keys, origin)
        standardize = keys.flag("standardize")
        intercept = keys.flag("intercept")
        if (bound := keys.number("intercept_bound", above=0)) and not intercept:
            keys.fail("intercept_bound", "has no use without intercept = true")
        labels = _labels(keys, "positive", keys.items("positive"), "a label, or a list of them")
        is_listed = isinstance(keys.values.get("positive"), list)
        positive = "1" if is_listed else next(iter(labels), None)
        self.roles = self._roles(keys, loss.target == "classes", labels * is_listed)
        arguments = loss.read_arguments(keys)
        given = standardize, intercept, bound, positive
        self.regression = Regression(self.kind, loss, arguments, self.roles, *given)
        own = {"standardize": standardize, "intercept": intercept, "intercept_bound": bound}
        own_terms = own | {"positive": sorted(labels) if is_listed else positive}
        allowed = regression(loss).keys
        self.terms |= {key: value for key, value in own_terms.items() if key in allowed}
        self.terms |= arguments

    def keep_private(self, min_count: int) -> None:
        self.roles = replace(self.roles, min_count=min_count)
        self.regression = replace(self.regression, roles=self.roles)

    def read(self, source: Source, set_spec: SetSpec) -> Site:
        return TableSite(read_table(source, self.roles), source.error, self.regression, set_spec)

    def site_of(self, grid: Grid, set_spec: SetSpec) -> Site:
        return TableSite(read_columns(grid, self.roles), grid.error, self.regression, set_spec)

    def _roles(self, keys: Options, classes: bool, positives: tuple[str, ...]) -> Roles:
        target = self.column(keys, "target")
        drop = self.columns(keys, "drop")
        features = self.columns(keys, "features")
        categorical = self.columns(keys, "categorical")
        if features and drop:
            keys.fail("features", "and drop both choose the columns; keep one")
        weight = self.column(keys, "weight") if "weight" in keys else None
        missing = keys.choice("missing", ("refuse", "drop", "mean")) or "refuse"
        codes = keys.values.get("na", {})
        by_column: Mapping[Any, object] = codes if isinstance(codes, Mapping) else {None: codes}
        what = "a list of codes, or a table with one for each column"
        listed = {column: Options({"na": own}).items("na") for column, own in by_column.items()}
        na = {column: _labels(keys, "na", own, what) for column, own in listed.items()}
        if missing != "refuse":
            self.terms["missing"] = missing
        if na:
            self.terms["na"] = sorted([label_of(str(c or "")), sorted(v)] for c, v in na.items())
        return Roles(target, drop, classes, positives, features, categorical, weight, missing, na)


def _labels(keys: Options, key: str, values: list[object], what: str) -> tuple[str, ...]:
    is_empty = not values and key in keys
    if is_empty or not all(
        isinstance(value, str | int | float) and value != "" for value in values
    ):
        keys.expected(key, what)
    return tuple(dict.fromkeys(label_of(str(value)) for value in values))
