"""Running one party as a process of its own: signals, threads, and what it tells its launcher."""

import asyncio
import contextlib
import logging
import resource
import signal
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from ..agents.config import AgentConfig, Assignment
from ..agents.io.runner import Runner
from ..agents.lifecycle import NobodyFound
from ..common.errors import ProblemError
from ..common.log import send_log_to
from ..coordinator.handler import Handler
from ..coordinator.server import CoordinatorConfig, Server, new_run_id
from ..problems.config.settings import Settings
from ..protocol.coordination.status import ResultRecord

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@dataclass(frozen=True)
class Started:
    """The agent is about to take its first step."""


@dataclass(frozen=True)
class Logged:
    text: str


@dataclass(frozen=True)
class Refused:
    """Bad input."""

    reason: str


@dataclass(frozen=True)
class Finished:
    result: ResultRecord
    traceback: str


@dataclass(frozen=True)
class Exited:
    """`code` is the exit status, or minus the signal that ended the process."""

    code: int


PartyEvent: TypeAlias = Started | Logged | Refused | Finished | Exited
Notify: TypeAlias = Callable[[PartyEvent], None]


def allow_many_sockets() -> None:
    """The usual limit of 1,024 open files is too few for a roll call of some hundred agents."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65_536)), hard))


def run_until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Run `work`, and cancel it on SIGINT or SIGTERM."""

    async def main() -> None:
        task = asyncio.ensure_future(work)
        for number in STOP_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    allow_many_sockets()
    asyncio.run(main())


def serve_as_agent(config: AgentConfig, assignment: Assignment, notify: Notify) -> None:
    """The main function of a launcher's agent."""

    def on_result(result: ResultRecord, traceback: str) -> None:
        notify(Finished(result, traceback))

    async def take_part() -> None:
        hooked = replace(assignment, on_start=lambda _: notify(Started()), on_result=on_result)
        async with Runner(config) as runner:
            await runner.solve(hooked)

    send_log_to(lambda record: notify(Logged(record.getMessage())), logging.WARNING)
    try:
        run_until_signalled(take_part())
    except ProblemError as error:
        notify(Refused(str(error)))
    except NobodyFound as error:
        notify(Logged(f"agent {config.agent} {error}"))


def serve_as_coordinator(
    settings: Settings, terms: dict[str, str], config: CoordinatorConfig, notify: Notify
) -> None:
    """The main function of a launcher's coordinator, which the launcher ends."""

    async def serve() -> None:
        handler = Handler(settings, terms, new_run_id, config.stay, waits_for_all=True)
        coordinator = Server(handler, config)
        async with coordinator.serving():
            while True:
                await coordinator.next_news()

    try:
        run_until_signalled(serve())
    except ProblemError as error:
        notify(Refused(str(error)))
