import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..agents.agent import Agent
from ..agents.checkpoint import Checkpoint
from ..agents.config import AgentConfig
from ..agents.core.core import Core
from ..agents.io.state_file import has_finished
from ..agents.lifecycle import NobodyFound
from ..common.log import log
from ..common.threads import repeating
from ..coordinator.monitor import empty_result
from ..launchers.cores import share_cores
from ..launchers.parties import run_until_signalled
from ..protocol.status import Progress, ResultRecord
from . import options
from .display import describe_progress
from .identity import identify
from .options import DEFAULT_ADDRESS, option
from .output import Output


def agent(
    problem: options.ProblemFile,
    coordinator: options.CoordinatorAt = DEFAULT_ADDRESS,
    agent_id: Annotated[
        int | None,
        option("id", "Default: the key's, the scheduler's rank, or any free.", "I", min=0),
    ] = None,
    data: Annotated[Path | None, option("data", "This agent's own data.", "FILE")] = None,
    listen: Annotated[
        str | None, option("listen", "Default: a free port, facing the coordinator.", "HOST:PORT")
    ] = None,
    advertise: Annotated[
        str | None, option("advertise", "Where the others reach this agent.", "HOST:PORT")
    ] = None,
    relay: Annotated[
        str | None, option("relay", "Open no port, and be reached through this relay.", "HOST:PORT")
    ] = None,
    keys: options.KeyFolder = None,
    insecure: options.Insecure = False,
    as_json: options.Json = False,
    out: options.Out = None,
    agents: options.Agents = None,
    graph: options.Graph = None,
    method: options.Method = None,
    tol: options.Tol = None,
    max_time: options.MaxTime = None,
) -> None:
    """Take part in a swarm as one agent."""
    loaded = options.load(problem, agents, graph, method, tol, max_time)
    output = Output(as_json, out)
    agent_id, own_keys = identify(agent_id, keys, loaded.settings.agents)
    coordinator = options.address(coordinator)
    listen, advertise, relay = (at and options.address(at) for at in (listen, advertise, relay))
    place = coordinator, agent_id, listen, advertise, own_keys, insecure, out
    config = AgentConfig(loaded.settings, loaded.terms(), partial(loaded.site, data=data), *place)
    take_part(replace(config, relay=relay), output)
    raise typer.Exit(output.exit_status or 0)


def take_part(config: AgentConfig, output: Output) -> None:
    launched_at, startup_seconds = time.monotonic(), 0.0
    shown: Progress | None = None
    if any(event.agent is not None for event in config.settings.faults.events):
        log.warning("only `wolfepack run` acts on scripted crashes, restarts and pauses")

    def on_start(core: Core) -> None:
        nonlocal startup_seconds
        startup_seconds = time.monotonic() - launched_at
        everyone = [endpoint.address for endpoint in core.membership.roster.endpoints]
        log.info("agent %d of %d is running at %s", core.agent, len(everyone), everyone[core.agent])
        share_cores(everyone, core.agent)

    def deliver(result: ResultRecord, traceback: str = "") -> None:
        output.deliver(replace(result, startup_seconds=startup_seconds))

    def show_progress() -> None:
        nonlocal shown
        if (progress := member.progress) and progress != shown:
            log.info("%.1f s  %s", progress.seconds, describe_progress(shown := progress))

    async def main() -> None:
        with repeating(5.0, show_progress):
            await member.run()

    def on_load(resumed: Checkpoint | None) -> None:
        # If the others have finished the run that we resume, the result in the folder is ours too.
        if resumed and config.out and has_finished(config.out, resumed.plan.run):
            output.is_cleared = True
        output.clear()

    member = Agent(config, on_start, deliver, on_load)
    with output.reserving_stdout(clears_later=True):
        try:
            run_until_signalled(main(), lambda: member.is_computing)
        except NobodyFound as error:
            deliver(empty_result(config.settings, "failed", str(error)))
        if output.exit_status is None:
            deliver(empty_result(config.settings, "interrupted", "interrupted before the start"))
