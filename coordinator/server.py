"""The coordinator's socket and timers, around its handler."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass

import zmq

from ..common.errors import ProblemError
from ..common.extras import require_extra
from ..common.log import log
from ..common.threads import repeating
from ..problems.config.settings import Settings
from ..protocol.codec import encode
from ..protocol.reports import Refusal
from ..protocol.status import Status
from ..protocol.transport.client import INTERVAL
from ..protocol.transport.keys import Keys
from ..protocol.transport.sockets import Network, Socket
from .handler import Handler


@dataclass(frozen=True)
class CoordinatorConfig:
    """Where and how a coordinator serves."""

    listen: str
    keys: Keys | None = None
    insecure: bool = False
    http: str | None = None
    http_public: bool = False
    stay: bool = False
    http_hosts: tuple[str, ...] = ()

    def serving_http(
        self, status: Callable[[], Status]
    ) -> contextlib.AbstractAsyncContextManager[None]:
        if not self.http:
            return contextlib.nullcontext()
        require_extra("dashboard", "--http", "aiohttp", "plotly", "prometheus_client")
        from .dashboard.http import serve_http

        return serve_http(status, self.http, self.http_public, self.http_hosts)


class Coordinator:
    address: str

    def __init__(
        self, settings: Settings, terms: dict[str, str], config: CoordinatorConfig
    ) -> None:
        self.config = config
        self.handler = Handler(settings, terms, config.stay)
        self.changed = asyncio.Event()
        self.last_refusal = ""

    def status(self, full: bool = True) -> Status:
        return self.handler.status(time.monotonic(), full)

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """Answer requests, and HTTP if it is wanted, for as long as the block lasts."""
        config = self.config
        async with contextlib.AsyncExitStack() as stack:
            self.network = stack.enter_context(Network(config.keys, config.insecure))
            limit = self.handler.decoder.max_bytes
            self.port, self.address = await self.network.listen(
                zmq.ROUTER, config.listen, self._read, limit, agents_only=False
            )
            await stack.enter_async_context(config.serving_http(self.status))
            stack.enter_context(repeating(INTERVAL, self._tick))
            yield

    async def wait_until(self, condition: Callable[[], bool]) -> None:
        """Raises ProblemError if the agents' data turn out not to fit together."""
        while not condition():
            self.changed.clear()
            await self.changed.wait()
            if self.handler.registry.error:
                raise ProblemError(str(self.handler.registry.error))

    def has_ended(self) -> bool:
        """Whether the run is over, or every agent has been silent for longer than `patience`."""
        monitor, now = self.handler.monitor, time.monotonic()
        patience = max(self.handler.settings.patience, 10.0, 2 * monitor.stale)
        return monitor.has_ended(now) or bool(monitor.run and monitor.silence(now) > patience)

    async def fetch_best(self) -> None:
        """Ask the agents for their best answer so far, and wait a moment for one."""
        monitor, self.handler.wants_answer = self.handler.monitor, True
        if monitor.run and monitor.silence(time.monotonic()) < monitor.stale:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(monitor.stale):
                    await self.wait_until(lambda: monitor.best is not None)

    def _tick(self) -> None:
        self.handler.monitor.tick(time.monotonic())
        self.changed.set()

    def _read(self, socket: Socket) -> None:
        route, frame, *surplus = socket.recv_multipart(copy=False)
        if surplus:
            return
        party = self.network.sender_of(frame)
        for to, reply in self.handler.handle(route.bytes, frame.bytes, party, time.monotonic()):
            if isinstance(reply, Refusal) and reply.reason != self.last_refusal:
                self.last_refusal = reply.reason
                if not self.handler.registry.error:
                    log.warning("turned away a request: %s", reply.reason)
            socket.send_multipart([to, encode(reply)], zmq.NOBLOCK)
        if self.handler.monitor.has_verdict or self.handler.wants_answer:
            self.changed.set()
