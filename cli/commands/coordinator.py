import asyncio
from pathlib import Path
from typing import Annotated

import typer

from ...common.errors import ProblemError
from ...common.log import log
from ...common.threads import repeating
from ...coordinator.coordinator import Coordinator
from ...coordinator.series import Series
from ...coordinator.server import Server
from ...launchers.parties import run_until_signalled
from ...protocol.coordination.reports import INTERVAL
from ...protocol.coordination.status import Status
from ...protocol.transport import addresses
from ...results.folder import prepare_folder
from .. import options
from ..display import Display
from ..options import option
from ..output import Output

_PROBLEM = "The problem file; none for agents written in Python."


def coordinator(
    problem: Annotated[Path | None, typer.Argument(help=_PROBLEM, metavar="PROBLEM")] = None,
    listen: Annotated[str, option("listen", "Where to listen.", "HOST:PORT")] = addresses.DEFAULT,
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
    radius: options.Radius = None,
) -> None:
    """Introduce the agents to each other, and collect their metrics."""
    overrides = agents, graph, method, tol, max_time, radius
    if problem is None and (agents is None or set(overrides[1:]) != {None}):
        raise ProblemError("give a problem file; or for agents written in Python, --agents N alone")
    party = Coordinator(
        listen,
        agents=agents,
        problem=options.load(problem, *overrides) if problem else None,
        keys=keys,
        insecure=insecure,
        http=http,
        http_hosts=http_hosts,
        http_public=http_public,
        stay=stay,
    )
    output = Output(as_json, out, replaces=problem is None)
    with output.reserving_stdout():
        run_until_signalled(_serve(party, output))
    raise typer.Exit(130 if output.exit_status is None else output.exit_status)


async def _serve(party: Coordinator, output: Output) -> None:
    async with party:
        log.info("coordinator of %d agents at %s", party._agents, party.address)
        if isinstance(series := party._server.handler, Series):
            await _serve_series(party._server, series, output)
        else:
            await _serve_runs(party._server, output)


async def _serve_series(server: Server, series: Series, output: Output) -> None:
    stay = server.config.stay
    while stay or not series.is_over or series.news:
        await server.wait_until(lambda: bool(series.news) or (series.is_over and not stay))
        if series.news and (status := series.news.popleft()).result:
            output.deliver(status.result, status)
    output.exit_status = output.exit_status or 0


async def _serve_runs(server: Server, output: Output) -> None:
    def deliver(status: Status) -> None:
        assert status.result
        output.deliver(status.result, status)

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


async def _see_to_the_end(server: Server) -> Status:
    with Display() as display, repeating(INTERVAL, lambda: display.watch(server.status(False))):
        while (status := await server.next_news()).result is None:
            pass
        display.watch(status)
    return status
