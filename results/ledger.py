"""The resources of an allocation, with their limits, use and prices. All are totals: no plans."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..common.arrays import Array
from ..protocol.coordination.status import ResultRecord
from .csv_text import csv_of

COLUMNS = "resource", "lower", "upper", "usage", "price"
WIDEST_SPREAD = 30  # of the limits' sizes, at which the smallest can still be seen in a chart


@dataclass(frozen=True)
class Ledger:
    """A limit that is absent is None. Resources that have no names are called by their places."""

    resources: Sequence[str] | None
    lower: Sequence[float | None]
    upper: Sequence[float | None]
    usage: Array
    prices: Array

    @classmethod
    def of(cls, result: ResultRecord | None) -> Self | None:
        """None unless the result is that of an allocation whose plans were audited."""
        shared = result.allocation if result else None
        if shared is None or shared.usage is None or shared.prices is None:
            return None
        return cls(shared.resources, shared.lower, shared.upper, shared.usage, shared.prices)

    @property
    def names(self) -> Sequence[str]:
        return self.resources or [str(place) for place in range(len(self.usage))]

    def rows(self) -> list[tuple[str, float | None, float | None, float, float]]:
        """One for each resource, with the `COLUMNS`."""
        totals = self.usage.tolist(), self.prices.tolist()
        return list(zip(self.names, self.lower, self.upper, *totals, strict=True))

    def csv(self) -> Iterator[str]:
        return csv_of(COLUMNS, self.rows())

    def scales(self) -> list[float] | None:
        """What a chart divides each resource by, if they differ too much to share an axis."""
        sizes = np.abs(np.nan_to_num(np.array([self.lower, self.upper], dtype=float))).max(axis=0)
        if sizes.max() <= WIDEST_SPREAD * sizes[sizes > 0].min(initial=np.inf):
            return None
        without_size = np.maximum(sizes.max(), np.abs(self.usage))
        return [*map(float, np.where(sizes > 0, sizes, without_size))]

    def summary(self) -> dict[str, Any]:
        """What the dashboard draws."""
        limits = {"resources": self.names, "lower": self.lower, "upper": self.upper}
        totals = {"usage": self.usage.tolist(), "prices": self.prices.tolist()}
        return {**limits, **totals, "scales": self.scales()}
