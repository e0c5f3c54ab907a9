import asyncio
import time
from dataclasses import replace
from typing import Annotated

import typer

from ..common.log import log
from ..common.threads import repeating
from ..coordinator.server import Coordinator, CoordinatorConfig
from ..launchers.job import empty_result
from ..launchers.parties import run_until_signalled
from ..protocol.transport.client import INTERVAL
from ..protocol.transport.keys import COORDINATOR, load_keys
from ..results.folder import prepare_folder
from . import options
from .display import Display
from .options import DEFAULT_ADDRESS, option
from .output import Output


def coordinator(
    problem: options.ProblemFile,
    listen: Annotated[str, option("listen", "Where to listen.", "HOST:PORT")] = DEFAULT_ADDRESS,
    keys: options.KeyFolder = None,
    insecure: options.Insecure = False,
    as_json: options.Json = False,
    out: options.Out = None,
    http: options.Http = None,
    http_hosts: options.HttpHosts = "",
    http_public: options.HttpPublic = False,
    stay: options.Stay = False,
    agents: options.Agents = None,
    graph: options.Graph = None,
    method: options.Method = None,
    tol: options.Tol = None,
    max_time: options.MaxTime = None,
) -> None:
    """Introduce the agents to each other, and collect their metrics."""
    loaded = options.load(problem, agents, graph, method, tol, max_time)
    output = Output(as_json, out)
    own_keys = load_keys(keys, COORDINATOR, loaded.settings.agents) if keys else None
    serving = http, http_public, stay, options.hosts(http_hosts)
    config = CoordinatorConfig(options.address(listen), own_keys, insecure, *serving)
    with output.reserving_stdout():
        run_until_signalled(_serve(Coordinator(loaded.settings, loaded.terms(), config), output))
    raise typer.Exit(130 if output.exit_status is None else output.exit_status)


async def _serve(server: Coordinator, output: Output) -> None:
    launched_at, settings = time.monotonic(), server.handler.settings

    def deliver(is_interrupted: bool) -> None:
        monitor = server.handler.monitor
        result = monitor.best or empty_result(settings, "interrupted", "")
        if not monitor.has_verdict and is_interrupted:
            result = replace(result, message="the coordinator was stopped; running agents go on")
        elif not monitor.has_verdict:
            result = replace(result, status="failed", message="every agent has left or gone silent")
        result = replace(result, startup_seconds=max(0.0, monitor.started_at - launched_at))
        output.deliver(result, server.status().ended_with(result))

    async with server.serving():
        log.info("coordinator of %d agents at %s", settings.agents, server.address)
        while True:
            try:
                await _see_one_run(server)
            except asyncio.CancelledError:
                await server.fetch_best()
                return deliver(is_interrupted=True)
            deliver(is_interrupted=False)
            if not server.config.stay:
                return None
            await server.wait_until(lambda: not server.has_ended())
            launched_at = time.monotonic()
            if output.out:
                prepare_folder(output.out)


async def _see_one_run(server: Coordinator) -> None:
    with Display() as display, repeating(INTERVAL, lambda: display.watch(server.status(False))):
        await server.wait_until(server.has_ended)
