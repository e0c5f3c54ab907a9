"""Reads a sheet of an Excel or OpenDocument workbook, with the library of the `formats` extra."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..common.errors import ProblemError
from ..common.extras import require_extra
from ..common.text import folded, listed, quoted, suggest
from ..common.unpacking import text_lines
from . import xlsx
from .delimited.dialect import decimal_mark
from .delimited.sheet import Sheet
from .grid.cells import Cells, Column
from .grid.dtypes import text_of
from .grid.numerals import to_number
from .source import Source, shown

_WORKBOOK = (
    rb"\xd0\xcf\x11\xe0"
    rb"|PK\x03\x04.*(xl/|\[Content_Types\]\.xml|_rels/|docProps/|opendocument\.spreadsheet)"
)


@dataclass(frozen=True)
class Transcript(Source):
    """A sheet as the text of a CSV file, so that it is read as one."""

    text: str = ""
    notes: tuple[str, ...] = ()
    hides_errors: bool = False  # whether an empty cell may have been one, such as #DIV/0!

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.notes

    def error(self, complaint: str, line: int | None = None) -> ProblemError:
        return super().error(complaint + "".join(f" ({note})" for note in self.notes), line)

    def lines(self, together: int = 0) -> Iterator[str]:
        return text_lines(io.StringIO(self.text), together)


class Worksheet(Sheet):
    """Numbers that were typed as text need a decimal mark, and only other such text proves it."""

    def __init__(
        self, source: Transcript, rows: list[list[object]], wanted: Iterable[Column | None]
    ) -> None:
        self.book, self.rows = source, rows
        super().__init__(self._transcript(), wanted)

    def cells(self, columns: Sequence[int], ids: Sequence[int] = ()) -> Cells:
        after, margin = self.dialect.after, self.dialect.margin
        texts = [
            (line, [cell if isinstance(cell, str) else "" for cell in row[margin:]])
            for line, row in enumerate(self.rows[after:], after + 1)
        ]
        if decimal_mark(self.book, replace(self.dialect, sample=texts), columns, ids) == ",":
            self.source = self._transcript({margin + j for j in columns if j not in ids})
        return self._cells(columns, ids, ".")

    def _transcript(self, with_commas: Collection[int] = ()) -> Transcript:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [_as_cell(cell, j in with_commas) for j, cell in enumerate(row)] for row in self.rows
        )
        return replace(self.book, text=text.getvalue())


def is_workbook(source: Source) -> bool:
    return bool(re.match(_WORKBOOK, source.head, re.DOTALL))


def read_workbook(source: Source, columns: Iterable[Column | None]) -> Sheet:
    require_extra("formats", f"reading {shown(source.path)}", "python_calamine")
    from python_calamine import CalamineWorkbook

    with source.open() as file:
        content = io.BytesIO(file.read())
    try:
        book = CalamineWorkbook.from_filelike(content)
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except BaseException as error:  # A panic in Rust is no `Exception`.
        if isinstance(error, KeyboardInterrupt):
            raise
        reason = quoted(str(error))
        raise source.error(f"this workbook cannot be read ({reason}); save it as CSV") from None
    filled = [name for name, sheet in sheets.items() if sheet.height]
    wanted = source.hints.sheet
    chosen = [name for name in filled if wanted is None or folded(name) == folded(wanted)]
    if not chosen:
        missing = f"no sheet {quoted(wanted)}; {suggest(wanted, filled)}" if wanted else "no cell"
        raise source.error(f"the workbook has {missing}")
    sheets_of = f"{shown(source.path)} has the sheets {listed(filled)}"
    note = f"{sheets_of}; the first was read, and sheet in [cost] names another"
    source.limit(sheets[chosen[0]].total_height * sheets[chosen[0]].total_width)
    rows: list[list[Any]] = sheets[chosen[0]].to_python(skip_empty_area=False)
    rows = _restored(source, rows, xml := xlsx.sheet_xml(content, chosen[0]))
    fields = source.agent, source.agents, source.keeps_blank_rows
    hints, notes = replace(source.hints, delimiter=","), (note,) * (len(chosen) > 1)
    transcript = Transcript(source.path, hints, *fields, notes=notes, hides_errors=not xml)
    return Worksheet(transcript, rows, columns)


def _restored(source: Source, rows: list[list[Any]], xml: bytes) -> list[list[Any]]:
    """The rows with what only the sheet's XML shows."""
    cells = list(xlsx.cells_without_value(xml))
    last = xlsx.last_blank_row(xml) if source.keeps_blank_rows else 0
    height = max([len(rows), last, *(row + 1 for row, _, _ in cells)])
    width = max([len(rows[0]), *(column + 1 for _, column, _ in cells)])
    source.limit(height * width)
    rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
    for row, column, text in cells:
        rows[row][column] = text
    return rows


def _as_cell(cell: object, has_comma: bool) -> str:
    """On one line, so that errors give the row's number, and with a decimal point."""
    if has_comma and isinstance(cell, str) and (number := to_number(cell, ",")) is not None:
        return text_of(number)
    return " ".join(text_of(cell).splitlines())
