"""How a site's rows are dealt to the folds of cross-validation."""

import numpy as np

from ...common.arrays import Array, Indices

ROOT = 0  # of a private swarm, which loses no agent
GOLDEN_RATIO = (1 + 5**0.5) / 2  # Its multiples spread most evenly over the fractions.


def fold_of_rows(rows: int, folds: int, first: int) -> Indices:
    """Rows are dealt in rounds, each begun at another fold, so that no period in them matters."""
    rounds = np.arange(rows) // folds
    starts = (folds * (rounds * GOLDEN_RATIO % 1)).astype(np.intp)
    return np.asarray((np.arange(rows) + starts + first) % folds)


def first_fold(agent: int, rows: int, folds: int, weights: Array) -> int:
    """A site that cannot fill every fold goes on where the sites before it have stopped.

    Their `weights` are their rows. With row weights, they are taken to weigh as ours do.
    """
    return agent if rows >= folds else round(rows * weights[:agent].sum() / weights[agent])
