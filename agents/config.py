"""What an agent is told when it starts, and where that makes it listen."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..common.errors import ProblemError
from ..problems.config.settings import Settings
from ..problems.sites import Site
from ..protocol.roster import IPC
from ..protocol.transport import addresses
from ..protocol.transport.keys import Keys, require_keys


@dataclass(frozen=True)
class AgentConfig:
    settings: Settings
    terms: dict[str, str]
    load: Callable[[int], Site]  # reads the data of the agent with that id
    coordinator: str
    agent: int | None = None
    listen: str | None = None
    advertise: str | None = None
    keys: Keys | None = None
    insecure: bool = False
    out: Path | None = None
    all_data: str = ""  # as in `Start`, and so is `age`
    seed: int | None = None
    age: float = 0.0
    relay: str | None = None
    mask_keys: Keys | None = None  # for private sums, from a launcher whose sockets need no keys

    def __post_init__(self) -> None:
        if self.relay:
            require_keys(self.keys, "--relay")
        if self.relay and self.listen:
            raise ProblemError("an agent with --relay opens no port, so leave --listen out")

    def default_listen(self, own_host: str) -> str:
        """With no --listen: the route's interface, or every one behind an advertised address."""
        if self.advertise is None:
            return addresses.join(own_host, 0)
        host, port = addresses.split(self.advertise)
        if addresses.is_loopback(host):
            return self.advertise
        return addresses.join("::" if ":" in host + own_host else "0.0.0.0", port)

    def advertised(self, bound: str, own_host: str) -> str:
        """The address to give to peers, never a wildcard."""
        if bound.startswith(IPC):
            return bound
        host, port = addresses.split(bound)
        if self.advertise is None:
            if host == "0.0.0.0" and ":" in own_host:
                raise ProblemError(
                    f"--listen {self.listen} is IPv4 alone, but the coordinator is reached over "
                    f"IPv6; listen on [::]:{port}, or give --advertise"
                )
            return addresses.join(own_host if addresses.is_wildcard(host) else host, port)
        host, public_port = addresses.split(self.advertise)
        if addresses.is_wildcard(host):
            raise ProblemError(f"--advertise {self.advertise} names no machine; give this one's")
        return addresses.join(host, public_port or port)

    @property
    def needs_route(self) -> bool:
        """Whether the address to give to peers depends on the route to them."""
        if self.listen is None:
            return True
        if self.advertise or self.listen.startswith(IPC):
            return False
        return addresses.is_wildcard(addresses.split(self.listen)[0])
