"""The `[swarm]` and `[solve]` keys, which are also the keywords of `wolfepack.solve`."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from typing import Any

from ...common.errors import ProblemError
from ...common.limits import MAX_AGENTS
from ...common.options import OptionError, Options, canonical
from ...optim.graphs.graph import GRAPHS, Graph, build_graph
from ...optim.steps.rules import METHODS, StepSchedule
from .faults import Faults, parse_faults

SWARM_KEYS = ("agents", "graph", "edges", "on_loss", "patience", "private")
SOLVE_KEYS = ("method", "leaps", "tol", "atol", "max_time", "max_steps", "delta", "step")
HOMES = dict.fromkeys(SWARM_KEYS, "swarm") | dict.fromkeys(SOLVE_KEYS, "solve")  # each key's table
NO_PRIVATE_RATINGS = (
    "cannot go with ratings: each belongs to one site, so the total gradient would show it"
)


@dataclass(frozen=True)
class Settings:
    """How to run a problem. None leaves the choice to the swarm, or sets no limit."""

    agents: int
    graph: Graph
    on_loss: str = "wait"
    patience: float = 60.0
    method: str = "auto"
    tol: float = 1e-4
    atol: float | None = None
    max_time: float | None = None
    max_steps: int | None = None
    delta: float | None = None
    step: StepSchedule = field(default_factory=StepSchedule)
    faults: Faults = field(default_factory=Faults)
    leaps: bool = True
    private: bool = False

    def terms(self) -> dict[str, str]:
        """What all parties must agree on, as short text under each dotted key."""
        graph, step = self.graph.family or self.graph.edges, astuple(self.step)
        values = vars(self) | {"graph": graph, "step": step}
        if not self.private:  # Then the terms are those under which earlier releases saved runs.
            del values["private"]
        return {f"{HOMES[key]}.{key}": canonical(values[key]) for key in HOMES if key in values}


def parse_settings(options: Mapping[str, object]) -> Settings:
    """Settings from the keys of `[swarm]` and `[solve]` side by side, and "faults"."""
    keys = Options(options)
    keys.allow((*SWARM_KEYS, *SOLVE_KEYS, "faults"))
    agents = keys.integer("agents", 1, MAX_AGENTS) or keys.missing("agents", "the number of agents")
    faults: Any = keys.values.get("faults", {})
    given = {
        "on_loss": keys.choice("on_loss", ("wait", "continue")),
        "patience": keys.number("patience", above=0),
        "method": keys.choice("method", METHODS),
        "leaps": None if keys.values.get("leaps") is None else keys.flag("leaps"),
        "private": None if keys.values.get("private") is None else keys.flag("private"),
        "tol": keys.number("tol", least=0),
        "atol": keys.number("atol", least=0),
        "max_time": keys.number("max_time", above=0),
        "max_steps": keys.integer("max_steps", 1),
        "delta": keys.number("delta", above=0, below=1),
        "step": _schedule(keys.values.get("step", {})),
        "faults": parse_faults(faults, agents),
    }
    settings = Settings(agents, _graph(keys, agents), **_present(given))
    if settings.private and (reason := _why_not_private(settings)):
        keys.fail("private", reason)
    return settings


def _why_not_private(settings: Settings) -> str:
    if settings.agents < 3:
        return "needs 3 agents or more, since each of two could take its own part from the total"
    if settings.on_loss == "continue":
        return (
            'cannot go with on_loss = "continue": the totals before and after a loss would show '
            "the lost agent's part"
        )
    if settings.method == "frank_wolfe" or not settings.leaps:
        cause = 'method = "frank_wolfe"' if settings.leaps else "leaps = false"
        return f"cannot go with {cause}: each step shows an agent's gradient to its neighbours"
    return ""


def _present(values: Mapping[str, object]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _schedule(table: object) -> StepSchedule:
    keys = Options(table, "step")
    keys.allow(("scale", "shift", "power"))
    # Above a power of 1 the steps have a finite sum, and stop short of the optimum.
    given = {
        "scale": keys.number("scale", above=0),
        "shift": keys.number("shift", least=0),
        "power": keys.number("power", above=0, most=1),
    }
    return StepSchedule(**_present(given))


def _graph(keys: Options, agents: int) -> Graph:
    if "graph" in keys and "edges" in keys:
        keys.fail("edges", "and graph both describe the graph; give only one of them")
    key = "edges" if "edges" in keys else "graph"
    spec: Any = keys.values.get(key, "exponential")
    if key == "graph" and isinstance(spec, str):
        spec = keys.choice(key, GRAPHS) or spec
    elif not isinstance(spec, list):
        keys.expected(key, "a list of edges" if key == "edges" else "a name or a list of edges")
    try:
        return build_graph(spec, agents)
    except ProblemError as error:
        raise OptionError(str(error), key) from None
