"""The result of a run, as users get it."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from html import escape
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..common.arrays import Array, LowRank
from ..common.errors import ProblemError
from ..common.options import plain
from ..common.text import name_agents, one_of, printable
from ..protocol.coordination.status import Allocation, Incident, PathPoint, ResultRecord
from ..protocol.history import Progress
from ..protocol.trace import Trace
from ..solvers.allocation.resources import FITS
from . import listing
from .estimates import EstimateTable
from .exports import FORMAT, Labelled
from .ledger import Ledger
from .model import Model
from .plot import plot_run
from .trace_plot import plot_traces

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNITS = {"standardized": ", of the standardized columns", "own": ", in the data's own units"}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`x` is in the set, `objective` is exactly F(x), and `gap` is a proven bound on F(x) − F*.

    All three are None if the run ended before its first audit. A completed matrix also has
    `factors`, a pair with x = left @ right.T. An allocation has the fields from `plans` to
    `audit_id`, and its `x` is the plan of the agent that got the result. `docs/guides/solving.md` has
    every field.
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
    positive: list[str] = field(default_factory=list)
    plans: list[Array | None] | None = None
    resources: list[str] | None = None
    usage: Array | None = None
    prices: Array | None = None
    violation: float | None = None
    maximizes: bool = False
    lower: list[float | None] | None = None
    upper: list[float | None] | None = None
    plan_names: list[list[str] | None] | None = None
    owner: int | None = None
    audit_id: str = ""
    traces: list[Trace | None] = field(default_factory=list, metadata={"json": False})

    @classmethod
    def _of(cls, record: ResultRecord, events: Sequence[Incident] = ()) -> Self:
        values = vars(record) | vars(record.effort) | {"events": events}
        names = [f.name for f in fields(cls) if f.name in values.keys() - {"x", "factors", "model"}]
        lists: Any = {name: plain(values[name]) for name in names}
        if record.allocation:
            return cls(**lists, **_allocation_fields(record.allocation))
        answer, held = Labelled.of(record), record.factors
        factors = (np.array(held.left), np.array(held.right)) if held else None
        x = None if answer is None else answer.x if held else answer.x.copy()
        return cls(x=x, factors=factors, model=Model._of(record), **lists)

    @property
    def _is_allocation(self) -> bool:
        return self.lower is not None

    @property
    def _answer(self) -> Labelled | None:
        """The x that all agents share."""
        is_shared = not self._is_allocation
        return Labelled(self.x, self.names, self.axes) if is_shared and self.x is not None else None

    @property
    def _estimates(self) -> EstimateTable | None:
        return self.model._table if self.model else None

    @property
    def _ledger(self) -> Ledger | None:
        if self.usage is None or self.prices is None or not (self.lower and self.upper):
            return None
        return Ledger(self.resources, self.lower, self.upper, self.usage, self.prices)

    @property
    def _plans(self) -> dict[int, Labelled]:
        """Those that it holds, by agent."""
        if self.owner is not None and self.x is not None:
            return {self.owner: Labelled(self.x, self.names)}
        plans = enumerate(zip(self.plans or (), self.plan_names or (), strict=True))
        return {agent: Labelled(x, names) for agent, (x, names) in plans if x is not None}

    @property
    def _traces(self) -> dict[int, Trace]:
        return {agent: trace for agent, trace in enumerate(self.traces) if trace}

    def to_json(self) -> str:
        """What `--json` prints."""
        return "".join(self._json())

    def _json(self) -> Iterator[str]:
        """In pieces, since a matrix takes ten times as much memory as text and lists."""
        yield f'{{"version": {FORMAT}'
        names = [f.name for f in fields(self) if f.metadata.get("json", True)]
        if not self.positive:
            names.remove("positive")
        for name in names if self._is_allocation else names[: names.index("plans")]:
            yield f', "{name}": '
            if isinstance(value := getattr(self, name), np.ndarray) and value.ndim > 1:
                for index, row in enumerate(value):
                    yield (", " if index else "[") + json.dumps(row.tolist())
                yield "]"
            else:
                yield json.dumps(value, default=_plain)
        if table := self._estimates:
            yield f', "inference": {json.dumps(table.inference, default=vars)}'
        yield "}"

    def plot(self, kind: str = "history") -> "Figure":
        """A Matplotlib figure of the objective and the gap over time, and of any resources.

        With `kind="traces"`: the agents' paths, and their errors of consensus and of tracking.
        """
        if kind == "traces":
            if not self._traces:
                raise ProblemError("there are no traces to plot; solve with record=True")
            return plot_traces(self._traces)
        if kind != "history":
            raise ProblemError(f'kind must be "history" or "traces", not {kind!r}')
        if self.status == "infeasible":
            raise ProblemError(f"there is nothing to plot: {self.message}")
        return plot_run(self.history, self.events, self._ledger)

    def __repr__(self) -> str:
        lines = self._headlines() + listing.text_table(self._facts(), indent=2)
        for heading, rows in self._sections():
            lines += [f"  {heading}", *listing.text_table(rows, indent=4)]
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{escape(line)}</strong></p>" for line in self._headlines()]
        parts += [listing.html_table(self._facts())] * (self.objective is not None)
        for heading, rows in self._sections():
            parts.append(f"<p>{escape(heading)}</p>{listing.html_table(rows)}")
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
            ("objective", f"{self.objective:.12g}{' (maximized)' * self.maximizes}"),
            ("gap", gap),
            *([] if self.violation is None else [("plans", _describe_fit(self.violation))]),
            *[("positive", f"the probability is that of {one_of(self.positive)}")]
            * bool(self.positive),
            ("method", self.method),
            ("agents", str(len(self.agents))),
            ("work", f"{work}, {self.bytes / 1e6:,.1f} MB"),
            ("time", f"{self.seconds:.2f} s, after {self.startup_seconds:.2f} s to start"),
        ]

    def _sections(self) -> Iterator[listing.Section]:
        if self.path:
            rows = []
            for point in self.path:
                mark = "  chosen" if point.radius == self.radius else ""
                rows.append((f"{point.radius:g}", f"{point.loss:<12.6g} {point.score:.4f}{mark}"))
            yield f"each radius, with the loss and the {self.score} on held-out rows", rows
        if ledger := self._ledger:
            yield listing.dearest_resources(ledger)
        if self.owner is not None:
            heading, entries = listing.largest_entries(self._plans[self.owner], "entries")
            yield f"the plan of agent {self.owner}, {heading}", entries
        elif self.factors:
            yield listing.spectrum(LowRank(*self.factors))
        elif table := self._estimates:
            yield table.heading(), table.cells()
        elif answer := self._answer:
            heading, entries = listing.largest_entries(answer, "coefficients")
            yield heading + UNITS.get(self.units, ""), entries


def _allocation_fields(shared: Allocation) -> dict[str, Any]:
    own, plans = shared.own, shared.plans
    return {
        "x": own and own.x.reshape(own.shape).copy(),
        "owner": own and own.agent,
        "plans": plans and [plan and plan.x.reshape(plan.shape).copy() for plan in plans],
        "plan_names": plans and [plan and (list(plan.names) or None) for plan in plans],
        "resources": list(shared.resources) or None,
        "lower": list(shared.lower),
        "upper": list(shared.upper),
        "usage": None if shared.usage is None else shared.usage.copy(),
        "prices": None if shared.prices is None else shared.prices.copy(),
        "violation": shared.violation,
        "maximizes": shared.maximizes,
        "audit_id": shared.audit,
    }


def _describe_fit(violation: float) -> str:
    if violation <= FITS:
        return "fit the limits"
    return f"DO NOT FIT: they break a limit by {violation:.2g} of its terms"


def _plain(value: Array | PathPoint) -> object:
    return vars(value) if isinstance(value, PathPoint) else value.tolist()
