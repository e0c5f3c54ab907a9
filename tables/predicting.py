"""A regression's model: the score of each new row, and what the user should know of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..common.text import folded, listed
from ..optim.arguments import is_sparse
from ..optim.costs.table import TableCost
from ..protocol.coordination.status import ModelRecord
from ..protocol.coordination.summaries import INDEXED, NAMED, NUMBERED
from ..readers.formats import format_of, read_array
from ..readers.grid.cells import Column, Grid
from ..readers.grid.codes import Levels, in_other_case
from ..readers.grid.extras import extra_numbers
from ..readers.grid.frames import frame_of
from ..readers.grid.numerals import MISSING, label_of, to_number
from ..readers.grid.reading import Reading, read_all, refuse_missing
from ..readers.grid.roles import Roles
from ..readers.source import Source
from ..readers.table import Entries
from .coding import NO_VALUE, coded_names


@dataclass(frozen=True)
class TableModel:
    loss: type[TableCost]
    columns: tuple[str, ...]
    slopes: Array  # of each column, and 0 for a category
    effects: Mapping[str, Mapping[str, float]]  # of each category's levels
    unseen: Mapping[str, float]
    unnamed: tuple[str, ...]  # the categories whose rare levels were fitted as one
    intercept: float
    fill: Mapping[str, float]
    missing: str
    na: Mapping[str, tuple[str, ...]]
    not_na: Mapping[str, tuple[str, ...]]
    labels: tuple[str, ...]
    is_named: bool
    places: tuple[int, ...]
    text_levels: bool  # Without it, a cell has the level that it equals as a number.
    exposure: int | None  # its place among the columns, which end with any exposure and offset

    @classmethod
    def of(cls, loss: type[TableCost], saved: Mapping[str, Any]) -> Self:
        """Raises one of Python's usual errors for content that is no model."""
        columns = tuple(map(str, saved["columns"]))
        known = _numbers(saved["coefficients"])
        added = [key for key in ("exposure", "offset") if key in saved]
        fitted = columns[: len(columns) - len(added)]
        effects = {}
        for column, levels in saved["categories"].items():
            present = [*levels, *[NO_VALUE] * (f"{column}={NO_VALUE}" in known)]
            effects[column] = {str(level): known[f"{column}={level}"] for level in present}
        unseen = _numbers(saved["unseen"])
        labels = tuple(map(str, saved["labels"]))
        fits = effects.keys() <= unseen.keys() and len(labels) == 2 * (loss.target == "classes")
        if not (fits and columns and saved["form"] in (NAMED, NUMBERED, INDEXED)):
            raise ValueError("its parts do not fit each other")
        return cls(
            loss,
            columns,
            np.array(
                [0.0 if name in effects else known[name] for name in fitted] + [1.0] * len(added)
            ),
            effects,
            unseen,
            tuple(map(str, saved.get("unnamed", ()))),
            _numbers({"": saved["intercept"]})[""],
            _numbers(saved["fill"]),
            saved["missing"],
            _texts(saved["na"]),
            _texts(saved.get("not_na", {})),
            labels,
            saved["form"] == NAMED,
            tuple(map(int, saved["places"])),
            bool(saved.get("text_levels")),
            len(fitted) if "exposure" in added else None,
        )

    def scores(self, rows: Any, decimal: str | None = None) -> tuple[Array, list[str]]:
        if isinstance(rows, Source):
            return self._of_file(rows)
        if is_sparse(rows):
            return self._of_matrix(rows), []
        frame, has_names = frame_of(rows, self.columns, decimal)
        return self._of_grid(frame, not (has_names and self.is_named))

    def predictions(self, scores: Array) -> dict[str, Any]:
        with np.errstate(over="ignore", invalid="ignore"):
            expected = self.loss.inverse_link(scores)
        if self.labels:
            return {"prediction": self._labels_at(scores), "probability": expected}
        return {"prediction": expected}

    def _labels_at(self, scores: Array) -> Any:
        """The label of each score, or None for a NaN. Numbers and booleans get their own type."""
        labels: Any = self.labels
        numbers = [number for label in labels if (number := to_number(label)) is not None]
        if len(numbers) == len(labels):
            labels = [int(n) if n.is_integer() and abs(n) < 2**53 else n for n in numbers]
        elif sorted(labels) == ["False", "True"]:
            labels = [label == "True" for label in labels]
        chosen = np.array(labels)[1 * (scores > 0)]
        return np.where(np.isnan(scores), None, chosen) if np.isnan(scores).any() else chosen

    def _of_grid(self, grid: Grid, by_position: bool) -> tuple[Array, list[str]]:
        used = self._positions(grid.width) if by_position else list(map(grid.find, self.columns))
        categories = [used[j] for j, name in enumerate(self.columns) if name in self.effects]
        exposures = [] if self.exposure is None else [used[self.exposure]]
        codes = [used[j] for j, name in enumerate(self.columns) if self._is_text(name)]
        cells, notes = grid.coded_cells(used, codes), list(grid.warnings)
        readings = read_all(grid, cells, used, self._roles(used), categories + exposures)
        if self.missing == "refuse":
            remedy = "remove the row; this model was fitted without gaps"
            refuse_missing(readings.values(), remedy, spared=cells.blank)
        scores = np.full(len(cells.numbers), self.intercept)
        for place, reading in readings.items():
            if place == self.exposure:
                scores += np.log(extra_numbers("exposure", reading))
            elif (name := self.columns[place]) in self.effects:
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

    def _is_text(self, column: str) -> bool:
        if column not in self.effects:
            return False
        return self.text_levels or all(to_number(level) is None for level in self.effects[column])

    def _roles(self, used: Sequence[int]) -> Roles:
        """What marks a missing value, by the number of the grid's column. No level does."""
        known = self.columns if self.is_named else [str(place + 1) for place in self.places[:-1]]
        number = {label_of(name): column + 1 for name, column in zip(known, used, strict=False)}

        def by_number(texts: Mapping[str, tuple[str, ...]]) -> dict[Column | None, tuple[str, ...]]:
            wanted = [name for name in texts if not name or label_of(name) in number]
            return {number[label_of(name)] if name else None: texts[name] for name in wanted}

        not_na = by_number(self.not_na)
        for name, column in zip(self.columns, used, strict=True):
            if words := MISSING.intersection(map(folded, self.effects.get(name, ()))):
                not_na[column + 1] = (*not_na.get(column + 1, ()), *words)
        return Roles(na=by_number(self.na), not_na=not_na)

    def _effects(self, reading: Reading, notes: list[str]) -> Array:
        reading.name_levels()
        effects, unseen = self.effects[name := self.columns[reading.place]], self.unseen[name]
        compared = folded if self.text_levels else label_of
        places = list(map(Levels(map(compared, effects)).find, map(compared, reading.levels)))
        remarks = []
        if new := [level for level, at in zip(reading.levels, places, strict=True) if at < 0]:
            like = "one that was left out" if name in self.unnamed else "the average one"
            remarks.append(f"the unseen category {listed(new)}, which counts as {like}")
        if self.text_levels and (
            other := in_other_case((*reading.levels, *reading.merged), effects)
        ):
            remarks.append(f"{listed(other)}, taken for the level that differs only in case")
        if remarks:
            notes.append(str(reading.grid.error(f"{reading.title} holds {'; and '.join(remarks)}")))
        found = reading.decoded(np.array([*effects.values(), unseen])[places].tolist())
        gap = effects.get(NO_VALUE, unseen) if self.missing == "mean" else np.nan
        return np.nan_to_num(found, nan=gap)

    def _positions(self, width: int) -> list[int]:
        if self.places and width == self.places[-1]:
            return list(self.places[:-1])
        if width != len(self.columns):
            complaint = f"the rows have {width} columns, but the model takes {len(self.columns)}"
            if self.places:
                complaint += f", or the {self.places[-1]} of the files it was fitted on"
            raise ProblemError(complaint)
        return list(range(width))

    def _of_file(self, source: Source) -> tuple[Array, list[str]]:
        if not self.is_named and source.hints.header is None and self.effects:
            source = replace(source, hints=replace(source.hints, header=False))
        if (form := format_of(source)).arrays:
            matrix, _ = read_array(source, Roles())
            return self.scores(matrix.sparse() if isinstance(matrix, Entries) else matrix)
        if not form.table:
            return self._of_grid(form.grid(source, self.columns * self.is_named), not self.is_named)
        if self.is_named or self.effects or self.columns[-1] in ("exposure", "offset"):
            raise source.error("a LIBSVM file has no names, and the model's columns have")
        table = form.table(source, Roles(classes=True, positives=("",)))
        entries, first = table.features, int(self.columns[0])
        assert isinstance(entries, Entries)
        places = entries.columns + table.columns.first - first
        is_known = (places >= 0) & (places < len(self.slopes))
        terms = entries.values[is_known] * self.slopes[places[is_known]]
        note = str(source.error("it has indices that the model has not seen; they count as 0"))
        sums = np.bincount(entries.rows[is_known], terms, entries.shape[0])
        return np.asarray(sums + self.intercept), [note] * (not is_known.all())

    def _of_matrix(self, matrix: Any) -> Array:
        if self.effects or self.exposure is not None:
            what = "categories" if self.effects else "an exposure"
            raise ProblemError(f"the model has {what}, so its rows cannot be a sparse matrix")
        kept = matrix.tocsr()[:, self._positions(matrix.shape[1])]
        return np.asarray(kept @ self.slopes + self.intercept)


