"""Picks the reader for a data file by what is in it, whatever it is called."""

import math

from ...common.limits import MAX_DIMENSION
from ...common.text import listed
from ...optim.base import Array
from .delimited import read_delimited, read_grid
from .libsvm import is_libsvm, read_libsvm
from .market import is_market, read_market
from .npz import is_numpy, read_arrays, read_npz
from .source import Source
from .table import Entries, Roles, Table, split_matrix


def read_table(source: Source, roles: Roles) -> Table:
    """This agent's rows of features and targets."""
    if is_numpy(source):
        return read_npz(source, roles)
    if is_market(source):
        return split_matrix(source, read_market(source)[0], roles)
    if is_libsvm(source):
        return read_libsvm(source, roles)
    return read_delimited(source, roles)


def read_array(source: Source, roles: Roles) -> tuple[Array | Entries, tuple[str, ...]]:
    """The one array of numbers in a file, and the names of its columns if they have any."""
    if not is_numpy(source) and not is_market(source):
        return read_grid(source, roles)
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
