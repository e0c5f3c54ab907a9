"""The registry of file formats. A file's is known by what is in it, whatever it is called."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from ..common.arrays import Array
from ..common.limits import MAX_DIMENSION
from ..common.text import listed
from . import arrow, libsvm, market, npz, workbook
from .delimited.sheet import Sheet
from .grid.cells import Column, Grid
from .grid.columns import read_columns
from .grid.matrices import split_arrays
from .grid.roles import Roles
from .source import Source
from .table import Entries, Table


@dataclass(frozen=True)
class Format:
    """A format gives a `grid` or `arrays`, and either serves for fitting, predicting and ratings.

    `grid` has this agent's rows, and is told which columns the user expects. `arrays` are all that
    the file holds, by name. `table` takes the place of either in fitting; if there is nothing else,
    its features are indexed as in LIBSVM.
    """

    recognizes: Callable[[Source], bool]
    grid: Callable[[Source, Iterable[Column | None]], Grid] = Sheet
    arrays: Callable[[Source], Mapping[str, Array | Entries]] | None = None
    table: Callable[[Source, Roles], Table] | None = None


# The first that recognizes a file reads it. Binary ones lead, since the others refuse all but text.
FORMATS = [
    Format(arrow.is_arrow, arrow.read_arrow),
    Format(npz.is_numpy, arrays=npz.read_numpy),
    Format(workbook.is_workbook, workbook.read_workbook),
    Format(market.is_market, arrays=market.read_market, table=market.read_market_table),
    Format(libsvm.is_libsvm, table=libsvm.read_libsvm),
    Format(lambda source: True, Sheet),
]


def format_of(source: Source) -> Format:
    return next(form for form in FORMATS if form.recognizes(source))


def read_table(source: Source, roles: Roles) -> Table:
    """This agent's rows of features and targets."""
    if (form := format_of(source)).table:
        return form.table(source, roles)
    if form.arrays:
        return split_arrays(source, form.arrays(source), roles)
    return read_columns(form.grid(source, (*roles.named, *roles.drop)), roles)


def open_grid(source: Source, wanted: Iterable[Column | None] = ()) -> Grid:
    return format_of(source).grid(source, wanted)


def read_array(source: Source, roles: Roles) -> tuple[Array | Entries, tuple[str, ...]]:
    """The one array of numbers in a file, whole, and the names of its columns if they have any."""
    source = replace(source, agent=0, agents=1)
    if not (form := format_of(source)).arrays:
        return _numbers_in(form.grid(source, roles.drop), roles)
    if roles.drop:
        raise source.error("this file is used whole; remove drop in [cost]")
    if len(arrays := form.arrays(source)) != 1:
        raise source.error(f"expected one array, but found {listed(arrays)}; save only one")
    return next(iter(arrays.values())), ()


def _numbers_in(grid: Grid, roles: Roles) -> tuple[Array, tuple[str, ...]]:
    for name in roles.absent(grid):
        grid.find(name)  # It raises, and suggests another.
    index = grid.index_columns()
    if not (kept := [column for column in roles.kept(grid) if column not in index]):
        raise grid.error("every column is under drop in [cost]")
    names = grid.names_of(kept)
    return grid.numeric_cells(kept, "drop the column").numbers, names


def dense(source: Source, array: Array | Entries) -> Array:
    if not isinstance(array, Entries):
        return array
    if math.prod(array.shape) > MAX_DIMENSION:
        rows, columns = array.shape
        raise source.error(
            f"{rows:,} × {columns:,} entries are over the limit of {MAX_DIMENSION:,}"
        )
    return array.dense()
