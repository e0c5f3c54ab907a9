"""What an agent needs to take part in choosing the radius by cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ...optim.base import Indices
from ...optim.costs.table import TableCost

T = TypeVar("T")


@dataclass(frozen=True)
class Tuning(Generic[T]):
    radii: tuple[float, ...]  # ascending; none if the swarm is to find its own
    folds: int
    task_at: Callable[[float], T]


def fold_of_rows(rows: int, folds: int, agent: int) -> Indices:
    """Each run of `folds` rows is shuffled over them, so neither order nor a period biases one."""
    runs = np.tile(np.arange(folds), (-(-rows // folds), 1))
    return np.random.default_rng(agent).permuted(runs, axis=1).ravel()[:rows]


def split(cost: TableCost, fold: int, folds: int, agent: int) -> tuple[TableCost, TableCost]:
    """The parts of the cost that are trained on, and held out."""
    is_held_out = fold_of_rows(cost.rows, folds, agent) == fold
    return cost.of_rows(np.flatnonzero(~is_held_out)), cost.of_rows(np.flatnonzero(is_held_out))
