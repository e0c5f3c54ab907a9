"""A site whose cost is made already, in Python or from the numbers of a problem file."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Array, Indices
from ..common.errors import ProblemError
from ..optim.base import Cost, FeasibleSet
from ..optim.costs.combined import Combined, axes_of, costs_in
from ..optim.costs.table import TableCost
from ..optim.names import Names, places_of
from ..protocol.coordination.status import ResultRecord
from ..protocol.coordination.summaries import Census, Layout, Summary
from ..protocol.messages import Verdict
from ..protocol.private.fixed_point import Limbs
from ..ratings.completion import CompletionTask
from ..ratings.cost import NO_PRIVATE_RATINGS, MatrixCompletion, on_factors
from ..sites.set_names import names_of
from ..solvers.consensus.member import Consensus
from ..solvers.consensus.task import Task
from ..tables.private.census import Rows, no_share
from ..tables.private.naming import named_labels
from .matching import describe, fit

UNCOUNTED = "min_count cannot protect the rows of a cost that is not one built-in loss of a table"


@dataclass(frozen=True)
class LabelledTask(Task):
    """That of a logistic cost, whose result says which label is the positive one."""

    positive: tuple[str, ...] = ()

    def result(self, record: ResultRecord, verdict: Verdict, member: Consensus) -> ResultRecord:
        return replace(super().result(record, verdict, member), positive=self.positive)


@dataclass(frozen=True)
class GivenSite:
    """A site whose cost is made already, and takes from the others only names and labels."""

    cost: Cost
    feasible_set: FeasibleSet
    x0: Array | None = None
    digest: str = "given"
    set_digest: str = ""
    weight: float = 1.0
    unweighted_rows: int = 0

    @property
    def summary(self) -> Summary:
        shape = tuple(map(int, self.feasible_set.shape))
        columns, ids = describe(self.cost, shape)
        given = Summary(self.digest, self.weight, shape, self.set_digest, False, columns, ids)
        given = replace(given, on_factors=on_factors(self.cost) is not None)
        return replace(given, is_given=True, unweighted_rows=self.unweighted_rows)

    @property
    def axes(self) -> tuple[Names, ...]:
        """The names that the cost itself has for x."""
        return axes_of(self.cost, len(self.feasible_set.shape))

    def task(self, layout: Layout) -> Task:
        cost, axes, warnings = fit(self._cost_in(layout), self.feasible_set, layout)
        task = (CompletionTask if layout.on_factors else Task)(
            cost, self.feasible_set, self.x0, warnings=lambda x: warnings
        )
        if layout.columns and layout.columns.labels:
            task = LabelledTask(**vars(task), positive=layout.columns.labels[1:])
        if len(axes) == 2 and all(axes):
            return replace(task, axes=(axes[0], axes[1]))
        return replace(task, names=(len(axes) == 1 and axes[0]) or names_of(self.feasible_set))

    def guarded(self, census: Census) -> Summary:
        if any(isinstance(term, MatrixCompletion) for term in costs_in(self.cost)):
            raise ProblemError(f"private {NO_PRIVATE_RATINGS}")
        summary, table = self.summary, self._table
        if table is None:
            return replace(summary, warnings=(UNCOUNTED,) * census.is_strict)
        if (columns := summary.columns) and (labels := columns.labels):
            positives = int((table.contents[1] > 0).sum())
            counts = [table.rows - positives, positives] if len(labels) == 2 else [table.rows]
            columns = replace(columns, labels=named_labels(labels, counts, census.min_count))
        return replace(summary, columns=columns, census=census)

    def share(self, draft: Layout, agent: int) -> Limbs:
        return self._rows(self._table, draft)[0].share(agent) if self._table else no_share(draft)

    @property
    def _table(self) -> TableCost | None:
        """The cost's table, if it has just one."""
        tables = [term for term in costs_in(self.cost) if isinstance(term, TableCost)]
        return tables[0] if len(tables) == 1 else None

    def _rows(self, table: TableCost, layout: Layout) -> tuple[Rows, Indices]:
        """Also where each of the layout's columns stands in the table."""
        matrix, targets, weights = table.contents
        [own] = axes_of(table, 1) if any(axes_of(table, 1)) else self.axes
        order = places_of(layout.columns.names, own) if own and layout.columns else None
        order = np.arange(matrix.shape[1]) if order is None else order
        return Rows(matrix[:, order], targets, weights, layout), order

    def _cost_in(self, layout: Layout) -> Cost:
        census, table = layout.census, self._table
        if not (table and census and (census.rare or census.held)):
            return self.cost
        rows, order = self._rows(table, layout)
        part = rows.applied_to(table, order)
        if type(self.cost) is not Combined:
            return part
        terms = [(factor, part if term is table else term) for factor, term in self.cost.terms]
        return Combined(terms, self.cost.constant)
