"""Reads Matrix Market files, with the line of any fault.

SciPy's reader takes "1,5" for 1, fills a short symmetric array with zeros, and can crash the
process on a last line with no line end.
"""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from ..common.arrays import Array, Indices
from ..common.limits import MAX_DIMENSION
from ..common.text import quoted
from .grid.matrices import split_matrix
from .grid.numerals import first_gap, plain_numbers, to_numbers
from .grid.roles import Roles
from .source import Source
from .table import Entries, Table

_BANNER = re.compile(
    r"%%?matrixmarket matrix (coordinate|array) "
    r"(real|double|integer|unsigned-integer|pattern) "
    r"(general|symmetric|skew-symmetric|hermitian)"
)
_BATCH_CHARACTERS = 500_000
_MIRROR = {"general": 0.0, "symmetric": 1.0, "hermitian": 1.0, "skew-symmetric": -1.0}


def is_market(source: Source) -> bool:
    """Also if the banner comes late or in a terminal's colours, which `read_market` refuses."""
    banner = re.compile(r"(\s|\x1b\[[0-9;]*m)*%%?matrixmarket", re.IGNORECASE)
    return any(map(banner.match, islice(source.lines(), 20)))


def read_market_table(source: Source, roles: Roles) -> Table:
    return split_matrix(source, read_market(source)["matrix"], roles)


def read_market(source: Source) -> dict[str, Entries]:
    """This agent's rows of the matrix; the others are never held. Listed zeros are kept."""
    layout, field, symmetry = _banner(source)
    mirror = _MIRROR[symmetry]
    size_line, cells = next(_cells(source.lines(), 1), (0, []))
    shape, count = _sizes(source, size_line, cells, layout, mirror)
    block = source.block(shape[0])
    width = 1 if layout == "array" else 2 if field == "pattern" else 3

    kept, seen = array("d"), 0
    for lines, numbers in _batches(source, size_line, width):
        if seen + len(lines) > count:
            complaint = f"there are more than the {count} entries that the size line states"
            raise source.error(complaint, lines[count - seen])
        found = np.ones((len(lines), 4))  # row, column, value, line
        found[:, 3] = lines
        if layout == "array":
            found[:, 0], found[:, 1] = _positions(np.arange(len(lines)) + seen, shape[0], mirror)
            found[:, 2:3] = numbers
        else:
            found[:, :width] = numbers
            found[:, :2] -= 1
            _check_positions(source, found, shape)
        if mirror:
            mirrored = found[found[:, 0] != found[:, 1]][:, [1, 0, 2, 3]] * [1, 1, mirror, 1]
            found = np.vstack([found, mirrored])
        kept.frombytes(found[(block.start <= found[:, 0]) & (found[:, 0] < block.stop)].tobytes())
        seen += len(lines)
    if seen < count:
        raise source.error(f"the file ends after {seen} of its {count} entries; copy it again")

    rows, columns, values, numbers = np.frombuffer(kept).reshape(-1, 4).T
    own = rows.astype(np.intp) - block.start
    entries = Entries((len(block), shape[1]), own, columns.astype(np.intp), values.copy())
    if (again := entries.repeated()) is not None:
        note = " (each entry also stands for its mirror image)" if mirror else ""
        place = f"({rows[again] + 1:.0f}, {columns[again] + 1:.0f})"
        advice = "keep one, or add them up, as SciPy's sum_duplicates() does"
        raise source.error(f"entry {place} is given twice{note}; {advice}", int(numbers[again]))
    return {"matrix": entries}


def _banner(source: Source) -> tuple[str, ...]:
    number, line = next((at, line) for at, line in enumerate(source.lines(), 1) if line.strip())
    banner = _BANNER.fullmatch(" ".join(line.lower().split()))
    if banner is None:
        raise source.error(
            f"cannot read {quoted(line.strip())}; the first line must declare a real, integer or "
            "pattern matrix that is general, symmetric or skew-symmetric",
            number,
        )
    if banner.groups()[1:] == ("unsigned-integer", "skew-symmetric"):
        raise source.error(
            "an unsigned matrix has no negative entries, so it cannot be skew-symmetric; "
            'save it with symmetry="general"',
            number,
        )
    return banner.groups()


def _cells(lines: Iterable[str], first: int) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, first):
        if cells := line.partition("%")[0].split():
            yield number, cells


def _batches(source: Source, after: int, width: int) -> Iterator[tuple[Sequence[int], Array]]:
    """The entries below that line, some at a time: the lines that hold them, and their numbers."""
    for first, lines in source.batches(after, _BATCH_CHARACTERS):
        if (numbers := plain_numbers(lines, width)) is not None:
            yield range(first, first + len(lines)), numbers
        elif batch := list(_cells(lines, first)):
            yield [number for number, _ in batch], _numbers(source, batch, width)


def _sizes(
    source: Source, number: int, cells: list[str], layout: str, mirror: float
) -> tuple[tuple[int, int], int]:
    wanted = ("rows", "columns", "entries")[: 2 if layout == "array" else 3]
    if len(cells) != len(wanted) or not all(re.fullmatch("[0-9]{1,18}", cell) for cell in cells):
        raise source.error(f"expected the numbers of {', '.join(wanted)}", number)
    rows, columns, *listed = map(int, cells)
    if mirror and rows != columns:
        raise source.error(f"a symmetric matrix cannot be {rows} × {columns}", number)
    if not 1 <= columns <= MAX_DIMENSION:
        raise source.error(f"a matrix may have 1 to {MAX_DIMENSION:,} columns", number)
    stored = rows * (rows + int(mirror)) // 2 if mirror else rows * columns
    count = listed[0] if listed else stored
    source.limit(max(count, rows), number)
    return (rows, columns), count


def _numbers(source: Source, batch: list[tuple[int, list[str]]], width: int) -> Array:
    for number, cells in batch:
        if len(cells) != width:
            raise source.error(f"expected {width} numbers, found {len(cells)}", number)
    numbers = to_numbers([cell for _, cells in batch for cell in cells])
    if (gap := first_gap(numbers)) is not None:
        number, cells = batch[gap // width]
        complaint = f"column {gap % width + 1} holds {quoted(cells[gap % width])}"
        raise source.error(f"{complaint}; write a plain number", number)
    return numbers.reshape(-1, width)


def _check_positions(source: Source, found: Array, shape: tuple[int, int]) -> None:
    at = found[:, :2]
    outside = ((at < 0) | (at >= shape) | (at % 1 != 0)).any(axis=1)
    if outside.any():
        row, column, _, number = found[outside.argmax()]
        raise source.error(
            f"({row + 1:.15g}, {column + 1:.15g}) is no entry of a {shape[0]} × {shape[1]} matrix; "
            "rows and columns count from 1",
            int(number),
        )


def _positions(order: Indices, rows: int, mirror: float) -> tuple[Indices, Indices]:
    """Where the entries of a dense file lie: down each column, or its part below the diagonal."""
    if not mirror:
        return order % rows, order // rows
    tops = np.arange(rows) + (mirror < 0)
    starts = np.concatenate([[0], np.cumsum(rows - tops)])
    columns = np.searchsorted(starts, order, "right") - 1
    return order - starts[columns] + tops[columns], columns
