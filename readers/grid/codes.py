"""The levels of a category, which are text even where they look like numbers or dates.

`0389` is not `389`, and `250.10` is not `250.1`. But programs write one value in several ways, as
`2` and `2.0`, and those have one *code*.
"""

import re
from collections import Counter
from collections.abc import Iterable
from unicodedata import normalize

from ...common.text import folded
from .numerals import decimal_marks, label_of, to_number

_WHOLE = re.compile(r"\+?(0|-?[1-9]\d*)(\.0+)?")
_MEASURED = re.compile(r"-0|-\d+\.\d+|-?\d(\.\d+)?e[+-]\d\d+")  # No list of codes has these.
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)[ t](\d\d:\d\d:\d\d)(\.0+)?")
_PLAIN_DATE = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?")
_INTERVAL = re.compile(r"[(\[]\S+, \S+[)\]]")
_BOOLEANS = "true", "false"  # Each program writes them in its own case.

_DAY, _MONTH, _YEAR = r"(0?[1-9]|[12]\d|3[01])", r"(0?[1-9]|1[0-2])", r"(1[89]|2[01])\d\d"
_NAME = r"(jan|feb|m[aä]r|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}\.?"
_TIME = r"\d\d?:\d\d:\d\d"
_DATES = (
    rf"{_YEAR}[-/.] ?{_MONTH}[-/.] ?{_DAY}\.?",
    rf"{_DAY}[-/.] ?{_DAY}[-/.] ?{_YEAR}",
    rf"{_DAY}/{_DAY}/\d\d|[0-3]\d[-.](0[1-9]|1[0-2])[-.]\d\d",
    rf"{_YEAR}[-/](0[1-9]|1[0-2])|{_MONTH}/{_YEAR}",
    rf"({_DAY}(st|nd|rd|th|\.)?[-/ ]?)?{_NAME}[-/, ]*({_YEAR}|\d\d)",
    rf"{_NAME} {_DAY}(st|nd|rd|th)?,? {_YEAR}",
)
_DATE = re.compile(
    rf"([a-z]{{3,9}}, )?({'|'.join(_DATES)})(,?[ t]\d\d?:\d\d.*)?|(-?\d+ days?,? \+?)?{_TIME}[.\d]*"
)


def code_of(text: str) -> str:
    """A level without its case, its spacing, and whatever a program may have added to it."""
    text = folded(text)
    if "," in text and decimal_marks(text) == {","} and text.count(",") == 1:
        text = text.replace(".", "").replace(",", ".")
    if whole := _WHOLE.fullmatch(text):
        return whole[1]
    if _MEASURED.fullmatch(text):
        return label_of(text)
    if moment := _MOMENT.fullmatch(text):
        return f"{moment[1]} {moment[2]}".removesuffix(" 00:00:00")
    return re.sub(r"\.0\b", "", text) if _INTERVAL.fullmatch(text) else text


def is_plain_number(level: str) -> bool:
    """Whether a level loses nothing by being taken for a number."""
    code = code_of(level)
    return to_number(code) is not None and label_of(code) == code


def is_plain_date(level: str) -> bool:
    return bool(_PLAIN_DATE.fullmatch(code_of(level)))


def may_be_rounded(level: str) -> bool:
    """Whether it is a long whole number that some program has held as a float."""
    number = to_number(code_of(level))
    return "e+" in folded(level) and number is not None and abs(number) >= 1e11


def shared_codes(levels: Iterable[str]) -> set[str]:
    """The codes that several of the levels have, as `250` and `250.0` do."""
    return {code for code, count in Counter(map(code_of, levels)).items() if count > 1}


def in_other_case(texts: Iterable[str], levels: Iterable[str]) -> list[str]:
    """The texts that are one of the levels but for their case."""
    known = {
        folded(text): normalize("NFC", text) for text in levels if folded(text) not in _BOOLEANS
    }
    written = dict.fromkeys(normalize("NFC", text) for text in texts)
    return [text for text in written if known.get(folded(text), text) != text]


def is_date(text: str) -> bool:
    """Also a month of some year, a time to the second, or a duration as programs write it."""
    return bool(_DATE.fullmatch(folded(text)))


class Levels:
    """A category's levels, among which a text finds its own spelling, or else its code."""

    def __init__(self, levels: Iterable[str]) -> None:
        self._by_text = {folded(level): index for index, level in enumerate(levels)}
        by_code = {code_of(text): index for text, index in self._by_text.items()}
        unclear = shared_codes(self._by_text)
        self._by_code = {code: index for code, index in by_code.items() if code not in unclear}

    def find(self, text: str) -> int:
        """The index of the text's level, or -1 if it has none."""
        return self._by_text.get(folded(text), self._by_code.get(code_of(text), -1))
