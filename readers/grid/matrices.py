"""Tables that come as matrices of numbers, whose columns have no names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.text import listed, quoted, suggest
from ...protocol.coordination.summaries import NUMBERED, Columns
from ..source import Source
from ..table import Entries, Table
from .cells import Cells, Grid, Heading, Words
from .columns import read_columns, read_target
from .dtypes import text_of
from .roles import Roles


class Numbers(Grid):
    """A dense matrix, whose rows stand on no lines."""

    def __init__(self, source: Source, numbers: Array) -> None:
        def error(complaint: str, row: int | None = None) -> ProblemError:
            return source.error(f"row {row}: {complaint}" if row else complaint)

        super().__init__(error, numbers.shape[1])
        self.numbers = numbers

    def cells(self, columns: Sequence[int], ids: Sequence[int] = ()) -> Cells:
        words = {}
        for place, column in enumerate(ids, len(columns)):
            found, codes = np.unique(self.numbers[:, column], return_inverse=True)
            words[place] = Words(np.arange(len(codes)), codes, list(map(text_of, found)))
        return Cells(self.numbers[:, columns], words)


def split_arrays(source: Source, arrays: Mapping[str, Array | Entries], roles: Roles) -> Table:
    """A table from one matrix, and a vector of targets unless they are one of its columns."""
    vectors = [name for name, array in arrays.items() if array.shape[1:] in ((), (1,))]
    if isinstance(roles.target, str):
        if roles.target not in arrays:
            complaint = f"there is no array {quoted(roles.target)}"
            raise source.error(f"{complaint}; {suggest(roles.target, arrays)}")
        vectors = [roles.target]
    elif len(vectors) == 2:
        vectors = [name for name in vectors if len(arrays[name].shape) == 1] or vectors
    matrices = [array for name, array in arrays.items() if name not in vectors]
    if len(matrices) != 1 or len(matrices[0].shape) != 2 or len(vectors) > 1:
        raise source.error(
            f"cannot tell features from targets among the arrays {listed(arrays)}; "
            "save one matrix and one vector, as with numpy.savez(file, A=A, b=b)"
        )
    matrix, (rows, width) = matrices[0], matrices[0].shape
    if len(block := source.block(rows)) < rows:
        matrix = matrix.take(np.arange(block.start, block.stop), axis=0)  # The rest can be freed.
    if not vectors:
        return split_matrix(source, matrix, roles)
    target = arrays[vectors[0]]
    if isinstance(target, Entries) or target.shape not in ((rows,), (rows, 1)):
        complaint = f"array {quoted(vectors[0])} has shape {target.shape}"
        raise source.error(f"{complaint}; it needs one target for each of the {rows} rows")
    if isinstance(roles.target, int):
        raise source.error(f"array {quoted(vectors[0])} holds the targets; remove target in [cost]")
    heading = Heading(source.error, width)
    kept = list(map(heading.find, roles.features)) or roles.kept(heading)
    features = matrix.take(kept, axis=1) if roles.drop or roles.features else matrix
    table = _with_targets(source, features, target.ravel()[block.start : block.stop], roles)
    return replace(table, places=(*kept, width))


def split_matrix(source: Source, matrix: Array | Entries, roles: Roles) -> Table:
    """The table in a matrix that has the target among its columns."""
    if not isinstance(matrix, Entries):
        return read_columns(Numbers(source, matrix), roles)
    features, target = roles.split(Heading(source.error, matrix.shape[1]))
    column = matrix.take([target], axis=1).dense().ravel()
    table = _with_targets(source, matrix.take(features, axis=1), column, roles)
    return replace(table, places=(*features, matrix.shape[1]))


def _with_targets(source: Source, features: Array | Entries, target: Array, roles: Roles) -> Table:
    """The table of features that are used as they are."""
    if roles.categorical or roles.na or roles.weight is not None or roles.extras:
        raise source.error(
            f"{', '.join(['categorical', *roles.extras])}, na and weight need a dense table that "
            "holds its target; save this one as CSV or Parquet"
        )
    grid = Numbers(source, target[:, None])
    values, labels, _ = read_target(grid, grid.cells([0]), roles)
    return Table(features, values, Columns(NUMBERED, 1, features.shape[1], labels=labels))
