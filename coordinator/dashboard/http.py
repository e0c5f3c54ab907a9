"""The dashboard's HTTP server. Every route only reads.

It shares an event loop with the coordinator, so nothing here holds the loop for long, and nothing
is made faster than its reader takes it.
"""

import asyncio
import contextlib
import errno
import logging
import os
import socket
import time
from collections.abc import AsyncIterator, Callable, Collection, Iterable

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ...common.errors import ProblemError
from ...common.log import log
from ...protocol.coordination.status import Status
from ...protocol.transport import addresses
from ...protocol.transport.resolver import resolve
from ...results.estimates import EstimateTable
from ...results.exports import Labelled, history_csv, status_json
from ...results.ledger import Ledger
from .metrics import CONTENT_TYPE, metrics_text
from .page import live_page, plotly_js

LAST_LOOK = 1.5  # An open page asks for the status more often than this.
HEADERS = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"}

# A browser that hangs up, or a stray client that speaks no HTTP, is no news to the user.
http_log = logging.getLogger("wolfepack-http")
http_log.addHandler(logging.NullHandler())


@contextlib.asynccontextmanager
async def serve_http(
    status: Callable[[], Status], address: str, public: bool, hosts: Collection[str] = ()
) -> AsyncIterator[None]:
    """Serve the dashboard and the metrics for as long as the block lasts.

    Requests must name loopback or one of `hosts`. With `public` and no `hosts`, any name will do.
    """
    host, port = addresses.split(address)
    if not (public or hosts or addresses.is_loopback(host)):
        raise ProblemError(
            f"--http {address} would show the run and its answer to anyone who can reach this "
            f"machine, keys or not; use 127.0.0.1:{port}, or add --http-hosts with the names "
            "that they will ask for, or --http-public"
        )
    checks = [] if public and not hosts else [_answering_only(hosts)]
    with await _listen(host, port) as listener:
        async with Routes(status, checks).serving(listener):
            shown = "localhost" if addresses.is_wildcard(host) else host
            log.info("dashboard at http://%s/", addresses.join(shown, listener.getsockname()[1]))
            yield


async def _listen(host: str, port: int) -> socket.socket:
    complaint = f"cannot serve HTTP at {addresses.join(host, port)}"
    if not (found := await resolve(host)):
        raise ProblemError(f"{complaint}: no host has that name")
    family = socket.AF_INET6 if ":" in found[0] else socket.AF_INET
    try:
        return socket.create_server((found[0], port), family=family)
    except OSError as error:
        reasons = {
            errno.EADDRINUSE: f"port {port} is in use; choose another, or 0 for any free one",
            errno.EADDRNOTAVAIL: f"{host} is not an address of this machine",
        }
        number = error.errno or 0
        raise ProblemError(f"{complaint}: {reasons.get(number, os.strerror(number))}") from None


class Routes:
    def __init__(self, status: Callable[[], Status], checks: list[Middleware]) -> None:
        self.status, self.checks = status, checks
        self.watched_until = 0.0
        self.has_shown_the_end = asyncio.Event()

    @contextlib.asynccontextmanager
    async def serving(self, listener: socket.socket) -> AsyncIterator[None]:
        app = web.Application(middlewares=self.checks)
        app.router.add_get("/", self._page)
        app.router.add_get("/plotly.js", self._plotly)
        app.router.add_get("/status.json", self._status)
        app.router.add_get("/answer.csv", self._answer)
        app.router.add_get("/estimates.csv", self._estimates)
        app.router.add_get("/prices.csv", self._prices)
        app.router.add_get("/history.csv", self._history)
        app.router.add_get("/metrics", self._metrics)
        app.router.add_get("/healthz", self._health)
        app.on_response_prepare.append(_add_headers)
        runner = web.AppRunner(app, access_log=None, logger=http_log, shutdown_timeout=0.5)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            yield
            await self._let_watchers_see_the_end()
        finally:
            await runner.cleanup()

    async def _let_watchers_see_the_end(self) -> None:
        if self.status().phase == "ended":
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self.watched_until - time.monotonic()):
                    await self.has_shown_the_end.wait()

    async def _page(self, request: web.Request) -> web.Response:
        return web.Response(text=live_page(), content_type="text/html")

    async def _plotly(self, request: web.Request) -> web.FileResponse:
        return web.FileResponse(plotly_js())

    async def _status(self, request: web.Request) -> web.Response:
        status = self.status()
        text = await asyncio.to_thread(status_json, status)
        self.watched_until = time.monotonic() + LAST_LOOK
        if status.phase == "ended":
            self.has_shown_the_end.set()
        return web.json_response(text=text)

    async def _answer(self, request: web.Request) -> web.StreamResponse:
        if (result := self.status().result) and result.allocation:
            raise web.HTTPNotFound(text="each plan stays with its agent; see prices.csv\n")
        if not (answer := Labelled.of(result)):
            raise web.HTTPNotFound(text="there is no answer yet\n")
        return await _download(request, answer.csv())

    async def _estimates(self, request: web.Request) -> web.StreamResponse:
        if not ((result := self.status().result) and result.inference):
            raise web.HTTPNotFound(text="there are none until a fit without a set converges\n")
        return await _download(request, EstimateTable(result.inference).csv())

    async def _prices(self, request: web.Request) -> web.StreamResponse:
        if not (ledger := Ledger.of(self.status().result)):
            raise web.HTTPNotFound(text="there are no prices until an allocation ends with plans\n")
        return await _download(request, ledger.csv())

    async def _history(self, request: web.Request) -> web.StreamResponse:
        return await _download(request, history_csv(self.status().history))

    async def _metrics(self, request: web.Request) -> web.Response:
        body = await asyncio.to_thread(metrics_text, self.status())
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})

    async def _health(self, request: web.Request) -> web.Response:
        return web.Response(text="ok\n")


async def _download(request: web.Request, pieces: Iterable[str]) -> web.StreamResponse:
    headers = {"Content-Type": "text/csv; charset=utf-8", "Content-Disposition": "attachment"}
    response = web.StreamResponse(headers=headers)
    with contextlib.suppress(ConnectionError):
        await response.prepare(request)
        for piece in pieces if request.method == "GET" else ():
            await response.write(piece.encode(errors="replace"))
            await asyncio.sleep(0)  # A write to a quick reader never waits.
    return response


def _answering_only(hosts: Collection[str]) -> Middleware:
    """A web site can point its own name at this machine, but its requests still carry that name."""
    known = {host.lower().rstrip(".") for host in hosts}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "localhost")
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if not (addresses.is_loopback(name) or name.lower().rstrip(".") in known):
            raise web.HTTPForbidden(text="ask for localhost, or add this name to --http-hosts\n")
        return await handler(request)

    return check


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
