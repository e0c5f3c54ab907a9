"""The proof that no plans fit, and the search for few resources that it rests on.

A *ray* is a vector of prices. If the agents' least use at those prices is more than the limits let
them earn, then all plans break a limit of some resource whose price is not 0.
"""

from collections.abc import Generator
from typing import TypeAlias

import numpy as np

from ...common.arrays import Array, Indices
from ...common.text import listed
from .resources import Resources

MARGIN = 1e-9  # of its terms, by which a proof must hold
MOST_TRIED_SINGLY = 16

Search: TypeAlias = Generator[Array, Array, str | None]


def proves_conflict(resources: Resources, ray: Array, least_use: Array) -> bool:
    """`least_use` has the sum over the agents, and the sum of its terms' sizes."""
    earning = resources.earning(ray)
    return bool(least_use[0] - earning > MARGIN * (least_use[1] + abs(earning)))


def search(resources: Resources, prices: Array, sizes: Array) -> Search:
    """Yields rays to audit, and is sent each one's least use. Returns the conflict, if proven.

    `sizes` are those of the resources' use, which make their prices comparable.
    """
    ray = resources.signed(prices)
    ray = ray / (np.abs(ray).max() or 1.0)
    weights = np.abs(ray) * np.maximum(sizes, resources.excess(np.zeros(len(ray))))
    kept = np.lexsort((-np.abs(ray), -weights))[: np.count_nonzero(ray)]

    def suffices(chosen: Indices) -> Generator[Array, Array, bool]:
        trial = ray * np.isin(np.arange(len(ray)), chosen)
        return bool(len(chosen)) and proves_conflict(resources, trial, (yield trial))

    if not (yield from suffices(kept)):
        return None
    too_few = 0
    while len(kept) > too_few + 1:
        half = (too_few + len(kept)) // 2
        if (yield from suffices(kept[:half])):
            kept = kept[:half]
        else:
            too_few = half
    for index in kept[-2::-1] if len(kept) <= MOST_TRIED_SINGLY else ():
        if (yield from suffices(kept[kept != index])):
            kept = kept[kept != index]
    return _described(resources, ray, np.sort(kept))


def _described(resources: Resources, ray: Array, kept: Indices) -> str:
    sides = []
    for side, indices in ("upper", kept[ray[kept] > 0]), ("lower", kept[ray[kept] < 0]):
        if len(indices):
            names = listed(indices.tolist(), 100, resources.title)
            sides.append(f"the {side} limit{'s' * (len(indices) > 1)} of {names}")
    return f"it is proven that no plans meet {' and '.join(sides)}{' together' * (len(kept) > 1)}"
