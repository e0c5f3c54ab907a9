"""Works out how a delimited file is written, from its first lines.

Every agent that shares a file looks at the same lines, and so reads it in the same way. A line is
passed over as a title only if it cannot be a row of the table.
"""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import TypeAlias

from ...common.text import folded, quoted
from ..grid.numerals import MISSING, WHICH_MARK, decimal_marks
from ..source import Source

Record: TypeAlias = tuple[int, list[str]]
"""The number of the line on which a row ends, and its cells."""

DELIMITERS = ("::", "\t", ";", "|", ",", " ")
_ENOUGH_VOTES = 1000  # for a decimal mark, if none is against it
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 500, 100_000
_NUMBERED = re.compile(r"# ?\d\S*\s*")
_TOTALS = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})


@dataclass(frozen=True)
class Dialect:
    """Rows follow line `after`, in `width` cells after `margin` empty ones. `names` may be ().

    `sample` has the first rows, without the margin. `decimal` is settled once it is known which
    columns are to be read as numbers, and which as `ids`.
    """

    delimiter: str
    after: int
    margin: int
    width: int
    names: tuple[str, ...]
    sample: Sequence[Record]
    decimal: str | None = None
    ids: Sequence[int] = ()

    def is_full(self, cells: list[str]) -> bool:
        """Whether a line has a row's cells, and at most empty ones after them."""
        end = self.margin + self.width
        return len(cells) >= end and not _filled(cells[end:])

    def is_comment(self, cells: list[str]) -> bool:
        """Whether a line among the rows starts with a # that is no part of its first cell."""
        if not cells[0].startswith("#"):
            return False
        if not self.is_full(cells):
            return _looks_like_comment(cells, self.delimiter)
        is_text, is_numbered = 0 not in self._numeric, _NUMBERED.fullmatch(cells[0])
        if not self.delimiter.join(cells).startswith("# "):
            return not (is_text or is_numbered or any(map(_is_value, cells)))
        others = [cell for j, cell in enumerate(cells) if j in self._numeric and cell.strip()]
        is_filled = self.width == 1 or _filled(cells) > 1 or is_numbered
        return not (self.names and is_text and is_filled and all(map(_is_value, others)))

    def is_total(self, cells: list[str]) -> bool:
        """Whether the last row sums up the others. "Average" may be a grade, if others have it."""
        if (word := folded(cells[0])) not in _TOTALS or self.width == 1:
            return False
        is_grade = word == "average" and sum(folded(row[0]) == word for _, row in self.sample) > 1
        return not is_grade and all(decimal_marks(cell) or not cell.strip() for cell in cells[1:])

    @cached_property
    def _numeric(self) -> set[int]:
        """The columns that hold numbers alone, as far as the sample shows."""
        numbers, words = set(), set()
        for _, cells in self.sample:
            if not (cells and _looks_like_comment(cells, self.delimiter)):
                numbers |= {j for j, cell in enumerate(cells) if decimal_marks(cell)}
                words |= {j for j, cell in enumerate(cells) if cell.strip() and not _is_value(cell)}
        return numbers.difference(words, self.ids)


