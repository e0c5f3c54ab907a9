"""Numbers and class labels as people write them."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...common.text import folded, listed, quoted
from ...optim.base import Array
from .source import Source

MISSING = frozenset({"", "?", "na", "n/a", "nan", "null", "#n/a", "<na>", "#value!", "#div/0!"})

_SPACES = " '\u2019\u00a0\u202f\u2009"
_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = {
    mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?") for mark in _OTHER_MARK
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}


def to_number(text: str, decimal: str | None = None) -> float | None:
    """The finite number in `text`, if any. Thousands may be grouped once `decimal` is known."""
    text, mark = text.strip().replace("\u2212", "-"), decimal or "."
    if decimal and (grouped := _GROUPED[mark].fullmatch(text)):
        text = text.replace(grouped[1], "")
    if not _PLAIN[mark].fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


def to_numbers(cells: Sequence[str], decimal: str | None = None) -> Array:
    """`to_number` of each cell, quickly, with NaN for None."""
    text = "\0".join(cells)
    # Python's own parser is much faster, but would also take 1_000 and a stray decimal point.
    if "_" not in text and not (decimal == "," and "." in text):
        with suppress(ValueError):
            plain = text.replace(",", ".").split("\0") if decimal == "," else cells
            numbers = np.array(plain, dtype=float)
            if len(numbers) == len(cells) and np.isfinite(numbers).all():
                return numbers
    return np.array([to_number(cell, decimal) for cell in cells], dtype=float)


def first_gap(numbers: Array) -> int | None:
    """The flat index of the first entry that is not a finite number."""
    finite = np.isfinite(numbers)
    return None if finite.all() else int(finite.argmin())


def decimal_marks(text: str) -> set[str]:
    """The decimal marks under which `text` is a number."""
    return {mark for mark in _OTHER_MARK if to_number(text, mark) is not None}


def label_of(text: str, decimal: str | None = None) -> str:
    """A label in the form that sites compare: "+1" is "1.0" is "1", and "Yes " is "yes"."""
    number = to_number(text, decimal)
    return folded(text) if number is None else repr(number + 0.0).removesuffix(".0")


class Labels:
    """Numbers the two classes of one file, in the order in which they are met."""

    def __init__(self, source: Source, place: str, decimal: str | None = None) -> None:
        self.source = source
        self.place = place
        self.decimal = decimal
        self.seen: list[str] = []
        self._codes: dict[str, int] = {}

    def code(self, text: str, line: int | None = None) -> int:
        if text not in self._codes:
            label = label_of(text, self.decimal)
            if label in MISSING:
                complaint = f"{self.place} holds {quoted(text)}; fill it in or remove the row"
                raise self.source.error(complaint, line)
            if label not in self.seen and len(self.seen) == 2:
                raise self.source.error(
                    f"{self.place} holds {quoted(text)}, a third label after {listed(self.seen)}; "
                    "logistic needs two, so correct it or name another target in [cost]",
                    line,
                )
            if label not in self.seen:
                self.seen.append(label)
            self._codes[text] = self.seen.index(label)
        return self._codes[text]
