"""`wolfepack.solve` and `wolfepack.solve_async`."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeAlias, TypedDict, Unpack

from numpy.typing import ArrayLike

from .common.errors import AgentError, ProblemError
from .launchers.job import Job, find_launcher
from .optim.base import Cost, FeasibleSet
from .optim.steps.rules import choose_method
from .problems.config.settings import parse_settings
from .problems.given import given_sites
from .problems.sites import GivenSite
from .protocol.status import Progress, Status
from .results.result import Result

Callback: TypeAlias = Callable[[Progress], object]


class Keywords(TypedDict, total=False):
    """The keys of the problem file's `[swarm]` and `[solve]`, and its `[faults]` table."""

    agents: int
    graph: str | Sequence[Sequence[float]]
    edges: Sequence[Sequence[float]]
    on_loss: str
    patience: float
    private: bool
    method: str
    leaps: bool
    tol: float
    atol: float | None
    max_time: float | None
    max_steps: int | None
    delta: float | None
    step: Mapping[str, float]
    faults: Mapping[str, Any] | None


def solve(
    costs: Sequence[Cost],
    feasible_set: FeasibleSet,
    *,
    x0: ArrayLike | None = None,
    launcher: str = "processes",
    seed: int | None = None,
    callback: Callback | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Minimize the mean of `costs` over the set, with one agent for each cost.

    `callback` gets the progress a few times a second, and may return True to stop. That, like
    Ctrl-C, returns the best audited answer so far, as `interrupted`.
    """
    sites, _ = given_sites(costs, feasible_set, x0)
    job = _job(sites, seed, callback, keywords)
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
            if callback and callback(progress) is True:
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
    **keywords: Unpack[Keywords],
) -> Result:
    """`solve` for a running event loop. Cancelling it ends the agents."""
    sites, _ = given_sites(costs, feasible_set, x0)
    job = _job(sites, seed, callback, keywords)
    return await _run(job, launcher, asyncio.Event(), callback)


def _job(sites: list[GivenSite], seed: object, callback: object, keywords: Keywords) -> Job:
    settings = parse_settings({"agents": len(sites), **keywords})
    if settings.agents != len(sites):
        raise ProblemError(f"agents = {settings.agents}, but there are {len(sites)} costs")
    if seed is not None and not hasattr(seed, "__index__"):
        raise ProblemError(f"seed must be a whole number, not {seed!r}")
    if callback is not None and not callable(callback):
        raise ProblemError(f"callback must be a function, not {callback!r}")
    choose_method(settings.method, sites[0].feasible_set)
    loaders = [partial(lambda site, agent: site, site) for site in sites]
    return Job(settings, settings.terms(), loaders, None if seed is None else seed.__index__())


async def _run(job: Job, launcher: str, stop: asyncio.Event, callback: Callback | None) -> Result:
    latest = Status()

    def watch(status: Status) -> None:
        nonlocal latest
        progress = status.progress
        if callback and progress and progress != latest.progress and callback(progress) is True:
            stop.set()
        latest = status

    result, traceback = await find_launcher(launcher)(job, stop, watch)
    if result.culprit is not None:
        raise AgentError(result.message, result.culprit, traceback)
    watch(latest.ended_with(result))
    return Result._of(result, latest.incidents)
