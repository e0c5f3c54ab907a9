import asyncio
from typing import Annotated

import typer

from ..common.log import log
from ..common.threads import repeating
from ..coordinator.server import Coordinator, CoordinatorConfig
from ..launchers.parties import run_until_signalled
from ..protocol.reports import INTERVAL
from ..protocol.status import Status
from ..protocol.transport.keys import COORDINATOR, load_keys, require_keys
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
    if loaded.settings.private:
        require_keys(own_keys)
    serving = http, http_public, stay, options.hosts(http_hosts)
    config = CoordinatorConfig(options.address(listen), own_keys, insecure, *serving)
    with output.reserving_stdout():
        run_until_signalled(_serve(Coordinator(loaded.settings, loaded.terms(), config), output))
    raise typer.Exit(130 if output.exit_status is None else output.exit_status)


async def _serve(server: Coordinator, output: Output) -> None:
    def deliver(status: Status) -> None:
        assert status.result
        output.deliver(status.result, status)

    async with server.serving():
        log.info("coordinator of %d agents at %s", server.handler.settings.agents, server.address)
        is_due = True  # whether the user is owed a result
        try:
            while is_due or server.config.stay:
                status = await (_see_to_the_end(server) if is_due else server.next_news())
                if status.result:
                    deliver(status)
                elif not is_due and output.out:
                    prepare_folder(output.out)
                is_due = status.result is None
        except asyncio.CancelledError:
            if is_due:
                deliver(await server.status_at_exit())


async def _see_to_the_end(server: Coordinator) -> Status:
    with Display() as display, repeating(INTERVAL, lambda: display.watch(server.status(False))):
        while (status := await server.next_news()).result is None:
            pass
        display.watch(status)
    return status
