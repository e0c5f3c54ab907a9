"""The text of an LP file: the names, numbers and sums in it."""

import math
import re
from collections.abc import Iterator
from typing import TypeAlias

from ...common.text import quoted
from ...optim.sets.polytope.mps.lines import Fault, coefficient, limit

Term: TypeAlias = tuple[float, str | None, str | None]
"""A number, times up to two variables."""
Sides: TypeAlias = dict[str, float]
"""Those of "lower" and "upper" that are stated."""

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# A name may hold an index in square brackets, as in Gurobi's files, and a / that is no division.
NAME = r"[^\s\d.,;:+\-*/^<>=\[\]](?:[^\s+\-*/^<>=\[\];]++|/(?![\d.])|\[[^\s\[\]^*]*\])*+"
_TERM = re.compile(
    rf"\s*+([-+][-+\s]*+)?(?:({_NUMBER})(\s*+(?:\*\s*+(?={NAME}))?))?"
    rf"(?:({NAME})(?:\s*+(\^\s*2\b)|\s*+\*\s*+({NAME}))?)?",
    re.ASCII,
)
_LIMIT = rf"(?P<sign>[-+]?)\s*+(?P<size>{_NUMBER}|inf(?:inity)?)(?![^\s<>=])"
_RELATION = r"(?P<relation>=?[<>]=?|==?)"
_LEFT_SIDE = re.compile(rf"\s*+{_LIMIT}\s*+{_RELATION}", re.ASCII | re.IGNORECASE)
_RIGHT_SIDE = re.compile(rf"\s*+{_RELATION}(?:\s*+{_LIMIT})?", re.ASCII | re.IGNORECASE)
_BLANKS, _WORD = re.compile(r"\s*"), re.compile(r"\S*")
_CLOSE = re.compile(r"\s*\](\s*/\s*2(?:\.0*)?(?![\w.]))?")
# These writers put a space after every number, and let a name start with a digit.
_SPACING_WRITER = re.compile(r"\\(\*| File written by HiGHS)")


class Cursor:
    """A place in the text without its comments. It reads no further than `end`."""

    def __init__(self, text: str) -> None:
        self.is_spaced = bool(_SPACING_WRITER.match(text))
        plain = text.replace("\u2212", "-").replace("\u00a0", " ").rstrip("\x1a\n")
        self.text = re.sub(r"\\.*", "", plain)
        self.at, self.end = 0, len(self.text)

    @property
    def line(self) -> int:
        return self.text.count("\n", 0, self.at) + 1

    def has_more(self) -> bool:
        """It moves past any blanks."""
        self.at = self._match(_BLANKS).end()
        return self.at < self.end

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """It moves past the pattern, if that comes next."""
        if found := pattern.match(self.text, self.at, self.end):
            self.at = found.end()
        return found

    def expected(self, what: str) -> Fault:
        found = quoted(self._match(_WORD)[0]) if self.has_more() else "the end of the section"
        return Fault(f"expected {what}, but found {found}; correct the line")

    def left_side(self) -> Sides:
        """What the `2 <=` of `2 <= x` says, if such a thing comes next."""
        found = self.take(_LEFT_SIDE)
        return _sides(found, {"<": "lower", ">": "upper"}) if found else {}

    def sides_after(self, left: Sides) -> Sides:
        """`left`, and what the `<= 2` of `x <= 2` says, if such a thing comes next."""
        if not (found := self.take(_RIGHT_SIDE)):
            return left
        if not found["size"]:
            raise self.expected("a number")
        right = _sides(found, {"<": "upper", ">": "lower"})
        if left.keys() & right.keys():
            raise Fault("the two relations do not point the same way; write 1 <= x <= 2")
        return left | right

    def terms(self, may_bracket: bool = True) -> Iterator[Term]:
        """Those of a sum. Square brackets hold products, and may be followed by `/ 2`."""
        is_first = True
        while (found := self._match(_TERM))[1] or is_first:
            signs, number, space, name, squared, other = found.groups()
            sign = -1.0 if signs and signs.count("-") % 2 else 1.0
            self.at, is_first = found.end(), False
            if number and name and not space and self.is_spaced:
                raise Fault(
                    f"{quoted(number + name)} may be a name or a product; start the name with a "
                    "letter, or put a space after the number"
                )
            if number or name:
                yield sign * _factor(number), name, name if squared else other
            elif may_bracket and self.text.startswith("[", self.at):
                yield from self._bracket(sign)
            elif signs:
                raise self.expected("a number or a variable")

    def _bracket(self, sign: float) -> list[Term]:
        self.at += 1
        terms = list(self.terms(may_bracket=False))
        if not (closed := self.take(_CLOSE)):
            raise self.expected("+, - or ]")
        scale = sign / 2 if closed[1] else sign
        return [(scale * value, name, other) for value, name, other in terms]

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str]:
        """For a pattern that also matches no text at all."""
        found = pattern.match(self.text, self.at, self.end)
        assert found
        return found


def _sides(found: re.Match[str], meanings: dict[str, str]) -> Sides:
    mark = found["relation"].strip("=")
    sides = [meanings[mark]] if mark else meanings.values()
    return dict.fromkeys(sides, limit(found["sign"] + found["size"]))


def _factor(number: str | None) -> float:
    value = float(number or 1)
    return value if 0 < value < math.inf else coefficient(number or "")
