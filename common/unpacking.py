"""The bytes of a user's file, which may be compressed, and far longer than it looks."""

import codecs
import importlib
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from typing import BinaryIO, TextIO

MAX_LINE = 200_000_000
CHUNK = 1 << 20
READ_ERRORS = (OSError, EOFError, zlib.error)

_PACKERS = {b"\x1f\x8b": "gzip", b"BZh[1-9]1AY": "bz2"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class LongLine(Exception):
    def __str__(self) -> str:
        return (
            f"a line is over the limit of {MAX_LINE:,} characters; "
            "check that this is the right file, and that it has line ends"
        )


@contextmanager
def unpacked(file: BufferedReader) -> Iterator[BinaryIO]:
    head = file.peek(8)
    packer = next((name for mark, name in _PACKERS.items() if re.match(mark, head)), "")
    with importlib.import_module(packer).open(file) if packer else file as stream:
        yield stream


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def text_chunks(stream: BinaryIO, spared: int = 0) -> Iterator[bytes]:
    """A text's bytes, which stop at a line that is too long, unless it fits in `spared` bytes."""
    length = 0
    while chunk := stream.read(CHUNK):
        ends = [end for end in (chunk.find(b"\n"), chunk.find(b"\r")) if end >= 0]
        length += min(ends, default=len(chunk))
        if length >= max(MAX_LINE, spared):
            raise LongLine
        if ends:
            length = len(chunk) - 1 - max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
        yield chunk


def text_lines(text: TextIO, together: int = 0) -> Iterator[str]:
    while line := (text.read(together) if together else "") + text.readline(MAX_LINE):
        if len(line) >= MAX_LINE and len(line) - line.rfind("\n", 0, -1) > MAX_LINE:
            raise LongLine
        yield line
