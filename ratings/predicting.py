"""A completed matrix as a model: the rating of each pair of ids."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self
from unicodedata import normalize

import numpy as np

from ..common.arrays import Array, LowRank
from ..common.text import listed
from ..protocol.coordination.status import ModelRecord, ResultRecord
from ..readers.formats import open_grid
from ..readers.grid.cells import Cells, Grid
from ..readers.grid.frames import frame_of
from ..readers.source import Source


@dataclass(frozen=True)
class RatingsModel:
    fields: tuple[str, ...]
    ids: tuple[dict[str, int], dict[str, int]]
    factors: LowRank  # each with one more row, for an id that it has not seen: the mean
    labels = ()  # It predicts numbers.

    @classmethod
    def of(cls, saved: Mapping[str, Any]) -> Self:
        sides = saved["rows"], saved["columns"]
        rows, columns = ({str(name): i for i, name in enumerate(side)} for side in sides)
        left, right = (np.array(saved[key], float) for key in ("left", "right"))
        rank = left.shape[-1]
        fits = left.shape == (len(rows), rank) and right.shape == (len(columns), rank)
        if not (fits and np.isfinite(left).all() and np.isfinite(right).all()):
            raise ValueError("its factors do not fit its ids")
        factors = LowRank(*(np.vstack([side, side.mean(axis=0)]) for side in (left, right)))
        return cls(tuple(map(str, saved["fields"])), (rows, columns), factors)

    def scores(self, rows: Any, decimal: str | None = None) -> tuple[Array, list[str]]:
        places, notes, cells = [], [], self._pairs(rows)
        for place, (side, known) in enumerate(zip(("row", "column"), self.ids, strict=True)):
            names = [normalize("NFC", name) for name in cells.words[place].texts]
            if new := [name for name in dict.fromkeys(names) if name not in known]:
                unseen = f"the unseen {side} ids {listed(new)}"
                notes.append(f"each of {unseen} counts as the average one")
            found = np.array([known.get(name, -1) for name in names], np.intp)
            places.append(found[cells.words[place].codes])
        return self.factors.at(*places), notes

    def predictions(self, scores: Array) -> dict[str, Any]:
        return {"prediction": scores}

    def _pairs(self, rows: Any) -> Cells:
        grid: Grid
        if not isinstance(rows, Source):
            grid, has_names = frame_of(rows, self.fields)
        else:
            grid = open_grid(rows, self.fields)
            # With no number beside them, ids in a first line look like a header.
            is_pair = any(cell in known for cell, known in zip(grid.names, self.ids, strict=False))
            if is_pair and rows.hints.header is None:
                grid = open_grid(replace(rows, hints=replace(rows.hints, header=False)))
            has_names = bool(grid.names)
        if has_names and self.fields:
            return grid.cells([], ids=list(map(grid.find, self.fields)))
        if grid.width < 2 + (first := len(grid.index_columns())):
            raise grid.error("each row needs two ids")
        return grid.cells([], ids=[first, first + 1])


def ratings_content(result: ResultRecord, record: ModelRecord) -> dict[str, Any]:
    """The keys of `model.json` that `RatingsModel.of` reads."""
    assert result.axes and result.answer is not None
    answer = result.answer
    factors = answer if isinstance(answer, LowRank) else LowRank.of(answer.reshape(result.shape))
    ids = {"rows": list(result.axes[0]), "columns": list(result.axes[1])}
    return {"fields": list(record.names), **ids, "left": factors.left, "right": factors.right}
