"""The problem that `fit` stands for: a problem file's keys as keywords, and tables as objects."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..common.errors import ProblemError
from ..common.options import Options
from ..common.text import folded
from ..readers.grid.frames import Frame, is_frame
from ..sites.site import Site
from ..tables.spec import RegressionSpec
from .config.costs import COSTS
from .config.file import Problem, problem_of
from .config.settings import HOMES

KINDS = tuple(name for name, kind in COSTS.items() if "standardize" in kind.keys)
COST_KEYS = {key for name in KINDS for key in COSTS[name].keys} - {"data"}
SET_KEYS = ("radius", "n", "p", "k", "groups", "lower", "upper")


def fitting_problem(kind: str, set_kind: str, keywords: Mapping[str, Any]) -> Problem:
    given = {key: value for key, value in keywords.items() if value is not None}
    Options(dict.fromkeys(given, 0)).allow([*sorted(COST_KEYS), *SET_KEYS, *HOMES, "faults"])
    cost = {"kind": Options({"kind": kind}).choice("kind", KINDS)}
    cost |= {key: given.pop(key) for key in COST_KEYS & given.keys()}
    feasible_set = {"kind": set_kind} | {key: given.pop(key) for key in SET_KEYS if key in given}
    if folded(str(set_kind)) != "none" and not feasible_set.keys() & {"radius", "lower", "upper"}:
        feasible_set["radius"] = "auto"
    return problem_of(Path.cwd() / "fit", {"cost": cost, "set": feasible_set}, given)


def site_of(problem: Problem, table: object, title: str, agent: int) -> Site:
    """`table` is all this agent's."""
    spec = problem.cost_spec
    assert isinstance(spec, RegressionSpec) and problem.set_spec
    if isinstance(table, str | os.PathLike):
        return problem.site(agent, Path(table).expanduser().absolute())
    if not is_frame(table):
        raise ProblemError(f"{title} is a {type(table).__name__}; give a data frame or a path")
    frame = Frame(table, title, None, (*spec.roles.named, *spec.roles.drop), spec.hints.decimal)
    return spec.site_of(frame, problem.set_spec.opened())
