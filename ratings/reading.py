"""Reads ratings: a row id, a column id and a value on each line, or a sparse matrix."""

from dataclasses import dataclass
from unicodedata import normalize

import numpy as np

from ..common.arrays import Array, Indices
from ..common.limits import MATRIX_LIMIT, fits_as_factors
from ..common.text import folded, quoted
from ..readers.formats import format_of, read_array
from ..readers.grid.cells import Column, Words
from ..readers.grid.roles import OTHER_TARGET, Roles
from ..readers.source import Source
from ..readers.table import Entries

_RATING_NAMES = ("rating", "score", "stars", "value")


@dataclass(frozen=True)
class Fields:
    """The keys of `[cost]` that say which columns hold a rating, and which ids are too rare."""

    row: Column = 1
    column: Column = 2
    target: Column | None = None
    min_count: int = 0


@dataclass(frozen=True)
class Ratings:
    """`rows` and `columns` are indices into `row_ids` and `column_ids`."""

    row_ids: tuple[str, ...]
    column_ids: tuple[str, ...]
    rows: Indices
    columns: Indices
    values: Array
    header: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_ratings(source: Source, fields: Fields) -> Ratings:
    if (form := format_of(source)).arrays:
        return _from_matrix(source, fields)
    wanted = (fields.row, fields.column, fields.target or 3)
    grid = form.grid(source, wanted)
    if grid.width < 3:
        raise source.error(
            f"found {grid.width} column{'s' * (grid.width > 1)}, but a rating needs a row id, "
            "a column id and a value; check delimiter in [cost]"
        )
    if wanted == (1, 2, 3) and grid.width >= 3 + (index := len(grid.index_columns())):
        wanted = index + 1, index + 2, index + 3
    places = list(map(grid.find, wanted))
    if len(set(places)) < 3:
        raise source.error("row, column and target in [cost] must be three different columns")
    header = grid.names_of(places)
    likely = [name for name in grid.names if folded(name) in _RATING_NAMES]
    if fields.target is None and likely and header[2] not in likely:
        raise source.error(
            f"the third column is {quoted(header[2])}, but {quoted(likely[0])} looks like the "
            "rating; name the columns with row, column and target in [cost]"
        )
    cells = grid.numeric_cells(places[2:], OTHER_TARGET, ids=places[:2])
    ids = cells.words[1], cells.words[2]
    for column, words in zip(places, ids, strict=False):
        if "" in words.texts:
            line = cells.line_of(int(np.argmax(words.codes == words.texts.index(""))))
            raise grid.error(f"{grid.title(column)} is empty; give every rating its ids", line)
    (row_ids, rows), (column_ids, columns) = map(_normalized, ids)
    return Ratings(row_ids, column_ids, rows, columns, cells.numbers[:, 0], header, grid.warnings)


def _normalized(ids: Words) -> tuple[tuple[str, ...], Indices]:
    known: dict[str, int] = {}
    codes = [known.setdefault(normalize("NFC", text), len(known)) for text in ids.texts]
    return tuple(known), np.array(codes)[ids.codes]


def _from_matrix(source: Source, fields: Fields) -> Ratings:
    """The stored entries of a sparse matrix, with the numbers of rows and columns as ids."""
    matrix, _ = read_array(source, Roles())
    if not isinstance(matrix, Entries):
        raise source.error(
            "a dense array does not say which entries are known; "
            "save a sparse matrix with scipy.sparse.save_npz, or triplets as CSV"
        )
    if fields != Fields(min_count=fields.min_count):
        raise source.error(
            "a matrix has no columns to name; remove row, column and target in [cost]"
        )
    height, width = matrix.shape
    if not fields.min_count and not fits_as_factors((height, width)):
        raise source.error(
            f"{height:,} × {width:,} entries are over the limit of {MATRIX_LIMIT}; "
            "thin out rare rows and columns with min_count in [cost]"
        )
    block = source.block(len(matrix.values))
    own = slice(block.start, block.stop)
    row_ids, rows = _numbered(matrix.rows[own], height, fields.min_count)
    column_ids, columns = _numbered(matrix.columns[own], width, fields.min_count)
    return Ratings(row_ids, column_ids, rows, columns, matrix.values[own].copy())


def _numbered(indices: Indices, size: int, min_count: int) -> tuple[tuple[str, ...], Indices]:
    """Ids counted from 1. Unless there is thinning, those with no entry are among them."""
    present = np.unique(indices) if min_count else np.arange(size)
    return tuple(map(str, (present + 1).tolist())), np.searchsorted(present, indices)
