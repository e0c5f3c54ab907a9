"""Addresses: `HOST:PORT` between machines, and `ipc://PATH` inside one launcher's swarm."""

import ipaddress
import socket

from ...common.errors import ProblemError
from ...common.threads import in_thread
from ..roster import IPC


def split(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if host.startswith("[") and host.endswith("]"):
        host = host[1:-1]
    elif ":" in host:
        host = ""
    is_port = port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 65536
    if not (is_port and 0 < len(host) < 256 and all(c.isalnum() or c in ".:-_%*" for c in host)):
        raise ProblemError(
            f"{address!r} is not an address; write HOST:PORT, such as 127.0.0.1:7700 or [::1]:7700"
        )
    return "0.0.0.0" if host == "*" else host, int(port)


def join(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        ip = ipaddress.ip_address(host)
    except ValueError:
        return None
    return getattr(ip, "ipv4_mapped", None) or ip


def is_wildcard(host: str) -> bool:
    return (ip := _ip(host)) is not None and ip.is_unspecified


def is_loopback(host: str) -> bool:
    return ip.is_loopback if (ip := _ip(host)) else host.lower().rstrip(".") == "localhost"


def is_local(address: str) -> bool:
    """Whether only this machine can reach the address."""
    return address.startswith(IPC) or is_loopback(split(address)[0])


async def resolve(host: str) -> list[str]:
    """The host's IP addresses, IPv4 first; none if it is unknown."""
    if _ip(host):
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
