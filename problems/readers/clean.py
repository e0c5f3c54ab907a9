"""NumPy's compiled parser, for delimited files in which every line is a plain row.

Invariant: it gives what the careful reader would give, or else None. It never raises for a cell,
since only the careful reader can say what is wrong.
"""

import csv
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from .cells import Cells, WordList
from .dialect import Dialect, is_total
from .numerals import to_numbers
from .source import Source, batches

_BATCH_CELLS = 100_000


class _NotClean(ValueError):
    pass


def read_clean(source: Source, dialect: Dialect, columns: Sequence[int]) -> Cells | None:
    if dialect.margin or len(dialect.delimiter) > 1 or dialect.delimiter == " ":
        return None
    try:
        start, stop = 0, None
        if source.agents > 1:
            if (rows := sum(1 for _ in _rows(source, dialect))) < source.agents:
                return None
            start, stop = (block := source.block(rows)).start, block.stop
        cells = _parse(source, dialect, columns, islice(_rows(source, dialect), start, stop))
    except (_NotClean, csv.Error):
        return None
    cells.line_of = lambda row: dialect.after + start + row + 1
    return cells


def _rows(source: Source, dialect: Dialect) -> Iterator[str]:
    """Raises _NotClean at a line that is not exactly one row."""
    blanks, line, has_ended = f' \t\n"{dialect.delimiter}', "", False
    for candidate in islice(source.lines(), dialect.after, None):
        if candidate[0] in blanks or candidate[0] <= "#" or candidate[0] > "~" or has_ended:
            if not candidate.strip():
                has_ended = True
                continue
            if has_ended or candidate.strip(blanks).strip()[:1] in ("", "#"):
                raise _NotClean
        if '"' in candidate and candidate.count('"') % 2:
            raise _NotClean
        yield (line := candidate)
    if not line or is_total(next(csv.reader([line], delimiter=dialect.delimiter))):
        raise _NotClean


def _parse(source: Source, dialect: Dialect, columns: Sequence[int], lines: Iterator[str]) -> Cells:
    values, rows, texts = array("d"), 0, set(range(dialect.width)).difference(columns)
    words: dict[int, WordList] = defaultdict(WordList)
    for batch in batches(lines, _BATCH_CELLS // dialect.width):
        try:
            table = _load(batch, dialect, texts)
        except ValueError:
            # Some columns are not all numbers, so those are read as text from now on.
            cells = _load(batch, dialect, set(range(dialect.width)))
            texts |= {j for j in columns if not _is_plain(cells[j], dialect.decimal)}
            try:
                table = _load(batch, dialect, texts)
            except ValueError:
                raise _NotClean from None
        numbers = np.empty((len(columns), len(batch)))
        for place, column in enumerate(columns):
            if column not in texts:
                numbers[place] = table[column]
                continue
            numbers[place] = to_numbers(own := table[column].tolist(), dialect.decimal)
            if gaps := np.flatnonzero(np.isnan(numbers[place])).tolist():
                words[place].extend((rows + gap for gap in gaps), (own[gap] for gap in gaps))
        values.frombytes(numbers.T.tobytes())
        rows += len(batch)
        source.limit(len(values))
    found = {place: each.words() for place, each in words.items()}
    if any('"' in text for each in found.values() for text in each.texts):
        raise _NotClean  # The two parsers differ on a quotation mark that follows a space.
    return Cells(np.frombuffer(values).reshape(rows, -1), found)


def _load(batch: list[str], dialect: Dialect, texts: set[int]) -> list[Any]:
    """Each column, as text or as finite numbers. Raises ValueError."""
    is_all_text, width = len(texts) == dialect.width, dialect.width
    layout: dict[str, Any] = {"delimiter": dialect.delimiter, "quotechar": '"', "comments": None}
    kinds = [("", object if column in texts else float) for column in range(width)]
    try:
        if dialect.decimal == "," and not is_all_text:
            if texts or dialect.delimiter == "," or any("." in line for line in batch):
                raise ValueError
            batch = [line.replace(",", ".") for line in batch]
        table = np.loadtxt(batch, np.dtype(kinds), ndmin=1, **layout)
    except ValueError:
        if is_all_text:
            raise _NotClean from None
        raise
    found = [table[name] for name in table.dtype.names or ()]
    if len(table) != len(batch):
        raise _NotClean
    if not all(np.isfinite(found[column]).all() for column in range(width) if column not in texts):
        raise ValueError
    return found


def _is_plain(cells: Any, decimal: str | None) -> bool:
    try:
        return decimal != "," and bool(np.isfinite(cells.astype(float)).all())
    except ValueError:
        return False
