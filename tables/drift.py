"""How far the means of a regression can move when the swarm goes on without some sites.

Rows that are a share p of all rows have a mean within √((1 − p) / p) standard deviations of the
mean of all, and a standard deviation of at most 1 / √p times theirs. So the pooled moments bound
the move, whichever sites are lost, and no site's own moments need be known to the others.
"""

import math

import numpy as np

from ..common.arrays import Array
from ..optim.base import FeasibleSet
from ..optim.checked import Oracle, blaming_the_oracle
from ..optim.sets.base import SetWithRadius
from ..optim.sets.box import Box
from ..optim.sets.product import Product


def drift(share: float, feasible_set: FeasibleSet, columns: Array, target: float) -> float:
    """A bound on the move of the mean of b − a·x, for any x in the set.

    `columns` and `target` are the standard deviations of a and b over all rows.
    """
    if share == 1:
        return 0.0
    with blaming_the_oracle():
        spread = target + _reach(feasible_set, columns)
    return math.sqrt((1 - share) / share) * spread


def _reach(feasible_set: FeasibleSet, weights: Array) -> float:
    """At least Σ weights[j] · |x[j]|, for every x in the set."""
    if isinstance(feasible_set, Product):
        parts = zip(feasible_set.sets, feasible_set.slices, strict=True)
        return sum(_reach(part, weights[span]) for part, span in parts)
    if isinstance(feasible_set, Box):
        return float(weights @ np.maximum(-feasible_set.lower, feasible_set.upper).ravel())
    oracle = Oracle(feasible_set)
    if isinstance(feasible_set, SetWithRadius) and len(oracle.shape) == 1:
        # Each of these holds |x| if it holds x.
        return float(weights @ oracle.vertex(-weights))
    total = 0.0
    for index in np.flatnonzero(weights):
        axis = 1.0 * (np.arange(len(weights)) == index)
        total += weights[index] * max(abs(oracle.vertex(way)[index]) for way in (axis, -axis))
    return float(total)
