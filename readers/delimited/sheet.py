"""Reads a delimited file cell by cell. `clean.py` takes those that need no second look."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ...common.text import quoted
from ..grid.cells import Cells, Column, Grid, WordList
from ..grid.numerals import to_numbers
from ..source import Source
from .clean import read_clean
from .dialect import Record, decimal_mark, detect, records

_BATCH_CELLS = 20_000


class Sheet(Grid):
    """A delimited file, whose header should have the `wanted` columns."""

    def __init__(self, source: Source, wanted: Iterable[Column | None] = ()) -> None:
        dialect = detect(source, [name for name in wanted if isinstance(name, str)])
        super().__init__(source.error, dialect.width, dialect.names, dialect.after or None)
        self.source, self.dialect, self.warnings = source, dialect, source.warnings
        for line, row in () if self.names else records(source, source.lines(), dialect.delimiter):
            if line > dialect.after:
                break
            if len(row) > 1 and dialect.is_full(row) and any(map(str.strip, row)):
                self._note("this line was skipped as a title or a comment", line)

    def sample(self, column: int) -> Sequence[str]:
        return [cells[column] for _, cells in self.dialect.sample if column < len(cells)]

    def cells(self, columns: Sequence[int], ids: Sequence[int] = ()) -> Cells:
        return self._cells(columns, ids, decimal_mark(self.source, self.dialect, columns, ids))

    def _cells(self, columns: Sequence[int], ids: Sequence[int], decimal: str | None) -> Cells:
        self.dialect = replace(self.dialect, decimal=decimal, ids=ids)
        clean = read_clean(self.source, self.dialect, columns, ids)
        return clean or self._careful_cells(columns, ids)

    def _careful_cells(self, columns: Sequence[int], ids: Sequence[int]) -> Cells:
        values, lines, blank = array("d"), array("q"), array("q")
        words: dict[int, WordList] = defaultdict(WordList)
        own = self.source.own(self._rows)
        while batch := list(islice(own, max(_BATCH_CELLS // self.width, 1))):
            for place, column in enumerate(ids, len(columns)):
                every = range(len(lines), len(lines) + len(batch))
                words[place].extend(every, [row[column] for _, row in batch])
            cells = [row[column] for _, row in batch for column in columns]
            numbers = to_numbers(cells, self.dialect.decimal).reshape(len(batch), -1)
            gaps = np.isnan(numbers)
            for place in np.flatnonzero(gaps.any(axis=0)).tolist():
                rows = np.flatnonzero(gaps[:, place]).tolist()
                texts = (batch[row][1][columns[place]] for row in rows)
                words[place].extend((len(lines) + row for row in rows), texts)
            values.frombytes(numbers.tobytes())
            blank.extend(i for i, (_, row) in enumerate(batch, len(lines)) if not any(row))
            lines.extend(line for line, _ in batch)
            self.source.limit(len(values))
        found = {place: each.words() for place, each in words.items()}
        return Cells(np.frombuffer(values).reshape(len(lines), -1), found, lines.__getitem__, blank)

    def _rows(self) -> Iterator[Record]:
        source, dialect = self.source, self.dialect
        length = dialect.margin + self.width
        last: Record = 0, [""]
        empty = 0  # an empty line since the last row
        for line, row in records(source, source.lines(), dialect.delimiter):
            if line <= dialect.after:
                continue
            if not any(map(str.strip, row)):
                if not source.keeps_blank_rows:
                    continue
                if len(row) > 1 or length == 1:
                    if row != [""] and length == 1:
                        self._note("this line is empty, so it is a row with no value", line)
                    yield line, [""] * self.width
                elif last[0]:
                    empty = empty or line
            elif dialect.is_comment(row):
                if len(row) > 1 and dialect.is_full(row):
                    self._note("this line starts with #, so it was skipped as a comment", line)
            else:
                if row[0].startswith("# "):
                    self._note("this line starts with #, but fits the table, so it is a row", line)
                if empty:
                    self._note("this line has no cells, so it is no row", empty)
                    empty = 0
                last = line, row if len(row) == self.width == length else self._trimmed(line, row)
                yield last
        if dialect.is_total(last[1]):
            raise source.error(
                f"{quoted(last[1][0])} looks like a row of totals; remove it", last[0]
            )

    def _note(self, remark: str, line: int) -> None:
        """Warn once of each kind of line that may or may not have been meant as a row."""
        if not any(remark in warning for warning in self.warnings):
            self.warnings += (str(self.error(f"{remark}; the same goes for any like it", line)),)

    def _trimmed(self, line: int, row: list[str]) -> list[str]:
        start, stop = self.dialect.margin, self.dialect.margin + self.width
        if len(row) < stop or "".join(row[:start] + row[stop:]).strip():
            raise self.source.error(
                f"the row that starts {quoted(row[0])} has {len(row)} cell{'s' * (len(row) > 1)}, "
                f"but {f'the header on line {self.dialect.after}' if self.names else 'the table'} "
                f"has {stop}; correct or remove it",
                line,
            )
        return row[start:stop]
