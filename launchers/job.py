"""What a launcher is asked to do, and what it brings back."""

import asyncio
import hashlib
import importlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

from ..common.errors import ProblemError
from ..common.extras import require_extra
from ..problems.config.file import Problem
from ..problems.config.settings import Settings
from ..problems.sites import Site
from ..protocol.status import ResultRecord, Status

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

    @classmethod
    def of(cls, problem: Problem, seed: int | None, out: Path | None) -> Self:
        problem.precheck()
        loaders = [problem.site] * problem.settings.agents
        all_data = _digest_of_files(problem) if out else ""
        return cls(problem.settings, problem.terms(), loaders, seed, out, all_data)


Watcher: TypeAlias = Callable[[Status], None]
Launcher: TypeAlias = Callable[[Job, asyncio.Event, Watcher], Awaitable[tuple[ResultRecord, str]]]
"""Runs a job until it ends, or until the event asks for the best answer so far.

It shows the watcher each status, and returns the result and the traceback of any failed cost.
"""


def find_launcher(name: str) -> Launcher:
    if name not in LAUNCHERS:
        raise ProblemError(f"there is no launcher {name!r}; choose one of {', '.join(LAUNCHERS)}")
    if name == "ray":
        require_extra("ray", "the ray launcher", "ray")
    launch: Launcher = importlib.import_module(LAUNCHERS[name], __package__).launch
    return launch


def _digest_of_files(problem: Problem) -> str:
    agents = range(problem.settings.agents)
    digest = hashlib.sha256()
    for path in dict.fromkeys(path for agent in agents for path in problem.files(agent)):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
