"""The columns that a row's loss needs beside its features and its target, such as a time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.arrays import Array, Indices
from .reading import Reading

KEYS = ("time", "start", "exposure", "offset")
LARGEST_LOGARITHM = 60.0
_ABOVE_0 = {"time": "a time", "exposure": "an exposure"}


def read_extras(
    readings: Mapping[str, Reading], kept: Indices | slice, is_logarithm: bool
) -> dict[str, Array]:
    """The numbers in the rows that are `kept`, under their keys of `[cost]`.

    `is_logarithm` tells whether an offset is one, as it is for counts.
    """
    found = {key: extra_numbers(key, reading, kept) for key, reading in readings.items()}
    if "start" in found:
        _refuse(readings["start"], kept, found["start"] < 0, "; a start cannot be negative")
        complaint = f"; a row's start must be before its time in {readings['time'].title}"
        _refuse(readings["start"], kept, found["start"] >= found["time"], complaint)
    if is_logarithm and "offset" in found:
        complaint = ", but an offset is a logarithm; give a time or a population as exposure"
        _refuse(readings["offset"], kept, np.abs(found["offset"]) > LARGEST_LOGARITHM, complaint)
    return found


def extra_numbers(key: str, reading: Reading, kept: Indices | slice = slice(None)) -> Array:
    values = np.ascontiguousarray(reading.as_numbers(f"give the {key} as a number")[kept])
    if what := _ABOVE_0.get(key):
        complaint = f"; {what} must be above 0, so correct it or remove the row"
        _refuse(reading, kept, values <= 0, complaint)
    return values


def _refuse(reading: Reading, kept: Indices | slice, is_wrong: Any, complaint: str) -> None:
    if len(rows := np.arange(len(reading.values))[kept][is_wrong]):
        count = f" ({len(rows):,} such rows)" if len(rows) > 1 else ""
        raise reading.error(complaint + count, int(rows[0]))
