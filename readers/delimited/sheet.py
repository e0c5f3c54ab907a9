"""Reads a delimited file cell by cell. `clean.py` takes those that need no second look."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.text import quoted
from ..grid.cells import Cells, WordList
from ..grid.numerals import first_gap, to_numbers
from ..grid.roles import Column, not_a_number
from ..source import Source, batches
from .clean import read_clean
from .dialect import Record, detect, is_comment, is_total, records

_BATCH_CELLS = 20_000


class Sheet:
    """A delimited file, whose header should have the `wanted` columns."""

    def __init__(self, source: Source, wanted: Iterable[Column | None] = ()) -> None:
        self.source = source
        self.dialect = dialect = detect(source, [name for name in wanted if isinstance(name, str)])
        self.names, self.width, self.decimal = dialect.names, dialect.width, dialect.decimal
        self.header_line = dialect.after or None
        self.warnings = source.warnings

    def error(self, complaint: str, line: int | None = None) -> ProblemError:
        return self.source.error(complaint, line)

    def cells(self, columns: Sequence[int]) -> Cells:
        return read_clean(self.source, self.dialect, columns) or self._careful_cells(columns)

    def batches(self) -> Iterator[list[Record]]:
        """This agent's rows, a few at a time, each with exactly `width` cells."""
        return batches(self.source.own(self._rows), _BATCH_CELLS // self.width)

    def numbers(self, batch: list[Record], columns: Sequence[int], way_out: str) -> Array:
        numbers = to_numbers([row[column] for _, row in batch for column in columns], self.decimal)
        if (gap := first_gap(numbers)) is not None:
            line, row = batch[gap // len(columns)]
            column = columns[gap % len(columns)]
            raise not_a_number(self, column, row[column].strip(), line, way_out)
        return numbers

    def _careful_cells(self, columns: Sequence[int]) -> Cells:
        values, lines = array("d"), array("q")
        words: dict[int, WordList] = defaultdict(WordList)
        for batch in self.batches():
            cells = [row[column] for _, row in batch for column in columns]
            numbers = to_numbers(cells, self.decimal).reshape(len(batch), -1)
            gaps = np.isnan(numbers)
            for place in np.flatnonzero(gaps.any(axis=0)).tolist():
                rows = np.flatnonzero(gaps[:, place]).tolist()
                texts = (batch[row][1][columns[place]] for row in rows)
                words[place].extend((len(lines) + row for row in rows), texts)
            values.frombytes(numbers.tobytes())
            lines.extend(line for line, _ in batch)
            self.source.limit(len(values))
        found = {place: each.words() for place, each in words.items()}
        return Cells(np.frombuffer(values).reshape(len(lines), -1), found, lines.__getitem__)

    def _rows(self) -> Iterator[Record]:
        after, margin, width = self.dialect.after, self.dialect.margin, self.width
        delimiter, line, row = self.dialect.delimiter, 0, [""]
        for line, row in records(self.source, self.source.lines(), delimiter):
            if line <= after or is_comment(row, delimiter):
                continue
            if margin or len(row) != width:
                row = self._trimmed(line, row)
            yield line, row
        if is_total(row):
            raise self.source.error(f"{quoted(row[0])} looks like a row of totals; remove it", line)

    def _trimmed(self, line: int, row: list[str]) -> list[str]:
        start = self.dialect.margin
        stop = self.dialect.margin + self.width
        if len(row) < stop or "".join(row[:start] + row[stop:]).strip():
            raise self.source.error(
                f"the row that starts {quoted(row[0])} has {len(row)} cell{'s' * (len(row) > 1)}, "
                f"but {f'the header on line {self.dialect.after}' if self.names else 'the table'} "
                f"has {stop}; correct or remove it",
                line,
            )
        return row[start:stop]
