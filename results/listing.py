"""The small tables in which a terminal and a notebook show a result."""

from collections.abc import Sequence
from html import escape
from typing import TypeAlias

from ..common.arrays import LowRank
from ..common.text import printable
from .exports import Labelled
from .ledger import COLUMNS, Ledger

MOST_ROWS = 8
LONGEST_NAME = 40

Rows: TypeAlias = Sequence[Sequence[str]]
Section: TypeAlias = tuple[str, Rows]  # a heading, and the table under it


def largest_entries(x: Labelled, noun: str) -> Section:
    largest, size = x.largest(MOST_ROWS), x.x.size
    heading = f"largest {len(largest)} of {size:,} {noun}"
    if len(largest) == size:
        heading = "x"
    elif len(largest) < MOST_ROWS:
        heading = f"{heading} (the rest are zero)" if largest else "x is zero"
    return heading, [(shortened(name), f"{value: .6g}") for name, value in largest]


def spectrum(x: LowRank) -> Section:
    values, (rows, columns) = x.singular_values(), x.shape
    heading = f"x is {rows:,} × {columns:,}, held as factors of rank {len(values)}"
    named = [(f"singular value {k}", f"{v:.6g}") for k, v in enumerate(values[:MOST_ROWS], 1)]
    return heading, named


def dearest_resources(ledger: Ledger) -> Section:
    """All in their order if they are few. A binding lower limit is dear too, at a price below 0."""
    heading, rows = "resources", ledger.rows()
    if len(rows) > MOST_ROWS:
        heading = f"dearest {MOST_ROWS} of {len(rows):,} resources"
        rows = sorted(rows, key=lambda row: -abs(row[-1]))[:MOST_ROWS]
    cells = (
        (shortened(name), *("none" if value is None else f"{value:z.6g}" for value in values))
        for name, *values in rows
    )
    return heading, [COLUMNS, *cells]


def shortened(name: str, longest: int = LONGEST_NAME) -> str:
    line = printable(name.replace("\n", " "))
    return line if len(line) <= longest else f"{line[: longest - 3]}..."


def text_table(rows: Rows, indent: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [" " * indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def html_table(rows: Rows) -> str:
    cell = '<td style="text-align: left">{}</td>'
    lines = ("".join(cell.format(escape(text)) for text in row) for row in rows)
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
