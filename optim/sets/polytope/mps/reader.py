"""An MPS file's constraints. Each line is understood, is about the objective, or is refused."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from .....common.errors import ProblemError
from .....common.text import quoted
from ..constraints import Constraints
from .lines import Fault, coefficient, fixed_fields, is_number, limit, numbered_lines, read_text
from .statements import Statements

_LINEAR = {"ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"}
_OBJECTIVE = {"NAME", "OBJSENSE", "OBJNAME", "QUADOBJ", "QMATRIX"}
_OF_A_ROW = {"QSECTION", "QCMATRIX"}
_OTHERS = {"SOS", "SETS", "CSECTION", "INDICATORS", "GENCONS", "PWLOBJ", "PWLNAM", "PWLCON"}
_OTHERS |= {"LAZYCONS", "USERCUTS", "MODELCUTS", "DELAYEDROWS"}
_SECTIONS = {*_LINEAR, *_OBJECTIVE, *_OF_A_ROW, *_OTHERS, "ENDATA"}

_BOUNDS = {"LO": ["lower"], "UP": ["upper"], "FX": ["lower", "upper"]}
_NO_BOUNDS = {"MI": ["lower"], "PL": ["upper"], "FR": ["lower", "upper"]}
_SIDES = _BOUNDS | _NO_BOUNDS
_DISCRETE = {"BV", "LI", "UI", "SC", "SI"}

R = TypeVar("R", bound="Reader")


def read_mps(path: Path) -> Constraints:
    try:
        return in_either_format(read_text(path), Reader).constraints()
    except Fault as fault:
        raise ProblemError(
            f"{path}{f', line {fault.line}' if fault.line else ''}: {fault}"
        ) from None


def in_either_format(text: str, make_reader: Callable[[bool], R]) -> R:
    """A reader that has read the text in the free format or, failing that, in the fixed one."""
    lines, faults = numbered_lines(text), []
    for reader in map(make_reader, (False, True)):
        try:
            reader.read(lines)
            return reader
        except Fault as fault:
            fault.line = reader.line
            faults.append(fault)
    raise max(faults, key=lambda fault: fault.line or math.inf)  # of the format that fits longer


class Reader(Statements):
    def __init__(self, is_fixed: bool) -> None:
        super().__init__()
        self.is_fixed = is_fixed
        self.line = 0
        self.is_integer = False

    def read(self, lines: list[tuple[int, str]]) -> None:
        readers = {"ROWS": self._row, "COLUMNS": self._column, "BOUNDS": self._bound}
        readers |= {"RHS": self._sides, "RANGES": self._sides}
        for self.line, text in lines:
            words = text.split()
            if self._is_heading(words):
                self._open(words)
            elif self.section in readers:
                if len(words) == 1:
                    raise _no_section(words[0])
                readers[self.section](self._fields(words, text))
            else:
                self._other_line(words, text)
        self.line = 0
        if not self.columns:
            raise Fault("this is not a valid MPS file: it lists nothing under ROWS and COLUMNS")
        if self.section != "ENDATA":
            raise Fault("this is not a valid MPS file: it has no ENDATA; it may be cut short")

    def _fields(self, words: list[str], text: str) -> list[str]:
        if self.is_fixed:
            return fixed_fields(text)
        return self._bare(words) if "$" in text or "*" in text else words

    def _bare(self, words: list[str]) -> list[str]:
        """The words before a comment, which starts with $ or * unless a name does."""
        for place, word in enumerate(words[2:], 2):
            if word[0] in "$*" and word not in self.kinds and word not in self.columns:
                return words[:place]
        return words

    def _is_heading(self, words: list[str]) -> bool:
        """A row or a column may be named like a section, but is never alone on its line."""
        if (first := words[0].upper()) not in _SECTIONS or not (rest := words[1:]):
            return first in _SECTIONS
        if rest[0] in self.kinds:
            return len(rest) == 1 and first in {*_OF_A_ROW, "OBJNAME"}
        takes_words = first == "CSECTION" or (first in _OBJECTIVE | _OF_A_ROW and len(rest) == 1)
        return rest[0][0] == "$" or (takes_words and words[0] not in self.kinds)

    def _open(self, words: list[str]) -> None:
        section = words[0].upper()
        if self.section == "ENDATA":
            if section in _LINEAR | _OTHERS | {"QCMATRIX"}:
                raise Fault(f"{section} comes after ENDATA; move it up, or remove it")
        elif section in _OF_A_ROW and len(words) > 1 and self._kind(words[1]) == "N":
            self.section = "QUADOBJ"
        else:
            self.section = section

    def _other_line(self, words: list[str], text: str) -> None:
        """Let a line go by if it is a title, or about the objective."""
        if self.section in _OTHERS | _OF_A_ROW:
            raise Fault(
                f"{self.section} is not supported, since a polytope has only linear constraints; "
                "write them under ROWS and COLUMNS, or remove the section"
            )
        if not self.kinds or self.section == "ENDATA":
            return
        if self.section in ("QUADOBJ", "QMATRIX"):
            fits = len(words) > 2 and (self.is_fixed or words[0] in self.columns)
        else:
            fits = words[0].upper().startswith(("MAX", "MIN")) or words[0] in self.kinds
        if not fits:
            raise _no_section(words[0])

    def _row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise Fault("expected N, L, G or E, and then the name of a row; correct the line")
        kind, name = fields[0].upper(), fields[1]
        if name in self.kinds and (kind, self.kinds[name]) != ("N", "N"):
            raise Fault(f"row {quoted(name)} is listed twice; rename one")
        self.kinds[name] = kind

    def _column(self, fields: list[str]) -> None:
        name, *rest = fields
        if rest[:1] == ["'MARKER'"]:
            if rest[1:] not in (["'INTORG'"], ["'INTEND'"]):
                raise Fault("only the markers 'INTORG' and 'INTEND' are known; remove this one")
            self.is_integer = rest[1] == "'INTORG'"
            return
        pairs = self._pairs(rest)
        if self.is_integer:
            raise discrete(name)
        column = self.columns.setdefault(name, len(self.columns))
        for row, word in pairs:
            if self._kind(row) in self.row_kinds and (value := coefficient(word)):
                if (row, column) in self.entries:
                    raise Fault(f"column {quoted(name)} is in row {quoted(row)} twice; keep one")
                self.entries[row, column] = value

    def _sides(self, fields: list[str]) -> None:
        for row, word in self._pairs(fields[len(fields) % 2 :]):  # The set's name is optional.
            if self._kind(row) == "N" and self.section == "RANGES":
                raise Fault(f"row {quoted(row)} is of type N, and has no range; correct either")
            if self._kind(row) in self.row_kinds:
                self._give(self.section, row, limit(word))

    def _bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind not in _SIDES and kind not in _DISCRETE:
            raise Fault(f"{quoted(fields[0])} is no type of bound; write LO, UP, FX, MI, PL or FR")
        # The set's name is optional, and so is a value where it would mean nothing.
        may_be_value = len(rest) == 2 and rest[1] not in self.columns and is_number(rest[1])
        has_value = kind in _BOUNDS or len(rest) == 3 or (may_be_value and rest[0] in self.columns)
        if not 1 + has_value <= len(rest) <= 3:
            raise Fault("expected a type, a set, a column and a value; correct the line")
        value = limit(rest.pop()) if has_value else 0.0
        self._place(name := rest[-1])
        if kind in _DISCRETE:
            raise discrete(name)
        for side in _SIDES[kind]:
            bound = value if kind in _BOUNDS else math.inf if side == "upper" else -math.inf
            self._give(side, name, bound)

    def _pairs(self, fields: list[str]) -> list[tuple[str, str]]:
        if not fields or len(fields) % 2:
            raise Fault("expected a name, and then rows that each have a value; correct the line")
        return [(fields[place], fields[place + 1]) for place in range(0, len(fields), 2)]


def _no_section(word: str) -> Fault:
    return Fault(
        f"this is not a valid MPS file: {quoted(word)} starts neither a section nor an entry; "
        "correct the line, or put * before it"
    )


def discrete(column: str) -> Fault:
    return Fault(
        f"column {quoted(column)} is integer or semi-continuous, so the set is not convex; "
        "make it continuous to use the relaxation"
    )
