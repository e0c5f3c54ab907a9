"""One column of a grid: which of its cells are missing, its levels, and which cell is at fault."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.text import folded, listed, quoted
from .cells import Cells, Grid, Heading, Precision, Words
from .codes import code_of, in_other_case
from .numerals import MISSING, TRUTH, are_booleans, label_of, to_number, to_numbers
from .roles import Roles


@dataclass
class Reading:
    """One column, with the missing cells marked. With `levels`, `values` are indices into them."""

    grid: Heading
    cells: Cells
    column: int  # in the grid
    place: int  # in the cells
    values: Array
    levels: tuple[str, ...] = ()
    merged: tuple[str, ...] = ()  # spellings that differ only in case, and so are one level

    @classmethod
    def of(
        cls,
        grid: Heading,
        cells: Cells,
        column: int,
        place: int,
        gaps: Collection[str] = MISSING,
        by_majority: bool = False,
    ) -> "Reading":
        """Its words become levels, and then so do its numbers. `gaps` mark a missing cell.

        A level is spelled as in its first row, or `by_majority` as in most of its rows.
        """
        reading = cls(grid, cells, column, place, cells.numbers[:, place])
        codes = [code for code in map(to_number, set(gaps) - MISSING) if code is not None]
        precision = grid.type_of(column).precision if codes else np.float64
        if codes:
            is_gap = np.isin(reading.values, codes) | _is_rounded(reading.values, codes, precision)
            reading.values = np.where(is_gap, np.nan, reading.values)
        if words := cells.words.get(place):
            is_gap = np.array([code_of(t) in gaps or folded(t) in gaps for t in words.texts], bool)
            if codes:
                is_gap |= _is_rounded(to_numbers(words.texts), codes, precision)
            if not is_gap.all():
                reading._add_levels(words, np.flatnonzero(~is_gap).tolist(), by_majority)
        return reading

    def _add_levels(self, words: Words, present: list[int], by_majority: bool) -> None:
        self.name_levels()
        counts = np.bincount(words.codes, minlength=len(words.texts)).tolist()
        spellings: dict[str, list[int]] = defaultdict(list)
        for word in present:
            spellings[folded(words.texts[word])].append(word)
        known = {level: code for code, level in enumerate(self.levels)}
        levels, meanings = list(self.levels), np.full(len(words.texts), np.nan)
        for label in sorted(spellings, key=_numbers_first):
            own = [(counts[word], " ".join(words.texts[word].split())) for word in spellings[label]]
            if label not in known:
                known[label] = len(levels)
                levels.append((max(own) if by_majority else own[0])[1])
            meanings[spellings[label]] = known[label]
            if others := in_other_case((text for _, text in own), [levels[known[label]]]):
                self.merged += (levels[known[label]], *others)
        self.levels = tuple(levels)
        self.values[words.rows] = meanings[words.codes]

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
            raise self._not_booleans(labels, way_out) or self.stray_word(way_out)
        return self.decoded([TRUTH[label] for label in labels]) if labels else self.values

    def decoded(self, meanings: Sequence[float]) -> Array:
        codes = np.where(np.isnan(self.values), len(meanings), self.values).astype(np.intp)
        return np.asarray(np.append(meanings, np.nan)[codes])

    def first_row(self, has_level: Sequence[bool]) -> int:
        """The first row that has any of the levels for which that is true."""
        return int(np.argmax(self.decoded(has_level) == 1))

    def stray_word(self, way_out: str) -> ProblemError:
        rows = self.cells.words[self.place].rows
        row = int(rows[np.argmax(~np.isnan(self.values[rows]))])
        text, line = self.cells.text_at(row, self.place), self.cells.line_of(row)
        return self.grid.not_a_number(self.column, text, line, way_out)

    def _not_booleans(self, labels: list[str], way_out: str) -> ProblemError | None:
        """The error for a column of yes and no with an odd cell; None if it is one of numbers."""
        codes = self.values[~np.isnan(self.values)].astype(np.intp)
        rows = Counter(labels[code] for code in codes.tolist())
        words = [label for label, _ in rows.most_common() if label in TRUTH and label.isalpha()]
        numbers = [label for label in labels if label not in TRUTH and to_number(label) is not None]
        if sum(rows[label] for label in words) <= sum(rows[label] for label in numbers):
            return None
        usual: list[str] = []
        for word in words:
            usual += [word] * are_booleans([*usual, word])
        row = self.first_row([label not in ("0", "1", *usual) for label in labels])
        return self.error(f" among {listed(usual, 2)}; correct it or {way_out}", row)

    def error(self, complaint: str, row: int) -> ProblemError:
        text = self.cells.text_at(row, self.place)
        found = f"holds {quoted(text)}" if text else "is empty"
        return self.grid.error(f"{self.title} {found}{complaint}", self.cells.line_of(row))


def _numbers_first(level: str) -> tuple[bool, float]:
    number = to_number(code_of(level))
    return number is None, number or 0.0


def _is_rounded(values: Array, codes: list[float], precision: Precision) -> Any:
    """Which values are a code as a float32 holds it, even if they have been widened since."""
    found = np.zeros(len(values), bool)
    for code in codes:
        # Rounding one whole number gives another, which only the column's type tells from a value.
        is_whole = code.is_integer() and abs(code) < 2**53
        narrow = np.float32 if precision is np.float64 and not is_whole else precision
        with np.errstate(over="ignore"):
            rounded = float(narrow(code))
        if rounded != code and rounded and np.isfinite(rounded):
            found |= np.isclose(values, rounded, rtol=1e-14, atol=0)  # A workbook keeps 15 digits.
        if precision is not np.float64 and rounded != code:
            found |= values == float(str(narrow(rounded)))
    return found


def read_all(
    grid: Grid, cells: Cells, used: Sequence[int], roles: Roles, wanted: Iterable[int]
) -> dict[int, Reading]:
    """By place: the `wanted` columns, and any others that are not plain numbers."""
    own, usual = roles.gaps(grid)
    special = {*wanted, *own}
    return {
        place: Reading.of(grid, cells, column, place, own.get(column, usual), roles.min_count > 1)
        for place, column in enumerate(used)
        if usual - MISSING or column in special or place in cells.words
    }


def refuse_missing(readings: Iterable[Reading], choices: str, spared: Sequence[int] = ()) -> None:
    """`spared` are rows that may have gaps."""
    gaps = [(r, np.setdiff1d(np.flatnonzero(np.isnan(r.values)), spared)) for r in readings]
    if gaps := [(reading, rows) for reading, rows in gaps if len(rows)]:
        first, rows = min(gaps, key=lambda gap: gap[1][0])
        counts = (f"{len(rows):,} in {r.title}" for r, rows in gaps)
        counted = f"missing cells: {listed(counts, 40, str)}"
        raise first.error(f"; fill it in, or {choices} ({counted})", int(rows[0]))
