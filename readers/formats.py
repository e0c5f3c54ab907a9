"""Picks the reader for a data file by what is in it, whatever it is called."""

import math
from collections.abc import Iterable

import numpy as np

from ..common.arrays import Array
from ..common.limits import MAX_DIMENSION
from ..common.text import listed
from .binary import as_text, is_arrow, read_arrow
from .delimited.sheet import Sheet
from .grid.cells import Grid
from .grid.columns import read_columns
from .grid.matrices import split_matrix
from .grid.roles import Column, Roles, find_column, index_columns, names_of
from .libsvm import is_libsvm, read_libsvm
from .market import is_market, read_market
from .npz import is_numpy, read_arrays, read_npz
from .source import Source
from .table import Entries, Table


def read_table(source: Source, roles: Roles) -> Table:
    """This agent's rows of features and targets."""
    if grid := open_grid(source, (*roles.named, *roles.drop)):
        return read_columns(grid, roles)
    if is_numpy(source):
        return read_npz(source, roles)
    if is_market(source):
        return split_matrix(source, read_market(source)[0], roles)
    return read_libsvm(source, roles)


def open_grid(source: Source, wanted: Iterable[Column | None] = ()) -> Grid | None:
    """The file as rows and columns of cells, or None if it is a matrix of numbers."""
    if is_arrow(source):
        return read_arrow(source)
    if is_numpy(source):
        return None
    text = as_text(source)
    return None if text is source and (is_market(text) or is_libsvm(text)) else Sheet(text, wanted)


def _read_grid(source: Source, roles: Roles) -> tuple[Array, tuple[str, ...]]:
    """A table with no target, and the names of its columns."""
    sheet = Sheet(as_text(source), roles.drop)
    for name in roles.absent(sheet.names):
        find_column(sheet, sheet.names, sheet.width, name)
    kept = roles.kept(sheet, sheet.names, sheet.width)
    if not (kept := [j for j in kept if j not in index_columns(sheet.names)]):
        raise source.error("every column is under drop in [cost]")
    names, batches = names_of(sheet, kept), sheet.batches()
    numbers = np.concatenate([sheet.numbers(batch, kept, "drop the column") for batch in batches])
    return numbers.reshape(-1, len(kept)), names


def read_array(source: Source, roles: Roles) -> tuple[Array | Entries, tuple[str, ...]]:
    """The one array of numbers in a file, and the names of its columns if they have any."""
    if not is_numpy(source) and not is_market(source):
        return _read_grid(source, roles)
    if roles.drop:
        raise source.error("this file is used whole; remove drop in [cost]")
    if not is_numpy(source):
        return read_market(source)[0], ()
    arrays = read_arrays(source)
    if len(arrays) != 1:
        raise source.error(f"expected one array, but found {listed(arrays)}; save only one")
    return next(iter(arrays.values())), ()


def dense(source: Source, array: Array | Entries) -> Array:
    if not isinstance(array, Entries):
        return array
    if math.prod(array.shape) > MAX_DIMENSION:
        rows, columns = array.shape
        raise source.error(
            f"{rows:,} × {columns:,} entries are over the limit of {MAX_DIMENSION:,}"
        )
    return array.dense()
