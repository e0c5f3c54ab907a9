"""Reads a sheet of an Excel or OpenDocument workbook, with the library of the `formats` extra."""

import csv
import io
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

from ..common.errors import ProblemError
from ..common.extras import require_extra
from ..common.text import folded, listed, quoted, suggest
from ..common.unpacking import text_lines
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
_PLAIN_ROW = re.compile(rb'<row r="(\d{1,7})"(?: ?/>|>(?:<c r="\w+" t="\w+" ?(?:/>|></c>))*</row>)')


@dataclass(frozen=True)
class Transcript(Source):
    """A sheet as the text of a CSV file, so that it is read as one."""

    text: str = ""
    notes: tuple[str, ...] = ()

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
    if source.keeps_blank_rows:
        height = _written_height(content, chosen[0])
        source.limit(height * len(rows[0]))
        rows += [[""] * len(rows[0])] * (height - len(rows))
    fields = source.agent, source.agents, source.keeps_blank_rows
    hints, notes = replace(source.hints, delimiter=","), (note,) * (len(chosen) > 1)
    return Worksheet(Transcript(source.path, hints, *fields, notes=notes), rows, columns)


def _written_height(content: io.BytesIO, name: str) -> int:
    """The last row that a program wrote into an xlsx sheet, or 0 if that is unknown.

    Calamine leaves out blank rows at the end. Those that are there for their style do not count.
    """
    problems = zipfile.BadZipFile, ElementTree.ParseError, KeyError
    with suppress(*problems), zipfile.ZipFile(content) as book:
        links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
        targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        for sheet in ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            if sheet.get("name") == name:
                link = "".join(value for key, value in sheet.items() if key.endswith("}id"))
                text = book.read("xl/" + targets[link].removeprefix("/xl/"))
                return max(map(int, _PLAIN_ROW.findall(text)), default=0)
    return 0


def _as_cell(cell: object, has_comma: bool) -> str:
    """On one line, so that errors give the row's number, and with a decimal point."""
    if has_comma and isinstance(cell, str) and (number := to_number(cell, ",")) is not None:
        return text_of(number)
    return " ".join(text_of(cell).splitlines())
