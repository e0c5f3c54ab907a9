"""NumPy's compiled parser, for delimited files in which every line is a plain row.

Invariant: it gives what the careful reader would give, or else None. It never raises for a cell,
since only the careful reader can say what is wrong.
"""

import csv
import re
from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from ...common.arrays import Array
from ..grid.cells import Cells, WordList
from ..grid.numerals import to_numbers
from ..source import Source
from .dialect import Dialect

_BATCH_CHARACTERS = 500_000


class _NotClean(ValueError):
    pass


def read_clean(
    source: Source, dialect: Dialect, columns: Sequence[int], ids: Sequence[int]
) -> Cells | None:
    if dialect.margin or len(dialect.delimiter) > 1 or dialect.delimiter == " ":
        return None
    try:
        start, batches = 0, _batches(source, dialect)
        if source.agents > 1:
            if (rows := sum(map(len, batches))) < source.agents:
                return None
            start = (block := source.block(rows)).start
            batches = _within(block, _batches(source, dialect))
        cells = _parse(source, dialect, columns, ids, batches)
    except (_NotClean, csv.Error):
        return None
    cells.line_of = lambda row: dialect.after + start + row + 1
    return cells


def _batches(source: Source, dialect: Dialect) -> Iterator[list[str]]:
    """The rows. Raises _NotClean at a line that is not exactly one, but for blanks at the end."""
    # What starts a comment, or fills a line that holds no cell.
    no_row = re.compile(rf'\n(?:[^\S\n]|["{re.escape(dialect.delimiter)}])*+(?:[#\n]|\Z)')
    last, has_ended = "", False
    for _, lines in source.batches(dialect.after, _BATCH_CHARACTERS):
        had_ended = has_ended
        while lines and not lines[-1].strip() and not source.keeps_blank_rows:
            lines.pop()
            has_ended = True
        if not lines:
            continue
        text = "\n".join(["", *lines])
        if had_ended or no_row.search(text):
            raise _NotClean
        if '"' in text and any(line.count('"') % 2 for line in lines):
            raise _NotClean
        last = lines[-1]
        yield lines
    if not last or dialect.is_total(next(csv.reader([last], delimiter=dialect.delimiter))):
        raise _NotClean


def _within(block: range, batches: Iterator[list[str]]) -> Iterator[list[str]]:
    row = 0
    for batch in batches:
        if own := batch[max(block.start - row, 0) : block.stop - row]:
            yield own
        if (row := row + len(batch)) >= block.stop:
            return


def _parse(
    source: Source,
    dialect: Dialect,
    columns: Sequence[int],
    ids: Sequence[int],
    batches: Iterator[list[str]],
) -> Cells:
    values = array("d")
    rows = 0
    texts = {*ids, *set(range(dialect.width)).difference(columns)}
    words: dict[int, WordList] = defaultdict(WordList)
    for batch in batches:
        if not (loaded := _load(batch, dialect, texts)):
            if not (loaded := _load(batch, dialect, range(dialect.width))):
                raise _NotClean
            # Those that are not all plain numbers are read as text from now on.
            texts |= {j for j in columns if not _is_plain(loaded[1][j], dialect.decimal)}
        table, spellings = loaded
        for place, column in enumerate(ids, len(columns)):
            codes = table[:, column].astype(np.intp)
            words[place].extend_coded(rows + np.arange(len(batch)), codes, spellings[column])
        numbers = table.take(columns, axis=1)
        for place, column in enumerate(columns):
            if own := spellings.get(column):
                codes = table[:, column].astype(np.intp)
                numbers[:, place] = to_numbers(own, dialect.decimal)[codes]
                if len(gaps := np.flatnonzero(np.isnan(numbers[:, place]))):
                    words[place].extend_coded(rows + gaps, codes[gaps], own)
        values.frombytes(numbers.ravel().view(np.uint8).data)
        rows += len(batch)
        source.limit(len(values))
    found = {place: each.words() for place, each in words.items()}
    if any('"' in text for each in found.values() for text in each.texts):
        raise _NotClean  # The two parsers differ on a quotation mark that follows a space.
    return Cells(np.frombuffer(values).reshape(rows, -1), found)


def _load(
    batch: list[str], dialect: Dialect, texts: Collection[int]
) -> tuple[Array, dict[int, list[str]]] | None:
    """Finite numbers, which in the columns of `texts` are indices into their lists of spellings."""
    if dialect.decimal == "," and len(texts) < dialect.width:
        if texts or dialect.delimiter == "," or any("." in line for line in batch):
            return None
        batch = [line.replace(",", ".") for line in batch]
    known: dict[int, dict[str, int]] = {j: defaultdict(count().__next__) for j in texts}
    converters: Any = {column: codes.__getitem__ for column, codes in known.items()}
    layout: dict[str, Any] = {"delimiter": dialect.delimiter, "quotechar": '"', "comments": None}
    try:
        table = np.loadtxt(batch, converters=converters, encoding=None, ndmin=2, **layout)
    except ValueError:
        return None
    is_whole = table.shape == (len(batch), dialect.width) and np.isfinite(table).all()
    return (table, {column: list(codes) for column, codes in known.items()}) if is_whole else None


def _is_plain(cells: list[str], decimal: str | None) -> bool:
    try:
        return decimal != "," and bool(np.isfinite(np.array(cells, float)).all())
    except ValueError:
        return False
