"""The text of a problem file: reading it, and finding the line that an error is about."""

import re
from collections import Counter

from ...common.errors import ProblemError
from ...common.text import one_line
from ...readers.source import Source

_MAX_CHARACTERS = 20_000_000


def read_toml_text(source: Source) -> str:
    lines, size = [], 0
    for line in source.lines():
        lines.append(line)
        if (size := size + len(line)) > _MAX_CHARACTERS:
            raise source.error(
                "this is too long for a problem file; put the numbers in a data file"
            )
        # A guessed code page does no harm in a comment.
        if source.warnings and not line.partition("#")[0].isascii():
            raise source.error("this is not UTF-8 text; save the file as UTF-8", len(lines))
    return "".join(lines)


def syntax_error(source: Source, text: str, message: str) -> ProblemError:
    found = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", message)
    if found is None:
        return source.error(f"this is not valid TOML: {message}")
    number = int(found[2])
    line = text.split("\n")[number - 1]
    if re.search("[“”‘’]", line):
        advice = 'use plain quotes, "like these"'
    elif "\u00a0" in line:
        advice = "replace its no-break spaces with plain ones"
    elif "\\" in line:
        advice = "write a path with / in place of \\"
    elif found[1] == "Invalid value":
        advice = "put text in quotes, write true and false in lower case, and numbers as 0.5"
    else:
        advice = "correct it"
    complaint = f"{found[1].lower()} at column {found[3]} of `{one_line(line.strip()[:80])}`"
    return source.error(f"this is not valid TOML: {complaint}; {advice}", number)


def line_of(text: str, key: str) -> int | None:
    """The line that sets a dotted key, or else the one that opens the nearest table around it."""
    lines: dict[str, int] = {}
    repeats: Counter[str] = Counter()
    table = ""
    for number, line in enumerate(text.split("\n"), 1):
        if opened := re.match(r"\s*(\[\[?)\s*([A-Za-z_][\w.]*)\s*\]", line):
            table = opened[2]
            if opened[1] == "[[":
                repeats[table] += 1
                table += f"[{repeats[table] - 1}]"
            lines.setdefault(table, number)
        elif assigned := re.match(r"""\s*["']?([\w.-]+)["']?\s*=""", line):
            lines.setdefault(f"{table}.{assigned[1]}".lstrip("."), number)
    around = [name for name in lines if re.match(rf"{re.escape(name)}($|[.\[])", key)]
    return lines[max(around, key=len)] if around else None
