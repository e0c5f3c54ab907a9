"""Applying a model to new rows. Each gives its scores, and what the user should know of them."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self
from unicodedata import normalize

import numpy as np

from ..common.errors import ProblemError
from ..common.text import listed, quoted
from ..optim.arguments import is_sparse
from ..optim.base import Array
from ..optim.compact import LowRank
from ..problems.readers.binary import as_text
from ..problems.readers.delimited.sheet import Sheet
from ..problems.readers.formats import open_grid, read_array
from ..problems.readers.grid.cells import Grid
from ..problems.readers.grid.columns import Reading, read_all, refuse_missing
from ..problems.readers.grid.frames import Frame, is_frame
from ..problems.readers.grid.numerals import label_of
from ..problems.readers.grid.roles import Column, Roles, find_column, index_columns, title
from ..problems.readers.libsvm import is_libsvm, read_libsvm
from ..problems.readers.market import is_market
from ..problems.readers.npz import is_numpy
from ..problems.readers.source import Source
from ..problems.readers.table import Entries
from ..problems.tables.coding import NO_VALUE
from ..protocol.summaries import INDEXED, NAMED, NUMBERED


@dataclass(frozen=True)
class TableModel:
    columns: tuple[str, ...]
    slopes: Array  # of each column, and 0 for a category
    effects: Mapping[str, Mapping[str, float]]  # of each category's levels, by label
    unseen: Mapping[str, float]
    intercept: float
    fill: Mapping[str, float]
    missing: str
    na: Mapping[str, tuple[str, ...]]
    labels: tuple[str, ...]
    is_named: bool
    places: tuple[int, ...]

    @classmethod
    def of(cls, saved: Mapping[str, Any]) -> Self:
        """Raises one of Python's usual errors for content that is no model."""
        columns, known = tuple(map(str, saved["columns"])), _numbers(saved["coefficients"])
        effects = {}
        for column, levels in saved["categories"].items():
            present = [*levels, *[NO_VALUE] * (f"{column}={NO_VALUE}" in known)]
            effects[column] = {label_of(level): known[f"{column}={level}"] for level in present}
        unseen, labels = _numbers(saved["unseen"]), tuple(map(str, saved["labels"]))
        fits = effects.keys() <= unseen.keys() and len(labels) == 2 * (saved["kind"] == "logistic")
        if not (fits and columns and saved["form"] in (NAMED, NUMBERED, INDEXED)):
            raise ValueError("its parts do not fit each other")
        return cls(
            columns,
            np.array([0.0 if column in effects else known[column] for column in columns]),
            effects,
            unseen,
            _numbers({"": saved["intercept"]})[""],
            _numbers(saved["fill"]),
            saved["missing"],
            {column: tuple(map(str, codes)) for column, codes in saved["na"].items()},
            labels,
            saved["form"] == NAMED,
            tuple(map(int, saved["places"])),
        )

    def scores(self, rows: Any) -> tuple[Array, list[str]]:
        if isinstance(rows, str | os.PathLike):
            rows = Source(Path(rows).absolute())
        if isinstance(rows, Source):
            if not self.is_named and rows.hints.header is None and self.effects:
                rows = replace(rows, hints=replace(rows.hints, header=False))
            grid = open_grid(rows, self.columns * self.is_named)
            return self._of_grid(grid, not self.is_named) if grid else self._of_matrix_file(rows)
        if is_sparse(rows):
            return self._of_matrix(rows), []
        frame, has_names = frame_of(rows)
        return self._of_grid(frame, not (has_names and self.is_named))

    def _of_grid(self, grid: Grid, by_position: bool) -> tuple[Array, list[str]]:
        if by_position:
            used = self._positions(grid.width)
        else:
            used = [find_column(grid, grid.names, grid.width, name) for name in self.columns]
        cells, notes = grid.cells(used), list(grid.warnings)
        categories = [
            column for name, column in zip(self.columns, used, strict=True) if name in self.effects
        ]
        readings = read_all(grid, cells, used, Roles(na=self._codes(used)), categories)
        if self.missing == "refuse":
            refuse_missing(readings.values(), "remove the row; this model was fitted without gaps")
        scores = np.full(len(cells.numbers), self.intercept)
        for place, reading in readings.items():
            if (name := self.columns[place]) in self.effects:
                scores += self._effects(reading, notes)
            else:
                values = reading.as_numbers("leave the cell empty")
                filled = np.nan_to_num(values, nan=self.fill.get(name, np.nan))
                scores += filled * self.slopes[place]
        cells.numbers[:, list(readings)] = 0.0
        scores += cells.numbers @ self.slopes
        if gaps := int(np.isnan(scores).sum()):
            note = f"{gaps:,} of {len(scores):,} rows lack a value, and get no prediction"
            notes.append(str(grid.error(note)))
        return scores, notes

    def _codes(self, used: Sequence[int]) -> dict[Column | None, tuple[str, ...]]:
        """The codes for a missing value, by the number of the grid's column."""
        known = self.columns if self.is_named else [str(place + 1) for place in self.places[:-1]]
        number = {label_of(name): column + 1 for name, column in zip(known, used, strict=False)}
        wanted = {
            name: codes for name, codes in self.na.items() if not name or label_of(name) in number
        }
        return {number[label_of(name)] if name else None: codes for name, codes in wanted.items()}

    def _effects(self, reading: Reading, notes: list[str]) -> Array:
        reading.name_levels()
        effects, unseen = self.effects[name := self.columns[reading.place]], self.unseen[name]
        if new := [level for level in reading.levels if label_of(level) not in effects]:
            text = f"{title(reading.grid, reading.column)} holds the unseen category {listed(new)}"
            notes.append(str(reading.grid.error(f"{text}, which counts as the average one")))
        found = reading.decoded([effects.get(label_of(level), unseen) for level in reading.levels])
        return np.nan_to_num(
            found, nan=effects.get(NO_VALUE, unseen) if self.missing == "mean" else np.nan
        )

    def _positions(self, width: int) -> list[int]:
        if self.places and width == self.places[-1]:
            return list(self.places[:-1])
        if width != len(self.columns):
            fitted = (
                f", or the {self.places[-1]} of the files it was fitted on" if self.places else ""
            )
            raise ProblemError(
                f"the rows have {width} columns, but the model takes {len(self.columns)}{fitted}"
            )
        return list(range(width))

    def _of_matrix_file(self, source: Source) -> tuple[Array, list[str]]:
        if is_numpy(source) or is_market(source) or not is_libsvm(source):
            matrix, _ = read_array(source, Roles())
            return self.scores(matrix.sparse() if isinstance(matrix, Entries) else matrix)
        if self.is_named or self.effects:
            raise source.error("a LIBSVM file has no names, and the model's columns have")
        table = read_libsvm(source, Roles(classes=True, positives=("",)))
        entries, first = table.features, int(self.columns[0])
        assert isinstance(entries, Entries)
        places = entries.columns + table.columns.first - first
        is_known = (places >= 0) & (places < len(self.slopes))
        terms = entries.values[is_known] * self.slopes[places[is_known]]
        note = str(source.error("it has indices that the model has not seen; they count as 0"))
        sums = np.bincount(entries.rows[is_known], terms, entries.shape[0])
        return np.asarray(sums + self.intercept), [note] * (not is_known.all())

    def _of_matrix(self, matrix: Any) -> Array:
        if self.effects:
            raise ProblemError("the model has categories, so its rows cannot be a sparse matrix")
        kept = matrix.tocsr()[:, self._positions(matrix.shape[1])]
        return np.asarray(kept @ self.slopes + self.intercept)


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


