"""The `[swarm]` and `[solve]` keys, which are also the keywords of `wolfepack.solve`."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypedDict

from ...common.errors import ProblemError
from ...common.limits import MAX_AGENTS
from ...common.options import OptionError, Options
from ...optim.graphs.adjacency import graph_of
from ...optim.graphs.graph import GRAPHS, Graph, build_graph
from ...readers.source import Source
from ...solvers.settings import ALLOCATION_METHODS
from ...solvers.steps.rules import METHODS, FrankWolfe, StepRule
from ..factories import Factory
from .faults import parse_faults
from .settings import SOLVE_KEYS, SWARM_KEYS, Settings


class Keywords(TypedDict, total=False):
    """The keys of the problem file's `[swarm]` and `[solve]`, and its `[faults]` table."""

    agents: int
    graph: Any  # a name, a list of edges, an adjacency matrix or a NetworkX graph
    edges: Sequence[Sequence[float]]
    on_loss: str
    patience: float
    private: bool
    method: str | StepRule
    leaps: bool
    tol: float
    atol: float | None
    max_time: float | None
    max_steps: int | None
    delta: float | None
    step: Mapping[str, float]
    faults: Mapping[str, Any] | None
    min_count: int | None
    record: bool


def overridden(keys: Mapping[str, object], overrides: Mapping[str, object]) -> dict[str, Any]:
    """Either way to give the graph overrides the other too."""
    gone = ("graph", "edges") if overrides.keys() & {"graph", "edges"} else ()
    return {**{key: value for key, value in keys.items() if key not in gone}, **overrides}


def checked_seed(seed: object) -> int | None:
    if seed is not None and not hasattr(seed, "__index__"):
        raise ProblemError(f"seed must be a whole number, not {seed!r}")
    return None if seed is None else int(seed.__index__())


def parse_settings(options: Mapping[str, object], folder: Path = Path()) -> Settings:
    """Settings from the keys of `[swarm]` and `[solve]` side by side, and "faults".

    A step rule's file is looked for in `folder`.
    """
    keys = Options(options)
    keys.allow((*SWARM_KEYS, *SOLVE_KEYS, "faults"))
    agents = keys.integer("agents", 1, MAX_AGENTS) or keys.missing("agents", "the number of agents")
    faults: Any = keys.values.get("faults", {})
    given = {
        "on_loss": keys.choice("on_loss", ("wait", "continue")),
        "patience": keys.number("patience", above=0),
        **_method(keys, folder),
        "leaps": None if keys.values.get("leaps") is None else keys.flag("leaps"),
        "private": None if keys.values.get("private") is None else keys.flag("private"),
        "record": keys.flag("record"),
        "min_count": keys.integer("min_count", 1, 1_000_000),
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
    if settings.fewest_rows > 1 and not settings.private:
        keys.fail("min_count", "protects nothing without private = true; set that, or remove it")
    return settings


def _why_not_private(settings: Settings) -> str:
    if settings.agents < 3:
        return "needs 3 agents or more, since each of two could take its own part from the total"
    if settings.on_loss == "continue":
        return (
            'cannot go with on_loss = "continue": the totals before and after a loss would show '
            "the lost agent's part"
        )
    if settings.record:
        return "cannot go with record = true: a trace holds the gradients of an agent's own cost"
    if settings.is_plain or not settings.leaps:
        cause = f"the method {settings.method}" if settings.is_plain else "leaps = false"
        return f"cannot go with {cause}: each step shows an agent's gradient to its neighbours"
    return ""


def _method(keys: Options, folder: Path) -> dict[str, object]:
    method = keys.values.get("method")
    if isinstance(method, dict):
        (table := Options(method, "method")).allow(["factory"])
        method = table.text("factory") or table.missing("factory", '"file.py:function"')
    if isinstance(method, str) and ":" in method:
        factory = Factory.parse(Options({"factory": method}, "method"), folder.absolute())
        make = partial(_rule_from, factory)
        return {"method": factory.name, "make_rule": make, "rule_files": (str(factory.path),)}
    if isinstance(method, type):
        keys.fail("method", f"is a class; give an instance of it, as in {method.__name__}()")
    if callable(getattr(method, "step", None)):
        return {"method": type(method).__name__, "make_rule": partial(copy.deepcopy, method)}
    if not isinstance(method, str | None):
        what = "a name, or an object with step(mix, gradient, count, feasible_set)"
        keys.expected("method", what)
    return {"method": keys.choice("method", dict.fromkeys(METHODS + ALLOCATION_METHODS))}


def _rule_from(factory: Factory) -> StepRule:
    rule: StepRule = factory(())
    if not callable(getattr(rule, "step", None)):
        raise Source(factory.path).error(
            f"{factory.name}() returned {type(rule).__name__}; "
            "a step rule needs a method step(mix, gradient, count, feasible_set)"
        )
    return rule


def _present(values: Mapping[str, object]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _schedule(table: object) -> FrankWolfe:
    keys = Options(table, "step")
    keys.allow(("scale", "shift", "power"))
    # Above a power of 1 the steps have a finite sum, and stop short of the optimum.
    given = {
        "scale": keys.number("scale", above=0),
        "shift": keys.number("shift", least=0),
        "power": keys.number("power", above=0, most=1),
    }
    return FrankWolfe(**_present(given))


def _graph(keys: Options, agents: int) -> Graph:
    if "graph" in keys and "edges" in keys:
        keys.fail("edges", "and graph both describe the graph; give only one of them")
    key = "edges" if "edges" in keys else "graph"
    spec: Any = keys.values.get(key, "exponential")
    if key == "graph" and isinstance(spec, str):
        spec = keys.choice(key, GRAPHS) or spec
    elif key == "edges" and not isinstance(spec, list):
        keys.expected(key, "a list of edges")
    try:
        return (graph_of if key == "graph" else build_graph)(spec, agents)
    except ProblemError as error:
        raise OptionError(str(error), key) from None
