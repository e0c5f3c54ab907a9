"""`wolfepack.Coordinator`: a swarm's coordinator, inside the user's own program."""

import asyncio
import contextlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from ..common.errors import ProblemError
from ..common.limits import MAX_AGENTS
from ..common.options import Options
from ..problems.config.file import Problem, load_problem
from ..protocol.coordination.status import Status
from ..protocol.transport import addresses
from ..protocol.transport.keys import COORDINATOR, load_keys, require_keys
from ..results.folder import prepare_folder, write_folder
from ..results.result import Result
from .handler import Handler
from .series import Series
from .server import CoordinatorConfig, Server, checked_hosts, new_run_id

Where = str | os.PathLike[str]


class Coordinator:
    """A swarm's coordinator, inside your own asyncio program. Use it with `async with`.

    It introduces the agents to each other and collects their reports, for as long as its block
    lasts. It installs no signal handler, and does not change logging. `Agent` has an example.

    Args:
        listen: The address to listen on, as `HOST:PORT`; `127.0.0.1:7700` by default. With a port
            of 0 it takes a free one.
        agents: The number of agents. It is required, unless `problem` has it.
        problem: The path of a problem file. With one, it serves `wolfepack agent` commands. Without
            one, it serves `Agent` objects.
        keys: The coordinator's key folder, or the folder that holds those of all parties.
        insecure: Whether to allow an address other than loopback without `keys`.
        http: An address at which to serve the dashboard.
        http_hosts: Host names for which the dashboard answers, besides `localhost`. Giving any
            allows an `http` address other than loopback.
        http_public: Whether to allow any `http` address, and answer for any name.
        out: A folder for the results, as in `docs/reference/output.md`.
        stay: With a `problem`, whether to start a new run when the agents are started again. With
            False it serves one run only.

    Raises:
        ProblemError: An argument is bad, or the address cannot be used.
    """

    def __init__(
        self,
        listen: str = addresses.DEFAULT,
        *,
        agents: int | None = None,
        problem: Where | Problem | None = None,
        keys: Where | None = None,
        insecure: bool = False,
        http: str | None = None,
        http_hosts: str | Sequence[str] = (),
        http_public: bool = False,
        out: Where | None = None,
        stay: bool = True,
    ) -> None:
        given = Options({"agents": agents})
        if problem is not None and not isinstance(problem, Problem):
            problem = load_problem(Path(problem), given.values)
        count = problem.settings.agents if problem else given.integer("agents", 1, MAX_AGENTS)
        count = count or given.missing("agents", "the number of agents, or a problem file")
        own_keys = None if keys is None else load_keys(Path(keys), COORDINATOR, count)
        if problem and problem.settings.private:
            require_keys(own_keys)
        hosts = checked_hosts([http_hosts] if isinstance(http_hosts, str) else http_hosts)
        serving = http and addresses.checked(http), http_public, stay, hosts
        config = CoordinatorConfig(addresses.checked(listen), own_keys, insecure, *serving)
        handler = problem and Handler(problem.settings, problem.terms(), new_run_id, stay)
        self._server = Server(handler or Series(count, new_run_id), config)
        self._agents = count
        self._out = None if out is None else Path(out)
        self._stack: contextlib.AsyncExitStack | None = None

    async def __aenter__(self) -> Self:
        if self._stack:
            raise ProblemError("this coordinator has been started already; make another")
        async with contextlib.AsyncExitStack() as stack:
            if self._out:
                prepare_folder(self._out)
            await stack.enter_async_context(self._server.serving())
            if self._out:
                stack.callback(self._write_results, self._out)
                stack.callback(asyncio.create_task(self._keep_writing(self._out)).cancel)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        assert self._stack
        await self._stack.aclose()

    @property
    def address(self) -> str:
        """Where it listens, with a port of 0 filled in. It is known inside the block."""
        if not self._stack:
            raise ProblemError("the coordinator is not running; use it inside `async with`")
        return self._server.address

    @property
    def result(self) -> Result | None:
        """The result of the latest solve once that has ended, and otherwise None."""
        return _result_of(self._server.status())

    async def _keep_writing(self, out: Path) -> None:
        while True:
            await self._server.wait_until(lambda: bool(self._server.handler.news))
            self._write_results(out)

    def _write_results(self, out: Path) -> None:
        news = self._server.handler.news
        is_series = isinstance(self._server.handler, Series)
        while news:
            if result := _result_of(status := news.popleft()):
                write_folder(out, result, status, replaces=is_series)


def _result_of(status: Status) -> Result | None:
    return Result._of(status.result, status.incidents) if status.result else None
