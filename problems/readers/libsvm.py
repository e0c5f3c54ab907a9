"""Reads LIBSVM files: a row is `label index:value index:value ...`, and `#` starts a comment."""

import re
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...common.errors import ProblemError
from ...common.limits import MAX_DIMENSION
from ...common.text import quoted
from ...optim.base import Array
from ...protocol.summaries import INDEXED, Columns
from .numerals import Labels, first_gap, to_numbers
from .source import Source
from .table import Entries, Roles, Table

_PAIR = r"[0-9]{1,15}+:[^\s:]++"
_ROW = re.compile(rf"([^\s:]++)(?:\s++(?i:qid):[^\s:]++)?+((?:\s++{_PAIR})*+)")
_TYPICAL_ROW = re.compile(r"([^\s:,;]++\s++)?+((?i:qid|\d++):[^\s:,;]++\s*+)++")
_BATCH_CHARACTERS = 200_000


def is_libsvm(source: Source) -> bool:
    return any(_TYPICAL_ROW.fullmatch(text) for _, text in islice(_rows(source), 100))


def read_libsvm(source: Source, roles: Roles) -> Table:
    if roles.target is not None or roles.drop:
        raise source.error("a LIBSVM file has no columns to name; remove target and drop in [cost]")
    labels = Labels(source, "the label")
    lines, counts, indices = array("q"), array("q"), array("q")
    targets, values = array("d"), array("d")
    for numbers, heads, tails in _batches(source):
        lines.extend(numbers)
        counts.extend(tail.count(":") for tail in tails)
        if roles.classes:
            targets.extend(map(labels.code, heads, numbers))
        else:
            targets.frombytes(_targets(source, numbers, heads).tobytes())
        cells = "".join(tails).replace(":", " ").split()
        indices.extend(map(int, cells[::2]))
        parsed = to_numbers(cells[1::2])
        if (gap := first_gap(parsed)) is not None:
            raise source.error(
                f"index {cells[2 * gap]} holds {quoted(cells[2 * gap + 1])}; write a plain number",
                lines[int(np.searchsorted(np.cumsum(counts), len(values) + gap, "right"))],
            )
        values.frombytes(parsed.tobytes())
        source.limit(len(values))

    rows = np.repeat(np.arange(len(lines)), counts)
    columns = np.frombuffer(indices, dtype=np.int64)
    first, last = int(columns.min(initial=1)), int(columns.max(initial=0))
    if last > MAX_DIMENSION:
        complaint = f"index {last} is over the limit of {MAX_DIMENSION:,}; renumber the features"
        raise source.error(complaint, lines[rows[columns.argmax()]])
    columns -= first
    entries = Entries((len(lines), last - first + 1), rows, columns, np.frombuffer(values))
    if (again := entries.repeated()) is not None:
        complaint = f"index {columns[again] + first} is given twice; keep one"
        raise source.error(complaint, lines[rows[again]])
    described = Columns(INDEXED, first, last, labels=tuple(labels.seen))
    return Table(entries, np.frombuffer(targets), described)


def _rows(source: Source) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(source.lines(), 1):
        if text := line.partition("#")[0].strip():
            yield number, text


def _batches(source: Source) -> Iterator[tuple[list[int], list[str], list[str]]]:
    """This agent's rows, a few at a time: their line numbers, labels and pairs."""
    numbers, heads, tails, size = [], [], [], 0
    for number, text in source.own(lambda: _rows(source)):
        row = _ROW.fullmatch(text)
        if row is None:
            raise _malformed(source, number, text)
        numbers.append(number)
        heads.append(row[1])
        tails.append(row[2])
        size += len(text)
        if size > _BATCH_CHARACTERS:
            yield numbers, heads, tails
            numbers, heads, tails, size = [], [], [], 0
    yield numbers, heads, tails


def _targets(source: Source, numbers: list[int], heads: list[str]) -> Array:
    targets = to_numbers(heads)
    if (gap := first_gap(targets)) is not None:
        raise source.error(f"the label is {quoted(heads[gap])}; write a plain number", numbers[gap])
    return targets


def _malformed(source: Source, number: int, text: str) -> ProblemError:
    label, *pairs = text.split()
    if ":" in label:
        return source.error(f"the row starts with {quoted(label)}; put its label first", number)
    odd = [pair for pair in pairs if not re.fullmatch(_PAIR, pair)]
    odd = odd[1:] if pairs[0].lower().startswith("qid:") and len(odd) > 1 else odd
    return source.error(f"{quoted(odd[0])} is not index:value; correct it", number)
