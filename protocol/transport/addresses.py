"""Addresses: `HOST:PORT` between machines, `relay://HOST:PORT/NAME` through a relay, and
`ipc://PATH` inside one launcher's swarm.
"""

import ipaddress

from ...common.errors import ProblemError
from ..roster import IPC, RELAYED

DEFAULT = "127.0.0.1:7700"  # of the coordinator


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


def checked(address: object) -> str:
    return join(*split(str(address)))


def relayed(relay: str, name: bytes) -> str:
    return f"{RELAYED}{relay}/{name.hex()}"


def outer(address: str) -> str:
    """What a caller connects to: the relay, if there is one."""
    is_relayed = address.startswith(RELAYED)
    return address.removeprefix(RELAYED).rpartition("/")[0] if is_relayed else address


def as_ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        ip = ipaddress.ip_address(host)
    except ValueError:
        return None
    return getattr(ip, "ipv4_mapped", None) or ip


def is_wildcard(host: str) -> bool:
    return (ip := as_ip(host)) is not None and ip.is_unspecified


def is_loopback(host: str) -> bool:
    return ip.is_loopback if (ip := as_ip(host)) else host.lower().rstrip(".") == "localhost"


def is_local(address: str) -> bool:
    """Whether only this machine can reach the address."""
    return address.startswith(IPC) or is_loopback(split(outer(address))[0])
