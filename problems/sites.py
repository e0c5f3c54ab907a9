"""How data held apart become one problem.

Each site sends the coordinator a `Summary`, which holds no rows. `layout.py` makes one `Layout`
of them all, and from that each site builds its `Task`. The swarm then minimizes
Σ weights[i] · cost_i / Σ weights. In a private swarm, the layout goes through some drafts first,
to each of which every site adds a masked share.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..optim.base import Array, Cost, FeasibleSet, Indices
from ..optim.costs.combined import Combined, costs_in
from ..optim.costs.named import axes_of
from ..optim.costs.table import TableCost
from ..optim.names import Names, places_of
from ..protocol.models import ModelRecord
from ..protocol.private.fixed_point import Limbs
from ..protocol.summaries import Census, Layout, Summary
from .matching import describe, fit
from .set_names import names_of
from .tables.census import Rows, no_share
from .tables.naming import named_labels
from .tables.tuning import Tuning

UNCOUNTED = "min_count cannot protect the rows of a cost that is not one built-in loss of a table"


@dataclass(frozen=True)
class Task:
    """One agent's part of the problem.

    `present` turns an iterate into the user's answer, which `names` labels, or `axes` if it is a
    matrix. `warnings` takes the final iterate and returns what the user should know about it,
    and `loss_warnings` is what the user should know too if the answer leaves out some agents.
    """

    cost: Cost
    feasible_set: FeasibleSet
    x0: Array | None = None
    names: tuple[str, ...] | None = None
    present: Callable[[Array], Array] = np.asarray
    warnings: Callable[[Any], list[str]] = lambda x: []
    axes: tuple[tuple[str, ...], tuple[str, ...]] | None = None
    loss_warnings: tuple[str, ...] = ()
    model: Callable[[Any], ModelRecord | None] = lambda x: None  # of the final iterate
    table: "TableTask | None" = None
    tuning: "Tuning[Task] | None" = None  # if the radius is still to be chosen


@dataclass(frozen=True)
class TableTask:
    """What a regression adds to a task. `notes` are about this site's own columns."""

    cost: TableCost
    width: int  # the coordinates that the radius bounds, which leaves out an intercept
    is_standardized: bool
    radius: float | None
    is_binding: Callable[[Array], bool]  # whether a larger radius could do better than at that x
    notes: tuple[str, ...]


class Site(Protocol):
    """One agent's data, read but not yet fitted to the others'."""

    @property
    def summary(self) -> Summary: ...

    def task(self, layout: Layout) -> Task: ...

    def guarded(self, census: Census) -> Summary:
        """The summary with no text that few rows share, and with the census if it has rows."""

    def share(self, draft: Layout, agent: int) -> Limbs:
        """What it adds to a round of a private swarm's bootstrap."""


class Uncounted:
    """A site that has no rows for a private swarm to count."""

    def guarded(self: Site, census: Census) -> Summary:
        return self.summary

    def share(self, draft: Layout, agent: int) -> Limbs:
        return no_share(draft)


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
        return replace(given, is_given=True, unweighted_rows=self.unweighted_rows)

    @property
    def axes(self) -> tuple[Names, ...]:
        """The names that the cost itself has for x."""
        return axes_of(self.cost, len(self.feasible_set.shape))

    def task(self, layout: Layout) -> Task:
        cost, axes, warnings = fit(self._cost_in(layout), self.feasible_set, layout)
        task = Task(cost, self.feasible_set, self.x0, warnings=lambda x: warnings)
        if len(axes) == 2 and all(axes):
            return replace(task, axes=(axes[0], axes[1]))
        return replace(task, names=(len(axes) == 1 and axes[0]) or names_of(self.feasible_set))

    def guarded(self, census: Census) -> Summary:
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
