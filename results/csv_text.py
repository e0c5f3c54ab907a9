"""CSV text that a spreadsheet can open safely."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence

CELLS_AT_ONCE = 4096


def csv_of(
    header: Sequence[object], rows: Iterable[Sequence[object]], end: str = "\r\n"
) -> Iterator[str]:
    """The text in pieces, each quick to make, so that a server can turn to other work between."""
    # Below the header, only a row's first cell can be text.
    lines = itertools.chain([map(_inert, header)], ((_inert(row[0]), *row[1:]) for row in rows))
    while batch := list(itertools.islice(lines, 1 + CELLS_AT_ONCE // len(header))):
        text = io.StringIO()
        csv.writer(text, lineterminator=end).writerows(batch)
        yield text.getvalue()


def _inert(cell: object) -> object:
    """Spreadsheets run text that looks like a formula, unless an apostrophe comes first."""
    is_risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_risky else cell