def records(source: Source, lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    """The rows, blank ones too. A space as the delimiter stands for any run of blanks."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    if delimiter == "::":
        cells = (line.rstrip("\n").replace("::", "\x1f") for line in lines)
        reader = csv.reader(cells, delimiter="\x1f", quoting=csv.QUOTE_NONE)
    else:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    last = 0
    try:
        for row in reader:
            if reader.line_num > last + 1 and any(_swallows_rows(cell, delimiter) for cell in row):
                raise csv.Error
            last = reader.line_num
            yield last, row
    except csv.Error:
        complaint = "a quotation mark is never closed, or a cell is far too long; correct the line"
        raise source.error(complaint, last + 1) from None


def detect(source: Source, wanted: Collection[str] = ()) -> Dialect:
    """The file's dialect. `wanted` are names that the problem file expects in the header."""
    lines = _sample(source)
    delimiter = source.hints.delimiter
    if lines and (declared := re.fullmatch(r'"?sep=([^\w"\n])"?\n', lines[0], re.IGNORECASE)):
        delimiter, lines[0] = delimiter or declared[1], ""
    expected = {folded(name) for name in wanted}
    delimiter = delimiter or ("\t" if _is_one_column(lines, expected) else _delimiter(lines))
    sample = [record for record in records(source, lines, delimiter) if _filled(record[1])]
    header, rows = _divide(source, sample, expected, delimiter)
    if not rows and not (header and source.keeps_blank_rows):
        raise source.error("the file holds no rows of data")

    lengths = {len(cells) for _, cells in rows}
    if header and lengths == {len(header[1]) + 1} and _are_row_names(rows, lines, delimiter):
        header = header[0], ["", *header[1]]  # R leaves its row names out of the header.
    spans = [_span(cells) for _, cells in ([header] if header else rows)]
    margin = min(_span(cells).start for _, cells in ([header, *rows] if header else rows))
    width = Counter(span.stop for span in spans).most_common(1)[0][0] - margin
    names = tuple(" ".join(name.split()) for name in header[1][margin:][:width]) if header else ()
    after = header[0] if header else rows[0][0] - 1
    if source.keeps_blank_rows and not (margin or header) and rows[0] == sample[0]:
        after = 0  # With no header or title, the blank rows at the top are rows too.
    first_rows = [(line, cells[margin:][:width]) for line, cells in rows]
    return Dialect(delimiter, after, margin, width, names, first_rows)


def _looks_like_comment(cells: list[str], delimiter: str) -> bool:
    """Whether a line starts with a # that is not part of a row's id, as in "#12,0.5,3"."""
    if not cells[0].startswith("#"):
        return False
    return delimiter.join(cells).startswith("# ") or not any(map(_is_value, cells[1:]))


def _without_comments(sample: list[Record], delimiter: str, has_header: bool) -> list[Record]:
    """A # that has no space after it starts a row, if that is as long as the one above it."""
    body: list[Record] = []
    for line, cells in sample:
        fits = len(cells) == len(body[-1][1]) if body else not has_header
        is_row = fits and not delimiter.join(cells).startswith("# ")
        if is_row or not _looks_like_comment(cells, delimiter):
            body.append((line, cells))
    return body


def _are_row_names(rows: list[Record], lines: list[str], delimiter: str) -> bool:
    """Whether the first cells tell the rows apart, and no row merely ends in a delimiter."""
    if delimiter == "," and all(decimal_marks(lines[line - 1]) for line, _ in rows):
        return False  # This may be one column with decimal commas.
    firsts = {cells[0] for _, cells in rows}
    is_numbered = all(map(str.isdecimal, firsts)) or not any(map(decimal_marks, firsts))
    return len(firsts) == len(rows) and is_numbered and any(cells[-1].strip() for _, cells in rows)


def _is_value(cell: str) -> bool:
    """Whether a cell holds a number, or a mark for a missing one."""
    return bool(cell.strip() and (decimal_marks(cell) or folded(cell) in MISSING))


def _sample(source: Source) -> list[str]:
    least = 10 + int(source.hints.header or 0)
    lines: list[str] = []
    size = quotes = 0
    for line in islice(source.lines(), least + 2 * _SAMPLE_LINES):
        lines.append(line)
        size, quotes = size + len(line), quotes + line.count('"')
        enough = len(lines) > least + _SAMPLE_LINES or size > _SAMPLE_CHARACTERS
        if enough and len(lines) > least and quotes % 2 == 0:
            break
    return lines


def _swallows_rows(cell: str, delimiter: str) -> bool:
    """Whether a quoted cell seems to have run on into the rows below it."""
    below = cell.partition("\n")[2].replace("\n", delimiter).split(delimiter)
    pieces = cell.replace("\n", delimiter).split(delimiter)
    return len(below) > 1 and any(map(decimal_marks, pieces))


def _is_one_column(lines: list[str], wanted: set[str]) -> bool:
    """Whether a line at the top is the one name that is wanted, and R has not named the rows."""
    has_row_names = any(re.match(r'"\d+"[ ,;]', line) for line in lines[:10])
    return not has_row_names and any({folded(line).strip('"')} == wanted for line in lines[:10])


def _delimiter(lines: list[str]) -> str:
    """Of the marks that split most lines, the one that lays bare the most numbers.

    A comma may be a decimal mark or part of a text, so it yields to a mark that fits every line.
    So does a space.
    """
    lines = [re.sub(r'"[^"]*"', "0", line)[:2000] for line in lines if not line.startswith("# ")]
    first = next((row for row, line in enumerate(lines) if re.search(r"\d", line)), 0)
    heading = [line for line in lines[:first] if line.strip()][-1:]
    lines = [line for line in lines if re.search(r"\d", line)] or list(filter(str.strip, lines))
    lines = lines[-50:]
    scores: dict[str, float] = {}
    for mark in DELIMITERS:
        rows = [line.split(None if mark == " " else mark) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        if rows and 2 * len(rows) >= len(lines) and (mark != " " or set(scores) <= {","}):
            scores[mark] = sum(sum(map(bool, map(decimal_marks, row))) / len(row) for row in rows)
    counts = {mark: {line.count(mark) for line in heading + lines} for mark in scores}
    fitting = {mark for mark, found in counts.items() if len(found) == 1 and 0 not in found}
    only_in_numbers = not re.search(r"(?<!\d),|,(?!\d)|,\d+,", "\n".join(heading + lines))
    if fitting - {",", " "} and ("," not in fitting or only_in_numbers):
        scores.pop(",", None)
    elif "," in fitting and not only_in_numbers:
        scores.pop(" ", None)
    return max(scores, key=lambda mark: scores[mark], default=",")


def _divide(
    source: Source, sample: list[Record], wanted: set[str], delimiter: str
) -> tuple[Record | None, list[Record]]:
    """The header, if there is one, and the rows of data."""
    told = source.hints.header
    if not isinstance(told, bool | None):
        below = [record for record in sample if record[0] >= told]
        return (below[0], below[1:]) if below else (None, [])
    body = _without_comments(sample, delimiter, told is not False)
    for line, cells in sample if wanted and told is not False else ():
        for names in (_uncommented(cells, body), [cells[0].removeprefix("# "), *cells[1:]], cells):
            if wanted <= set(map(folded, names)) and not _has_data_above(body, line):
                below = [record for record in sample if record[0] > line]
                rows = [record for record in body if record[0] > line]
                return (line, names), rows or [row for row in below if len(row[1]) == len(cells)]
    if not body:
        return None, []

    # The last lines of the sample show what a row of data looks like.
    typical = [cells for _, cells in body[len(body) // 2 :]]
    filled = Counter(map(_filled, typical)).most_common(1)[0][0]
    length = Counter(map(len, typical)).most_common(1)[0][0]
    numeric = {i for cells in typical[-20:] for i, cell in enumerate(cells) if decimal_marks(cell)}

    def is_data(cells: list[str]) -> bool:
        return any(_is_value(cell) for i, cell in enumerate(cells) if i in numeric)

    def is_full(cells: list[str]) -> bool:
        enough = _filled(cells) >= max(filled - 1, min(filled, 2))
        return enough and (len(cells) == length or _filled(cells) == filled)

    def is_title(cells: list[str]) -> bool:
        if delimiter == " ":
            return not is_full(cells) and not _is_value(cells[0])
        return not is_full(cells) and _filled(cells) == 1 and not any(map(decimal_marks, cells))

    start = next((i for i, (_, cells) in enumerate(body) if is_full(cells)), 0)
    if not told and is_data(body[start][1]):
        start = next((i for i, (_, cells) in enumerate(body) if not is_title(cells)), 0)
    if told is False and source.keeps_blank_rows:  # A row with gaps may look like a title.
        start = next(i for i, (_, cells) in enumerate(body) if len(cells) == length)
    line, cells = body[start]
    is_pandas = len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))]
    if told or (told is None and (is_pandas or not is_data(cells))):
        return body[start], body[start + 1 :]
    before = (record for record in sample if record[0] == line - 1)
    comments = (record for record in before if _looks_like_comment(record[1], delimiter))
    above = [(at, _uncommented(row, body)) for at, row in comments]
    fits = above and len(above[0][1]) == length > 1 and not is_data(above[0][1])
    if told is None and fits and delimiter != " ":
        return above[0], body[start:]
    if told is None and len(cells) > 2 and cells == [str(i) for i in range(len(cells))]:
        raise source.error(
            "0, 1, 2, … may be column names or data; set header = true or false in [cost]", line
        )
    return None, body[start:]


def _has_data_above(body: list[Record], line: int) -> bool:
    """Whether a header on `line` would be one that recurs, as when files are joined end to end."""
    rows = [[cell for cell in cells if cell.strip()] for at, cells in body if at < line]
    return any(2 * sum(map(bool, map(decimal_marks, cells))) > len(cells) > 1 for cells in rows)


def _uncommented(cells: list[str], body: list[Record]) -> list[str]:
    """A header without the "# " that NumPy puts before it, unless that means "number of"."""
    name = cells[0].removeprefix("# ")
    counts = all(row[0].strip().isdecimal() or folded(row[0]) in MISSING for _, row in body[-20:])
    is_taken = folded(name) in map(folded, cells[1:])
    return cells if is_taken or (counts and re.search(r"^of |s\b", name)) else [name, *cells[1:]]


def _filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _span(cells: list[str]) -> range:
    held = [index for index, cell in enumerate(cells) if cell.strip()] or [0]
    return range(held[0], held[-1] + 1)


def decimal_mark(
    source: Source, dialect: Dialect, columns: Collection[int], ids: Collection[int]
) -> str | None:
    """The decimal mark for reading the `columns`, or None if they have no fractions.

    Their own numbers prove it, or else those of other columns. The `ids` are text, and do not.
    """
    if source.hints.decimal:
        return source.hints.decimal
    own, texts = set(columns), set(ids)
    votes: Counter[str] = Counter()
    other_votes: Counter[str] = Counter()
    doubt = None
    for line, cells in dialect.sample:
        for column, cell in enumerate(cells[:2000]):
            has_mark = ("," in cell or "." in cell) and column not in texts
            if len(marks := decimal_marks(cell) if has_mark else set()) == 1:
                (votes if column in own else other_votes).update(marks)
            elif marks and column in own and ("," in cell or dialect.delimiter == ";"):
                doubt = doubt or (line, cell)
        if len(votes) == 1 and votes.total() > _ENOUGH_VOTES:
            break
    if votes := votes or other_votes:
        return votes.most_common(1)[0][0]
    if doubt:
        raise source.error(f"{quoted(doubt[1])} {WHICH_MARK}", doubt[0])
    return None
