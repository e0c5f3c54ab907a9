"""An MPS file with its objective. The reader of polytopes, which this extends, does the rest."""

import math
import re

import numpy as np

from ...common.text import quoted
from ...optim.sets.polytope.mps.lines import Fault, coefficient
from ...optim.sets.polytope.mps.reader import Reader, in_either_format
from .program import Program

_SENSE = re.compile(r"(max|min)(imi[sz]e|imum)?", re.IGNORECASE)
_PULP_MAXIMIZES = re.compile(r"^\*\s*SENSE\s*:\s*max", re.IGNORECASE | re.MULTILINE)
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")


def parse_mps(text: str) -> Program:
    reader = in_either_format(text, _ProgramReader)
    return reader.program(maximizes_by_default=bool(_PULP_MAXIMIZES.search(text)))


class _ProgramReader(Reader):
    """The objective is the row that OBJNAME names, or else the first of type N."""

    row_kinds = "NLGE"

    def __init__(self, is_fixed: bool) -> None:
        super().__init__(is_fixed)
        self.maximizes: bool | None = None
        self.named_objective = ""
        self.quadratic: dict[tuple[int, int], float] = {}
        self.unpaired: set[tuple[int, int]] = set()  # entries of QMATRIX that lack their mirror

    @property
    def objective(self) -> str:
        free_rows = (row for row, kind in self.kinds.items() if kind == "N")
        return self.named_objective or next(free_rows, "")

    def program(self, maximizes_by_default: bool) -> Program:
        held, name = self.constraints(), self.objective
        if name and self.kinds.get(name) != "N":
            raise Fault(f"OBJNAME names {quoted(name)}, which is no row of type N; correct either")
        if self.unpaired:
            one, other = (quoted(held.column_names[column]) for column in min(self.unpaired))
            raise Fault(
                f"QMATRIX must be symmetric, but is not at {one} and {other}; list both halves "
                "alike, or list one half under QUADOBJ"
            )
        if math.isinf(constant := -self.given["RHS"].get(name, 0.0)):
            raise Fault(f"the objective {quoted(name)} has an infinite RHS; remove it")
        is_objective = held.rows == (held.row_names.index(name) if name else -1)
        linear = held.column_sums(np.where(is_objective, held.values, 0.0))
        maximizes = maximizes_by_default if self.maximizes is None else self.maximizes
        return Program(held, name, maximizes, linear, self.quadratic, constant)

    def _open(self, words: list[str]) -> None:
        section, rest = words[0].upper(), self._bare(["", *words])[2:]
        if self.section == "ENDATA" and section in (*_QUADRATIC, "OBJSENSE", "OBJNAME"):
            raise Fault(f"{section} comes after ENDATA; move it up")
        if section == "QCMATRIX" or (section == "QSECTION" and rest not in ([], [self.objective])):
            raise Fault(
                f"{' '.join([section, *map(quoted, rest)])} makes a row quadratic, but only the "
                "objective may be, under QUADOBJ or QMATRIX; make the row linear"
            )
        super()._open(["QUADOBJ"] if section == "QSECTION" else words)
        if rest and self.section in ("OBJSENSE", "OBJNAME"):
            self._other_line(rest, rest[0])

    def _other_line(self, words: list[str], text: str) -> None:
        if self.section in _QUADRATIC:
            self._quadratic(self._fields(words, text))
        elif self.section == "OBJNAME":
            self.named_objective = text.strip()
        elif self.section == "OBJSENSE" or (len(words) == 1 and _SENSE.fullmatch(words[0])):
            self._sense(words[0])
        else:
            super()._other_line(words, text)

    def _sense(self, word: str) -> None:
        if not _SENSE.fullmatch(word):
            raise Fault(f"OBJSENSE cannot be {quoted(word)}; write MAX or MIN")
        if self.maximizes is not None:
            raise Fault("the objective's sense is given twice; keep one")
        self.maximizes = word.lower().startswith("max")

    def _quadratic(self, fields: list[str]) -> None:
        """QMATRIX lists all of Q. The others list one half, whose entries stand for both."""
        for name, word in self._pairs(fields[1:]):
            i, j, value = self._place(fields[0]), self._place(name), coefficient(word)
            if (i, j) in self.quadratic:
                raise Fault(
                    f"the product of {quoted(fields[0])} and {quoted(name)} is listed twice; "
                    "keep one, or list both halves of the matrix under QMATRIX"
                )
            self.quadratic[i, j] = value
            if self.section != "QMATRIX":
                self.quadratic[j, i] = value
            elif self.quadratic.get((j, i), 0.0) == value:
                self.unpaired.discard((j, i))
            else:
                self.unpaired.add((i, j))
