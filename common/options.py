"""Typed reading of the keys and numbers that users write, in a problem file or in Python."""

import hashlib
import json
import math
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .errors import ProblemError
from .text import folded, quoted, suggest


class OptionError(ProblemError):
    """A bad key or value. `key` is its dotted name, by which a problem file finds the line."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


class Options:
    """One table of keys. Each getter returns None for an absent key and refuses a wrong type."""

    def __init__(self, table: object, name: str = "") -> None:
        if not isinstance(table, Mapping):
            raise OptionError(f"{name} must be a table of keys, not {quoted(table)}", name)
        self.name = name
        self.values = {str(key): plain(value) for key, value in table.items() if value is not None}

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def dotted(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    def fail(self, key: str, complaint: str) -> NoReturn:
        raise OptionError(f"{self.dotted(key)} {complaint}", self.dotted(key))

    def expected(self, key: str, what: str) -> NoReturn:
        if key not in self:
            self.missing(key, what)
        self.fail(key, f"must be {what}, not {quoted(self.values[key])}")

    def missing(self, key: str, what: str) -> NoReturn:
        self.fail(key, f"is missing; give {what}")

    def allow(self, keys: Collection[str], owner: str = "") -> None:
        """Refuse any key that is not among `keys`."""
        for key in self.values:
            if key not in keys:
                self.fail(key, f"is an unknown key{owner and ' for '}{owner}; {suggest(key, keys)}")

    def flag(self, key: str) -> bool:
        value = self.values.get(key, False)
        if not isinstance(value, bool):
            self.expected(key, "true or false")
        return value

    def text(self, key: str) -> str | None:
        value = self.values.get(key)
        if value is not None and not (isinstance(value, str) and value and "\0" not in value):
            self.expected(key, "text in quotes")
        return value

    def choice(self, key: str, choices: Collection[str]) -> str | None:
        value = self.text(key)
        if value is None:
            return None
        if folded(value) not in choices:
            self.fail(key, f"cannot be {quoted(value)}; {suggest(value, choices)}")
        return folded(value)

    def integer(self, key: str, least: int, most: int = 2**62) -> int | None:
        value = self.values.get(key)
        if value is None:
            return None
        if not is_whole(value, least, most):
            span = f"of at least {least}" if most == 2**62 else f"from {least} to {most:,}"
            self.expected(key, f"a whole number {span}")
        assert isinstance(value, int | float)
        return int(value)

    def number(
        self,
        key: str,
        *,
        above: float | None = None,
        least: float | None = None,
        below: float | None = None,
        most: float | None = None,
    ) -> float | None:
        value = self.values.get(key)
        if value is None:
            return None
        number = _finite(value)
        if number is None or not (
            (above is None or number > above)
            and (least is None or number >= least)
            and (below is None or number < below)
            and (most is None or number <= most)
        ):
            bounds = {"above": above, "of at least": least, "below": below, "at most": most}
            span = " and ".join(f"{word} {at:g}" for word, at in bounds.items() if at is not None)
            self.expected(key, f"a finite number {span}".rstrip())
        return number

    def array(self, key: str) -> NDArray[np.float64] | None:
        """A number, or lists of numbers nested evenly."""
        if key not in self:
            return None
        cells = np.array(self.values[key], dtype=object)
        numbers = [_finite(cell) for cell in cells.ravel()]
        if not numbers or None in numbers:
            self.expected(key, "a finite number, or lists of them that have equal lengths")
        return np.array(numbers, dtype=float).reshape(cells.shape)

    def texts(self, key: str) -> tuple[str, ...]:
        """A text, or a list of them."""
        return tuple(Options({key: item}, self.name).text(key) or "" for item in self.items(key))

    def items(self, key: str) -> list[object]:
        """A list, for which a lone value may stand."""
        value = self.values.get(key, [])
        return value if isinstance(value, list) else [value]


def plain(value: object) -> object:
    """`value` with NumPy's types, tuples and ranges turned into those that TOML gives."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range | set | frozenset):
        return [plain(item) for item in value]
    return value


def as_count(value: Any, what: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ProblemError(f"{what} must be a whole number, 1 or more, not {value!r}")
    return int(value)


def as_number(value: Any, what: str, *, zero_allowed: bool = False) -> float:
    """A finite positive number."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and (0 < value < math.inf or (zero_allowed and value == 0))):
        least = "0 or more" if zero_allowed else "above 0"
        raise ProblemError(f"{what} must be a finite number, {least}, not {value!r}")
    return float(value)


def is_whole(value: object, least: int, most: int) -> bool:
    number = _finite(value)
    return number is not None and number.is_integer() and least <= number <= most


def _finite(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if abs(value) <= 1.7e308 else None


def canonical(value: object) -> str:
    """Short text that two parties can compare; what is long becomes a hash."""
    value = plain(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else f"sha256:{hashlib.sha256(text.encode()).hexdigest()[:16]}"
