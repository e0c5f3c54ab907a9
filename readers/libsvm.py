"""Reads LIBSVM files: a row is `label index:value index:value ...`, and `#` starts a comment."""

import re
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..common.limits import MAX_DIMENSION
from ..common.text import quoted
from ..protocol.coordination.summaries import INDEXED, Columns
from .grid.cells import Cells, Heading, WordList
from .grid.columns import read_target
from .grid.numerals import plain_numbers, to_number, to_numbers
from .grid.roles import Roles
from .source import Source
from .table import Entries, Table

_PAIR = r"[0-9]{1,15}+:[^\s:]++"
_QID = re.compile(r"\s(?i:qid):[^\s:]++")
_TYPICAL_ROW = re.compile(r"([^\s:,;]++\s++)?+((?i:qid|\d++):[^\s:,;]++\s*+)++")
_BATCH_CHARACTERS = 200_000


def is_libsvm(source: Source) -> bool:
    return any(_TYPICAL_ROW.fullmatch(text) for _, text in islice(_rows(source), 100))


def read_libsvm(source: Source, roles: Roles) -> Table:
    if set(roles.named) != {None} or roles.drop or roles.na:
        raise source.error(
            "a LIBSVM file has no columns to name; remove target and drop in [cost], "
            "and any other key that names one"
        )
    lines, counts, indices, values = array("q"), array("q"), array("q"), array("d")
    targets, words = array("d"), WordList()
    for numbers, heads, tails in _batches(source):
        targets.frombytes((parsed := to_numbers(heads)).tobytes())
        gaps = np.flatnonzero(np.isnan(parsed)).tolist()
        words.extend((len(lines) + gap for gap in gaps), (heads[gap] for gap in gaps))
        lines.extend(numbers)
        counts.extend([tail.count(":") for tail in tails])
        pairs = _clean_pairs(tails)
        pairs = _careful_pairs(source, numbers, heads, tails) if pairs is None else pairs
        indices.frombytes(pairs[:, 0].astype(np.int64).tobytes())
        values.frombytes(pairs[:, 1].tobytes())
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
    labels = Cells(np.frombuffer(targets)[:, None], {0: words.words()}, lines.__getitem__)
    target, found, spellings = read_target(Heading(source.error, 1, ("label",)), labels, roles)
    return Table(entries, target, Columns(INDEXED, first, last, labels=found), spellings=spellings)


def _rows(source: Source) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(source.lines(), 1):
        if text := line.partition("#")[0].strip():
            yield number, text


def _batches(source: Source) -> Iterator[tuple[list[int], list[str], list[str]]]:
    """This agent's rows, a few at a time: their line numbers, labels and pairs."""
    numbers, heads, tails, size = [], [], [], 0
    for number, text in source.own(lambda: _rows(source)):
        bare = _QID.sub(" ", text, 1) if "q" in text or "Q" in text else text
        head, *tail = bare.split(None, 1)
        if ":" in head:
            raise _malformed(source, number, text)
        numbers.append(number)
        heads.append(head)
        tails.append(tail[0] if tail else "")
        size += len(text)
        if size > _BATCH_CHARACTERS:
            yield numbers, heads, tails
            numbers, heads, tails, size = [], [], [], 0
    yield numbers, heads, tails


def _clean_pairs(tails: list[str]) -> Array | None:
    """The indices and values by NumPy's compiled parser, or None if any is amiss."""
    if not (pairs := " ".join(tails).split()):
        return np.zeros((0, 2))
    if (numbers := plain_numbers(pairs, 2, ":")) is None:
        return None
    indices = numbers[:, 0]
    is_whole = (indices >= 0).all() and (indices < 1e15).all() and not (indices % 1).any()
    return numbers if is_whole else None


def _careful_pairs(source: Source, numbers: list[int], heads: list[str], tails: list[str]) -> Array:
    pairs = []
    for number, head, tail in zip(numbers, heads, tails, strict=True):
        for pair in tail.split():
            if not re.fullmatch(_PAIR, pair):
                raise _malformed(source, number, f"{head} {tail}")
            index, text = pair.split(":")
            if (value := to_number(text)) is None:
                raise source.error(
                    f"index {index} holds {quoted(text)}; write a plain number", number
                )
            pairs.append((int(index), value))
    return np.array(pairs, float)


def _malformed(source: Source, number: int, text: str) -> ProblemError:
    label, *pairs = text.split()
    if ":" in label:
        return source.error(f"the row starts with {quoted(label)}; put its label first", number)
    odd = [pair for pair in pairs if not re.fullmatch(_PAIR, pair)]
    return source.error(f"{quoted(odd[0])} is not index:value; correct it", number)
