"""Which of a table's columns play which role, and how to name one that is at fault."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

from ...common.errors import ProblemError
from ...common.text import folded, quoted, suggest
from .cells import Heading
from .numerals import MISSING, decimal_marks

Column: TypeAlias = str | int
"""A column's name, or its number counted from 1."""

OTHER_TARGET = "name another target in [cost]"
# No name, or the one that pandas or R gives it on rereading the file.
_INDEX_NAME = re.compile(r"(Unnamed: 0(\.\d+)*|\.\.\.1)?")


class Blamed(Protocol):
    def error(self, complaint: str, line: int | None = None) -> ProblemError: ...


@dataclass(frozen=True)
class Roles:
    """The keys of `[cost]` that say how to read a table. The default `target` is the last."""

    target: Column | None = None
    drop: tuple[Column, ...] = ()
    classes: bool = False  # whether the target holds labels
    positives: tuple[str, ...] = ()  # if a list was given, which allows any number of labels
    features: tuple[Column, ...] = ()
    categorical: tuple[Column, ...] = ()
    weight: Column | None = None
    missing: str = "refuse"
    na: Mapping[Column | None, tuple[str, ...]] = field(default_factory=dict)  # None for any column
    min_count: int = 0  # that of a private swarm, and 0 for any other

    @property
    def named(self) -> tuple[Column | None, ...]:
        """The columns that every site has."""
        return self.target, self.weight, *self.features, *self.categorical

    def split(self, table: Blamed, names: Sequence[str], width: int) -> tuple[list[int], int]:
        """The indices of the features, and of the target."""
        kept = self.kept(table, names, width)
        chosen = [find_column(table, names, width, column) for column in self.features]
        if self.target is not None:
            target = find_column(table, names, width, self.target)
        elif others := [index for index in kept if index not in chosen]:
            target = others[-1]
        if len(kept) < 2 or (self.target is None and not others):
            raise table.error(
                f"found {len(kept)} column{'s' * (len(kept) != 1)} to use, but a table needs a "
                "feature and a target; check drop and delimiter in [cost]"
            )
        if target not in kept or target in chosen:
            other = "under features" if target in chosen else "under drop or weight"
            raise table.error(f"column {quoted(self.target)} is both the target and {other}")
        return chosen or [index for index in kept if index != target], target

    def kept(self, table: Blamed, names: Sequence[str], width: int) -> list[int]:
        """All columns but the weight and those under `drop`, which only other sites may have."""
        here = [c for c in self.drop if isinstance(c, int) or not names or _places(names, c)]
        gone = {find_column(table, names, width, c) for c in (*here, self.weight) if c is not None}
        return [index for index in range(width) if index not in gone]

    def absent(self, names: Sequence[str]) -> list[str]:
        """The names under `drop` that the table does not have."""
        return [c for c in self.drop if isinstance(c, str) and names and not _places(names, c)]


def find_column(table: Blamed, names: Sequence[str], width: int, column: Column) -> int:
    if isinstance(column, int) or (not names and column.isdecimal() and int(column)):
        if int(column) > width:
            raise table.error(f"there is no column {column}; the last is {width}")
        return int(column) - 1
    if not names:
        raise table.error(
            f"there is no column {quoted(column)}, as the columns have no names; "
            "give its number, counted from 1"
        )
    if not (found := _places(names, column)):
        raise table.error(f"there is no column {quoted(column)}; {suggest(column, names)}")
    if len(found) > 1:
        raise table.error(f"{len(found)} columns are named {quoted(column)}; rename all but one")
    return found[0]


def index_columns(names: Sequence[str]) -> list[int]:
    """The leading columns that only number the rows, as pandas and R write them."""
    count = next((i for i, name in enumerate(names) if not _INDEX_NAME.fullmatch(name)), 0)
    return [index for index in range(count) if names[index] or not index]


def title(grid: Heading, column: int) -> str:
    return f"column {quoted(grid.names[column] or column + 1 if grid.names else column + 1)}"


def names_of(grid: Heading, columns: Iterable[int]) -> tuple[str, ...]:
    """The names of `columns`, which must tell them apart; () if there is no header."""
    seen: dict[str, int] = {}
    for column in columns if grid.names else ():
        if not (name := grid.names[column]):
            complaint = f"column {column + 1} has no name; name it, or put {column + 1} under drop"
            raise grid.error(f"{complaint} in [cost]", grid.header_line)
        if (first := seen.setdefault(folded(name), column)) != column:
            complaint = f"columns {first + 1} and {column + 1} are both named {quoted(name)}"
            raise grid.error(f"{complaint}; rename one", grid.header_line)
    return tuple(grid.names[column] for column in seen.values())


def not_a_number(grid: Heading, column: int, cell: str, line: int, way_out: str) -> ProblemError:
    if folded(cell) in MISSING:
        advice = f"fill it in or {way_out}"
    elif marks := decimal_marks(cell):
        advice = f'write all numbers alike, or set decimal = "{min(marks)}" in [cost]'
    elif grid.names and folded(cell) == folded(grid.names[column]):
        advice = "remove this repeat of the header"
    else:
        advice = f"write a plain number or {way_out}"
    if not grid.names and line == (grid.header_line or 0) + 1:
        advice += f" (if this line is the header, set header = {line} in [cost])"
    found = f"holds {quoted(cell)}" if cell else "is empty"
    return grid.error(f"{title(grid, column)} {found}; {advice}", line)


def _places(names: Sequence[str], column: str) -> list[int]:
    """A first column's "# " may be part of its name, or a comment mark that was taken off."""
    if found := [index for index, name in enumerate(names) if folded(name) == folded(column)]:
        return found
    first, wanted = (folded(name).removeprefix("# ") for name in (names[0], column))
    return [0] if first == wanted else []
