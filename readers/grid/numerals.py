"""Numbers, booleans and class labels as people write them."""

import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np

from ...common.arrays import Array
from ...common.text import folded

_SPREADSHEET_ERRORS = "#n/a", "#value!", "#div/0!", "#ref!", "#name?", "#num!", "#null!"
MISSING = frozenset({"", "?", "na", "n/a", "nan", "null", "<na>", *_SPREADSHEET_ERRORS})
_GAPS = dict.fromkeys([*MISSING, *map(str.upper, MISSING)], "nan")

_NO = "0", "false", "f", "no", "n", "off", "falsch", "nein", "faux", "non", "falso"
_YES = "1", "true", "t", "yes", "y", "on", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si"
TRUTH = dict.fromkeys(_NO, 0.0) | dict.fromkeys(_YES, 1.0)

WHICH_MARK = (
    'may hold a decimal mark or a thousands mark; set decimal = "." or decimal = "," in [cost]'
)

_SPACES = " '\u2019\u00a0\u202f\u2009"
_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?") for mark in ".,"}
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
            numbers = np.array([_GAPS.get(cell, cell) for cell in plain], dtype=float)
            if len(numbers) == len(cells):
                return np.where(np.isfinite(numbers), numbers, np.nan)
    known = {cell: to_number(cell, decimal) for cell in set(cells)}
    return np.array([known[cell] for cell in cells], dtype=float)


def plain_numbers(lines: list[str], width: int, delimiter: str | None = None) -> Array | None:
    """By NumPy's compiled parser, if every line holds that many finite numbers."""
    if lines and lines[0].strip():
        with suppress(ValueError):
            numbers = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
            if numbers.shape == (len(lines), width) and np.isfinite(numbers).all():
                return numbers
    return None


def first_gap(numbers: Array) -> int | None:
    """The flat index of the first entry that is not a finite number."""
    finite = np.isfinite(numbers)
    return None if finite.all() else int(finite.argmin())


def decimal_marks(text: str) -> set[str]:
    """The decimal marks under which `text` is a number."""
    return {mark for mark in _OTHER_MARK if to_number(text, mark) is not None}


def label_of(text: str) -> str:
    """A label in the form that sites compare: "+1" is "1.0" is "1", and "Yes " is "yes"."""
    number = to_number(text)
    return folded(text) if number is None else repr(number + 0.0).removesuffix(".0")


def are_booleans(labels: Collection[str]) -> bool:
    """A column that has letters of both pairs, such as "n" and "f", means something else."""
    mixes_letters = {"y", "n"} & set(labels) and {"t", "f"} & set(labels)
    return TRUTH.keys() >= set(labels) and not mixes_letters
