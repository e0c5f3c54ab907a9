"""Comparing the terms of two parties: the settings on which they must agree, as text by key."""

import hashlib
from collections.abc import Mapping

MAX_BYTES = 12_000


def as_text(terms: Mapping[str, str]) -> str:
    return _lines(terms)[:MAX_BYTES].decode(errors="ignore")


def from_text(text: str) -> dict[str, str]:
    return dict(line.partition(" = ")[::2] for line in text.split("\n"))


def fingerprint(terms: Mapping[str, str]) -> str:
    return hashlib.sha256(_lines(terms)).hexdigest()[:12]


def _lines(terms: Mapping[str, str]) -> bytes:
    return "\n".join(f"{key} = {value}" for key, value in sorted(terms.items())).encode()


def describe_differences(
    ours: Mapping[str, str], here: str, theirs: Mapping[str, str], there: str
) -> str:
    """The first few keys that differ, with their values `here` and `there`; "" if none does."""
    if ours == theirs:
        return ""
    keys = sorted(ours.keys() | theirs.keys(), key=lambda key: (key != "swarm.agents", key))
    differing = [key for key in keys if ours.get(key) != theirs.get(key)][:3]
    pairs = ((key, ours.get(key, "not set"), theirs.get(key, "not set")) for key in differing)
    return "; ".join(f"{key} is {a} {here} but {b} {there}" for key, a, b in pairs)[:1000]
