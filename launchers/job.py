"""What a launcher is asked to do, and what it brings back."""

import asyncio
import importlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from ..optim.base import ProblemError
from ..problems.config.settings import Settings
from ..problems.sites import Site
from ..protocol.messages import Effort, Ending
from ..protocol.reports import Conclusion, Status

LAUNCHERS = {"processes": ".local", "simulator": ".simulator", "ray": ".ray"}


@dataclass(frozen=True)
class Job:
    settings: Settings
    terms: dict[str, str]
    loaders: Sequence[Callable[[int], Site]]  # one for each agent, and only that agent gets it
    seed: int | None = None
    out: Path | None = None
    all_data: str = ""  # a digest of every agent's data, to tell a saved run from another
    wants_detail: bool = False  # whether each status should hold the links and the history


@dataclass(frozen=True)
class Run:
    conclusion: Conclusion
    startup_seconds: float
    status: Status | None = None
    traceback: str = ""


Watcher: TypeAlias = Callable[[Status], None]
Launcher: TypeAlias = Callable[[Job, asyncio.Event, Watcher], Awaitable[Run]]
"""Runs a job, showing it to the watcher, until it ends or the event asks for the best so far."""


def find_launcher(name: str) -> Launcher:
    if name not in LAUNCHERS:
        raise ProblemError(f"there is no launcher {name!r}; choose one of {', '.join(LAUNCHERS)}")
    launch: Launcher = importlib.import_module(LAUNCHERS[name], __package__).launch
    return launch


def unanswered(settings: Settings, status: Ending, message: str) -> Conclusion:
    """The conclusion of a run that ended before any audit did."""
    return Conclusion(
        status=status,
        message=message,
        x=None,
        shape=(),
        names=None,
        axes=None,
        objective=None,
        gap=None,
        method=settings.method,
        agents=tuple(range(settings.agents)),
        missing=(),
        culprit=None,
        effort=Effort(),
        seconds=0.0,
        warnings=(),
        history=(),
    )
