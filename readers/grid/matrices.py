"""Tables that come as matrices of numbers, whose columns have no names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...protocol.coordination.summaries import NUMBERED, Columns
from ..source import Source
from ..table import Entries, Table, take_columns
from .cells import Cells
from .columns import read_columns, read_target
from .roles import Blamed, Roles


@dataclass(frozen=True)
class Numbers:
    """A dense matrix as a grid."""

    source: Blamed
    numbers: Array
    names = warnings = ()
    header_line = None

    @property
    def width(self) -> int:
        return int(self.numbers.shape[1])

    def cells(self, columns: Sequence[int]) -> Cells:
        return Cells(self.numbers[:, columns])

    def error(self, complaint: str, line: int | None = None) -> ProblemError:
        return self.source.error(f"row {line}: {complaint}" if line else complaint)


def split_matrix(source: Source, matrix: Array | Entries, roles: Roles) -> Table:
    """The table in a matrix that has the target among its columns."""
    if not isinstance(matrix, Entries):
        return read_columns(Numbers(source, matrix), roles)
    features, target = roles.split(source, (), matrix.shape[1])
    column = matrix.take_columns([target]).dense().ravel()
    table = with_targets(source, take_columns(matrix, features), column, roles)
    return replace(table, places=(*features, matrix.shape[1]))


def with_targets(source: Source, features: Array | Entries, target: Array, roles: Roles) -> Table:
    """The table of features that are used as they are."""
    if roles.categorical or roles.na or roles.weight is not None:
        raise source.error(
            "categorical, na and weight need a dense table that holds its target; "
            "save this one as CSV or Parquet"
        )
    values, labels, _ = read_target(Numbers(source, target), Cells(target[:, None].copy()), roles)
    return Table(features, values, Columns(NUMBERED, 1, features.shape[1], labels=labels))
