"""A run as JSON and CSV: the same text over HTTP, in an output folder and on the command line."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any, Self

import numpy as np

from ..common.arrays import Array, LowRank, dense
from ..common.limits import MAX_DIMENSION
from ..protocol.coordination.status import ResultRecord, Status
from ..protocol.history import Progress
from ..solvers.allocation.resources import FITS
from .csv_text import csv_of
from .estimates import EstimateTable
from .ledger import Ledger

FORMAT = 1
LARGEST = 100
CORNER = 20
HISTORY_COLUMNS = tuple(field.name for field in fields(Progress))


@dataclass(frozen=True)
class Labelled:
    """An answer, with a name for each entry, or for each row and column, or with neither."""

    x: Array
    names: Sequence[str] | None = None
    axes: Sequence[Sequence[str]] | None = None

    @classmethod
    def of(cls, result: ResultRecord | None) -> Self | None:
        """None if there is no answer, it is too large to hold in full, or it is a private plan."""
        if result is None or result.answer is None:
            return None
        if result.allocation or result.answer.size > MAX_DIMENSION:
            return None
        return cls(dense(result.answer).reshape(result.shape), result.names, result.axes)

    def label(self, place: int) -> str:
        """The name of the entry at that place in row-major order."""
        if self.names and len(self.names) == self.x.size:
            return self.names[place]
        if self.x.ndim == 1:
            return f"x[{place}]"
        index = map(int, np.unravel_index(place, self.x.shape))
        parts = (str(axis[i]) for axis, i in zip(self._axes(), index, strict=True))
        return f"x[{', '.join(parts)}]"

    def nonzero(self) -> Any:
        """The places of the entries that are more than rounding error."""
        sizes = np.abs(self.x).ravel()
        return np.flatnonzero(sizes > 1e-9 * sizes.max(initial=0.0))

    def largest(self, count: int) -> list[tuple[str, float]]:
        """Names and values by falling magnitude. Zeros are left out, unless all entries fit."""
        x = self.x.ravel()
        places = np.arange(x.size) if x.size <= count else self.nonzero()
        if len(places) > count:
            sizes = np.abs(x[places])
            least = np.partition(sizes, -count)[-count]
            places = np.concatenate([places[sizes > least], places[sizes == least]])[:count]
        places = places[np.argsort(-np.abs(x[places]), kind="stable")]
        return [(self.label(place), float(x[place])) for place in places.tolist()]

    def summary(self) -> dict[str, Any]:
        """As much as a person will read, however large the answer is."""
        corner = None
        if self.x.ndim == 2:
            rows, columns = (list(map(str, axis[:CORNER])) for axis in self._axes())
            corner = {"rows": rows, "columns": columns, "values": self.x[:CORNER, :CORNER].tolist()}
        return {
            "shape": self.x.shape,
            "nonzero": len(self.nonzero()),
            "largest": [{"name": name, "value": value} for name, value in self.largest(LARGEST)],
            "corner": corner,
        }

    def csv(self) -> Iterator[str]:
        """A matrix as a grid with its labels; anything else as rows of name and value."""
        if self.x.ndim == 2:
            rows, columns = self._axes()
            grid = ([row, *values.tolist()] for row, values in zip(rows, self.x, strict=True))
            return csv_of(["", *columns], grid)
        entries = ((self.label(place), float(value)) for place, value in enumerate(self.x.flat))
        return csv_of(["name", "value"], entries)

    def _axes(self) -> Sequence[Sequence[object]]:
        if self.axes and tuple(map(len, self.axes)) == self.x.shape:
            return self.axes
        return [range(length) for length in self.x.shape]


def status_json(status: Status) -> str:
    content = {"version": FORMAT, **vars(status), "terms": dict(status.terms)}
    result = content.pop("result")
    return json.dumps({**content, "result": result and _result(result)}, default=vars)


def history_csv(history: Iterable[Progress]) -> Iterator[str]:
    return csv_of(HISTORY_COLUMNS, map(astuple, history))


def _result(result: ResultRecord) -> dict[str, Any]:
    keys = "status", "message", "objective", "gap", "method", "agents", "missing", "warnings"
    added = "units", "radius", "path", "score", *["positive"] * bool(result.positive)
    summary = None
    if answer := Labelled.of(result):
        summary = answer.summary()
    elif x := result.factors:
        corner = LowRank(x.left[:CORNER], x.right[:CORNER])
        axes = result.axes and [axis[:CORNER] for axis in result.axes]
        summary = Labelled(dense(corner).reshape(corner.shape), None, axes).summary()
        summary |= {"shape": x.shape, "nonzero": None, "largest": []}
    head, tail = ({key: getattr(result, key) for key in each} for each in (keys, added))
    if result.inference:
        tail["inference"] = EstimateTable(result.inference).summary()
    if shared := result.allocation:
        ledger, violation = Ledger.of(result), shared.violation
        tail["allocation"] = {
            "maximizes": shared.maximizes,
            "violation": violation,
            "fits": violation is not None and violation <= FITS,
            "totals": ledger and ledger.summary(),
        }
    return {**head, **vars(result.effort), "answer": summary, **tail}
