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
    """One agent of a swarm, inside your own asyncio program. Use it with `async with`.

    Entering the block joins the swarm. Inside it, each call of `solve`, `fit` or `allocate` is this
    agent's part in one numbered *solve*, and the agents' calls with one number make one problem.
    `docs/guides/embedding.md` shows it at work.

    An agent installs no signal handler, and changes neither logging nor thread limits. It calls
    your cost, set and rule on a thread of its own, so a slow one does not hold up your loop. Do not
    change their data during a call.

    Args:
        coordinator: The coordinator's address, as `HOST:PORT`; `127.0.0.1:7700` by default.
        id: This agent's id, from 0. By default it is the first of these that exists: the id of the
            only agent's key in `keys`, the rank from a cluster scheduler, the id of the checkpoint
            in `out`, any free id.
        listen: The address to listen on. By default it is a free port of the interface that has the
            route to the coordinator.
        advertise: The address at which the other agents reach this one, if that is not where it
            listens.
        relay: The address of a relay. The agent then opens no port, and needs `keys`.
        keys: This agent's key folder, or the folder that holds those of all parties. With keys, all
            traffic is encrypted and authenticated.
        insecure: Whether to allow an address other than loopback without `keys`.
        out: A folder for the latest result and for a checkpoint. With it, the solve's number and
            point survive even the loss of every party.
        seed: The random seed for injected faults.
        callback: The default `callback` of each call.
        **keywords: `agents`, the number of agents in the swarm, which is required. Any other
            setting of `wolfepack.solve` becomes the default of each call.

    Raises:
        ProblemError: An argument is bad, or the coordinator refuses this agent.
        ConnectionError: On entering, the coordinator has not answered within `patience`.

    Examples:
        Each site would run on its own machine. Here two share a loop with their coordinator.

        >>> import asyncio
        >>> import wolfepack as wp
        >>> async def site(address, id):
        ...     async with wp.Agent(address, id=id, agents=2, tol=1e-8) as agent:
        ...         return await agent.solve(wp.SquaredDistance([2 * id]), wp.Box(-5, 5))
        >>> async def main():
        ...     async with wp.Coordinator("127.0.0.1:0", agents=2) as coordinator:
        ...         return await asyncio.gather(*(site(coordinator.address, id) for id in (0, 1)))
        >>> [result.x.round(3) for result in asyncio.run(main())]
        [array([1.]), array([1.])]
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
        """This agent's id, from 0. It is known inside the `async with` block."""
        agent = self._running.session.agent
        assert agent is not None
        return agent

    @property
    def next_solve(self) -> int:
        """The default `number` of the next call, counted from 0.

        It goes up with each call that returns a result, or that fails at every agent. It stays
        after a call that was cancelled, or that was refused for its own arguments. An agent that
        crashes and returns finds here where the swarm is, and its first call joins any solve that
        is under way. Once all agents have left their blocks without an error, the coordinator
        counts from 0 again.
        """
        return self._running.next_solve

    @property
    def progress(self) -> Progress | None:
        """The best objective and gap so far of the solve that is under way, or None."""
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

        The cost, the set, the dimension and the settings may all be new at each solve, but all
        agents must give the same set and settings. Built-in sets are compared exactly. A set of
        your own is compared only by its class name, its shape, and how far it reaches in four
        directions.

        If things go wrong:

        - **An agent has not called yet.** The others wait, and after 10 s (or `patience`, if less)
          log a warning that names it.
        - **An agent that has taken part is silent for `patience`.** The result is `failed`.
        - **Either happens with `on_loss="continue"`.** After `patience`, a majority solves without
          that agent and lists it as `missing`; fewer get `failed`. When it calls, the solve under
          way starts again with it. A majority with deadlines also stops waiting for a live agent
          that has made no call for `patience`. With `max_time` alone, it waits for the longer of
          the two.
        - **The coordinator is down.** A solve under way finishes, and the next waits for it for
          `patience`.
        - **This call is cancelled.** The others wait as for a crash. By default the next call is
          for the same solve, which starts anew with the new cost. Only if it brings another set or
          other settings than the rest are using is it taken for the solve after, with a warning.

        Args:
            cost: This agent's own cost, in any form that `wolfepack.solve` takes.
            feasible_set: The set that x must stay in.
            x0: Where this agent starts. By default it is the last answer, if the set holds that.
            weights: As in `wolfepack.solve`, or this agent's own weight as one number.
            number: Which solve this call is for, by default `next_solve`. Numbers may leave gaps.
                If that solve is over, or an agent has gone on to a higher number, the status is
                `missed`.
            deadline: After this many seconds from the call, return the best answer so far, as
                `max_time`. The first deadline to pass ends the solve for all, and agents may then
                hold different answers, each with a true gap. It holds even if a peer has not
                called, a cost hangs, or the coordinator is down, whereas `max_time` runs only once
                all have called. The call returns at most about 0.2 s late, unless a cost holds
                Python's global interpreter lock. A cost that hangs is left behind on its thread,
                and may still be running during the next call.
            callback: As in `wolfepack.solve`. Returning True stops the solve for all agents.
            **keywords: The settings of `wolfepack.solve`. They override this agent's defaults.

        Returns:
            The answer, which is always for the cost of this call.

        Raises:
            ProblemError: An argument is bad, and nothing was sent. Or the agents differ in the set,
                the settings, the names or the labels; each of them is then told how.
            AgentError: A cost, an oracle or a step rule failed at any agent.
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
        """Fit one regression to this agent's table and the others'. It counts as one solve.

        Args:
            table: This agent's own rows: a pandas or Polars frame, a dict of columns, or a path.
            kind: As in `wolfepack.fit`.
            set: As in `wolfepack.fit`.
            number: As in `Agent.solve`.
            deadline: As in `Agent.solve`.
            callback: As in `Agent.solve`.
            **keywords: As in `wolfepack.fit`. All agents must give the same ones.

        Returns:
            The result, with the `model` of all agents' rows.

        Raises:
            ProblemError: The table or an argument is bad, or the agents differ.
            AgentError: The cost failed at any agent.
        """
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
        """Find this agent's plan under limits that it shares with others. It counts as one solve.

        All agents must give the same shared cost, and the same limits in the same order.

        Args:
            part: This agent's own part, in any form that `wolfepack.allocate` takes.
            lower: As in `wolfepack.allocate`.
            upper: As in `wolfepack.allocate`.
            shared_cost: As in `wolfepack.allocate`.
            number: As in `Agent.solve`.
            deadline: As in `Agent.solve`.
            callback: As in `Agent.solve`.
            **keywords: As in `wolfepack.allocate`.

        Returns:
            The result, whose `x` is this agent's own plan. It has no other agent's.

        Raises:
            ProblemError: The part or an argument is bad, or the agents differ.
            AgentError: A part failed at any agent.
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