def frame_of(rows: Any) -> tuple[Frame, bool]:
    """Rows in any form that Python holds them in, and whether their columns have names."""
    if hasattr(rows, "to_frame") and hasattr(rows, "iloc"):  # One row of a pandas frame.
        rows = rows.to_dict()
    if getattr(getattr(rows, "dtype", None), "names", None):
        rows = {name: rows[name] for name in rows.dtype.names}
    if isinstance(rows, Sequence) and rows and all(isinstance(row, Mapping) for row in rows):
        names = dict.fromkeys(name for row in rows for name in row)
        rows = {name: [row.get(name) for row in rows] for name in names}
    if is_frame(rows):
        return Frame(rows, "the rows"), True
    is_numeric = isinstance(rows, np.ndarray) and rows.dtype.kind in "iuf"
    table = np.atleast_2d(rows if is_numeric else np.array(rows, object))
    if table.ndim != 2 or not isinstance(rows, Iterable):
        raise ProblemError(f"cannot read rows from {quoted(rows)}; give a data frame or a path")
    return Frame({column + 1: cells for column, cells in enumerate(table.T)}, "the rows"), False


def _numbers(saved: Mapping[str, Any]) -> dict[str, float]:
    if not all(type(value) in (int, float) and math.isfinite(value) for value in saved.values()):
        raise ValueError("expected finite numbers")
    return {name: float(value) for name, value in saved.items()}
