"""The lines of an MPS file, and the fields and numbers on one."""

import math
import re
from pathlib import Path

from .....common.errors import ProblemError
from .....common.text import quoted
from .....common.unpacking import READ_ERRORS, LongLine, marked_encoding, text_chunks, unpacked

INFINITE = 1e20
"""By the format's custom, a bound or a right-hand side of this size stands for infinity."""

_NUMBER = re.compile(r"[+-]?(?:(\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|inf|infinity)", re.I | re.A)
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{14}) (.{8})  (\S*| +\S+)(?: +[$*].*| *| {10,}\S+ *)")


class Fault(Exception):
    """What is wrong with a line, and what to do."""

    line = 0  # its number, or 0 if the fault is the whole file's


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file, unpacked(file) as stream:
            content = b"".join(text_chunks(stream))
    except (*READ_ERRORS, LongLine) as error:
        reason = getattr(error, "strerror", None) or error
        raise ProblemError(f"cannot read {path}: {reason}") from None
    try:
        return content.decode(marked_encoding(content) or _unmarked_encoding(content))
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """The lines that are neither blank nor comments, with their numbers."""
    lines = enumerate(text.splitlines(), 1)
    return [(number, line) for number, line in lines if line.strip() and line[0] != "*"]


def _unmarked_encoding(content: bytes) -> str:
    """A file starts with an ASCII character, of which UTF-16 makes one byte 0."""
    return {0: "utf-16-be", 1: "utf-16-le"}.get(content.find(0, 0, 2), "utf-8")


def fixed_fields(line: str) -> list[str]:
    """The fields that are filled in, on a line of the fixed format, whose names may hold spaces."""
    if not (fields := _FIXED.fullmatch(line.ljust(49))):
        raise Fault("a field is outside its place in the fixed format; align it")
    return [field.strip() for field in fields.groups() if field.strip()]


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


def coefficient(word: str) -> float:
    value = _number(word)
    if math.isinf(value):
        raise Fault(f"the coefficient {quoted(word)} is infinite; write a finite number")
    return value


def limit(word: str) -> float:
    value = _number(word)
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


def _number(word: str) -> float:
    try:  # Python's parser is much faster, but would also take 1_000, NaN and other digits.
        if 0 < abs(value := float(word)) < math.inf and word.isascii() and "_" not in word:
            return value
    except ValueError:
        pass
    plain = word.replace("\u2212", "-").lower()
    if not (parts := _NUMBER.fullmatch(plain)):
        raise Fault(f"{quoted(word)} is not a number; write it like 1250.5 or 1.2505e3")
    value = float(plain.replace("d", "e"))
    if not value and parts[1].strip("0."):
        raise Fault(f"{quoted(word)} is too small to tell from 0; use other units")
    return value
