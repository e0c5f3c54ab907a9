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

from ..coordinator.server import Venue
from ..optim.base import ProblemError
from ..protocol.transport import addresses
from ..protocol.transport.keys import COORDINATOR, agent_party, generate_keys
from .job import Job, Run, Watcher
from .local import LocalCrew
from .parties import Exited, News, Tell
from .supervisor import Supervisor, pickled

try:
    import ray
except ImportError:
    raise ProblemError("the ray launcher needs Ray: pip install 'wolfepack[ray]'") from None

log = logging.getLogger("wolfepack")


class Keeper:
    """The actor. However it dies, its crew ends the agent and clears up."""

    def __init__(self, work: bytes) -> None:
        self.work = work

    @cached_property
    def crew(self) -> LocalCrew:
        """Made on first use, as only the actor's methods run on its event loop."""
        crew = LocalCrew(agents=1)
        crew.orders.put(("start", 0, bytearray(self.work)))
        return crew

    async def next_news(self) -> News:
        return (await self.crew.news.get())[1]

    async def signal(self, number: int) -> None:
        self.crew.signal(0, number)

    async def close(self) -> None:
        self.crew.__exit__()


class RayCrew:
    def __init__(self, agents: int, local: LocalCrew) -> None:
        self.local, self.news = local, local.news
        self.keys = generate_keys(agents)
        host = ray.util.get_node_ip_address()  # type: ignore[no-untyped-call]
        self.venue = Venue(_free_address(host), self.keys[COORDINATOR], stay=True)
        self.placed: dict[int, int] = {}  # the agent that holds each ticket
        self.keepers: dict[int, Any] = {}
        self.relays: list[asyncio.Task[None]] = []

    def place(self, agent: int, ticket: int) -> dict[str, Any]:
        self.placed[ticket] = agent
        return {"coordinator": self.venue.listen, "keys": self.keys[agent_party(agent)]}

    def start(self, ticket: int, work: Callable[[Tell], None]) -> None:
        if ticket not in self.placed:
            return self.local.start(ticket, work)
        # All agents must run at once, so none may queue for a free CPU.
        keeper: Any = ray.remote(num_cpus=0, scheduling_strategy="SPREAD")(Keeper)
        self.keepers[ticket] = keeper.remote(bytes(pickled(work)))
        return self.relays.append(asyncio.create_task(self._relay(ticket)))

    def signal(self, ticket: int, number: int) -> None:
        if ticket in self.keepers:
            self.keepers[ticket].signal.remote(number)
        else:
            self.local.signal(ticket, number)

    async def aclose(self) -> None:
        for relay in self.relays:
            relay.cancel()
        closings = [keeper.close.remote() for keeper in self.keepers.values()]
        try:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(asyncio.gather(*closings, return_exceptions=True), 3.0)
        finally:
            for keeper in self.keepers.values():
                ray.kill(keeper)

    async def _relay(self, ticket: int) -> None:
        news = None
        while not isinstance(news, Exited):
            try:
                news = await self.keepers[ticket].next_news.remote()
            except ray.exceptions.RayError as error:
                log.warning("Ray lost agent %d: %s", self.placed[ticket], error)
                news = Exited(1)
            self.news.put_nowait((ticket, news))


async def launch(job: Job, stop: asyncio.Event, watch: Watcher) -> Run:
    job = replace(job, out=job.out and job.out.absolute())  # Actors start in other folders.
    async with _connected():
        with LocalCrew(job.settings.agents) as local:
            async with contextlib.aclosing(RayCrew(job.settings.agents, local)) as crew:
                return await Supervisor(job, crew, watch).run(stop)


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
