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
    """How a run ended, with its answer and a proven bound on the answer's error.

    The figures come from *audits*, in which all agents evaluate their costs at one point. That
    gives the exact objective there, and a lower bound on its minimum. The bound holds only for
    convex costs with correct gradients. Audits catch many violations, but not all;
    `wolfepack check` tests for them more thoroughly. Printing a result gives a summary.

    **If the optimum is 0**, no relative tolerance can be met. So unless you set `atol`, a small
    absolute *allowance* applies while 0 lies between the two bounds. It is the objective's decrease
    since the start, times `tol²` (times `tol` for `frank_wolfe`), or the gap's rounding error if
    that is larger. It is never more than `tol`, or 1e-13 if `tol` is smaller. It ends a run only
    when progress has stopped, or the objective is as near 0 as the method can bring it.

    In large units or a large set, rounding can keep the gap above the allowance. The run then
    converges if both the objective and the further fall that its curvature predicts are within the
    allowance. That is an estimate, so the message also gives the proven gap.

    Attributes:
        status: How the run ended.

            - `"converged"`: the gap is within the tolerance, or the message names the allowance.
            - `"infeasible"`: it is proven that no plans of an allocation fit, and the message names
              limits that conflict. There are no plans, prices or objective.
            - `"max_time"`, `"max_steps"`: that limit, or a call's `deadline`, was reached.
            - `"stalled"`: many audits in a row gained too little. The message says why: rounding
              error, audits that contradict each other slightly, a cost that is not smooth, a method
              too slow for this problem, or complete separation in a fit with no set.
            - `"interrupted"`: a signal or the callback stopped it.
            - `"missed"`: an `Agent` called for a solve that was over.
            - `"failed"`: agents were silent for longer than `patience`, a cost failed, or audits
              gave values that no convex cost can have. In the last case `gap` is None.
        message: Why it ended, in a sentence.
        warnings: What you should know about the data or the answer.
        x: The best point found, which is in the set. Like `objective` and `gap`, it is None if the
            run ended before its first audit. In an allocation, it is an `Agent`'s own plan, while
            `allocate` gives all `plans` instead.
        objective: The exact objective at `x`. In an allocation, it is the plans' total cost.
        gap: A proven bound on how far `objective` is from the optimum. It is None if an
            allocation's plans do not fit the limits.
        names: The names of a vector's entries, or None.
        axes: The names of a matrix's rows and of its columns, or None.
        factors: For matrix completion with leaps, a pair with `x = left @ right.T`; otherwise None.
            If x has over 50,000,000 entries, `x` is None and the factors are the answer.
        method: The method that gave the answer; `"newton"` for a fit with no set.
        agents: The ids of the agents whose costs are in `objective`.
        missing: The ids of those whose costs are not.
        audits: The number of audits.
        steps: The steps of all agents together, as of the last audit. A leap counts as one step of
            each agent. An agent's counts start again from 0 when it restarts.
        messages: The messages that they sent, counted in the same way.
        bytes: The size of those messages.
        seconds: The time from the first step to the end of the run.
        startup_seconds: The time from launch to the first step.
        history: The `Progress` of the run, at evenly spaced audits and at the last.
        events: What happened to agents and links. Each event has `seconds`, a `kind`, an `agent`
            and a `text`.
        traces: With `record=True`, each agent's `Trace` in the order of the ids, or None for one
            that was gone at the end. An `Agent` gets only its own.
        model: The `Model` of tables or ratings that came from `fit` or a problem file, or None.
        units: For such tables, whether `x` is of the `"standardized"` columns, or in the data's
            `"own"` units. The `model` is always in their own.
        radius: For such tables, the radius of the set, whether given or chosen.
        path: If the radius was chosen, each `radius` that was tried, with its `loss` and `score` on
            held-out rows.
        score: What those scores are: accuracy, R², or for `cox` a pseudo-R².
        positive: For a logistic cost, a list of the label or labels that count as y = +1.
        plans: In an allocation that one call or command launched, each agent's plan in the order of
            the ids. It has None for an agent that is missing, or whose plan was lost.
        plan_names: The names of each plan's variables, or None where it has none.
        owner: The id of the agent whose plan `x` is. The coordinator has no plan.
        resources: The resources' names, or None.
        lower: Each resource's lower limit, or None where it has none.
        upper: The same for the upper limits.
        usage: The total use of each resource.
        prices: The price of each resource. It is positive where an upper limit binds, and negative
            where a lower one does.
        violation: The largest excess over a limit, as a share of the terms that make up that
            resource's use. The plans *fit* if it is at most 1e-7.
        maximizes: Whether the parts maximize. `objective` is then the total that they maximize.
        audit_id: Names the audit that the plans were offered to. Agents' plans go together only if
            their results have the same one.

    Examples:
        The optimum here is 2.5, at x = 1.

        >>> import wolfepack as wp
        >>> costs = [wp.SquaredDistance([2]), wp.SquaredDistance([4])]
        >>> result = wp.solve(costs, wp.Box(-1, 1), launcher="simulator")
        >>> result.status, result.agents, round(result.objective, 3)
        ('converged', [0, 1], 2.5)
        >>> result.gap <= 1e-4 * result.objective
        True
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
        """Write the result as `--json` prints it.

        Returns:
            JSON text with the keys that `docs/reference/output.md` describes. It lacks `model`,
            `history`, `events` and `traces`, and only an allocation's has the fields from `plans`
            on.
        """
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
        """Draw the run. This needs the extra `wolfepack[plots]`.

        Args:
            kind: `"history"` draws the objective and the gap over time, and for an allocation also
                the use against the limits, and the prices. `"traces"` draws the agents' paths in
                the two coordinates that move most, and their errors of consensus and of tracking.
                It needs a run with `record=True`.

        Returns:
            A Matplotlib figure.

        Raises:
            ProblemError: The kind is unknown, there is nothing to draw, or Matplotlib is absent.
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
