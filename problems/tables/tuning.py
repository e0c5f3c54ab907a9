"""What an agent needs to take part in choosing the radius by cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ...optim.base import Indices
from ...optim.costs.table import TableCost

T = TypeVar("T")
ROOT = 0  # of a private swarm, which loses no agent
GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples spread most evenly over the fractions.


@dataclass(frozen=True)
class Tuning(Generic[T]):
    radii: tuple[float, ...]  # ascending; none if the swarm is to find its own
    folds: int
    task_at: Callable[[float], T]
    deal: Callable[[int], Indices] | None = None  # under `min_count`, an agent's fold of each row


def fold_of_rows(rows: int, folds: int, agent: int) -> Indices:
    """Rows are dealt in rounds, each begun at another fold, so that no period in them matters."""
    rounds = np.arange(rows) // folds
    starts = (folds * (rounds * GOLDEN_RATIO % 1)).astype(np.intp)
    return np.asarray((np.arange(rows) + starts + agent) % folds)


def split(cost: TableCost, fold: int, tuning: Tuning[T], agent: int) -> tuple[TableCost, TableCost]:
    """The parts of the cost that are trained on, and held out."""
    if tuning.deal and agent != ROOT:
        is_held_out = tuning.deal(agent) == fold
    else:
        is_held_out = fold_of_rows(cost.rows, tuning.folds, agent) == fold
    return cost.of_rows(np.flatnonzero(~is_held_out)), cost.of_rows(np.flatnonzero(is_held_out))
