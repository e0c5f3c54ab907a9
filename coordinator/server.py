"""The coordinator's socket and timers, around its handler."""

import asyncio
import contextlib
import re
import secrets
import time
from collections.abc import AsyncIterator, Callable, Iterable
from dataclasses import dataclass

import zmq

from ..common.errors import ProblemError
from ..common.extras import require_extra
from ..common.log import log
from ..common.threads import repeating
from ..protocol.codec import encode
from ..protocol.coordination.reports import INTERVAL, Refusal
from ..protocol.coordination.status import Status
from ..protocol.transport.keys import Keys
from ..protocol.transport.sockets import Network, Socket
from .handler import Handler, Replies
from .series import Series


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


def new_run_id() -> str:
    return secrets.token_hex(8)


class Server:
    address: str

    def __init__(self, handler: Handler | Series, config: CoordinatorConfig) -> None:
        self.handler, self.config = handler, config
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
        await self.wait_until(lambda: bool(self.handler.news or self.handler.error))
        if self.handler.error:
            raise ProblemError(self.handler.error)
        return self.handler.news.popleft()

    async def status_at_exit(self) -> Status:
        """Ask the agents for their best answer so far, and wait a moment for one."""
        handler = self.handler
        assert isinstance(handler, Handler)
        monitor, handler.wants_answer = handler.monitor, True

        def has_answer() -> bool:
            best = monitor.best
            return best is not None and (best.objective is not None or not monitor.has_audits)

        if handler.state in ("starting", "running"):
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(2 * monitor.stale):
                    await self.wait_until(has_answer)
        return handler.status_at_exit(time.monotonic())

    async def wait_until(self, condition: Callable[[], bool]) -> None:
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
        self.changed.set()


def checked_hosts(names: Iterable[str]) -> tuple[str, ...]:
    """The names and IP addresses for --http-hosts, of which each text may have several."""
    hosts = tuple(name.strip("[]") for text in names for name in text.replace(",", " ").split())
    for name in hosts:
        if name.count(":") == 1 or not re.fullmatch(r"[\w.:-]+", name, re.ASCII):
            raise ProblemError(
                f"--http-hosts has {name!r}, which is not a host; write names or IP addresses "
                "without ports, such as head,192.0.2.5"
            )
    return hosts
