"""The `ray` launcher: Ray places the agents, which then talk ZeroMQ as they would anywhere.

Each agent is the child process of an actor, so that it takes real signals. The coordinator stays
on this machine. Every socket has keys that are made for the one run and never written to a file.
"""

import asyncio
import contextlib
import logging
import math
import os
import random
import socket
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ..common.errors import ProblemError
from ..common.log import log
from ..coordinator.server import CoordinatorConfig
from ..protocol.coordination.status import ResultRecord
from ..protocol.roster import agent_party
from ..protocol.transport import addresses
from ..protocol.transport.keys import COORDINATOR, generate_keys
from .cores import OPENMP, THREAD_VARIABLES, cores, thread_variables
from .job import Job, Watcher
from .local import LocalBackend
from .parties import Exited, Notify, PartyEvent
from .supervisor import Supervisor, pickled


class AgentActor:
    """The actor. However it dies, its back end ends the agent and clears up."""

    def __init__(self, work: bytes) -> None:
        self.work = work
        self.has_begun = asyncio.Event()

    async def node(self) -> str:
        return str(ray.get_runtime_context().get_node_id())

    async def begin(self, agents: int, cpus: float, chosen: dict[str, str]) -> None:
        """Start the agent, as one of `agents` on a node that has given `cpus` to Ray."""
        environment = _users_environment() | chosen
        environment |= thread_variables(int(min(cores(), cpus)) // agents, environment)
        self.backend = LocalBackend(agents, environment)
        self.backend.start_pickled(0, [memoryview(self.work)])
        self.has_begun.set()

    async def next_event(self) -> PartyEvent:
        return (await self.backend.events.get())[1]

    async def signal(self, number: int) -> None:
        await self.has_begun.wait()
        self.backend.signal(0, number)

    async def close(self) -> None:
        if self.has_begun.is_set():
            self.backend.__exit__()


def _users_environment() -> dict[str, str]:
    """An actor's variables, less the limit of one thread that Ray adds to a running actor."""
    environment = dict(os.environ)
    with contextlib.suppress(OSError):
        if f"\0{OPENMP}=".encode() not in b"\0" + Path("/proc/self/environ").read_bytes():
            environment.pop(OPENMP, None)
    return environment


class RayBackend:
    def __init__(self, agents: int, local: LocalBackend) -> None:
        self.local, self.events = local, local.events
        self.keys = generate_keys(agents)
        host = ray.util.get_node_ip_address()  # type: ignore[no-untyped-call]
        self.config = CoordinatorConfig(_free_address(host), self.keys[COORDINATOR], stay=True)
        self.cpus: dict[str, float] = {}  # that each live node has given to Ray
        self.first_host = random.randrange(1 << 16)  # or every small swarm would take the same few
        self.placed: dict[int, int] = {}  # the agent that holds each ticket
        self.actors: dict[int, Any] = {}
        self.nodes: dict[int, asyncio.Future[str]] = {}  # where each agent's newest actor is
        self.relays: list[asyncio.Task[None]] = []

    def place(self, agent: int, ticket: int) -> dict[str, Any]:
        self.placed[ticket] = agent
        return {"coordinator": self.config.listen, "keys": self.keys[agent_party(agent)]}

    def start(self, ticket: int, work: Callable[[Notify], None]) -> None:
        if ticket not in self.placed:
            return self.local.start(ticket, work)
        # All agents must run at once, so none may queue for a free CPU. Ray places an actor that
        # reserves nothing at random, whatever it is asked, unless the affinity is hard.
        on_host: Any = NodeAffinitySchedulingStrategy(self._host(self.placed[ticket]), soft=False)
        actor: Any = ray.remote(num_cpus=0, scheduling_strategy=on_host)(AgentActor)
        self.actors[ticket] = actor.remote(pickled(work))
        self.nodes[self.placed[ticket]] = asyncio.ensure_future(self.actors[ticket].node.remote())
        return self.relays.append(asyncio.create_task(self._relay(ticket)))

    def signal(self, ticket: int, number: int) -> None:
        if ticket in self.actors:
            self.actors[ticket].signal.remote(number)
        else:
            self.local.signal(ticket, number)

    async def aclose(self) -> None:
        for relay in self.relays:
            relay.cancel()
        closings = [actor.close.remote() for actor in self.actors.values()]
        try:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(asyncio.gather(*closings, return_exceptions=True), 3.0)
        finally:
            for actor in self.actors.values():
                ray.kill(actor)

    def _host(self, agent: int) -> str:
        """The agent's node, when agents are dealt out to those that are alive and have CPUs."""
        if not self.cpus or agent in self.nodes:  # By a restart, a node may have come or gone.
            nodes = [node for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
            self.cpus = {node["NodeID"]: node["Resources"].get("CPU", 0) for node in nodes}
        hosts = sorted([node for node, cpus in self.cpus.items() if cpus] or self.cpus)
        return hosts[(self.first_host + agent) % len(hosts)]

    async def _relay(self, ticket: int) -> None:
        event = None
        try:
            await self._begin(ticket)
            while not isinstance(event, Exited):
                event = await self.actors[ticket].next_event.remote()
                self.events.put_nowait((ticket, event))
        except ray.exceptions.RayError as error:
            log.warning("Ray lost agent %d: %s", self.placed[ticket], error)
            self.events.put_nowait((ticket, Exited(1)))

    async def _begin(self, ticket: int) -> None:
        """Start the agent once Ray has placed them all, which settles its share of the cores."""
        own = self.nodes[self.placed[ticket]]
        nodes = await asyncio.gather(*self.nodes.values(), return_exceptions=True)
        node = own.result()
        chosen = {name: os.environ[name] for name in THREAD_VARIABLES if os.environ.get(name)}
        cpus = self.cpus.get(node, math.inf)
        await self.actors[ticket].begin.remote(nodes.count(node), cpus, chosen)


async def launch(job: Job, stop: asyncio.Event, watch: Watcher) -> tuple[ResultRecord, str]:
    job = replace(job, out=job.out and job.out.absolute())  # Actors start in other folders.
    async with _connected():
        with LocalBackend(job.settings.agents) as local:
            async with contextlib.aclosing(RayBackend(job.settings.agents, local)) as backend:
                return await Supervisor(job, backend, watch).run(stop)


@contextlib.asynccontextmanager
async def _connected() -> AsyncIterator[None]:
    """The caller's Ray, or else whichever `ray.init` finds or starts, until the block ends."""
    if ray.is_initialized():
        yield
        return
    # A thread of its own keeps Ray off our signals. It must last: Ray's processes end with it.
    with ThreadPoolExecutor(1) as thread:
        try:
            await asyncio.wrap_future(thread.submit(_connect))
            yield
        finally:
            await asyncio.wrap_future(thread.submit(ray.shutdown))


def _connect() -> None:
    try:
        ray.init(include_dashboard=False, logging_level=logging.ERROR)
    except (OSError, ValueError, RuntimeError) as error:
        raise ProblemError(f"cannot connect to Ray: {error}") from None


def _free_address(host: str) -> str:
    """The coordinator's port is settled before it starts, and stays the same if it restarts."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.bind((host, 0))
            return addresses.join(host, probe.getsockname()[1])
    except OSError as error:
        raise ProblemError(
            f"cannot listen on {host}, Ray's address for this machine: {error.strerror}; "
            "run on a node of the cluster"
        ) from None
