"""Text that a private swarm must not share, though it comes as a category or as a header."""

import re
from collections.abc import Collection, Iterable

from ...common.arrays import Indices
from ...common.text import folded
from .numerals import label_of, to_number

FEW_LEVELS, MOST_FOUND_LEVELS = 12, 50
SMALL_LEVEL = 10  # rows, on average
PERSONAL = re.compile(r"(^|[\W_])(id|key|(sur|first|last|full)?name|e?mail|address|phone)s?$")
_PERSON = "patient|subject|person|participant|customer|client|user|member|employee"
_IDENTIFIER = re.compile(
    rf"(^|[\W_])(({_PERSON})[\W_]?(id|name|no|nr|num|number|code)?|mrn|ssn|[ug]uid|pid|iban|dob"
    r"|(nhs|record|case|passport|(tele)?phone)[\W_]?(id|no|nr|number)|passport|identifier"
    r"|pseudonym|initials|birth([\W_]?da(te|y))?)s?$"
)


def is_identifier(name: str, counts: Indices) -> bool:
    """By its name, or by its many small levels, which have `counts` rows."""
    words = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    most = max(FEW_LEVELS, min(counts.sum() / SMALL_LEVEL, MOST_FOUND_LEVELS))
    return bool(PERSONAL.search(words) or _IDENTIFIER.search(words) or len(counts) > most)


def is_a_row(columns: Iterable[tuple[str, Iterable[str]]], gaps: Collection[str]) -> bool:
    """Whether the names, each given with its column's levels, look like one more row of data."""
    evidence = 0.0
    for name, levels in columns:
        label, labels = label_of(name), set(map(label_of, levels))
        if label in gaps or (label in labels and label != "y"):
            evidence += 1
        elif to_number(label) is None:  # A word above words proves less than one above numbers.
            evidence -= 0.4 if labels else 1
    return evidence > 0
