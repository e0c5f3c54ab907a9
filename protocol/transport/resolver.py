"""Asking the system about host names and routes."""

import socket

from ...common.threads import in_thread
from .addresses import as_ip, is_local, is_loopback, split


async def resolve(host: str) -> list[str]:
    """The host's IP addresses, IPv4 first; none if it is unknown."""
    if as_ip(host):
        return [host]
    try:
        # Here rather than in libzmq, where a slow look-up would stop all traffic.
        found = await in_thread(socket.getaddrinfo, host, None, 0, socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return []
    return sorted(dict.fromkeys(str(entry[4][0]) for entry in found), key=lambda ip: ":" in ip)


async def own_host_towards(address: str) -> str | None:
    """This machine's address on the route to `address`. Nothing is sent."""
    host, port = split(address)
    for ip in await resolve(host):
        try:
            family = socket.AF_INET6 if ":" in ip else socket.AF_INET
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.connect((ip, port or 1))
                return str(probe.getsockname()[0])
        except OSError:
            continue
    return None


async def is_remote(address: str) -> bool:
    """Whether the route to `address` is known to leave this machine."""
    if is_local(address) or not (own_host := await own_host_towards(address)):
        return False
    return not is_loopback(own_host) and own_host not in await resolve(split(address)[0])
