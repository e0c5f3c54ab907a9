"""Reads NumPy's .npz and .npy files. Nothing is ever unpickled."""

import math
import re
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..common.limits import MAX_DIMENSION
from ..common.text import listed, quoted
from .grid.numerals import first_gap
from .source import Source
from .table import Entries

_SCIPY_ARRAYS = {"format", "shape", "data"}


def is_numpy(source: Source) -> bool:
    return bool(re.match(rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,255}?\.npy", source.head, re.DOTALL))


def read_numpy(source: Source) -> dict[str, Array | Entries]:
    """The file's arrays by name. What `scipy.sparse.save_npz` wrote is one sparse matrix."""
    try:
        with source.open() as file:
            if source.head.startswith(npy.MAGIC_PREFIX):
                raw = {"array": _read(source, "array", file)}
            else:
                with zipfile.ZipFile(file) as archive:
                    names = {name.removesuffix(".npy"): name for name in archive.namelist()}
                    raw = {key: _read(source, key, archive.open(at)) for key, at in names.items()}
            if raw.keys() >= _SCIPY_ARRAYS:
                file.seek(0)
                return {"matrix": _sparse(source, file, raw["shape"])}
    except (ProblemError, MemoryError):
        raise
    except Exception as error:  # NumPy, SciPy and zipfile each have many ways to say so.
        reason = quoted(str(error))
        raise source.error(f"this NumPy file is damaged ({reason}); save it again") from None
    return {name: _numeric(source, name, array) for name, array in raw.items()}


def _read(source: Source, name: str, file: IO[bytes]) -> Any:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        complaint = f"array {quoted(name)} holds pickled objects, which are never loaded"
        raise source.error(f"{complaint}; save it as numbers")
    source.limit(math.prod(shape) * math.ceil(dtype.itemsize / 8))
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _numeric(source: Source, name: str, raw: Any) -> Array:
    if raw.dtype.kind not in "biuf" or raw.ndim == 0:
        raise source.error(f"{quoted(name)} is not an array of real numbers; convert or remove it")
    array = np.asarray(raw, dtype=float)
    if (gap := first_gap(array)) is not None:
        index = listed(np.unravel_index(gap, array.shape))
        raise source.error(f"{quoted(name)} holds {array.flat[gap]} at [{index}]; fill it in")
    return array


def _sparse(source: Source, file: IO[bytes], shape: Any) -> Entries:
    from scipy import sparse

    rows, columns = map(int, shape)
    source.limit(rows)
    if columns > MAX_DIMENSION:
        raise source.error(f"{columns:,} columns are over the limit of {MAX_DIMENSION:,}")
    matrix = sparse.load_npz(file)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    matrix = matrix.tocoo()
    matrix.sum_duplicates()
    values = _numeric(source, "data", matrix.data)
    return Entries((rows, columns), matrix.row.astype(np.intp), matrix.col.astype(np.intp), values)
