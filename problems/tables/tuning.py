"""What an agent needs to take part in choosing the radius by cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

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
    stays: NDArray[np.bool_] | None = None  # the rows that `min_count` keeps in every fit


def fold_of_rows(rows: int, folds: int, agent: int) -> Indices:
    """Rows are dealt in rounds, each begun at another fold, so that no period in them matters."""
    rounds = np.arange(rows) // folds
    starts = (folds * (rounds * GOLDEN_RATIO % 1)).astype(np.intp)
    return np.asarray((np.arange(rows) + starts + agent) % folds)


def deal(rows: int, folds: int, agent: int, stays: NDArray[np.bool_] | None) -> Indices:
    """Each row's fold, or `folds` for a row that is in none.

    The root can work out the totals of those too, so a fold's worth of other rows joins them.
    """
    if stays is None or agent == ROOT:
        return fold_of_rows(rows, folds, agent)
    return np.where(stays, folds, fold_of_rows(rows, folds + 1, agent))


def split(cost: TableCost, fold: int, tuning: Tuning[T], agent: int) -> tuple[TableCost, TableCost]:
    """The parts of the cost that are trained on, and held out."""
    is_held_out = deal(cost.rows, tuning.folds, agent, tuning.stays) == fold
    return cost.of_rows(np.flatnonzero(~is_held_out)), cost.of_rows(np.flatnonzero(is_held_out))
