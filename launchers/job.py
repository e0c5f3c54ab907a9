"""What a launcher is asked to do, and what it brings back."""

import asyncio
import contextlib
import hashlib
import hmac
import importlib
import secrets
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TypeAlias

from ..agents.checkpoint import identities_of
from ..agents.io.state_file import saved_checkpoint
from ..common.errors import ProblemError
from ..common.extras import require_extra
from ..common.files import write_atomically
from ..problems.config.file import Problem
from ..problems.config.settings import Settings
from ..protocol.coordination.status import ResultRecord, Status
from ..results.plans import with_all_plans
from ..results.traces import with_all_traces
from ..sites.site import Site
from ..solvers.allocation.task import module_of
from ..tables.remarks import is_of_a_site

LAUNCHERS = {"processes": ".local", "simulator": ".simulator", "ray": ".ray"}
KEY_FILE, KEY_HEADER = "state/digests.key", b"wolfepack digest key 1\n"
MAX_WARNINGS = 40


@dataclass(frozen=True)
class Job:
    settings: Settings
    terms: dict[str, str]
    loaders: Sequence[Callable[[int], Site]]  # one for each agent, and only that agent gets it
    seed: int | None = None
    out: Path | None = None
    all_data: str = ""  # a digest of every agent's data, to tell a saved run from another
    wants_detail: bool = False  # whether each status should hold the links and the history
    modules: tuple[str, ...] = ()  # that every agent will import, and so had better share

    @classmethod
    def of(cls, problem: Problem, seed: int | None, out: Path | None) -> Self:
        problem.precheck()
        loaders = [problem.site] * problem.settings.agents
        all_data = _digest_of_files(problem) if out else ""
        modules = (module_of(problem.settings.method),) if problem.limits_file else ()
        return cls(problem.settings, problem.terms(), loaders, seed, out, all_data, modules=modules)

    def all_data_by_agent(self) -> list[str]:
        """In a private swarm each gets its own, keyed so that it can test no guess with it."""
        agents = range(self.settings.agents)
        if not self.settings.private:
            return [self.all_data for _ in agents]
        if not self.out:
            return ["" for _ in agents]
        path, saved = self.out / KEY_FILE, saved_checkpoint(self.out, 0)
        if saved and not (saved.is_finished or path.exists()):
            data = self.all_data + self.loaders[0](0).summary.digest
            if saved.identity in identities_of(self.settings, self.terms, data):
                return [self.all_data for _ in agents]  # That run began before there were keys.
        key = _key_at(path)
        return [hmac.digest(key, f"{a} {self.all_data}".encode(), "sha256").hex() for a in agents]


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


def best_of(results: Iterable[ResultRecord]) -> ResultRecord | None:
    """The run's result for a launcher's user, who is also the user of every agent."""
    if not (everyone := list(results)):
        return None
    best = with_all_plans(max(everyone, key=lambda result: result.rank), everyone)
    best = with_all_traces(best, everyone)
    remarks = sorted(text for result in everyone for text in result.warnings if is_of_a_site(text))
    warnings = tuple(dict.fromkeys([*best.warnings, *remarks]))
    return replace(best, warnings=warnings[:MAX_WARNINGS])


def _key_at(path: Path) -> bytes:
    """It is made once, so that a run can be resumed."""
    with contextlib.suppress(OSError):
        if (key := path.read_bytes()).startswith(KEY_HEADER):
            return key
    key = KEY_HEADER + secrets.token_bytes(32)
    with contextlib.suppress(OSError):  # The agents will say that they cannot save either.
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, key, 0o600)
    return key


def _digest_of_files(problem: Problem) -> str:
    agents = range(problem.settings.agents)
    digest = hashlib.sha256()
    for path in dict.fromkeys(path for agent in agents for path in problem.files(agent)):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
