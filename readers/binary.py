"""Parquet, Feather and spreadsheets, through the libraries of the `formats` extra."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..common.errors import ProblemError
from ..common.extras import require_extra
from ..common.text import folded, listed, quoted, suggest
from ..common.unpacking import text_lines
from .grid.frames import Frame, text_of
from .grid.numerals import to_number
from .source import Source, shown

_PARQUET, _FEATHER, _FIRST_FEATHER = b"PAR1\x15", b"ARROW1\0", b"FEA1\0"
_WORKBOOK = (
    rb"\xd0\xcf\x11\xe0"
    rb"|PK\x03\x04.*(xl/|\[Content_Types\]\.xml|_rels/|docProps/|opendocument\.spreadsheet)"
)


@dataclass(frozen=True)
class Transcript(Source):
    """A file's table as the text of a CSV file, so that it is read as one."""

    text: str = ""
    notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.notes

    def error(self, complaint: str, line: int | None = None) -> ProblemError:
        return super().error(complaint + "".join(f" ({note})" for note in self.notes), line)

    def lines(self, together: int = 0) -> Iterator[str]:
        return text_lines(io.StringIO(self.text), together)


def is_arrow(source: Source) -> bool:
    return source.head.startswith((_PARQUET, _FEATHER, _FIRST_FEATHER))


def read_arrow(source: Source) -> Frame:
    require_extra("formats", f"reading {shown(source.path)}", "pyarrow")
    from pyarrow import BufferReader, feather, parquet

    try:
        source.limit(_stated_entries(source))
        with source.open() as file:
            content = BufferReader(file.read())
        is_parquet = source.head.startswith(_PARQUET)
        table = parquet.ParquetFile(content).read() if is_parquet else feather.read_table(content)
        source.limit(table.num_rows * _width(table.schema.types))
        table.validate(full=True)  # Arrow trusts a file's offsets, and a wrong one would crash it.
        # An index that pandas saved is no column of the frame that the user had.
        index = (table.schema.pandas_metadata or {}).get("index_columns", ())
        names = (name for name in index if isinstance(name, str))
        table = table.drop_columns([name for name in names if name.startswith("__index_level")])
        return Frame(table, shown(source.path), source.block(table.num_rows))
    except (ProblemError, MemoryError):
        raise
    except Exception as error:  # Arrow has many ways to say so.
        raise source.error(f"this file is damaged ({quoted(str(error))}); save it again") from None


def _stated_entries(source: Source) -> int:
    """What the file's headers say that it holds. No column is kept in memory to find that out."""
    from pyarrow import parquet

    with source.open() as file:
        if source.head.startswith(_PARQUET):
            metadata = parquet.read_metadata(file)
            return int(metadata.num_rows * metadata.num_columns)
        if source.head.startswith(_FEATHER):
            from pyarrow.dataset import IpcFileFormat

            batches = IpcFileFormat().make_fragment(file)
            return int(batches.count_rows() * _width(batches.physical_schema.types))
    return 0  # The first version of Feather packs nothing, so it is no larger than its bytes.


def _width(types: Iterable[Any]) -> int:
    """The number of columns, counting those inside nested ones as Parquet does."""
    return sum(_width(kind.field(i).type for i in range(kind.num_fields)) or 1 for kind in types)


def as_text(source: Source) -> Source:
    """The source itself, unless it is in one of these formats."""
    if is_arrow(source):
        frame = read_arrow(source)
        rows = [frame.names, *zip(*map(frame.texts, range(frame.width)), strict=True)]
        return _transcript(replace(source, hints=replace(source.hints, header=1)), rows, ())
    return _read_workbook(source) if re.match(_WORKBOOK, source.head, re.DOTALL) else source


def _read_workbook(source: Source) -> Source:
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
    rows = sheets[chosen[0]].to_python(skip_empty_area=False)
    return _transcript(source, rows, (note,) * (len(chosen) > 1))


def _transcript(source: Source, rows: Iterable[Sequence[object]], notes: tuple[str, ...]) -> Source:
    text = io.StringIO()
    cells = ([_as_cell(cell, source.hints.decimal) for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    hints = replace(source.hints, delimiter=",", decimal=".")
    return Transcript(source.path, hints, source.agent, source.agents, text.getvalue(), notes)


def _as_cell(cell: object, decimal: str | None) -> str:
    """On one line, so that errors give the row's number, and with a decimal point."""
    if isinstance(cell, str) and decimal == "," and (number := to_number(cell, ",")) is not None:
        return text_of(number) if "," in cell or "." in cell else cell
    return " ".join(text_of(cell).splitlines())
