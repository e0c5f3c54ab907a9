"""`wolfepack.Agent`: one agent of a swarm, inside the user's own program."""

import asyncio
import math
import os
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from numbers import Real
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import AgentError, ProblemError
from ..common.log import log
from ..common.options import Options, canonical
from ..common.threads import in_thread
from ..optim.base import Cost, FeasibleSet
from ..problems.config.keywords import Keywords, checked_seed, overridden, parse_settings
from ..problems.config.settings import Settings
from ..problems.fitting import fitting_problem, site_of
from ..problems.python_objects import Weights, checked_starts, given_site, weights_of
from ..problems.set_terms import set_terms
from ..protocol.coordination.status import ResultRecord
from ..protocol.history import Callback, Progress, asks_to_stop, check_callback
from ..protocol.transport import addresses
from ..results.folder import prepare_folder, write_folder
from ..results.result import Result
from ..sharing.limits import Limit, limits_of
from ..sharing.site import part_site
from .config import AgentConfig, Assignment
from .io.runner import Runner
from .series_call import describe_miss

Folder = str | os.PathLike[str] | None
KEYWORDS = Keywords.__annotations__
MAX_NUMBER = 2**61  # with room to count on, below what a message can hold


class Agent:
    """An async context manager. The arguments are those of `wolfepack agent`, and `callback` and
    any other keywords of `solve`, which are then the defaults of each call. `agents` is required.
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
        callback: Callback | None = None,
        **keywords: Unpack[Keywords],
    ) -> None:
        settings = parse_settings(keywords)
        agent = Options({"id": id}).integer("id", 0)
        keys, out = (None if folder is None else Path(folder) for folder in (keys, out))
        place = {"listen": listen, "advertise": advertise, "relay": relay}
        config = AgentConfig.checked(coordinator, settings, agent, keys, insecure, out, **place)
        self._config = replace(config, seed=checked_seed(seed))
        check_callback(callback)
        self._defaults, self._callback = keywords, callback
        self._cancelled: tuple[int | None, dict[str, str]] | None = None  # its number and terms
        self._runner: Runner | None = None
        self._is_solving = False

    async def __aenter__(self) -> Self:
        if self._runner:
            raise ProblemError(
                "this agent is running already; make another for another `async with`"
            )
        if self._config.out:
            prepare_folder(self._config.out)
        self._runner = await Runner(self._config, is_series=True).__aenter__()
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        runner, self._runner = self._running, None
        await runner.__aexit__(kind)

    @property
    def id(self) -> int:
        agent = self._running.session.agent
        assert agent is not None
        return agent

    @property
    def next_solve(self) -> int:
        """Which of the swarm's solves the next call of `solve` is part of, counted from 0."""
        return self._running.next_solve

    @property
    def progress(self) -> Progress | None:
        """The best objective and gap so far, of the solve that is under way."""
        return self._runner.progress if self._runner else None

    async def solve(
        self,
        cost: Cost,
        feasible_set: FeasibleSet,
        *,
        x0: ArrayLike | None = None,
        weights: Weights = None,
        number: int | None = None,
        deadline: float | None = None,
        callback: Callback | None = None,
        **keywords: Unpack[Keywords],
    ) -> Result:
        """Minimize the mean of this cost and those that the other agents give to the same solve.

        `number` says which solve that is, by default `next_solve`; if it is over, the status is
        `missed`. After `deadline` seconds the call returns the best answer so far, as `max_time`.
        `callback` is as in `wolfepack.solve`, and so is `weights`, which may also be this agent's
        own weight as one number.
        """
        settings, agents = self._settings(keywords), self._config.agents

        async def prepare() -> Assignment:
            is_own = isinstance(weights, Real)
            each = weights_of(np.full(agents, weights) if is_own else weights, agents)
            site = given_site(cost, "cost", feasible_set, each[self.id])
            settings.method_for(feasible_set)
            terms = settings.terms()
            if weights is not None:
                is_listed = not (is_own or isinstance(weights, str))
                stated = each if is_listed else "own" if is_own else weights
                terms["solve.weights"] = canonical(stated)
            if x0 is not None:
                site = replace(site, x0=checked_starts(x0, feasible_set, site.axes, 1, False)[0])
            terms |= await set_terms(feasible_set)
            return Assignment(settings, terms, lambda _: site, starts_warm=x0 is None)

        return await self._call(prepare, settings, number, deadline, callback)

    async def fit(
        self,
        table: object,
        kind: str = "least_squares",
        *,
        set: str = "l1",
        number: int | None = None,
        deadline: float | None = None,
        callback: Callback | None = None,
        **keywords: Any,
    ) -> Result:
        """`wolfepack.fit` for this agent's own frame or path. It counts as a call of `solve`."""
        problem = fitting_problem(kind, set, overridden(self._defaults, keywords))
        settings = self._settings({k: v for k, v in keywords.items() if k in KEYWORDS})

        async def prepare() -> Assignment:
            site = await in_thread(site_of, problem, table, "the table", self.id)
            return Assignment(settings, problem.terms(), lambda _: site)

        return await self._call(prepare, settings, number, deadline, callback)

    async def allocate(
        self,
        part: object,
        lower: Limit = None,
        upper: Limit = None,
        shared_cost: Cost | None = None,
        *,
        number: int | None = None,
        deadline: float | None = None,
        callback: Callback | None = None,
        **keywords: Unpack[Keywords],
    ) -> Result:
        """`wolfepack.allocate` for this agent's own part, whose plan is the result's `x`.

        Every agent gives the same limits and shared cost. It counts as a call of `solve`.
        """
        settings = self._settings(keywords)

        async def prepare() -> Assignment:
            site = part_site(part, limits_of(lower, upper, shared_cost), "the part")
            site = await in_thread(site.tried, "the part")
            terms = settings.terms() | {"cost.kind": "allocation"}
            return Assignment(settings, terms, lambda _: site, starts_warm=True)

        return await self._call(prepare, settings, number, deadline, callback)

    @property
    def _running(self) -> Runner:
        if self._runner is None:
            raise ProblemError("the agent is not running; use it inside `async with`")
        return self._runner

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

    async def _call(
        self,
        prepare: Callable[[], Awaitable[Assignment]],
        settings: Settings,
        number: int | None,
        deadline: float | None,
        callback: Callback | None,
    ) -> Result:
        given, runner = Options({"number": number, "deadline": deadline}), self._running
        number, seconds = given.integer("number", 0, MAX_NUMBER), given.number("deadline", least=0)
        check_callback(callback := self._callback if callback is None else callback)
        if self._is_solving:
            raise ProblemError("this agent is solving already; await that call before the next")
        stop_at = math.inf if seconds is None else time.monotonic() + seconds
        solve, watch = self.next_solve if number is None else number, callback and _once(callback)
        if solve < self.next_solve:
            runner.count(solve)
            return Result._of(settings.empty_result("missed", describe_miss(solve)))
        self._is_solving = True
        try:
            async with asyncio.timeout(seconds):
                assignment = replace(await prepare(), number=solve, stop_at=stop_at, watch=watch)
            result = await (self._solve_next if number is None else self._solve)(assignment)
        except TimeoutError:
            if time.monotonic() < stop_at:
                raise
            runner.count(solve)
            message = f"the deadline of agent {self.id} passed"
            return Result._of(settings.empty_result("max_time", message))
        finally:
            self._is_solving = False
        if watch and result.history:
            watch(result.history[-1])
        return result

    async def _solve_next(self, assignment: Assignment) -> Result:
        """After a cancelled call, one with other terms can only be meant for the solve after."""
        number, cancelled = assignment.number or 0, self._cancelled
        if not cancelled or cancelled[0] != number or cancelled[1] == assignment.terms:
            return await self._solve(assignment)
        try:
            if (result := await self._solve(assignment)).status != "missed":
                return result
        except ProblemError:
            if self.next_solve > number:  # All were refused, and the solve has counted.
                raise
        log.warning(
            "agent %d cancelled solve %d, and its next call has another set or other settings, so "
            "that is taken to be for solve %d; give number= to say which solve a call is for",
            *(self.id, number, number + 1),
        )
        return await self._solve(replace(assignment, number=number + 1))

    async def _solve(self, assignment: Assignment) -> Result:
        if out := self._config.out:
            assignment = replace(assignment, on_result=partial(_write, out))
        try:
            outcome = await self._running.solve(assignment)
        except asyncio.CancelledError:
            self._cancelled = assignment.number, assignment.terms
            raise
        if outcome is None:
            raise ProblemError("the agent was closed before this solve began")
        result, traceback = outcome
        if result.culprit is not None:
            raise AgentError(result.message, result.culprit, traceback)
        return Result._of(result)


def _once(callback: Callback) -> Callable[[Progress], bool]:
    """Calls it once for each progress, and returns whether it asks to stop."""
    return lru_cache(maxsize=1)(lambda progress: asks_to_stop(callback(progress)))


def _write(out: Path, result: ResultRecord, traceback: str) -> None:
    write_folder(out, Result._of(result), None, replaces=True)
