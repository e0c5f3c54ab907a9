"""What the commands `run`, `coordinator`, `agent` and `status` do."""

import asyncio
import contextlib
import hashlib
import logging
import os
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

from ..agents.agent import Agent
from ..agents.bootstrap import NobodyFound
from ..agents.config import Brief
from ..agents.core.core import Core
from ..coordinator.monitor import Monitor
from ..coordinator.server import Coordinator, Venue
from ..launchers.job import Job, Run, find_launcher, unanswered
from ..launchers.local import THREAD_VARIABLES, cores
from ..launchers.parties import STOP_SIGNALS, run_until_signalled
from ..optim.base import ProblemError
from ..problems.config.file import Problem
from ..protocol.reports import Conclusion, Status
from ..protocol.transport import addresses
from ..protocol.transport.client import INTERVAL, Client
from ..protocol.transport.keys import Keys
from ..protocol.transport.sockets import Network
from ..results import folder as output
from ..results.exports import status_json
from ..results.result import Result
from .display import Display, describe_progress, print_status

STATUS_PATIENCE = 3.0
log = logging.getLogger("wolfepack")


@dataclass
class Delivery:
    """Where the result goes. Standard output is kept for it alone."""

    as_json: bool
    out: Path | None
    stdout: TextIO = sys.stdout
    exit_status: int | None = None

    @contextlib.contextmanager
    def reserving_stdout(self) -> Iterator[None]:
        if self.out:
            output.prepare(self.out)
        self.stdout = sys.stdout
        with contextlib.redirect_stdout(sys.stderr):
            yield

    def deliver(self, run: Run) -> None:
        result = Result._of(run)
        is_safe = not self.out or output.write(self.out, result, run.status)
        if self.as_json and (result.missing or result.status != "converged" or result.warnings):
            log.warning("%s", repr(result).split("\n  ")[0].replace("\nwarning: ", "\n"))
        with contextlib.suppress(BrokenPipeError):  # The peers still need to hear the verdict.
            if not self.as_json:
                print(result, file=self.stdout, flush=True)
            if self.as_json or not is_safe:  # With the disk full, this is the only whole copy.
                print(result.to_json(), file=self.stdout, flush=True)
        self.exit_status = {"converged": 0, "interrupted": 130}.get(result.status, 1)


def run(
    problem: Problem, launcher: str, seed: int | None, venue: Venue, delivery: Delivery
) -> None:
    launch, settings = find_launcher(launcher), problem.settings
    problem.precheck()
    job = Job(
        settings,
        problem.terms(),
        [problem.site] * settings.agents,
        seed,
        delivery.out,
        all_data=_digest_of_files(problem) if delivery.out else "",
        wants_detail=bool(venue.http),
    )
    latest = Monitor(settings, job.terms).status(0.0, full=True)

    async def main() -> None:
        nonlocal latest
        stop = asyncio.Event()
        for number in STOP_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, stop.set)

        def watch(status: Status) -> None:
            nonlocal latest
            latest = status
            display.watch(status)

        async with venue.serving_http(lambda: latest):
            with Display() as display:
                finished = await launch(job, stop, watch)
                watch(_ended(finished.status or latest, finished.conclusion))
            delivery.deliver(replace(finished, status=latest))
            if venue.stay and not stop.is_set():
                log.info("the dashboard stays up until Ctrl-C")
                await stop.wait()

    with delivery.reserving_stdout():
        asyncio.run(main())


