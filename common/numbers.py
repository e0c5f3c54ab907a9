"""Checks of single numbers that users give."""

import math
from numbers import Integral, Real
from typing import Any

from .errors import ProblemError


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
