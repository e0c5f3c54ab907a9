"""Arrow files and workbooks that are too large, or damaged so as to crash their library."""

import gzip
import io

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from wolfepack import ProblemError
from wolfepack.readers import source
from wolfepack.readers.formats import open_grid

ROWS = 1000
TABLE = pa.table({"a": np.arange(ROWS), "pair": [{"b": 1, "c": 2}] * ROWS, "y": np.ones(ROWS)})


def opened(folder, content):
    (folder / "rows").write_bytes(content)
    return open_grid(source.Source(folder / "rows"))


def written(write, *arguments, **options):
    write(*arguments, file := io.BytesIO(), **options)
    return file.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("compression", ["parquet", "uncompressed", "lz4", "zstd"])
def test_the_size_is_checked_before_the_rows_are_read(compression, pack, tmp_path, monkeypatch):
    if compression == "parquet":
        content = written(parquet.write_table, TABLE, row_group_size=300)
    else:
        content = written(feather.write_feather, TABLE, compression=compression, chunksize=300)
    monkeypatch.setattr(source, "MAX_ENTRIES", 4 * ROWS)
    assert opened(tmp_path, pack(content)).cells([0]).numbers.sum() == ROWS * (ROWS - 1) / 2
    monkeypatch.setattr(source, "MAX_ENTRIES", 4 * ROWS - 1)
    monkeypatch.setattr(pa, "BufferReader", lambda _: pytest.fail("it was read"))
    with pytest.raises(ProblemError, match="4,000 entries are over the limit of 3,999"):
        opened(tmp_path, pack(content))


@pytest.mark.filterwarnings("ignore:Feather V1")
def test_the_first_version_of_feather_has_the_limit_too(tmp_path, monkeypatch):
    content = written(feather.write_feather, TABLE.drop_columns("pair"), version=1)
    assert opened(tmp_path, content).rows == ROWS
    monkeypatch.setattr(source, "MAX_ENTRIES", 2 * ROWS - 1)
    with pytest.raises(ProblemError, match="2,000 entries are over the limit"):
        opened(tmp_path, content)


def test_text_that_lies_outside_the_file_is_damage(tmp_path):
    table = pa.table({"ward": ["north", "south", "east"]})
    content = written(feather.write_feather, table, compression="uncompressed")
    sound, wrong = (np.array([0, 5, end, 14], "<i4").tobytes() for end in (10, 2**30))
    with pytest.raises(ProblemError, match="this file is damaged"):
        opened(tmp_path, content.replace(sound, wrong))


def test_a_stray_cell_in_the_far_corner_of_a_sheet_does_not_abort_the_process(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    with pytest.raises(ProblemError, match="limit"):
        opened(tmp_path, written(book.save))
