"""The result of a run, as users get it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from html import escape
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..common.options import plain
from ..common.text import name_agents, printable
from ..optim.base import Array
from ..protocol.status import Incident, Progress, ResultRecord
from .exports import FORMAT, Labelled
from .plot import plot_history

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LARGEST = 8
LONGEST_NAME = 40


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`x` is in the set, `objective` is exactly F(x), and `gap` is a proven bound on F(x) − F*.

    All three are None if the run ended before its first audit. `docs/python.md` has every field.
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

    @classmethod
    def _of(cls, record: ResultRecord, events: Sequence[Incident] = ()) -> Self:
        values = vars(record) | vars(record.effort) | {"events": events}
        lists: Any = {f.name: plain(values[f.name]) for f in fields(cls) if f.name != "x"}
        x = None if record.x is None else np.array(record.x).reshape(record.shape)
        return cls(x=x, **lists)

    def to_json(self) -> str:
        """What `--json` prints."""
        content = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata.get("json", 1)}
        return json.dumps({"version": FORMAT, **content}, default=np.ndarray.tolist)

    def plot(self) -> "Figure":
        """A Matplotlib figure of the objective and the gap over time."""
        return plot_history(self.history, self.events)

    def __repr__(self) -> str:
        lines = self._headlines() + [f"  {name:<9}  {text}" for name, text in self._facts()]
        if self.x is not None:
            heading, entries = self._entries(self.x)
            width = max((len(name) for name, _ in entries), default=0)
            lines += [f"  {heading}", *(f"    {name:<{width}}  {text}" for name, text in entries)]
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{escape(line)}</strong></p>" for line in self._headlines()]
        if self.x is not None:
            heading, entries = self._entries(self.x)
            parts += [_table(self._facts()), f"<p>{heading}</p>", _table(entries)]
        # The classes keep a notebook from taking the text between two dollar signs for TeX.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _headlines(self) -> list[str]:
        lines = [f"{self.status}: {self.message}"]
        if self.missing:
            lines.append(f"MISSING: the objective leaves out {name_agents(self.missing)}")
        return lines + [f"warning: {warning}" for warning in self.warnings]

    def _facts(self) -> list[tuple[str, str]]:
        if self.x is None:
            return []
        gap = "unknown" if self.gap is None else f"{self.gap:.2e} (proven bound on the error)"
        work = f"{self.steps:,} steps, {self.messages:,} messages, {self.bytes / 1e6:,.1f} MB"
        return [
            ("objective", f"{self.objective:.12g}"),
            ("gap", gap),
            ("method", self.method),
            ("agents", str(len(self.agents))),
            ("work", work),
            ("time", f"{self.seconds:.2f} s, after {self.startup_seconds:.2f} s to start"),
        ]

    def _entries(self, x: Array) -> tuple[str, list[tuple[str, str]]]:
        """A heading, and the largest entries under it."""
        largest = Labelled(x, self.names, self.axes).largest(LARGEST)
        heading = f"largest {len(largest)} of {x.size:,} coefficients"
        if len(largest) == x.size:
            heading = "x"
        elif len(largest) < LARGEST:
            heading = f"{heading} (the rest are zero)" if largest else "x is zero"
        return heading, [(_shortened(name), f"{value: .6g}") for name, value in largest]


def _shortened(name: str) -> str:
    line = printable(name.replace("\n", " "))
    return line if len(line) <= LONGEST_NAME else f"{line[: LONGEST_NAME - 3]}..."


def _table(rows: list[tuple[str, str]]) -> str:
    cell = '<td style="text-align: left">{}</td>'
    lines = ("".join(cell.format(escape(text)) for text in row) for row in rows)
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
