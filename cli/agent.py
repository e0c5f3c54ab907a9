import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..agents.agent import Agent
from ..agents.bootstrap import NobodyFound
from ..agents.config import AgentConfig
from ..agents.core.core import Core
from ..common.errors import ProblemError
from ..common.log import log
from ..common.threads import repeating
from ..launchers.job import empty_result
from ..launchers.local import THREAD_VARIABLES, cores
from ..launchers.parties import run_until_signalled
from ..protocol.status import Progress, ResultRecord
from ..protocol.transport.keys import agent_party, load_keys
from . import options
from .display import describe_progress
from .options import DEFAULT_ADDRESS, option
from .output import Output

# Innermost first: `mpiexec` inside a Slurm job sets Slurm's variable too.
RANK_VARIABLES = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMIX_RANK",
    "SLURM_PROCID",
    "JOB_COMPLETION_INDEX",
)


def agent(
    problem: options.ProblemFile,
    coordinator: options.CoordinatorAt = DEFAULT_ADDRESS,
    agent_id: Annotated[
        int | None,
        option("id", "Default: the scheduler's rank, the key's, or any free.", "I", min=0),
    ] = None,
    data: Annotated[Path | None, option("data", "This agent's own data.", "FILE")] = None,
    listen: Annotated[
        str | None, option("listen", "Default: a free port, facing the coordinator.", "HOST:PORT")
    ] = None,
    advertise: Annotated[
        str | None, option("advertise", "Where the others reach this agent.", "HOST:PORT")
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
    count = loaded.settings.agents
    agent_id = _rank() if agent_id is None else agent_id
    if agent_id is not None and agent_id >= count:
        raise ProblemError(f"there is no agent {agent_id}; the ids are 0 to {count - 1}")
    own_keys = None
    if keys:
        own_keys = load_keys(keys, None if agent_id is None else agent_party(agent_id), count)
        if agent_id is None and not (keys / "secret.json").exists():
            raise ProblemError(f"say whose key in {keys} is this agent's, with --id")
        if (agent_id := own_keys.agent) is None:
            raise ProblemError(f"{keys} holds the coordinator's key, not an agent's")
    coordinator = options.address(coordinator)
    listen, advertise = (given and options.address(given) for given in (listen, advertise))
    place = coordinator, agent_id, listen, advertise, own_keys, insecure, out
    config = AgentConfig(loaded.settings, loaded.terms(), partial(loaded.site, data=data), *place)
    take_part(config, output)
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
        hosts = [address.rpartition(":")[0] for address in everyone]
        _limit_threads(max(1, cores() // hosts.count(hosts[core.agent])))

    def deliver(result: ResultRecord, traceback: str = "") -> None:
        output.deliver(replace(result, startup_seconds=startup_seconds))

    def show_progress() -> None:
        nonlocal shown
        if (progress := member.progress) and progress != shown:
            log.info("%.1f s  %s", progress.seconds, describe_progress(shown := progress))

    async def main() -> None:
        with repeating(5.0, show_progress):
            await member.run()

    member = Agent(config, on_start, deliver)
    with output.reserving_stdout():
        try:
            run_until_signalled(main(), lambda: member.is_computing)
        except NobodyFound as error:
            deliver(empty_result(config.settings, "failed", str(error)))
        if output.exit_status is None:
            deliver(empty_result(config.settings, "interrupted", "interrupted before the start"))


def _rank() -> int | None:
    """The id that a cluster's scheduler has given this process."""
    for variable in RANK_VARIABLES:
        if value := os.environ.get(variable):
            if not (value.isascii() and value.isdigit()):
                raise ProblemError(f"{variable} is {value!r}, which is not an id; give --id")
            return int(value)
    return None


def _limit_threads(threads: int) -> None:
    """Share this machine's cores among its agents, unless the user has said how."""
    if not any(variable in os.environ for variable in THREAD_VARIABLES):
        import threadpoolctl

        threadpoolctl.threadpool_limits(threads)
