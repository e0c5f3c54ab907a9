"""A completed matrix as a model: the rating of each pair of ids."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self
from unicodedata import normalize

import numpy as np

from ..common.arrays import Array
from ..common.compact import LowRank
from ..common.text import listed
from ..protocol.coordination.models import ModelRecord
from ..protocol.coordination.status import ResultRecord
from ..readers.binary import as_text
from ..readers.delimited.sheet import Sheet
from ..readers.grid.cells import Grid
from ..readers.grid.frames import frame_of
from ..readers.grid.roles import find_column, index_columns
from ..readers.source import Source


@dataclass(frozen=True)
class RatingsModel:
    fields: tuple[str, ...]
    ids: tuple[dict[str, int], dict[str, int]]
    factors: LowRank  # each with one more row, for an id that it has not seen: the mean

    @classmethod
    def of(cls, saved: Mapping[str, Any]) -> Self:
        rows, columns = (
            {str(name): i for i, name in enumerate(saved[key])} for key in ("rows", "columns")
        )
        left, right = (np.array(saved[key], float) for key in ("left", "right"))
        rank = left.shape[-1]
        fits = left.shape == (len(rows), rank) and right.shape == (len(columns), rank)
        if not (fits and np.isfinite(left).all() and np.isfinite(right).all()):
            raise ValueError("its factors do not fit its ids")
        factors = LowRank(*(np.vstack([side, side.mean(axis=0)]) for side in (left, right)))
        return cls(tuple(map(str, saved["fields"])), (rows, columns), factors)

    def scores(self, rows: Any) -> tuple[Array, list[str]]:
        places, notes = [], []
        for side, known, given in zip(("row", "column"), self.ids, self._pairs(rows), strict=True):
            names = [normalize("NFC", name.strip()) for name in given]
            if new := [name for name in dict.fromkeys(names) if name not in known]:
                notes.append(
                    f"each of the unseen {side} ids {listed(new)} counts as the average one"
                )
            places.append(np.array([known.get(name, -1) for name in names], np.intp))
        return self.factors.at(*places), notes

    def _pairs(self, rows: Any) -> Iterable[Sequence[str]]:
        if isinstance(rows, str | os.PathLike):
            rows = Source(Path(rows).absolute())
        if not isinstance(rows, Source):
            frame, has_names = frame_of(rows)
            return map(frame.texts, self._places(frame, has_names))
        sheet = Sheet(as_text(rows), self.fields)
        if sheet.names and rows.hints.header is None and self._is_pair(sheet.names):
            sheet = Sheet(replace(sheet.source, hints=replace(sheet.source.hints, header=False)))
        places = self._places(sheet, bool(sheet.names))
        pairs = ([row[p] for p in places] for batch in sheet.batches() for _, row in batch)
        return zip(*pairs, strict=True)

    def _is_pair(self, cells: Sequence[str]) -> bool:
        """With no number beside them, ids in a first line look like a header."""
        return any(cell in known for cell, known in zip(cells, self.ids, strict=False))

    def _places(self, grid: Grid, has_names: bool) -> list[int]:
        if has_names and self.fields:
            return [find_column(grid, grid.names, grid.width, name) for name in self.fields]
        if grid.width < 2 + (first := len(index_columns(grid.names))):
            raise grid.error("each row needs two ids")
        return [first, first + 1]


def ratings_content(result: ResultRecord, record: ModelRecord) -> dict[str, Any]:
    """The keys of `model.json` that `RatingsModel.of` reads."""
    assert result.axes and result.answer is not None
    answer = result.answer
    factors = answer if isinstance(answer, LowRank) else LowRank.of(answer.reshape(result.shape))
    ids = {"rows": list(result.axes[0]), "columns": list(result.axes[1])}
    return {"fields": list(record.names), **ids, "left": factors.left, "right": factors.right}
