from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

from ...agents.checkpoint import Checkpoint
from ...agents.config import AgentConfig, Assignment
from ...agents.core.core import Core
from ...agents.io.runner import Runner
from ...agents.io.state_file import has_finished
from ...agents.lifecycle import NobodyFound
from ...common.log import log
from ...common.threads import repeating
from ...launchers.cores import share_cores
from ...launchers.parties import run_until_signalled
from ...protocol.coordination.status import ResultRecord
from ...protocol.history import Progress
from ...protocol.transport import addresses
from .. import options
from ..display import describe_progress
from ..options import option
from ..output import Output

_ID = option("id", "Default: the key's, the scheduler's rank, or any free.", "I", min=0)
_LISTEN = option("listen", "Default: a free port, facing the coordinator.", "HOST:PORT")
_ADVERTISE = option("advertise", "Where the others reach this agent.", "HOST:PORT")
_RELAY = option("relay", "Open no port, and be reached through this relay.", "HOST:PORT")


def agent(
    problem: options.ProblemFile,
    coordinator: options.CoordinatorAt = addresses.DEFAULT,
    agent_id: Annotated[int | None, _ID] = None,
    data: options.Data = None,
    listen: Annotated[str | None, _LISTEN] = None,
    advertise: Annotated[str | None, _ADVERTISE] = None,
    relay: Annotated[str | None, _RELAY] = None,
    keys: options.KeyFolder = None,
    insecure: options.Insecure = False,
    as_json: options.Json = False,
    out: options.Out = None,
    record: options.Record = False,
    agents: options.Agents = None,
    graph: options.Graph = None,
    method: options.Method = None,
    tol: options.Tol = None,
    max_time: options.MaxTime = None,
    radius: options.Radius = None,
) -> None:
    """Take part in a swarm as one agent."""
    loaded = options.load(problem, agents, graph, method, tol, max_time, radius, record=record)
    settings, output = loaded.settings, Output(as_json, out)
    place = {"listen": listen, "advertise": advertise, "relay": relay}
    config = AgentConfig.checked(coordinator, settings, agent_id, keys, insecure, out, **place)
    take_part(config, Assignment(settings, loaded.terms(), partial(loaded.site, data=data)), output)
    raise typer.Exit(output.exit_status or 0)


def take_part(config: AgentConfig, assignment: Assignment, output: Output) -> None:
    shown: Progress | None = None

    def on_load(resumed: Checkpoint | None) -> None:
        # If the others have finished the run that we resume, the result in the folder is ours too.
        if resumed and config.out and has_finished(config.out, resumed.plan.run):
            output.is_cleared = True
        output.clear()

    def on_start(core: Core) -> None:
        everyone = [endpoint.address for endpoint in core.membership.roster.endpoints]
        log.info("agent %d of %d is running at %s", core.agent, len(everyone), everyone[core.agent])
        share_cores(everyone, core.agent)

    def deliver(result: ResultRecord, traceback: str = "") -> None:
        if traceback and assignment.settings.private:  # The result lacks the error's message.
            log.warning("%s", traceback.rstrip().rpartition("\n")[2])
        output.deliver(result)

    def show_progress() -> None:
        nonlocal shown
        if (progress := runner.progress) and progress != shown:
            log.info("%.1f s  %s", progress.seconds, describe_progress(shown := progress))

    async def main() -> None:
        hooked = replace(assignment, on_load=on_load, on_start=on_start, on_result=deliver)
        with repeating(5.0, show_progress):
            async with runner:
                await runner.solve(hooked)

    runner, settings = Runner(config), assignment.settings
    with output.reserving_stdout(clears_later=True):
        try:
            run_until_signalled(main())
        except NobodyFound as error:
            deliver(settings.empty_result("failed", str(error)))
        if output.exit_status is None:
            deliver(settings.empty_result("interrupted", "interrupted before the start"))
