"""What the lines of an MPS file have stated, and the constraints that this comes to."""

import math
from collections import defaultdict

import numpy as np

from .....common.text import quoted, suggest
from ..constraints import Constraints
from .lines import Fault


class Statements:
    row_kinds = "LGE"  # of the rows that are kept

    def __init__(self) -> None:
        self.section = ""
        self.kinds: dict[str, str] = {}  # of the rows, by name
        self.columns: dict[str, int] = {}
        self.entries: dict[tuple[str, int], float] = {}
        self.given: dict[str, dict[str, float]] = defaultdict(dict)  # RHS, RANGES, lower and upper

    def _kind(self, row: str) -> str:
        if row not in self.kinds:
            advice = suggest(row, self.kinds) if self.kinds else "put that section first"
            raise Fault(f"row {quoted(row)} is not listed under ROWS; {advice}")
        return self.kinds[row]

    def _place(self, column: str) -> int:
        if column not in self.columns:
            advice = f"list it, or {suggest(column, self.columns)}"
            raise Fault(f"column {quoted(column)} is not listed under COLUMNS; {advice}")
        return self.columns[column]

    def _give(self, what: str, name: str, value: float) -> None:
        if name in self.given[what]:
            owner, second = (
                ("row", "value") if what == self.section else ("column", f"{what} bound")
            )
            clash = f"{owner} {quoted(name)} has a second {second}"
            raise Fault(f"{clash} under {self.section}; keep one")
        self.given[what][name] = value

    def _interval(self, row: str) -> tuple[float, float]:
        kind, side = self.kinds[row], self.given["RHS"].get(row, 0.0)
        if kind == "N":
            return -math.inf, math.inf
        if math.isinf(side) and row in self.given["RANGES"]:
            raise Fault(f"row {quoted(row)} has a range but an infinite RHS; correct either")
        width = self.given["RANGES"].get(row, 0.0 if kind == "E" else math.inf)
        is_below = kind == "L" or (kind == "E" and width < 0)
        if math.isinf(width):
            return (-math.inf, side) if is_below else (side, math.inf)
        return (side - abs(width), side) if is_below else (side, side + abs(width))

    def constraints(self) -> Constraints:
        lower, upper = self.given["lower"], self.given["upper"]
        for name in upper:
            if upper[name] < 0 and name not in lower:  # Programs differ on what that means.
                raise Fault(
                    f"column {quoted(name)} has a negative UP bound, below its default lower "
                    "bound of 0; add a bound of type LO or MI"
                )
        names = [name for name, kind in self.kinds.items() if kind in self.row_kinds]
        places = {name: place for place, name in enumerate(names)}
        row_lower, row_upper = np.array([self._interval(row) for row in names]).reshape(-1, 2).T
        return Constraints(
            np.array([places[row] for row, _ in self.entries], dtype=np.intp),
            np.array([column for _, column in self.entries], dtype=np.intp),
            np.array(list(self.entries.values())),
            row_lower,
            row_upper,
            np.array([lower.get(name, 0.0) for name in self.columns]),
            np.array([upper.get(name, math.inf) for name in self.columns]),
            tuple(names),
            tuple(self.columns),
        )
