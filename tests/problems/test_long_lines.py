"""A small compressed file may expand to one endless line. Every reader stops at the limit."""

import bz2
import gzip
import io

import numpy as np
import pytest

from wolfepack.common import unpacking
from wolfepack.common.errors import ProblemError
from wolfepack.optim.sets.polytope.polytope import Polytope
from wolfepack.problems.config.file import load_problem
from wolfepack.ratings.reading import Fields, read_ratings
from wolfepack.readers.formats import read_array, read_table
from wolfepack.readers.grid.roles import Roles
from wolfepack.readers.source import Hints, Source, file_digest

LIMIT, LENGTH = 10_000, 2_000_000
READERS = {
    "table": lambda path: read_table(Source(path), Roles()),
    "table of a stated encoding": lambda path: read_table(Source(path, Hints("cp1251")), Roles()),
    "array": lambda path: read_array(Source(path), Roles()),
    "ratings": lambda path: read_ratings(Source(path), Fields()),
    "mps": Polytope.from_mps,
    "problem file": load_problem,
    "digest": file_digest,
}


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_LINE", LIMIT)
    monkeypatch.setattr(unpacking, "CHUNK", 1000)


@pytest.fixture(
    scope="module", params=[(gzip, gzip.GzipFile), (bz2, bz2.BZ2File)], ids=["gz", "bz2"]
)
def packing(request):
    """The class that unpacks a format, and a long line in it, after each of two starts."""
    module, unpacker = request.param
    line = module.compress(b"7" * LENGTH)
    return unpacker, [module.compress(start) + line for start in (b"a,b,c\n", b"\xe2ge,b,c\n")]


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_reading_stops_soon_after_the_limit(tmp_path, monkeypatch, packing, read):
    (unpacker, contents), counts = packing, []

    def counted(method):
        def call(*arguments):
            counts.append(len(chunk := method(*arguments)))
            return chunk

        return call

    for name in ("read", "read1"):
        monkeypatch.setattr(unpacker, name, counted(getattr(unpacker, name)))
    for content in contents:
        counts.clear()
        (tmp_path / "big").write_bytes(content)
        with pytest.raises(ProblemError, match="big: a line is over the limit of 10,000"):
            read(tmp_path / "big")
        assert LIMIT <= sum(counts) < LENGTH / 5


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
def test_the_limit_is_on_each_line_and_not_on_their_sum(tmp_path, end):
    (tmp_path / "wide").write_bytes((("7" * (LIMIT - 2) + end) * 5).encode())
    assert [len(line) for line in Source(tmp_path / "wide").lines()] == [LIMIT - 1] * 5


def test_a_users_own_data_need_not_have_lines(tmp_path):
    zeros = io.BytesIO()
    np.save(zeros, np.zeros(10 * LIMIT))
    for content in (zeros.getvalue(), str(list(range(LIMIT))).encode()):
        (tmp_path / "plain").write_bytes(content)
        (tmp_path / "packed").write_bytes(gzip.compress(content))
        assert file_digest(tmp_path / "packed") == file_digest(tmp_path / "plain")
