"""The result of a run, as users get it."""

import json
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from ..optim.base import Array, name_agents, printable
from ..protocol.reports import Incident, Progress
from .job import Run

FORMAT = 1
LARGEST = 8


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
    def _of(cls, run: Run) -> Self:
        ended = run.conclusion
        return cls(
            status=ended.status,
            message=ended.message,
            x=None if ended.x is None else np.array(ended.x).reshape(ended.shape),
            names=None if ended.names is None else list(ended.names),
            axes=None if ended.axes is None else [list(axis) for axis in ended.axes],
            objective=ended.objective,
            gap=ended.gap,
            method=ended.method,
            agents=list(ended.agents),
            missing=list(ended.missing),
            steps=ended.effort.steps,
            messages=ended.effort.messages,
            bytes=ended.effort.bytes,
            seconds=ended.seconds,
            startup_seconds=run.startup_seconds,
            warnings=list(ended.warnings),
            history=list(ended.history),
            events=list(run.status.incidents) if run.status else [],
        )

    def to_json(self) -> str:
        """What `--json` prints."""
        content = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata.get("json", 1)}
        return json.dumps({"version": FORMAT, **content}, default=np.ndarray.tolist)

    def plot(self) -> Any:
        """A Matplotlib figure of the objective and the gap over time."""
        from .plot import plot_history

        return plot_history(self)

    def __repr__(self) -> str:
        lines = [f"{self.status}: {self.message}"]
        if self.missing:
            lines.append(f"MISSING: the objective leaves out {name_agents(self.missing)}")
        lines += [f"warning: {warning}" for warning in self.warnings]
        if self.x is not None:
            gap = "unknown" if self.gap is None else f"{self.gap:.2e} (proven bound on the error)"
            lines += [
                f"  objective  {self.objective:.12g}",
                f"  gap        {gap}",
                f"  method     {self.method}",
                f"  agents     {len(self.agents)}",
                f"  work       {self.steps:,} steps, {self.messages:,} messages, "
                f"{self.bytes / 1e6:,.1f} MB",
                f"  time       {self.seconds:.2f} s, after {self.startup_seconds:.2f} s to start",
                *_largest(self, self.x),
            ]
        return printable("\n".join(lines))


def label_of(result: Result, index: tuple[int, ...]) -> str:
    """The name of one entry of the answer."""
    if result.names and result.x is not None:
        return result.names[int(np.ravel_multi_index(index, result.x.shape))]
    parts = [axis[i] for axis, i in zip(result.axes, index, strict=True)] if result.axes else index
    return f"x[{', '.join(map(str, parts))}]"


def _largest(result: Result, x: Array) -> list[str]:
    sizes = np.abs(x).ravel()
    order = np.argsort(-sizes, kind="stable")[:LARGEST]
    if x.size > LARGEST:
        order = order[sizes[order] > 1e-9 * sizes.max()]
    indices = [tuple(map(int, np.unravel_index(flat, x.shape))) for flat in order]
    labels = [label_of(result, index).replace("\n", " ")[:40] for index in indices]
    width = max(map(len, labels), default=0)
    heading = "x" if len(order) == x.size else f"largest {len(order)} of {x.size:,} coefficients"
    rows = (f"    {label:<{width}}  {x[i]: .6g}" for label, i in zip(labels, indices, strict=True))
    return [f"  {heading}" if len(order) else "  x is zero", *rows]
