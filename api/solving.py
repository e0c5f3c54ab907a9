"""`wolfepack.solve` and its relatives, each of which launches a whole swarm."""

import asyncio
import contextlib
import os
import queue
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from numpy.typing import ArrayLike

from .common.errors import AgentError, ProblemError
from .launchers.job import Job, find_launcher
from .optim.base import Cost, FeasibleSet
from .problems.config.file import load_problem
from .problems.config.keywords import Keywords, checked_seed, parse_settings
from .problems.config.settings import Settings
from .problems.fitting import fitting_problem, site_of
from .problems.layout import agree
from .problems.python_objects import Weights, given_sites
from .protocol.coordination.status import Status
from .protocol.history import Callback, Progress, asks_to_stop, check_callback
from .readers.grid.frames import is_frame
from .results.folder import prepare_folder, write_folder
from .results.result import Result
from .sharing.limits import Limit, Limits, limits_of
from .sharing.site import part_sites
from .sites.site import Site
from .solvers.allocation.task import module_of


def solve(
    costs: Sequence[Cost],
    feasible_set: FeasibleSet,
    *,
    x0: ArrayLike | None = None,
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    weights: Weights = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Minimize the mean of `costs` over the set, with one agent for each cost.

    `callback` gets the progress a few times a second, and may return True to stop. That, like
    Ctrl-C, returns the best audited answer so far, as `interrupted`.
    """
    return run(_job(costs, feasible_set, x0, weights, seed, keywords), launcher, callback)


def solve_file(
    path: str | os.PathLike[str],
    *,
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    out: str | os.PathLike[str] | None = None,
    radius: float | Sequence[float] | str | None = None,
    folds: int | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Run a problem file, as `wolfepack run` does. The keywords override its keys."""
    problem = load_problem(Path(path), {"radius": radius, "folds": folds, **keywords})
    job = Job.of(problem, checked_seed(seed), None if out is None else Path(out))
    return run(job, launcher, callback)


def fit(
    tables: Sequence[object],
    kind: str = "least_squares",
    *,
    set: str = "l1",
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    out: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> Result:
    """Fit one model to all rows, with an agent for each data frame or path in `tables`.

    The keywords are the keys of `[cost]` and `[set]`, and those of `solve`.
    """
    if isinstance(tables, str | os.PathLike) or is_frame(tables) or not (tables := list(tables)):
        raise ProblemError("tables must be a list with a data frame or a path for each site")
    problem = fitting_problem(kind, set, {"agents": len(tables), **keywords})
    if problem.settings.agents != len(tables):
        raise ProblemError(
            f"agents = {problem.settings.agents}, but there are {len(tables)} tables"
        )
    sites = [site_of(problem, table, f"tables[{i}]", i) for i, table in enumerate(tables)]
    agree([site.summary for site in sites])
    folder = None if out is None else Path(out)
    job = Job(problem.settings, problem.terms(), _loaders(sites), checked_seed(seed), folder)
    job = replace(job, all_data="".join(site.summary.digest for site in sites))
    return run(job, launcher, callback)


def allocate(
    parts: Sequence[object],
    lower: Limit = None,
    upper: Limit = None,
    shared_cost: Cost | None = None,
    *,
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Find the cheapest plans whose total use is within the limits, with an agent for each part.

    A part is a `Part`, or any object with `respond(prices)`. A limit is a number, a vector, or a
    Series or dict that names the resources; None or an infinite entry means none. `shared_cost` is
    a cost of the total use. The other arguments are those of `solve`.
    """
    job = _allocation(parts, limits_of(lower, upper, shared_cost), seed, keywords)
    return run(job, launcher, callback)


async def allocate_async(
    parts: Sequence[object],
    lower: Limit = None,
    upper: Limit = None,
    shared_cost: Cost | None = None,
    *,
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """`allocate` for a running event loop. Cancelling it ends the agents."""
    check_callback(callback)
    job = _allocation(parts, limits_of(lower, upper, shared_cost), seed, keywords)
    return await _run(job, launcher, asyncio.Event(), callback)


def run(job: Job, launcher: str, callback: Callback | None) -> Result:
    check_callback(callback)
    if job.out:
        prepare_folder(job.out)
    # The swarm gets a loop on a thread of its own, since a notebook's thread runs one already.
    loop, stop = asyncio.new_event_loop(), asyncio.Event()
    updates: queue.SimpleQueue[Progress | None] = queue.SimpleQueue()
    result: Future[Result] = Future()

    def work() -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: loop) as runner:
                result.set_result(runner.run(_run(job, launcher, stop, updates.put)))
        except BaseException as error:
            result.set_exception(error)
        updates.put(None)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        for progress in iter(updates.get, None):
            if callback and asks_to_stop(callback(progress)):
                break
    except KeyboardInterrupt:
        pass
    finally:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(stop.set)
        thread.join()
    return result.result()


async def solve_async(
    costs: Sequence[Cost],
    feasible_set: FeasibleSet,
    *,
    x0: ArrayLike | None = None,
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    weights: Weights = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """`solve` for a running event loop. Cancelling it ends the agents."""
    check_callback(callback)
    job = _job(costs, feasible_set, x0, weights, seed, keywords)
    return await _run(job, launcher, asyncio.Event(), callback)


def _job(
    costs: Sequence[Cost],
    feasible_set: FeasibleSet,
    x0: ArrayLike | None,
    weights: Weights,
    seed: object,
    keywords: Keywords,
) -> Job:
    sites, _ = given_sites(costs, feasible_set, x0, weights=weights)
    settings = _settings(keywords, len(sites), "costs")
    settings.method_for(feasible_set)
    return Job(settings, settings.terms(), _loaders(sites), checked_seed(seed))


def _allocation(parts: Sequence[object], limits: Limits, seed: object, keywords: Keywords) -> Job:
    if not isinstance(parts, Iterable) or not (parts := list(parts)):
        raise ProblemError("parts must be a list with one part for each agent")
    settings = _settings(keywords, len(parts), "parts")
    sites = part_sites(parts, limits)
    method = sites[0].task(agree([site.summary for site in sites])).method_for(settings)
    loaders = [partial(lambda site, i: site.tried(f"parts[{i}]"), site) for site in sites]
    job = Job(settings, settings.terms(), loaders, checked_seed(seed))
    return replace(job, modules=(module_of(method),))


def _settings(keywords: Keywords, agents: int, what: str) -> Settings:
    settings = parse_settings({"agents": agents, **keywords})
    if settings.agents != agents:
        raise ProblemError(f"agents = {settings.agents}, but there are {agents} {what}")
    return settings


def _loaders(sites: Sequence[Site]) -> list[Callable[[int], Site]]:
    return [partial(lambda site, agent: site, site) for site in sites]


async def _run(job: Job, launcher: str, stop: asyncio.Event, callback: Callback | None) -> Result:
    latest = Status()

    def watch(status: Status) -> None:
        nonlocal latest
        progress = status.progress or (status.activity and status.activity.progress)
        is_new = (status.progress, status.activity) != (latest.progress, latest.activity)
        if callback and progress and is_new and asks_to_stop(callback(progress)):
            stop.set()
        latest = status

    result, traceback = await find_launcher(launcher)(job, stop, watch)
    if result.culprit is not None:
        raise AgentError(result.message, result.culprit, traceback)
    watch(latest.ended_with(result))
    answer = Result._of(result, latest.incidents)
    if job.out:
        write_folder(job.out, answer, latest)
    return answer
