"""An LP file, in the format of CPLEX. Each word is understood, or else the file is refused."""

import math
import re
from collections import defaultdict

import numpy as np

from ...common.arrays import Array
from ...common.text import quoted
from ...optim.sets.polytope.constraints import Constraints
from ...optim.sets.polytope.mps.lines import Fault
from ...optim.sets.polytope.mps.reader import discrete
from .lp_text import NAME, Cursor, Sides
from .program import Program

_SENSE = re.compile(r"\s*(max|min)(?:imi[sz]e|imum)?\b(?:[ \t]*:)?", re.IGNORECASE)
_ROWS = re.compile(r"^[ \t]*(subject\s+to:?|such\s+that|s\.t\.|st\.?)(?!\S)", re.I | re.M)
# These stand alone on their lines, since a variable may well be called "gen" or "bin".
_HEADING = re.compile(
    r"^[ \t]*(?:(?P<bounds>bounds?)|(?P<end>end)"
    r"|(?P<discrete>gen|generals?|int|integers?|bin|binary|binaries|semis?|semi-continuous)"
    r"|(?P<other>sos[12]?|lazy constraints|user cuts|general constraints|pwl|pwlobj))[ \t]*$",
    re.IGNORECASE | re.MULTILINE,
)
# PuLP leaves a colon in a name, as in "18:00: x <= 5".
_LABEL = re.compile(r"\s*+(?:(\S+?)[ \t]*:(?!\S)|([^\s:<>=]+)[ \t]*:)")
_END_OF_ROW = re.compile(r"(?=[ \t]*+(?:$|\S+[ \t]*:))", re.MULTILINE)
_VARIABLE = re.compile(rf"\s*({NAME})", re.ASCII)
_FREE = re.compile(r"\s+free(?!\S)", re.IGNORECASE)
_UNLIMITED = {"lower": -math.inf, "upper": math.inf}


def is_lp(text: str) -> bool:
    """Whether it opens as an LP file. So may an MPS file's title, but then ROWS follows."""
    head = text.lstrip()[:10_000]
    opens_so = head.startswith("\\") or _SENSE.match(head) or _ROWS.search(head)
    return bool(opens_so) and not re.search(r"^ROWS[ \t]*$", head, re.MULTILINE)


def parse_lp(text: str) -> Program:
    reader = _Reader(cursor := Cursor(text))
    try:
        reader.read()
    except Fault as fault:
        fault.line = cursor.line
        raise
    return reader.program()


class _Reader:
    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        self.columns: dict[str, int] = {}
        self.maximizes, self.objective_name, self.constant = False, "", 0.0
        self.linear: dict[int, float] = defaultdict(float)
        self.quadratic: dict[tuple[int, int], float] = defaultdict(float)
        self.entries: dict[tuple[int, int], float] = defaultdict(float)
        self.sides: dict[str, Sides] = {}  # by row
        self.bounds: dict[int, Sides] = defaultdict(lambda: _UNLIMITED | {"lower": 0.0})

    def read(self) -> None:
        cursor = self.cursor
        if not (sense := cursor.take(_SENSE)):
            raise cursor.expected("Minimize or Maximize")
        self.maximizes = sense[1].lower() == "max"
        headings = list(_HEADING.finditer(cursor.text, cursor.at))
        ends = [*(heading.start() for heading in headings), len(cursor.text)]
        rows = _ROWS.search(cursor.text, cursor.at, ends[0])
        cursor.end = rows.start() if rows else ends[0]
        self._objective()
        cursor.at, cursor.end = rows.end() if rows else ends[0], ends[0]
        while cursor.has_more():
            self._row()
        for heading, end in zip(headings, ends[1:], strict=True):
            cursor.at, cursor.end = heading.end(), end
            self._section(heading)
        if not (headings and headings[-1].lastgroup == "end"):
            raise Fault("this is not a valid LP file: it has no End; it may be cut short")

    def program(self) -> Program:
        size = len(self.columns)
        entries = {place: value for place, value in self.entries.items() if value}
        rows, columns = np.array(list(entries), np.intp).reshape(-1, 2).T
        row_lower, row_upper = _as_arrays(list(self.sides.values()))
        lower, upper = _as_arrays([self.bounds[column] for column in range(size)])
        matrix = rows, columns, np.array(list(entries.values()))
        names = tuple(self.sides), tuple(self.columns)
        held = Constraints(*matrix, row_lower, row_upper, lower, upper, *names)
        linear = np.array([self.linear[column] for column in range(size)])
        objective = self.objective_name, self.maximizes, linear, self.quadratic, self.constant
        return Program(held, *objective)

    def _section(self, heading: re.Match[str]) -> None:
        cursor = self.cursor
        while cursor.has_more():
            if heading.lastgroup == "bounds":
                self._bound()
            elif heading.lastgroup == "discrete":
                raise discrete(self._variable())
            elif heading.lastgroup == "end":
                raise Fault("this comes after End; move it up, or remove it")
            else:
                raise Fault(
                    f"{heading[0].strip()} is not supported, since a polytope has only linear "
                    "constraints; write them under Subject To, or remove the section"
                )

    def _objective(self) -> None:
        self.objective_name = self._label()
        for value, name, other in self.cursor.terms():
            if name and other:
                self.quadratic[self._place(name), self._place(other)] += 2 * value
            elif name:
                self.linear[self._place(name)] += value
            else:
                self.constant += value
        if self.cursor.has_more():
            raise self.cursor.expected("+, - or Subject To")

    def _row(self) -> None:
        index = len(self.sides)
        row = self._label() or f"(unnamed, number {index + 1})"
        if row in self.sides:
            raise Fault(f"row {quoted(row)} is listed twice; rename one")
        left = self.cursor.left_side()
        for value, name, other in self.cursor.terms():
            if other:
                raise Fault(f"row {quoted(row)} is quadratic, as only the objective may be")
            if name:
                self.entries[index, self._place(name)] += value
            elif value:
                raise Fault(f"row {quoted(row)} has a number among its terms; move it to the right")
        if not (sides := self.cursor.sides_after(left)):
            raise self.cursor.expected("+, -, <=, >= or =")
        if not self.cursor.take(_END_OF_ROW):
            raise self.cursor.expected("nothing but one number on the right")
        self.sides[row] = _UNLIMITED | sides

    def _bound(self) -> None:
        left, column = self.cursor.left_side(), self._place(self._variable())
        if not (sides := self.cursor.sides_after(left)) and not self.cursor.take(_FREE):
            raise self.cursor.expected("<=, >=, = or free")
        self.bounds[column] |= sides or _UNLIMITED

    def _label(self) -> str:
        found = self.cursor.take(_LABEL)
        return found[1] or found[2] if found else ""

    def _variable(self) -> str:
        if not (found := self.cursor.take(_VARIABLE)):
            raise self.cursor.expected("a variable")
        return found[1]

    def _place(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))


def _as_arrays(sides: list[Sides]) -> tuple[Array, Array]:
    return np.array([each["lower"] for each in sides]), np.array([each["upper"] for each in sides])
