import asyncio
from dataclasses import replace
from typing import Annotated

import typer

from ...common.log import log
from ...coordinator.monitor import Monitor
from ...coordinator.server import CoordinatorConfig, checked_hosts
from ...launchers.job import Job, Launcher, find_launcher
from ...launchers.parties import STOP_SIGNALS
from ...protocol.coordination.status import Status
from .. import options
from ..display import Display
from ..options import option
from ..output import Output


def run(
    problem: options.ProblemFile,
    launcher: Annotated[
        str, option("launcher", "processes, simulator or ray.", "NAME")
    ] = "processes",
    seed: Annotated[int | None, option("seed", "Seeds the injected faults.", "S")] = None,
    as_json: options.Json = False,
    out: options.Out = None,
    record: options.Record = False,
    http: options.Http = None,
    http_hosts: options.HttpHosts = "",
    http_public: options.HttpPublic = False,
    stay: options.Stay = False,
    agents: options.Agents = None,
    graph: options.Graph = None,
    method: options.Method = None,
    tol: options.Tol = None,
    max_time: options.MaxTime = None,
    radius: options.Radius = None,
) -> None:
    """Solve a problem with a whole swarm."""
    loaded = options.load(problem, agents, graph, method, tol, max_time, radius, record=record)
    output = Output(as_json, out)
    launch = find_launcher(launcher)
    job = replace(Job.of(loaded, seed, out), wants_detail=bool(http))
    serving = http, http_public, stay and bool(http), checked_hosts([http_hosts])
    config = CoordinatorConfig("", None, False, *serving)
    with output.reserving_stdout():
        asyncio.run(_run(launch, job, config, output))
    raise typer.Exit(output.exit_status or 0)


async def _run(launch: Launcher, job: Job, config: CoordinatorConfig, output: Output) -> None:
    latest = Monitor(job.settings, job.terms).status(0.0, full=True)
    stop = asyncio.Event()
    for number in STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    def watch(status: Status) -> None:
        nonlocal latest
        latest = status
        display.watch(status)

    async with config.serving_http(lambda: latest):
        with Display() as display:
            result, traceback = await launch(job, stop, watch)
        if traceback and job.settings.private:  # The result lacks the error's message.
            log.warning("%s", traceback.rstrip().rpartition("\n")[2])
        latest = latest.ended_with(result)
        output.deliver(result, latest)
        if config.stay and not stop.is_set():
            log.info("the dashboard stays up until Ctrl-C")
            await stop.wait()
