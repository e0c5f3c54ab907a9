"""Reads a delimited file cell by cell. `clean.py` takes those that need no second look."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from ...common.text import quoted
from ..grid.cells import Cells, Column, Grid, WordList
from ..grid.numerals import to_numbers
from ..source import Source
from .clean import read_clean
from .dialect import Record, detect, is_comment, is_total, records

_BATCH_CELLS = 20_000


class Sheet(Grid):
    """A delimited file, whose header should have the `wanted` columns."""

    def __init__(self, source: Source, wanted: Iterable[Column | None] = ()) -> None:
        dialect = detect(source, [name for name in wanted if isinstance(name, str)])
        super().__init__(source.error, dialect.width, dialect.names, dialect.after or None)
        self.source, self.dialect, self.warnings = source, dialect, source.warnings

    def cells(self, columns: Sequence[int], ids: Sequence[int] = ()) -> Cells:
        clean = read_clean(self.source, self.dialect, columns, ids)
        return clean or self._careful_cells(columns, ids)

    def _careful_cells(self, columns: Sequence[int], ids: Sequence[int]) -> Cells:
        values, lines = array("d"), array("q")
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
        start, stop = self.dialect.margin, self.dialect.margin + self.width
        if len(row) < stop or "".join(row[:start] + row[stop:]).strip():
            raise self.source.error(
                f"the row that starts {quoted(row[0])} has {len(row)} cell{'s' * (len(row) > 1)}, "
                f"but {f'the header on line {self.dialect.after}' if self.names else 'the table'} "
                f"has {stop}; correct or remove it",
                line,
            )
        return row[start:stop]
