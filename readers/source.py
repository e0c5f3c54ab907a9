"""A user's file: unpacking it, decoding it, and which of its rows are one agent's."""

import codecs
import hashlib
import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TypeVar

import numpy as np

from ..common import unpacking
from ..common.errors import ProblemError
from ..common.text import one_line, quoted
from ..common.unpacking import CHUNK, text_chunks, text_lines
from .signatures import OTHER_FORMATS

MAX_ENTRIES = 2_000_000_000
MAX_EXPANSION = 100
"""No real line that is over the limit is this many times longer than its compressed file."""

_T = TypeVar("_T")


@dataclass(frozen=True)
class Hints:
    """What the problem file says about how text is written. None leaves it to be detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | int | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Source:
    """A file whose rows are shared out among `agents`, as `agent` sees it.

    With `keeps_blank_rows`, a row whose cells are all empty is a row, as predictions must line up.
    """

    path: Path
    hints: Hints = field(default_factory=Hints)
    agent: int = 0
    agents: int = 1
    keeps_blank_rows: bool = False

    def error(self, complaint: str, line: int | None = None) -> ProblemError:
        return ProblemError(f"{shown(self.path)}{f', line {line}' if line else ''}: {complaint}")

    def block(self, rows: int) -> range:
        """This agent's rows, if the file has `rows` of them."""
        if not rows:
            raise self.error("the file holds no rows of data")
        if rows < self.agents:
            raise self.error(
                f"{self.agents} agents cannot share {rows} row{'s' * (rows > 1)}; "
                f"use at most {rows} agent{'s' * (rows > 1)}"
            )
        return range(rows * self.agent // self.agents, rows * (self.agent + 1) // self.agents)

    def own(self, read: Callable[[], Iterator[_T]]) -> Iterator[_T]:
        """This agent's items of `read()`. A shared file is gone through twice, first to count."""
        if self.agents > 1 or next(read(), None) is None:
            block = self.block(sum(1 for _ in read()))
            return islice(read(), block.start, block.stop)
        return read()

    def limit(self, entries: int, line: int | None = None) -> None:
        if entries > MAX_ENTRIES:
            raise self.error(f"{entries:,} entries are over the limit of {MAX_ENTRIES:,}", line)

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """The file's bytes, unpacked if they are compressed."""
        self.require()
        try:
            with self.path.open("rb") as file, unpacking.unpacked(file) as stream:
                yield stream
        except unpacking.LongLine as error:
            raise self.error(str(error)) from None
        except unpacking.READ_ERRORS as error:
            reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise self.error(f"cannot read the file: {reason}") from None

    def require(self) -> None:
        if not os.path.exists(self.path):
            raise self.error("there is no such file")
        if not os.path.isfile(self.path):
            raise self.error("this is a folder, a pipe or a device; name a regular file")

    @cached_property
    def head(self) -> bytes:
        with self.open() as file:
            return file.read(4096)

    @cached_property
    def encoding(self) -> str:
        """A byte-order mark decides, then the user, then what the bytes allow."""
        if stated := unpacking.marked_encoding(self.head) or self.hints.encoding:
            return stated
        for mark, (name, remedy) in OTHER_FORMATS.items():
            if re.match(mark, self.head, re.DOTALL):
                raise self.error(f"this is {name}, which cannot be read; {remedy}")
        if self.head.count(0) > 1 + len(self.head) / 500:
            even, odd = self.head[::2].count(0), self.head[1::2].count(0)
            if abs(even - odd) < len(self.head) / 3:
                raise self.error("this is not a text file, nor any other format that can be read")
            return "utf-16-be" if even > odd else "utf-16-le"
        if self._is_ascii() or not self._bad_line("utf-8") or self._has_some_utf8():
            return "utf-8"
        return "latin-1" if self._bad_line("cp1252") else "cp1252"

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.hints.encoding or self.encoding.startswith("utf"):
            return ()
        return (
            f"{shown(self.path)} is not UTF-8 and was read as Western European ({self.encoding}); "
            "if its names look wrong, set encoding in [cost]",
        )

    def lines(self, together: int = 0) -> Iterator[str]:
        """The file's lines, each ending in a line feed whatever it was saved with.

        With `together`, they come joined into texts of about that many characters.
        """
        try:
            with self.open() as file, io.TextIOWrapper(file, self.encoding) as text:
                yield from text_lines(text, together)
        except UnicodeError:
            raise self.error(
                f"this is not {quoted(self.encoding)} text; correct it, or save the file as UTF-8",
                self._bad_line(self.encoding),
            ) from None

    def batches(self, after: int, characters: int) -> Iterator[tuple[int, list[str]]]:
        """The lines below that one, without their ends, in lists with the number of the first."""
        end = 0
        for text in self.lines(characters):
            lines = text.removesuffix("\n").split("\n")
            skipped = max(after - end, 0)
            if skipped < len(lines):
                yield end + skipped + 1, lines[skipped:]
            end += len(lines)

    def _is_ascii(self) -> bool:
        with self.open() as file:
            return all(map(bytes.isascii, text_chunks(file)))

    def _has_some_utf8(self) -> bool:
        with self.open() as file:
            return not all(chunk.decode(errors="ignore").isascii() for chunk in text_chunks(file))

    def _bad_line(self, encoding: str) -> int | None:
        decoder = codecs.getincrementaldecoder(encoding)()
        line = 1
        with self.open() as file:
            try:
                for chunk in text_chunks(file):
                    line += decoder.decode(chunk).count("\n")
                decoder.decode(b"", final=True)
            except UnicodeDecodeError as error:
                return line + error.object.count(b"\n", 0, error.start)
            except UnicodeError:
                return line
        return None


def shown(path: Path) -> str:
    """A path as a message gives it: from the working directory, if it lies there."""
    here = Path.cwd()
    return one_line(str(path.relative_to(here) if path.is_relative_to(here) else path))


def digest(*parts: object) -> str:
    """A hash of arrays, bytes and anything with a stable `repr`."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hasher.update(repr(part.shape).encode())
            rows = np.atleast_1d(part)
            step = max(CHUNK // max(rows[:1].nbytes, 1), 1)
            for start in range(0, len(rows), step):  # so that a view is never copied whole
                hasher.update(np.ascontiguousarray(rows[start : start + step]).reshape(-1).data)
        else:
            hasher.update(part if isinstance(part, bytes) else repr(part).encode())
    return hasher.hexdigest()[:32]


def file_digest(path: Path) -> str:
    """A hash of a file's unpacked bytes. They may be in any format, even one without lines."""
    source = Source(path)
    with source.open() as file:
        if source.head.startswith((b"\x93NUMPY", b"PK\x03\x04")):
            chunks = iter(lambda: file.read(CHUNK), b"")
            return digest(*map(digest, chunks))
        return digest(*map(digest, text_chunks(file, MAX_EXPANSION * path.stat().st_size)))


def locate(folder: Path, name: str) -> Path:
    """The file that a problem file in `folder` calls `name`."""
    return folder / os.path.expanduser(name)
