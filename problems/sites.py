"""How data held apart become one problem.

Each site sends the coordinator a `Summary`, which holds no rows. `layout.py` makes one `Layout`
of them all, and from that each site builds its `Task`. The swarm then minimizes
Σ weights[i] · cost_i / Σ weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..optim.base import Array, Cost, FeasibleSet
from ..optim.costs.named import axes_of
from ..optim.costs.table import TableCost
from ..optim.names import Names
from ..protocol.models import ModelRecord
from ..protocol.summaries import Layout, Summary
from .matching import describe, fit
from .set_names import names_of
from .tables.tuning import Tuning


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
        cost, axes, warnings = fit(self.cost, self.feasible_set, layout)
        task = Task(cost, self.feasible_set, self.x0, warnings=lambda x: warnings)
        if len(axes) == 2 and all(axes):
            return replace(task, axes=(axes[0], axes[1]))
        return replace(task, names=(len(axes) == 1 and axes[0]) or names_of(self.feasible_set))
