"""The coordinator's socket and timers, around its handler."""

import asyncio
import contextlib
import secrets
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
from ..protocol.reports import INTERVAL, Refusal
from ..protocol.status import Status
from ..protocol.transport.keys import Keys
from ..protocol.transport.sockets import Network, Socket
from .handler import Handler, Replies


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
        self.handler = Handler(settings, terms, lambda: secrets.token_hex(8), config.stay)
        self.changed = asyncio.Event()
        self.refusal = ""  # the last that was logged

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
            self._tick()
            yield

    async def next_news(self) -> Status:
        """The status when a run next begins or ends. Raises ProblemError if none can begin."""
        await self._wait_until(lambda: bool(self.handler.news or self.handler.error))
        if self.handler.error:
            raise ProblemError(self.handler.error)
        return self.handler.news.popleft()

    async def status_at_exit(self) -> Status:
        """Ask the agents for their best answer so far, and wait a moment for one."""
        handler, monitor = self.handler, self.handler.monitor
        handler.wants_answer = True

        def has_answer() -> bool:
            best = monitor.best
            return best is not None and (best.answer is not None or not monitor.has_audits)

        if handler.state in ("starting", "running"):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(2 * monitor.stale):
                    await self._wait_until(has_answer)
        return handler.status_at_exit(time.monotonic())

    async def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self.changed.clear()
            await self.changed.wait()

    def _tick(self) -> None:
        self._send(self.handler.tick(time.monotonic()))

    def _read(self, socket: Socket) -> None:
        route, frame, *surplus = socket.recv_multipart(copy=False)
        if not surplus:
            party = self.network.sender_of(frame)
            self._send(self.handler.handle(route.bytes, frame.bytes, party, time.monotonic()))

    def _send(self, replies: Replies) -> None:
        handler = self.handler
        for route, reply in replies:
            if isinstance(reply, Refusal) and reply.reason not in (self.refusal, handler.error):
                self.refusal = reply.reason
                log.warning("turned away a request: %s", reply.reason)
            self.port.socket.send_multipart([route, encode(reply)], zmq.NOBLOCK)
        if handler.news or handler.error or handler.wants_answer:
            self.changed.set()