def table_content(record: ModelRecord) -> dict[str, Any]:
    """The keys of `model.json` that `TableModel.of` reads."""
    assert record.coefficients is not None
    coefficients = dict(zip(record.names, record.coefficients.tolist(), strict=True))
    means: dict[str, float] = {}
    if record.means is not None:
        means = dict(zip(record.names, record.means.tolist(), strict=True))
    # A column that was left out is needed only to keep the places of the others.
    features = [feature for feature in record.features if feature.width or record.form != NAMED]
    columns = [feature.name for feature in features] or list(record.names)
    categories = [feature for feature in features if feature.kind == "category"]
    unseen = {}  # the effect of the average level
    for feature in categories:
        shares = {name: means.get(name, 1 / feature.width) for name in coded_names(feature)}
        unseen[feature.name] = sum(share * coefficients[name] for name, share in shares.items())
    unseen |= dict.fromkeys(record.unnamed, 0.0)  # Such rows were fitted, with no level.
    return {
        "target": record.target,
        "intercept": record.intercept,
        "coefficients": coefficients,
        "columns": [*columns, *(name for _, name in record.added)],
        **dict(record.added),
        "shrunk": record.is_shrunk,
        "categories": {feature.name: list(feature.levels) for feature in categories},
        "text_levels": True,
        "unseen": unseen,
        "missing": record.missing,
        "fill": {c: means[c] for c in columns if record.missing == "mean" and c not in unseen},
        "na": {column: list(codes) for column, codes in record.na},
        "not_na": {column: list(codes) for column, codes in record.not_na},
        "labels": list(record.labels),
        "positive": list(record.positives),
        "form": record.form,
        "places": list(record.places),
        **({"unnamed": list(record.unnamed)} if record.unnamed else {}),
    }


def _texts(saved: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    return {column: tuple(map(str, texts)) for column, texts in saved.items()}


def _numbers(saved: Mapping[str, Any]) -> dict[str, float]:
    if not all(type(value) in (int, float) and math.isfinite(value) for value in saved.values()):
        raise ValueError("expected finite numbers")
    return {name: float(value) for name, value in saved.items()}
