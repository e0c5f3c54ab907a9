"""The result of a run, as users get it."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from html import escape
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..common.arrays import Array, LowRank
from ..common.options import plain
from ..common.text import name_agents, printable
from ..protocol.coordination.status import Incident, PathPoint, ResultRecord
from ..protocol.history import Progress
from .exports import FORMAT, Labelled
from .model import Model
from .plot import plot_history

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LARGEST = 8
LONGEST_NAME = 40
UNITS = {"standardized": ", of the standardized columns", "own": ", in the data's own units"}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`x` is in the set, `objective` is exactly F(x), and `gap` is a proven bound on F(x) − F*.

    All three are None if the run ended before its first audit. A completed matrix also has
    `factors`, a pair with x = left @ right.T. `docs/python.md` has every field.
    """

    status: str
    message: str
    x: Array | None
    names: list[str] | None
    axes: list[list[str]] | None
    objective: float | None
    gap: float | None
    method: str
    agents: list[int]
    missing: list[int]
    steps: int
    messages: int
    bytes: int
    seconds: float
    startup_seconds: float
    warnings: list[str]
    history: list[Progress] = field(metadata={"json": False})
    events: list[Incident] = field(metadata={"json": False})
    audits: int = 0
    factors: tuple[Array, Array] | None = None
    units: str = ""
    radius: float | None = None
    path: list[PathPoint] = field(default_factory=list)
    score: str = ""
    model: Model | None = field(default=None, metadata={"json": False})
    plans: list[Array | None] | None = None
    resources: list[str] | None = None
    usage: Array | None = None
    prices: Array | None = None
    violation: float | None = None
    maximizes: bool = False

    @classmethod
    def _of(cls, record: ResultRecord, events: Sequence[Incident] = ()) -> Self:
        values = vars(record) | vars(record.effort) | {"events": events}
        names = [f.name for f in fields(cls) if f.name in values.keys() - {"x", "factors", "model"}]
        lists: Any = {name: plain(values[name]) for name in names}
        if shared := record.allocation:
            lists |= {key: getattr(shared, key) for key in ("usage", "prices", "violation")}
            lists |= {"maximizes": shared.maximizes, "resources": list(shared.resources) or None}
            if shared.plans:
                lists["plans"] = [plan and plan.x.reshape(plan.shape) for plan in shared.plans]
        answer, held = Labelled.of(record), record.factors
        factors = (np.array(held.left), np.array(held.right)) if held else None
        x = None if answer is None else answer.x if held else answer.x.copy()
        return cls(x=x, factors=factors, model=Model._of(record), **lists)

    def to_json(self) -> str:
        """What `--json` prints."""
        return "".join(self._json())

    def _json(self) -> Iterator[str]:
        """In pieces, since a matrix takes ten times as much memory as text and lists."""
        yield f'{{"version": {FORMAT}'
        for name in (f.name for f in fields(self) if f.metadata.get("json", True)):
            yield f', "{name}": '
            if isinstance(value := getattr(self, name), np.ndarray) and value.ndim > 1:
                for index, row in enumerate(value):
                    yield (", " if index else "[") + json.dumps(row.tolist())
                yield "]"
            else:
                yield json.dumps(value, default=_plain)
        yield "}"

    def plot(self) -> "Figure":
        """A Matplotlib figure of the objective and the gap over time."""
        return plot_history(self.history, self.events)

    def __repr__(self) -> str:
        lines = self._headlines() + [f"  {name:<9}  {text}" for name, text in self._facts()]
        for heading, entries in self._sections():
            width = max((len(name) for name, _ in entries), default=0)
            lines += [f"  {heading}", *(f"    {name:<{width}}  {text}" for name, text in entries)]
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{escape(line)}</strong></p>" for line in self._headlines()]
        parts += [_table(self._facts())] * (self.objective is not None)
        parts += [f"<p>{escape(heading)}</p>{_table(rows)}" for heading, rows in self._sections()]
        # The classes keep a notebook from taking the text between two dollar signs for TeX.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _headlines(self, warning_prefix: str = "warning: ") -> list[str]:
        lines = [f"{self.status}: {self.message}"]
        if self.missing:
            lines.append(f"MISSING: the objective leaves out {name_agents(self.missing)}")
        return lines + [warning_prefix + warning for warning in self.warnings]

    def _facts(self) -> list[tuple[str, str]]:
        if self.objective is None:
            return []
        gap = "unknown" if self.gap is None else f"{self.gap:.2e} (proven bound on the error)"
        work = f"{self.audits:,} audits, {self.steps:,} steps, {self.messages:,} messages"
        return [
            ("objective", f"{self.objective:.12g}"),
            ("gap", gap),
            ("method", self.method),
            ("agents", str(len(self.agents))),
            ("work", f"{work}, {self.bytes / 1e6:,.1f} MB"),
            ("time", f"{self.seconds:.2f} s, after {self.startup_seconds:.2f} s to start"),
        ]

    def _sections(self) -> Iterator[tuple[str, list[tuple[str, str]]]]:
        if self.path:
            rows = []
            for point in self.path:
                mark = "  chosen" if point.radius == self.radius else ""
                rows.append((f"{point.radius:g}", f"{point.loss:<12.6g} {point.score:.4f}{mark}"))
            yield f"each radius, with the loss and the {self.score} on held-out rows", rows
        if self.objective is not None:
            heading, entries = self._entries()
            yield heading + UNITS.get(self.units, ""), entries

    def _entries(self) -> tuple[str, list[tuple[str, str]]]:
        """A heading, and the largest entries or singular values under it."""
        if self.factors or (x := self.x) is None:
            return _spectrum(LowRank(*self.factors or ()))
        largest = Labelled(x, self.names, self.axes).largest(LARGEST)
        heading = f"largest {len(largest)} of {x.size:,} coefficients"
        if len(largest) == x.size:
            heading = "x"
        elif len(largest) < LARGEST:
            heading = f"{heading} (the rest are zero)" if largest else "x is zero"
        return heading, [(_shortened(name), f"{value: .6g}") for name, value in largest]


def _plain(value: Array | PathPoint) -> object:
    return vars(value) if isinstance(value, PathPoint) else value.tolist()


def _spectrum(x: LowRank) -> tuple[str, list[tuple[str, str]]]:
    values, (rows, columns) = x.singular_values(), x.shape
    heading = f"x is {rows:,} × {columns:,}, held as factors of rank {len(values)}"
    named = [(f"singular value {k}", f"{v:.6g}") for k, v in enumerate(values[:LARGEST], 1)]
    return heading, named


def _shortened(name: str) -> str:
    line = printable(name.replace("\n", " "))
    return line if len(line) <= LONGEST_NAME else f"{line[: LONGEST_NAME - 3]}..."


def _table(rows: list[tuple[str, str]]) -> str:
    cell = '<td style="text-align: left">{}</td>'
    lines = ("".join(cell.format(escape(text)) for text in row) for row in rows)
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
