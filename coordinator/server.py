"""The coordinator's asyncio shell."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

import zmq

from ..optim.base import ProblemError
from ..problems.config.settings import Settings
from ..protocol.codec import encode
from ..protocol.reports import Refusal, Status
from ..protocol.transport.client import INTERVAL
from ..protocol.transport.keys import Keys
from ..protocol.transport.sockets import Network, Socket
from .handler import Desk

log = logging.getLogger("wolfepack")


@dataclass(frozen=True)
class Venue:
    """Where and how a coordinator serves."""

    listen: str
    keys: Keys | None = None
    insecure: bool = False
    http: str | None = None
    http_public: bool = False
    stay: bool = False

    def serving_http(
        self, status: Callable[[], Status]
    ) -> contextlib.AbstractAsyncContextManager[None]:
        if not self.http:
            return contextlib.nullcontext()
        from .dashboard.web import serve_http

        return serve_http(status, self.http, self.http_public)


class Coordinator:
    address: str

    def __init__(self, settings: Settings, terms: dict[str, str], venue: Venue) -> None:
        self.venue = venue
        self.desk = Desk(settings, terms, venue.stay)
        self.changed = asyncio.Event()
        self.last_refusal = ""

    def status(self, full: bool = True) -> Status:
        return self.desk.status(time.monotonic(), full)

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """Answer requests, and HTTP if it is wanted, for as long as the block lasts."""
        venue = self.venue
        async with contextlib.AsyncExitStack() as stack:
            self.network = stack.enter_context(Network(venue.keys, venue.insecure))
            self.port, self.address = await self.network.listen(
                zmq.ROUTER, venue.listen, self._read, self.desk.decoder.max_bytes, agents_only=False
            )
            await stack.enter_async_context(venue.serving_http(self.status))
            ticking = asyncio.create_task(self._tick())
            stack.callback(ticking.cancel)
            yield

    async def wait_until(self, condition: Callable[[], bool]) -> None:
        """Raises ProblemError if the agents' data turn out not to fit together."""
        while not condition():
            self.changed.clear()
            await self.changed.wait()
            if self.desk.registry.error:
                raise ProblemError(str(self.desk.registry.error))

    def has_ended(self) -> bool:
        """Whether the run is over, or every agent has been silent for longer than `patience`."""
        monitor, now = self.desk.monitor, time.monotonic()
        patience = max(self.desk.settings.patience, 10.0, 2 * monitor.stale)
        return monitor.has_ended(now) or bool(monitor.run and monitor.silence(now) > patience)

    async def fetch_best(self) -> None:
        """Ask the agents for their best answer so far, and wait a moment for one."""
        monitor, self.desk.wants_answer = self.desk.monitor, True
        if monitor.run and monitor.silence(time.monotonic()) < monitor.stale:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(monitor.stale):
                    await self.wait_until(lambda: monitor.best is not None)

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(INTERVAL)
            self.desk.monitor.tick(time.monotonic())
            self.changed.set()

    def _read(self, socket: Socket) -> None:
        route, frame, *surplus = socket.recv_multipart(copy=False)
        if surplus:
            return
        party = self.network.sender_of(frame)
        for to, reply in self.desk.handle(route.bytes, frame.bytes, party, time.monotonic()):
            if isinstance(reply, Refusal) and reply.reason != self.last_refusal:
                self.last_refusal = reply.reason
                if not self.desk.registry.error:
                    log.warning("turned away a request: %s", reply.reason)
            socket.send_multipart([to, encode(reply)], zmq.NOBLOCK)
        if self.desk.monitor.has_verdict or self.desk.wants_answer:
            self.changed.set()
