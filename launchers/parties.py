"""Running one party as a process of its own: signals, threads, and what it tells its launcher."""

import asyncio
import contextlib
import logging
import resource
import signal
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, TypeAlias

from ..agents.agent import Agent
from ..agents.bootstrap import NobodyFound
from ..agents.config import Brief
from ..coordinator.server import Coordinator, Venue
from ..optim.base import ProblemError
from ..problems.config.settings import Settings
from ..protocol.reports import Conclusion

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
class Concluded:
    conclusion: Conclusion
    traceback: str


@dataclass(frozen=True)
class Exited:
    """`code` is the exit status, or minus the signal that ended the process."""

    code: int


News: TypeAlias = Started | Logged | Refused | Concluded | Exited
Tell: TypeAlias = Callable[[News], None]


def allow_many_sockets() -> None:
    """The usual limit of 1,024 open files is too few for a roll call of some hundred agents."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65_536)), hard))


def run_until_signalled(
    work: Coroutine[Any, Any, None], is_computing: Callable[[], bool] = lambda: False
) -> None:
    """Run `work`, and cancel it on SIGINT or SIGTERM."""

    async def main() -> None:
        task, loop = asyncio.ensure_future(work), asyncio.get_running_loop()

        def on_signal(*_: object) -> None:
            if is_computing():
                raise KeyboardInterrupt  # A slow cost would keep the loop from ever hearing of it.
            if not loop.is_closed():
                loop.call_soon_threadsafe(task.cancel)

        for number in STOP_SIGNALS:
            loop.add_signal_handler(number, lambda: None)  # Makes a signal wake the loop.
            signal.signal(number, on_signal)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    allow_many_sockets()
    asyncio.run(main())


class _Relay(logging.Handler):
    def __init__(self, tell: Tell) -> None:
        super().__init__(logging.WARNING)
        self.tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self.tell(Logged(record.getMessage()))


def serve_as_agent(brief: Brief, tell: Tell) -> None:
    """The whole life of a launcher's agent."""
    log = logging.getLogger("wolfepack")
    log.handlers, log.propagate = [_Relay(tell)], False
    agent = Agent(brief, lambda conclusion, traceback: tell(Concluded(conclusion, traceback)))
    agent.on_start = lambda core: tell(Started())
    try:
        run_until_signalled(agent.run(), lambda: agent.is_computing)
    except ProblemError as error:
        tell(Refused(str(error)))
    except NobodyFound as error:
        tell(Logged(f"agent {brief.agent} {error}"))


def serve_as_coordinator(
    settings: Settings, terms: dict[str, str], venue: Venue, tell: Tell
) -> None:
    """The whole life of a launcher's coordinator, which the launcher ends."""

    async def serve() -> None:
        coordinator = Coordinator(settings, terms, venue)
        async with coordinator.serving():
            await coordinator.wait_until(lambda: False)

    try:
        run_until_signalled(serve())
    except ProblemError as error:
        tell(Refused(str(error)))
