"""Reads a program in whichever format its text has."""

from ...common.unpacking import CHUNK
from ...optim.sets.polytope.mps.lines import Fault
from ..source import Source
from .lp import is_lp, parse_lp
from .mps import parse_mps
from .program import Program


def read_program(source: Source) -> Program:
    if not (text := "".join(source.lines(CHUNK))).strip():
        raise source.error("the file is empty; it must hold a program in the MPS or LP format")
    if (nul := text.rstrip("\0\n").find("\0")) >= 0:  # In a name, it would make another variable.
        line = text.count("\n", 0, nul) + 1
        raise source.error("this line holds a NUL character; remove it", line)
    try:
        return parse_lp(text) if is_lp(text) else parse_mps(text)
    except Fault as fault:
        raise source.error(str(fault), fault.line) from None
