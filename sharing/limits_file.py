"""The `[resources]` table of a problem file, and the table of limits that it names."""

import difflib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from ..common.errors import ProblemError
from ..common.options import Options
from ..common.text import folded, listed, quoted
from ..optim.sets.polytope.mps.lines import INFINITE
from ..readers.delimited.sheet import Sheet
from ..readers.formats import open_grid
from ..readers.grid.cells import Cells, Grid
from ..readers.grid.numerals import decimal_marks
from ..readers.source import Hints, Source, locate
from ..readers.workbook import Worksheet
from ..sites.cost_spec import TEXT_KEYS, read_hints
from .limits import Limits

_NO_LIMIT = {"lower": -math.inf, "upper": math.inf}
_OTHER_WORDS = {"lower": ("min", "minimum", "lb", "lo"), "upper": ("max", "maximum", "ub", "up")}
_INFINITIES = ("inf", "infinity", "∞")


@dataclass(frozen=True)
class LimitsFile:
    path: Path
    hints: Hints

    @classmethod
    def parse(cls, keys: Options, origin: Path) -> "LimitsFile":
        keys.allow(("data", *TEXT_KEYS))
        name = keys.text("data") or keys.missing("data", "the name of the table of limits")
        return cls(locate(origin.parent, name), read_hints(keys))

    def read(self) -> tuple[Limits, tuple[str, ...]]:
        """The limits, and any warnings."""
        try:
            grid = open_grid(Source(self.path, self.hints), ["name"])
            limits = _limits_in(grid)
            doubts = [*_doubts(grid), *_hidden_errors(grid)]
        except ProblemError as error:
            raise ProblemError(_readdressed(str(error))) from None
        return limits, tuple(map(_readdressed, (*grid.warnings, *doubts)))


def _readdressed(message: str) -> str:
    """The readers' advice is about the keys of `[cost]`, which `[resources]` has too."""
    return message.replace(" in [cost]", " in [resources]")


def _limits_in(grid: Grid) -> Limits:
    sides = [side for side in _NO_LIMIT if grid.names and grid.named(side)]
    if not (sides and grid.named("name")):
        found = f"it has {listed(grid.names)}" if grid.names else "it has no header"
        wanted = 'the table needs the column "name", and "lower", "upper" or both'
        raise grid.error(f"{wanted}, but {found}", grid.header_line)
    columns = [grid.find(side) for side in sides]
    # A name such as 1.0 is no proof of the decimal mark.
    others = [j for j in range(grid.width) if j not in columns] if isinstance(grid, Sheet) else []
    cells = grid.cells(columns, list(dict.fromkeys([grid.find("name"), *others])))
    names = tuple(cells.words[len(columns)].each())
    if isinstance(grid, Sheet):
        _require_no_row_names(grid)
    _require_distinct(grid, cells, names)
    limits = {side: np.full(len(names), absent) for side, absent in _NO_LIMIT.items()}
    for place, side in enumerate(sides):
        limits[side][:] = [_limit(grid, cells, row, place, side) for row in range(len(names))]
    for row, (lower, upper) in enumerate(zip(*limits.values(), strict=True)):
        if lower > upper or lower == math.inf or upper == -math.inf:
            raise grid.error(
                f"the limits of {quoted(names[row])} are crossed: its use must be at least "
                f"{lower:g} and at most {upper:g}; correct either",
                cells.line_of(row),
            )
    return Limits(limits["lower"], limits["upper"], names, count=len(names))


def _require_distinct(grid: Grid, cells: Cells, names: tuple[str, ...]) -> None:
    seen = set()
    for row, name in enumerate(names):
        if not name:
            raise grid.error("this resource has no name; give it one", cells.line_of(row))
        if folded(name) in seen:
            raise grid.error(f"{quoted(name)} is listed twice; keep one", cells.line_of(row))
        seen.add(folded(name))


def _limit(grid: Grid, cells: Cells, row: int, place: int, side: str) -> float:
    """As in an MPS file, a huge number stands for infinity."""
    if not math.isnan(number := float(cells.numbers[row, place])):
        return number if abs(number) < INFINITE else math.copysign(math.inf, number)
    if not (text := cells.text_at(row, place)):
        return _NO_LIMIT[side]
    word = folded(text).replace("\u2212", "-")
    if word.removeprefix("-") in _INFINITIES or word.removeprefix("+") in _INFINITIES:
        return -math.inf if word.startswith("-") else math.inf
    way_out = "leave the cell empty for no limit"
    raise grid.not_a_number(grid.find(side), text, cells.line_of(row), way_out)


def _doubts(grid: Grid) -> Iterator[str]:
    """A side may be absent, but it may also stand under another name."""
    used = {column for name in ("name", *_NO_LIMIT) for column in grid.named(name)}
    others = sorted(set(range(grid.width)) - used - set(grid.index_columns()))
    for side, column in product(_NO_LIMIT, others):
        if grid.named(side):
            continue
        name = folded(grid.names[column])
        complaint = f'there is no column "{side}", and {grid.title(column)} is not read'
        if side in name or difflib.get_close_matches(name, (side, *_OTHER_WORDS[side]), 1, 0.8):
            raise grid.error(f'{complaint}; rename it "{side}"', grid.header_line)
        if any(map(decimal_marks, _texts(grid, column))):
            yield str(grid.error(complaint))


def _hidden_errors(grid: Grid) -> Iterator[str]:
    if isinstance(grid, Worksheet) and grid.book.hides_errors:
        sides = (column for side in _NO_LIMIT for column in grid.named(side))
        if not all(text for column in sides for text in _texts(grid, column)):
            doubt = "an empty cell is no limit, but in this format an error looks empty too"
            yield str(grid.error(f"{doubt}; write inf or -inf for no limit, or save it as .xlsx"))


def _require_no_row_names(sheet: Sheet) -> None:
    """A column of names can pass for those that R leaves out of the header."""
    if not sheet.names[0] and not all(map(str.isdecimal, _texts(sheet, 0))):
        raise sheet.error(
            "the rows have a cell more than the header has names; name the first column, or put "
            "quotes around each cell that holds the delimiter",
            sheet.header_line,
        )


def _texts(grid: Grid, column: int) -> list[str]:
    return grid.cells([], ids=[column]).words[0].each()