def coordinate(problem: Problem, venue: Venue, delivery: Delivery) -> None:
    coordinator = Coordinator(problem.settings, problem.terms(), venue)
    launched_at = time.monotonic()

    def deliver(is_interrupted: bool) -> None:
        monitor, settings = coordinator.desk.monitor, problem.settings
        ended = monitor.best or unanswered(settings, "interrupted", "")
        if not monitor.has_verdict and is_interrupted:
            ended = replace(ended, message="the coordinator was stopped; running agents go on")
        elif not monitor.has_verdict:
            ended = replace(ended, status="failed", message="every agent has left or gone silent")
        startup_seconds = max(0.0, monitor.started_at - launched_at)
        delivery.deliver(Run(ended, startup_seconds, _ended(coordinator.status(), ended)))

    async def see_one_run() -> None:
        with Display() as display:
            showing = asyncio.create_task(_keep_showing(coordinator, display))
            try:
                await coordinator.wait_until(coordinator.has_ended)
            finally:
                showing.cancel()

    async def main() -> None:
        nonlocal launched_at
        async with coordinator.serving():
            log.info("coordinator of %d agents at %s", problem.settings.agents, coordinator.address)
            while True:
                try:
                    await see_one_run()
                except asyncio.CancelledError:
                    await coordinator.fetch_best()
                    return deliver(is_interrupted=True)
                deliver(is_interrupted=False)
                if not venue.stay:
                    return None
                await coordinator.wait_until(lambda: not coordinator.has_ended())
                launched_at = time.monotonic()
                if delivery.out:
                    output.prepare(delivery.out)

    with delivery.reserving_stdout():
        run_until_signalled(main())


def take_part(brief: Brief, delivery: Delivery) -> None:
    launched_at = time.monotonic()
    startup_seconds = 0.0
    if any(event.agent is not None for event in brief.settings.faults.events):
        log.warning("only `wolfepack run` acts on scripted crashes, restarts and pauses")

    def on_start(core: Core) -> None:
        nonlocal startup_seconds
        startup_seconds = time.monotonic() - launched_at
        seats = core.membership.roster.seats
        log.info(
            "agent %d of %d is running at %s", core.agent, len(seats), seats[core.agent].address
        )
        hosts = [seat.address.rpartition(":")[0] for seat in seats]
        _limit_threads(max(1, cores() // hosts.count(hosts[core.agent])))

    def conclude(conclusion: Conclusion, traceback: str) -> None:
        delivery.deliver(Run(conclusion, startup_seconds))

    async def main() -> None:
        showing = asyncio.create_task(_keep_logging(agent))
        try:
            await agent.run()
        finally:
            showing.cancel()

    agent = Agent(brief, conclude)
    agent.on_start = on_start
    with delivery.reserving_stdout():
        try:
            run_until_signalled(main(), lambda: agent.is_computing)
        except NobodyFound as error:
            conclude(unanswered(brief.settings, "failed", str(error)), "")
        if delivery.exit_status is None:
            conclude(unanswered(brief.settings, "interrupted", "interrupted before the start"), "")


def show_status(coordinator: str, keys: Keys | None, as_json: bool) -> None:
    addresses.split(coordinator)

    async def fetch() -> Status:
        with Network(keys) as network:
            return await Client(network, coordinator).status(True, STATUS_PATIENCE)

    status = asyncio.run(fetch())
    if as_json:
        print(status_json(status))
    else:
        print_status(status)


def _ended(status: Status, conclusion: Conclusion) -> Status:
    """The status with the conclusion that the user gets, whatever the coordinator had heard."""
    history = conclusion.history or status.history
    return replace(
        status,
        phase="ended",
        seconds=conclusion.seconds,
        progress=history[-1] if history else None,
        history=history,
        conclusion=conclusion,
    )


async def _keep_showing(coordinator: Coordinator, display: Display) -> None:
    while True:
        display.watch(coordinator.status(full=False))
        await asyncio.sleep(INTERVAL)


async def _keep_logging(agent: Agent) -> None:
    shown = None
    while True:
        await asyncio.sleep(5.0)
        if (progress := agent.progress) and progress != shown:
            log.info("%.1f s  %s", progress.seconds, describe_progress(shown := progress))


def _limit_threads(threads: int) -> None:
    """Share this machine's cores among its agents, unless the user has said how."""
    if not any(variable in os.environ for variable in THREAD_VARIABLES):
        import threadpoolctl

        threadpoolctl.threadpool_limits(threads)


def _digest_of_files(problem: Problem) -> str:
    agents = range(problem.settings.agents)
    digest = hashlib.sha256()
    for path in dict.fromkeys(path for agent in agents for path in problem.files(agent)):
        try:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        except OSError as error:
            raise ProblemError(f"cannot read {path}: {error.strerror}") from None
    return digest.hexdigest()
