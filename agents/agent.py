"""`wolfepack.Agent`: one agent of a swarm, inside the user's own program."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import AgentError, ProblemError
from ..common.options import Options, canonical
from ..common.threads import in_thread
from ..optim.base import Cost, FeasibleSet
from ..problems.config.keywords import Keywords, checked_seed, overridden, parse_settings
from ..problems.config.settings import Settings
from ..problems.fitting import fitting_problem, site_of
from ..problems.given import Weights, checked_starts, given_site, weights_of
from ..problems.set_terms import set_terms
from ..protocol.status import Progress, ResultRecord
from ..protocol.transport import addresses
from ..results.folder import prepare_folder, write_folder
from ..results.result import Result
from .config import AgentConfig, Assignment
from .io.engine import Engine

Folder = str | os.PathLike[str] | None


class Agent:
    """An async context manager. The arguments are those of `wolfepack agent`, and any keywords of
    `solve`, which are then the defaults of each call. `agents` is required.
    """

    def __init__(
        self,
        coordinator: str = addresses.DEFAULT,
        *,
        id: int | None = None,
        listen: str | None = None,
        advertise: str | None = None,
        relay: str | None = None,
        keys: Folder = None,
        insecure: bool = False,
        out: Folder = None,
        seed: int | None = None,
        **keywords: Unpack[Keywords],
    ) -> None:
        settings = parse_settings(keywords)
        agent = Options({"id": id}).integer("id", 0)
        folders = [None if folder is None else Path(folder) for folder in (keys, out)]
        place = {"listen": listen, "advertise": advertise, "relay": relay}
        config = AgentConfig.checked(
            coordinator, settings, agent, folders[0], insecure, folders[1], **place
        )
        self._config = replace(config, seed=checked_seed(seed))
        self._defaults = keywords
        self._engine: Engine | None = None
        self._is_solving = False

    async def __aenter__(self) -> Self:
        if self._engine:
            raise ProblemError(
                "this agent is running already; make another for another `async with`"
            )
        if self._config.out:
            prepare_folder(self._config.out)
        self._engine = await Engine(self._config, is_series=True).__aenter__()
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        engine, self._engine = self._running, None
        await engine.__aexit__(kind)

    @property
    def id(self) -> int:
        agent = self._running.session.agent
        assert agent is not None
        return agent

    @property
    def next_solve(self) -> int:
        """Which of the swarm's solves the next call of `solve` is part of, counted from 0."""
        return self._running.session.next_solve or 0

    @property
    def progress(self) -> Progress | None:
        """The best objective and gap so far, of the solve that is under way."""
        return self._engine.progress if self._engine else None

    async def solve(
        self,
        cost: Cost,
        feasible_set: FeasibleSet,
        *,
        x0: ArrayLike | None = None,
        weights: Weights = None,
        **keywords: Unpack[Keywords],
    ) -> Result:
        """Minimize the mean of this cost and those that the other agents give to the same call.

        `weights` is as in `wolfepack.solve`, or this agent's own weight as one number.
        """
        settings, agents = self._settings(keywords), self._config.agents
        is_own = isinstance(weights, Real)
        each = weights_of(np.full(agents, weights) if is_own else weights, agents)
        site = given_site(cost, "cost", feasible_set, each[self.id])
        settings.method_for(feasible_set)
        terms = settings.terms()
        if weights is not None:
            is_listed = not (is_own or isinstance(weights, str))
            terms["solve.weights"] = canonical(each if is_listed else "own" if is_own else weights)
        if x0 is not None:
            site = replace(site, x0=checked_starts(x0, feasible_set, site.axes, 1, False)[0])
        terms |= await set_terms(feasible_set)
        return await self._solve(
            Assignment(settings, terms, lambda _: site, starts_warm=x0 is None)
        )

    async def fit(
        self, table: object, kind: str = "least_squares", *, set: str = "l1", **keywords: Any
    ) -> Result:
        """`wolfepack.fit` for this agent's own frame or path. It counts as a call of `solve`."""
        problem = fitting_problem(kind, set, overridden(self._defaults, keywords))
        settings = self._settings(
            {key: keywords[key] for key in keywords.keys() & Keywords.__annotations__}
        )
        site = await in_thread(site_of, problem, table, "the table", self.id)
        return await self._solve(Assignment(settings, problem.terms(), lambda _: site))

    @property
    def _running(self) -> Engine:
        if self._engine is None:
            raise ProblemError("the agent is not running; use it inside `async with`")
        return self._engine

    def _settings(self, keywords: Mapping[str, object]) -> Settings:
        keys = overridden(self._defaults, keywords)
        settings = parse_settings(keys)
        if settings.agents != self._config.agents:
            raise ProblemError(
                f"agents = {settings.agents}, but the swarm has {self._config.agents}"
            )
        self._config.check(settings)
        if settings.make_rule and hasattr(rule := keys["method"], "step"):
            return replace(settings, make_rule=lambda: rule)  # The user may look at its state.
        return settings

    async def _solve(self, assignment: Assignment) -> Result:
        if out := self._config.out:
            assignment = replace(assignment, on_result=partial(_write, out))
        if self._is_solving:
            raise ProblemError("this agent is solving already; await that call before the next")
        self._is_solving = True
        try:
            outcome = await self._running.solve(assignment)
        finally:
            self._is_solving = False
        if outcome is None:
            raise ProblemError("the agent was closed before this solve began")
        result, traceback = outcome
        if result.culprit is not None:
            raise AgentError(result.message, result.culprit, traceback)
        return Result._of(result)


def _write(out: Path, result: ResultRecord, traceback: str) -> None:
    write_folder(out, Result._of(result), None, replaces=True)
