"""The `ray` launcher: Ray places the agents, which then talk ZeroMQ as they would anywhere.

Each agent is the child process of an actor, so that it takes real signals. The coordinator stays
on this machine. Every socket has keys that are made for the one run and never written to a file.
"""

import asyncio
import contextlib
import logging
import socket
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any

import ray

from ..common.errors import ProblemError
from ..common.log import log
from ..coordinator.server import CoordinatorConfig
from ..protocol.status import ResultRecord
from ..protocol.transport import addresses
from ..protocol.transport.keys import COORDINATOR, agent_party, generate_keys
from .job import Job, Watcher
from .local import LocalBackend
from .parties import Exited, Notify, PartyEvent
from .supervisor import Supervisor, pickled


class AgentActor:
    """The actor. However it dies, its back end ends the agent and clears up."""

    def __init__(self, work: bytes) -> None:
        self.work = work

    @cached_property
    def backend(self) -> LocalBackend:
        """Made on first use, as only the actor's methods run on its event loop."""
        backend = LocalBackend(agents=1)
        backend.orders.put(("start", 0, bytearray(self.work)))
        return backend

    async def next_event(self) -> PartyEvent:
        return (await self.backend.events.get())[1]

    async def signal(self, number: int) -> None:
        self.backend.signal(0, number)

    async def close(self) -> None:
        self.backend.__exit__()


class RayBackend:
    def __init__(self, agents: int, local: LocalBackend) -> None:
        self.local, self.events = local, local.events
        self.keys = generate_keys(agents)
        host = ray.util.get_node_ip_address()  # type: ignore[no-untyped-call]
        self.config = CoordinatorConfig(_free_address(host), self.keys[COORDINATOR], stay=True)
        self.placed: dict[int, int] = {}  # the agent that holds each ticket
        self.actors: dict[int, Any] = {}
        self.relays: list[asyncio.Task[None]] = []

    def place(self, agent: int, ticket: int) -> dict[str, Any]:
        self.placed[ticket] = agent
        return {"coordinator": self.config.listen, "keys": self.keys[agent_party(agent)]}

    def start(self, ticket: int, work: Callable[[Notify], None]) -> None:
        if ticket not in self.placed:
            return self.local.start(ticket, work)
        # All agents must run at once, so none may queue for a free CPU.
        actor: Any = ray.remote(num_cpus=0, scheduling_strategy="SPREAD")(AgentActor)
        self.actors[ticket] = actor.remote(bytes(pickled(work)))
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

    async def _relay(self, ticket: int) -> None:
        event = None
        while not isinstance(event, Exited):
            try:
                event = await self.actors[ticket].next_event.remote()
            except ray.exceptions.RayError as error:
                log.warning("Ray lost agent %d: %s", self.placed[ticket], error)
                event = Exited(1)
            self.events.put_nowait((ticket, event))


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
