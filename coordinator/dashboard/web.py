"""Where the dashboard listens. Importing this needs nothing of the `dashboard` extra."""

import contextlib
import errno
import logging
import os
import socket
from collections.abc import AsyncIterator, Callable

from ...optim.base import ProblemError
from ...protocol.reports import Status
from ...protocol.transport import addresses
from .page import require_extra

log = logging.getLogger("wolfepack")


@contextlib.asynccontextmanager
async def serve_http(
    status: Callable[[], Status], address: str, public: bool
) -> AsyncIterator[None]:
    """Serve the dashboard and the metrics for as long as the block lasts."""
    host, port = addresses.split(address)
    if not (public or addresses.is_loopback(host)):
        raise ProblemError(
            f"--http {address} would show the run and its answer to anyone who can reach this "
            f"machine, keys or not; use 127.0.0.1:{port}, or add --http-public"
        )
    require_extra("--http", "aiohttp", "plotly", "prometheus_client")
    from .http import Routes

    with await _listen(host, port) as listener:
        async with Routes(status, public).serving(listener):
            shown = "localhost" if addresses.is_wildcard(host) else host
            log.info("dashboard at http://%s/", addresses.join(shown, listener.getsockname()[1]))
            yield


async def _listen(host: str, port: int) -> socket.socket:
    complaint = f"cannot serve HTTP at {addresses.join(host, port)}"
    if not (found := await addresses.resolve(host)):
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
