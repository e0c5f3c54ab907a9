"""The `[cost]` table: its keys, and the site that each kind makes of them."""

import codecs
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ...common.options import Options, canonical, is_whole
from ...common.text import folded, quoted
from ...optim.base import Array
from ..factories import Factory
from ..models.points import point_site, python_site, quadratic_site
from ..models.ratings import Fields, RatingSite
from ..models.regression import Model, TableSite
from ..readers.dialect import DELIMITERS
from ..readers.numerals import label_of
from ..readers.source import Hints, Source, locate
from ..readers.table import Column, Roles
from ..sites import Site
from .sets import Domain

_TEXT_KEYS = ("encoding", "delimiter", "decimal", "header")
_TABLE_KEYS = ("data", "target", "drop", "standardize", "intercept", *_TEXT_KEYS)
_KEYS = {
    "least_squares": _TABLE_KEYS,
    "logistic": (*_TABLE_KEYS, "positive", "intercept_bound"),
    "huber": (*_TABLE_KEYS, "threshold", "intercept_bound"),
    "squared_distance": ("center", "data", "drop", *_TEXT_KEYS),
    "quadratic": ("Q", "c", "data", *_TEXT_KEYS),
    "matrix_completion": ("data", "row", "column", "target", "min_count", *_TEXT_KEYS),
    "python": ("factory", "data"),
}


@dataclass(frozen=True)
class Formula:
    """The numbers of a squared distance or a quadratic that stand in the problem file itself."""

    center: Array | None = None
    Q: Array | None = None
    c: Array | None = None
    drop: tuple[Column, ...] = ()


@dataclass(frozen=True)
class Objective:
    """What the problem file at `origin` says of the costs. `data` may have `{agent}` in it."""

    origin: Path
    kind: str
    recipe: Model | Fields | Formula | Factory
    data: tuple[str, ...] = ()
    hints: Hints = field(default_factory=Hints)

    @property
    def needs_data(self) -> bool:
        if isinstance(self.recipe, Formula):
            return self.recipe.center is None and self.recipe.Q is None
        return not isinstance(self.recipe, Factory)

    @property
    def needs_sized_set(self) -> bool:
        """Whether only the set can settle the shape of x."""
        center = self.recipe.center if isinstance(self.recipe, Formula) else None
        return self.kind == "python" or (center is not None and center.ndim == 0)

    def terms(self) -> dict[str, str]:
        values = asdict(self.recipe) | {"kind": self.kind}
        if isinstance(self.recipe, Factory):
            values["factory"] = self.recipe.name
        for key in ("target", "row", "column"):
            values[key] = _compared(values.get(key))
        values["drop"] = sorted({_compared(column) for column in values.get("drop", ())}, key=str)
        keys = [key for key in ("kind", *_KEYS[self.kind]) if key in values]
        return {f"cost.{key}": canonical(values[key]) for key in keys}

    def files(self, agent: int) -> tuple[Path, ...]:
        code = (self.recipe.path,) if isinstance(self.recipe, Factory) else ()
        return (*code, *self._data_of(agent))

    def require_data(self) -> None:
        if self.needs_data and not self.data:
            inline = {"squared_distance": "center, ", "quadratic": "Q, "}.get(self.kind, "")
            raise Source(self.origin).error(
                f"cost.data is missing; give {inline}a file's name there, or each agent its --data"
            )

    def site(self, agent: int, agents: int, own: Path | None, domain: Domain) -> Site:
        """The site of `agent`; `own` is a file that is all its own, in place of `data`."""
        paths, recipe = (own,) if own else self._data_of(agent), self.recipe
        if isinstance(recipe, Factory):
            return python_site(recipe, agent, agents, paths, domain)
        if own is None:
            self.require_data()
        elif not self.needs_data:
            raise Source(self.origin).error("[cost] holds all its numbers, so --data has no use")
        if own or any("{agent}" in name for name in self.data):
            agent, agents = 0, 1
        source = Source(paths[0] if paths else self.origin, self.hints, agent, agents)
        if isinstance(recipe, Model):
            return TableSite(source, recipe, domain)
        if isinstance(recipe, Fields):
            return RatingSite(source, recipe, domain)
        if self.kind == "quadratic":
            return quadratic_site(source, recipe.Q, recipe.c, domain)
        return point_site(source, recipe.center, Roles(drop=recipe.drop), domain)

    def _data_of(self, agent: int) -> tuple[Path, ...]:
        names = (name.replace("{agent}", str(agent)) for name in self.data)
        return tuple(locate(self.origin.parent, name) for name in names)


def parse_objective(keys: Options, origin: Path) -> Objective:
    keys.allow(sorted({"kind"}.union(*_KEYS.values())))
    kind = keys.choice("kind", _KEYS)
    if kind is None:
        keys.missing("kind", f"one of {', '.join(_KEYS)}")
    keys.allow(("kind", *_KEYS[kind]), f"kind {quoted(kind)}")
    data = keys.texts("data")
    recipe: Model | Fields | Formula | Factory
    if kind == "python":
        return Objective(origin, kind, Factory.parse(keys, origin.parent), data)
    if len(data) > 1:
        keys.expected("data", 'one name; for a file per agent, write it as "site-{agent}.csv"')
    if kind == "matrix_completion":
        recipe = Fields(
            _column(keys, "row") or 1,
            _column(keys, "column") or 2,
            _column(keys, "target"),
            keys.integer("min_count", 0) or 0,
        )
    elif kind in ("squared_distance", "quadratic"):
        recipe = Formula(keys.array("center"), keys.array("Q"), keys.array("c"), _drop(keys))
        for key in ("center", "Q"):
            if key in keys and data:
                keys.fail(key, "and data both give the cost; keep one")
    else:
        recipe = _model(keys, kind)
    return Objective(origin, kind, recipe, data, _hints(keys))


def _model(keys: Options, kind: str) -> Model:
    if kind == "huber" and "threshold" not in keys:
        keys.missing("threshold", "the size of residual beyond which the loss is linear")
    if "intercept_bound" in keys and not keys.flag("intercept"):
        keys.fail("intercept_bound", "has no use without intercept = true")
    positive = keys.values.get("positive")
    if not isinstance(positive, str | int | float | None) or positive == "":
        keys.expected("positive", "one of the two labels")
    return Model(
        kind,
        _column(keys, "target"),
        _drop(keys),
        standardize=keys.flag("standardize"),
        intercept=keys.flag("intercept"),
        intercept_bound=keys.number("intercept_bound", above=0),
        threshold=keys.number("threshold", above=0),
        positive=None if positive is None else label_of(str(positive)),
    )


def _column(keys: Options, key: str) -> Column | None:
    value = keys.values.get(key)
    if value is None or isinstance(value, str):
        return value
    if not is_whole(value, 1, 2**62):
        keys.expected(key, "a column's name, or its number counted from 1")
    return keys.integer(key, 1)


def _drop(keys: Options) -> tuple[Column, ...]:
    columns = (_column(Options({"drop": item}, keys.name), "drop") for item in keys.items("drop"))
    return tuple(column for column in columns if column is not None)


def _compared(column: Column | None) -> Column | None:
    return folded(column) if isinstance(column, str) else column


def _hints(keys: Options) -> Hints:
    encoding, delimiter = keys.text("encoding"), keys.text("delimiter")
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
    return Hints(name, delimiter, keys.choice("decimal", (".", ",")), header)
