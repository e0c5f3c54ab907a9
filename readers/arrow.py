"""Reads Parquet and Feather files, with the library of the `formats` extra."""

from collections.abc import Iterable
from typing import Any

from ..common.errors import ProblemError
from ..common.extras import require_extra
from ..common.text import quoted
from .grid.cells import Column
from .grid.frames import Frame
from .source import Source, shown

_PARQUET, _FEATHER, _FIRST_FEATHER = b"PAR1\x15", b"ARROW1\0", b"FEA1\0"


def is_arrow(source: Source) -> bool:
    return source.head.startswith((_PARQUET, _FEATHER, _FIRST_FEATHER))


def read_arrow(source: Source, wanted: Iterable[Column | None]) -> Frame:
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
        block = source.block(table.num_rows)
        return Frame(table, shown(source.path), block, wanted, source.hints.decimal)
    except (ProblemError, MemoryError):
        raise
    except (NotImplementedError, TypeError) as error:
        raise source.error(
            f"a column's type cannot be read ({quoted(str(error))}); turn any column of Int128, "
            "of intervals or of periods into plain numbers or text, and save the file again"
        ) from None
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
