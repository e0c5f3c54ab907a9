"""Reads CSV, TSV and their like."""

from array import array
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...common.errors import ProblemError
from ...common.text import folded, quoted
from ...optim.base import Array
from ...protocol.summaries import NAMED, NUMBERED, Columns
from .dialect import Record, detect, is_comment, records
from .numerals import MISSING, Labels, decimal_marks, first_gap, to_numbers
from .source import Source, batches
from .table import Column, Roles, Table

OTHER_TARGET = "name another target in [cost]"

_BATCH_CELLS = 20_000
_TOTALS = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})


class Sheet:
    """A delimited file, whose header should have the `wanted` columns."""

    def __init__(self, source: Source, wanted: Iterable[Column | None] = ()) -> None:
        self.source = source
        self.dialect = detect(source, [name for name in wanted if isinstance(name, str)])
        self.names = self.dialect.names
        self.width = self.dialect.width

    def batches(self) -> Iterator[list[Record]]:
        """This agent's rows, a few at a time, each with exactly `width` cells."""
        return batches(self.source.own(self._rows), _BATCH_CELLS // self.width)

    def numbers(
        self, batch: list[Record], columns: Sequence[int], way_out: str = "drop the column"
    ) -> Array:
        cells = [row[column] for _, row in batch for column in columns]
        numbers = to_numbers(cells, self.dialect.decimal)
        if (gap := first_gap(numbers)) is not None:
            row, place = divmod(gap, len(columns))
            raise self._not_a_number(batch[row], columns[place], way_out)
        return numbers

    def title(self, column: int) -> str:
        return f"column {quoted(self.names[column] or column + 1 if self.names else column + 1)}"

    def names_of(self, columns: Sequence[int]) -> tuple[str, ...]:
        """The names of `columns`, which must tell them apart; () if there is no header."""
        seen: dict[str, int] = {}
        for column in columns if self.names else ():
            name = self.names[column]
            if not name:
                raise self.source.error(
                    f"column {column + 1} has no name; name it, or, if it only numbers the rows, "
                    f"put {column + 1} under drop in [cost]",
                    self.dialect.after,
                )
            if (first := seen.setdefault(folded(name), column)) != column:
                raise self.source.error(
                    f"columns {first + 1} and {column + 1} are both named {quoted(name)}; "
                    "rename one",
                    self.dialect.after,
                )
        return tuple(self.names[column] for column in seen.values())

    def _rows(self) -> Iterator[Record]:
        after, margin, width = self.dialect.after, self.dialect.margin, self.width
        delimiter, line, row = self.dialect.delimiter, 0, [""]
        for line, row in records(self.source, self.source.lines(), delimiter):
            if line <= after or is_comment(row, delimiter):
                continue
            if margin or len(row) != width:
                row = self._trimmed(line, row)
            yield line, row
        if folded(row[0]) in _TOTALS and all(decimal_marks(c) or not c.strip() for c in row[1:]):
            raise self.source.error(f"{quoted(row[0])} looks like a row of totals; remove it", line)

    def _trimmed(self, line: int, row: list[str]) -> list[str]:
        start, stop = self.dialect.margin, self.dialect.margin + self.width
        if len(row) < stop or "".join(row[:start] + row[stop:]).strip():
            raise self.source.error(
                f"the row that starts {quoted(row[0])} has {len(row)} cell{'s' * (len(row) > 1)}, "
                f"but {f'the header on line {self.dialect.after}' if self.names else 'the table'} "
                f"has {stop}; correct or remove it",
                line,
            )
        return row[start:stop]

    def _not_a_number(self, record: Record, column: int, way_out: str) -> ProblemError:
        line, row = record
        cell = row[column].strip()
        if folded(cell) in MISSING:
            advice = f"fill it in or {way_out}"
        elif marks := decimal_marks(cell):
            advice = f'write all numbers alike, or set decimal = "{min(marks)}" in [cost]'
        elif self.names and folded(cell) == folded(self.names[column]):
            advice = "remove this repeat of the header"
        else:
            advice = f"write a plain number or {way_out}"
        if line == self.dialect.after + 1 and not (self.names and any(map(decimal_marks, row))):
            advice += f" (if this line is the header, set header = {line} in [cost])"
        found = f"holds {quoted(cell)}" if cell else "is empty"
        return self.source.error(f"{self.title(column)} {found}; {advice}", line)


def read_delimited(source: Source, roles: Roles) -> Table:
    sheet = Sheet(source, (roles.target, *roles.drop))
    features, target = roles.split(source, sheet.names, sheet.width)
    names = sheet.names_of([*features, target])
    labels = Labels(source, sheet.title(target), sheet.dialect.decimal)
    values, targets = array("d"), array("d")
    for batch in sheet.batches():
        values.frombytes(sheet.numbers(batch, features).tobytes())
        if roles.classes:
            targets.extend(labels.code(row[target], line) for line, row in batch)
        else:
            targets.frombytes(sheet.numbers(batch, [target], OTHER_TARGET).tobytes())
        source.limit(len(values))
    form, target_name = (NAMED, names[-1]) if names else (NUMBERED, "")
    columns = Columns(form, 1, len(features), names[:-1], target_name, tuple(labels.seen))
    matrix = np.frombuffer(values).reshape(-1, len(features))
    return Table(matrix, np.frombuffer(targets), columns, source.warnings)


def read_grid(source: Source, roles: Roles) -> tuple[Array, tuple[str, ...]]:
    """A table with no target, and the names of its columns."""
    sheet = Sheet(source, roles.drop)
    kept = roles.kept(source, sheet.names, sheet.width)
    if not kept:
        raise source.error("every column is under drop in [cost]")
    names = sheet.names_of(kept)
    numbers = np.concatenate([sheet.numbers(batch, kept) for batch in sheet.batches()])
    return numbers.reshape(-1, len(kept)), names
