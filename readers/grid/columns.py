"""Making a table of a grid's cells: numbers, booleans, categories, labels and missing values.

Invariant: the words of a column become levels, which other parties will see, only if they repeat
as categories do, or if the user has said that they are. In a private swarm, a column's type does
not say so, and a header that may be a row is refused.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array, Indices
from ...common.errors import ProblemError
from ...common.text import folded, listed, look_alikes, quoted
from ...protocol.coordination.summaries import NAMED, NUMBERED, Columns, Feature
from ..table import Table
from .cells import Cells, Grid, Heading
from .numerals import MISSING, TRUTH, are_booleans, decimal_marks, label_of, to_number
from .roles import OTHER_TARGET, Roles
from .secrecy import FEW_LEVELS, MOST_FOUND_LEVELS, PERSONAL, is_a_row, is_identifier

MOST_LEVELS = 1000
_STRAY = "list it under na; or list the column under categorical or drop in [cost]"
_SHARE = (
    "list it under drop in [cost], or under categorical if its values may be shared with the "
    "other parties"
)


@dataclass
class Reading:
    """One column, with the missing cells marked. With `levels`, `values` are indices into them."""

    grid: Heading
    cells: Cells
    column: int  # in the grid
    place: int  # in the cells
    values: Array
    levels: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        grid: Heading,
        cells: Cells,
        column: int,
        place: int,
        na: Iterable[str],
        by_majority: bool = False,
    ) -> "Reading":
        """Its words become levels, and then so do its numbers.

        A level is spelled as in its first row, or `by_majority` as in most of its rows.
        """
        reading = cls(grid, cells, column, place, cells.numbers[:, place])
        absent = {*MISSING, *na}
        for code in {*map(to_number, absent - MISSING)} - {None}:
            reading.values = np.where(reading.values == code, np.nan, reading.values)
        words = cells.words.get(place)
        if words and any(folded(text) not in absent for text in words.texts):
            reading.name_levels()
            known = {label_of(level): code for code, level in enumerate(reading.levels)}
            spelled = [(folded(text), " ".join(text.split())) for text in words.texts]
            votes = np.bincount(words.codes).tolist() if by_majority else []
            usual = dict(pair for _, pair in sorted(zip(votes, spelled, strict=False)))
            for label, text in spelled:
                if label not in absent and label not in known:
                    known[label] = len(reading.levels)
                    reading.levels += (usual.get(label, text),)
            codes = [np.nan if label in absent else known[label] for label, _ in spelled]
            reading.values[words.rows] = np.array(codes)[words.codes]
        return reading

    @property
    def title(self) -> str:
        return self.grid.title(self.column)

    def name_levels(self) -> None:
        if not self.levels:
            present = ~np.isnan(self.values)
            found, codes = np.unique(self.values[present], return_inverse=True)
            self.levels = tuple(repr(number + 0.0).removesuffix(".0") for number in found.tolist())
            self.values = np.full(len(present), np.nan)
            self.values[present] = codes

    def as_numbers(self, way_out: str) -> Array:
        """Booleans are 0 and 1."""
        labels = list(map(label_of, self.levels))
        if labels and not are_booleans(labels):
            raise self.stray_word(way_out)
        return self.decoded([TRUTH[label] for label in labels]) if labels else self.values

    def decoded(self, meanings: Sequence[float]) -> Array:
        codes = np.where(np.isnan(self.values), len(meanings), self.values).astype(np.intp)
        return np.asarray(np.append(meanings, np.nan)[codes])

    def stray_word(self, way_out: str) -> ProblemError:
        rows = self.cells.words[self.place].rows
        row = int(rows[np.argmax(~np.isnan(self.values[rows]))])
        text, line = self.cells.text_at(row, self.place), self.cells.line_of(row)
        return self.grid.not_a_number(self.column, text, line, way_out)

    def error(self, complaint: str, row: int) -> ProblemError:
        text = self.cells.text_at(row, self.place)
        found = f"holds {quoted(text)}" if text else "is empty"
        return self.grid.error(f"{self.title} {found}{complaint}", self.cells.line_of(row))


def read_columns(grid: Grid, roles: Roles) -> Table:
    index = [] if roles.features else grid.index_columns()
    index = [j for j in index if j in roles.kept(grid)]
    roles = replace(roles, drop=(*roles.drop, *(column + 1 for column in index)))
    features, target = roles.split(grid)
    names = grid.names_of([*features, target])
    weight = [] if roles.weight is None else [grid.find(roles.weight)]
    cells = grid.cells(used := [*features, target, *weight])
    allowed = {grid.find(column) for column in roles.categorical}
    declared = allowed | {used[place] for place in cells.categories}
    readings = read_all(grid, cells, used, roles, declared | {*used[len(features) :]})
    notes = [f"{grid.title(j)} only names the rows, so it was left out" for j in index]
    _require_header(grid, used, readings, roles)
    kept = _rows_to_keep(readings, roles, len(features), notes)

    weights = _weights(readings.pop(len(used) - 1), kept) if weight else None
    values, labels, spellings = _targets(readings.pop(len(features)), roles, kept)
    matrix = cells.numbers[kept, : len(features)]
    kinds, is_secret = [Feature("number")] * len(features), [False] * len(features)
    for place, reading in readings.items():
        is_declared = reading.column in declared
        matrix[:, place], kinds[place] = _feature(reading, is_declared, kept, weights)
        may_be_secret = roles.min_count and reading.column not in allowed
        if may_be_secret and _is_identifier(reading, kinds[place].levels, matrix[:, place]):
            is_secret[place] = True
            notes.append(f"{reading.title} looks like names or ids, so it was left out; {_SHARE}")
        elif alike := look_alikes(kinds[place].levels, lambda text: text.rstrip(".,;:\0")):
            # A note ends up in the output folder, which holds no rare level of a private swarm.
            alike = "texts that look alike" if roles.min_count else alike
            notes.append(f"in {reading.title}, {alike} count as different levels")
    form, target_name = (NAMED, names[-1]) if names else (NUMBERED, "")
    columns = Columns(form, 1, len(features), names[:-1], target_name, labels)
    found = () if set(kinds) == {Feature("number")} else tuple(kinds)
    warnings = (*grid.warnings, *(str(grid.error(note)) for note in notes))
    places = () if names else (*features, grid.width)
    absent = tuple(roles.absent(grid))
    table = Table(matrix, values, columns, warnings, found, weights, spellings, places, absent)
    return replace(table, is_secret=tuple(is_secret)) if any(is_secret) else table


def read_target(
    heading: Heading, cells: Cells, roles: Roles
) -> tuple[Array, tuple[str, ...], tuple[str, ...]]:
    """For a file whose features need no reading: `cells` has its targets alone."""
    reading = Reading.of(heading, cells, 0, 0, (), roles.min_count > 1)
    refuse_missing([reading], "remove the row")
    return _targets(reading, roles, slice(None))


def read_all(
    grid: Grid, cells: Cells, used: Sequence[int], roles: Roles, wanted: Iterable[int]
) -> dict[int, Reading]:
    """By place: the `wanted` columns, and any others that are not plain numbers."""
    own = {grid.find(column): codes for column, codes in roles.na.items() if column is not None}
    special, anywhere = {*wanted, *own}, roles.na.get(None, ())
    return {
        place: Reading.of(
            grid, cells, column, place, (*anywhere, *own.get(column, ())), roles.min_count > 1
        )
        for place, column in enumerate(used)
        if anywhere or column in special or place in cells.words
    }


def refuse_missing(readings: Iterable[Reading], choices: str) -> None:
    gaps = [(reading, np.flatnonzero(np.isnan(reading.values))) for reading in readings]
    if gaps := [(reading, rows) for reading, rows in gaps if len(rows)]:
        first, rows = min(gaps, key=lambda gap: gap[1][0])
        counts = (f"{len(rows):,} in {r.title}" for r, rows in gaps)
        counted = f"missing cells: {listed(counts, 40, str)}"
        raise first.error(f"; fill it in, or {choices} ({counted})", int(rows[0]))


def _rows_to_keep(
    readings: dict[int, Reading], roles: Roles, features: int, notes: list[str]
) -> Indices | slice:
    if roles.missing == "refuse":
        choices = 'set missing = "drop" or "mean" in [cost], or drop the column'
        refuse_missing(readings.values(), choices)
    needed = [r for place, r in readings.items() if roles.missing == "drop" or place >= features]
    lacks = np.any([np.isnan(reading.values) for reading in needed], axis=0)
    if lacks.all():
        refuse_missing(needed, 'drop such columns, or set missing = "mean": no row is whole')
    if not lacks.any():
        return slice(None)
    what = "a value" if roles.missing == "drop" else "the target or the weight"
    notes.append(f"{lacks.sum():,} of {len(lacks):,} rows lack {what}, and were left out")
    return np.flatnonzero(~lacks)


def _weights(reading: Reading, kept: Indices | slice) -> Array:
    weights = reading.as_numbers("name another weight in [cost]")
    if (weights < 0).any():
        raise reading.error("; a weight cannot be negative", int(np.argmax(weights < 0)))
    if not 1e-12 < weights[kept].sum() < 1e15:
        where = reading.title
        raise reading.grid.error(f"the weights in {where} must add up to between 1e-12 and 1e15")
    return np.ascontiguousarray(weights[kept])


def _targets(
    reading: Reading, roles: Roles, kept: Indices | slice
) -> tuple[Array, tuple[str, ...], tuple[str, ...]]:
    """The targets; and for classes, the labels in the order in which they are met, twice over."""
    if not roles.classes:
        return np.ascontiguousarray(reading.as_numbers(OTHER_TARGET)[kept]), (), ()
    reading.name_levels()
    if roles.positives:
        is_positive = [label_of(level) in roles.positives for level in reading.levels]
        reading.values = reading.decoded(is_positive)
        reading.levels = ("0", "1")
    codes = reading.values[kept].astype(np.intp)
    rows = np.arange(len(reading.values))[kept]
    firsts = np.sort(np.unique(codes, return_index=True)[1])
    spellings = tuple(reading.levels[code] for code in codes[firsts[:3]])
    labels = tuple(map(label_of, spellings))
    if len(labels) > 2:
        raise reading.error(
            f", a third label after {listed(labels[:2])}; logistic needs two, so correct it, list "
            f"the positive ones under positive, or {OTHER_TARGET}",
            int(rows[firsts[2]]),
        )
    return 1.0 * (codes != codes[0]), labels, spellings


def _feature(
    reading: Reading, is_declared: bool, kept: Indices | slice, weights: Array | None
) -> tuple[Array, Feature]:
    if is_declared:
        reading.name_levels()
    values = reading.values[kept]
    present = ~np.isnan(values)
    each = np.ones(len(values)) if weights is None else weights
    missing = float(each[~present].sum())
    if not reading.levels and present.any():
        return values, Feature("number", missing=missing)
    used, codes, counts = np.unique(values[present], return_inverse=True, return_counts=True)
    levels = tuple(reading.levels[int(code)] for code in used)
    if not is_declared and not are_booleans(list(map(label_of, levels))):
        _require_categories(reading, levels, counts)
    if len(levels) > MOST_LEVELS:
        complaint = f"{reading.title} has {len(levels):,} different values"
        raise reading.grid.error(f"{complaint}, and the limit is {MOST_LEVELS:,}; drop it")
    values = np.full(len(values), np.nan)
    values[present], sums = codes, np.bincount(codes, each[present], len(levels)).tolist()
    return values, Feature("category" if is_declared else "text", levels, tuple(sums), missing)


def _require_categories(reading: Reading, levels: Sequence[str], counts: Indices) -> None:
    grid, rows = reading.grid, int(counts.sum())
    if any(map(decimal_marks, levels)):
        raise reading.stray_word(_STRAY)
    is_personal = grid.names and PERSONAL.search(folded(grid.names[reading.column]))
    repeats = 10 if is_personal else 4 if len(levels) > FEW_LEVELS else 1
    is_varied = len(levels) > MOST_FOUND_LEVELS or repeats * len(levels) > rows
    if is_varied or 2 * (counts == 1).sum() > rows:
        complaint = f"{reading.title} has {len(counts):,} different texts in {rows:,} rows"
        raise grid.error(f"{complaint}, like names or ids; {_SHARE}")


def _is_identifier(reading: Reading, levels: Sequence[str], codes: Array) -> bool:
    if are_booleans(list(map(label_of, levels))):
        return False
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.intp))
    return is_identifier(reading.grid.names[reading.column] if reading.grid.names else "", counts)


def _require_header(
    grid: Grid, used: Sequence[int], readings: dict[int, Reading], roles: Roles
) -> None:
    if not (roles.min_count and grid.names) or any(isinstance(key, str) for key in roles.named):
        return
    levels = (readings[place].levels if place in readings else () for place in range(len(used)))
    columns = zip((grid.names[column] for column in used), levels, strict=True)
    if is_a_row(columns, MISSING.union(*roles.na.values())):
        raise grid.error(
            "the column names look like a row of data, and would be shared; name the target in "
            "[cost] if they are names, or else read the table with header = false",
            grid.header_line,
        )
