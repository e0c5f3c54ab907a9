"""What the models share: the keys that name the data, and say how their text is written."""

import codecs
from pathlib import Path

from ..common.options import Options, is_whole
from ..common.text import folded
from ..readers.delimited.dialect import DELIMITERS
from ..readers.grid.cells import Column
from ..readers.source import Hints, Source, locate
from .set_spec import SetSpec
from .site import Site

TEXT_KEYS = dict.fromkeys(("encoding", "delimiter", "decimal", "header", "sheet"))


class CostSpec:
    """The `[cost]` table of the problem file at `origin`. `data` may have `{agent}` in it."""

    ndim: int | None = None  # of x, if the cost settles that
    inline_key = ""  # one that gives the cost's numbers in place of `data`
    needs_sized_set = False  # whether only the set can settle the shape of x
    is_divisible = True  # whether agents may take their data from one file
    code: tuple[Path, ...] = ()  # the user's source files, which make the cost in place of `read`

    def __init__(self, keys: Options, origin: Path) -> None:
        self.kind, self.origin = str(keys.values["kind"]), origin
        self.data, self.hints = keys.texts("data"), read_hints(keys)
        self.needs_data = not self.code and self.inline_key not in keys
        self.terms: dict[str, object] = {"kind": self.kind}  # what all parties must agree on
        if len(self.data) > 1 and not self.code:
            keys.expected("data", 'one name; for a file per agent, write it as "site-{agent}.csv"')
        if self.inline_key in keys and self.data:
            keys.fail(self.inline_key, "and data both give the cost; keep one")

    def read(self, source: Source, set_spec: SetSpec) -> Site:
        """The site that holds the source's rows."""
        raise NotImplementedError

    def site(self, agent: int, agents: int, own: Path | None, set_spec: SetSpec) -> Site:
        """The site of `agent`; `own` is a file that is all its own, in place of `data`."""
        path = self.path_of(agent, agents, own)
        if own or self._names_a_file_each:
            agent, agents = 0, 1
        return self.read(Source(path, self.hints, agent, agents), set_spec)

    def path_of(self, agent: int, agents: int, own: Path | None) -> Path:
        """The one file that holds the agent's data."""
        if own is None:
            self.require_data(agents, ", or name this site's own file with --data")
        elif not self.needs_data:
            raise Source(self.origin).error("[cost] holds all its numbers, so --data has no use")
        return own or next(iter(self.data_of(agent)), self.origin)

    def data_of(self, agent: int) -> tuple[Path, ...]:
        names = (name.replace("{agent}", str(agent)) for name in self.data)
        return tuple(locate(self.origin.parent, name) for name in names)

    def require_data(self, agents: int, other_remedy: str = "") -> None:
        if self.needs_data and not self.data:
            inline = self.inline_key and f"{self.inline_key}, or "
            raise Source(self.origin).error(
                f"cost.data is missing; in [cost], give {inline}a file's name as data{other_remedy}"
            )
        if agents > 1 and not (self.is_divisible or self._names_a_file_each):
            raise Source(self.origin).error(
                f"cost.data names one file, but each of the {agents} agents needs its own "
                f'{self.kind}; put {{agent}} in the name, as in "site-{{agent}}.mps"{other_remedy}'
            )

    @property
    def _names_a_file_each(self) -> bool:
        return any("{agent}" in name for name in self.data)

    def column(self, keys: Options, key: str) -> Column | None:
        """Read a key that names a column, and add it to the terms."""
        self.terms[key] = _compared(column := _column(keys, key))
        return column

    def columns(self, keys: Options, key: str) -> tuple[Column, ...]:
        """Read a key that lists columns, and add it to the terms."""
        found = [_column(Options({key: item}, keys.name), key) for item in keys.items(key)]
        compared = list(dict.fromkeys(map(_compared, found)))
        if found or key == "drop":  # Runs were saved before there were other such keys.
            self.terms[key] = compared if key == "features" else sorted(compared, key=str)
        return tuple(dict.fromkeys(column for column in found if column is not None))


def _column(keys: Options, key: str) -> Column | None:
    value = keys.values.get(key)
    if value is None or isinstance(value, str):
        return value
    if not is_whole(value, 1, 2**62):
        keys.expected(key, "a column's name, or its number counted from 1")
    return keys.integer(key, 1)


def _compared(column: Column | None) -> Column | None:
    return folded(column) if isinstance(column, str) else column


def read_hints(keys: Options) -> Hints:
    encoding = keys.text("encoding")
    delimiter = keys.text("delimiter")
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        keys.expected("encoding", 'the name of an encoding, such as "utf-8" or "cp1250"')
    if delimiter and delimiter not in DELIMITERS and (len(delimiter) > 1 or delimiter in '"\r\n'):
        keys.expected("delimiter", 'one character, such as ";" or "\\t", or "::"')
    header = keys.values.get("header")
    if not isinstance(header, bool | None):
        if not is_whole(header, 1, 10_000):
            keys.expected("header", "true, false, or the number of its line, counted from 1")
        header = keys.integer("header", 1)
    name = codecs.lookup(encoding).name if encoding else None
    return Hints(name, delimiter, keys.choice("decimal", (".", ",")), header, keys.text("sheet"))
