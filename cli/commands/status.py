import asyncio

from ...common.text import printable
from ...protocol.coordination.status import Status
from ...protocol.roster import describe_link
from ...protocol.transport import addresses
from ...protocol.transport.client import Client
from ...protocol.transport.keys import load_keys
from ...protocol.transport.sockets import Network
from ...results.exports import status_json
from .. import options
from ..display import describe_status

PATIENCE = 3.0


def status(
    coordinator: options.CoordinatorAt = addresses.DEFAULT,
    keys: options.KeyFolder = None,
    as_json: options.Json = False,
) -> None:
    """Show every agent and link of a swarm."""
    address = addresses.checked(coordinator)
    own_keys = load_keys(keys, None) if keys else None

    async def fetch() -> Status:
        with Network(own_keys) as network:
            return await Client(network, address).status(True, PATIENCE)

    seen = asyncio.run(fetch())
    print(status_json(seen) if as_json else status_table(seen))


def status_table(status: Status) -> str:
    """The run in a line, then every agent and every link."""
    lines = [f"{status.phase}: {describe_status(status)}"]
    if result := status.result:
        lines.append(f"{result.status}: {result.message}")
    table = [("agent", "health", "address", "steps", "steps/s", "MB sent", "lost", "dropped")]
    for a in status.agents:
        traffic = f"{a.steps:,}", f"{a.steps_per_second:,.0f}", f"{a.bytes / 1e6:,.1f}"
        table.append((str(a.agent), a.health, a.address, *traffic, f"{a.lost:,}", f"{a.dropped:,}"))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines += ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in table), "", "links"]
    for link in status.links:
        remedy = describe_link(link.sender, link.receiver, status.agents[link.sender].address)
        line = f"  {link.sender} -> {link.receiver}  {link.health}"
        if link.health != "down" and link.round_trip is not None:
            line += f"  round trip {1000 * link.round_trip:,.1f} ms"
            line += f"  rate {link.rate / 1e6:,.3f} MB/s" if link.rate else ""
        lines.append(f"{line}: {remedy}" if link.health == "down" else line)
    return printable("\n".join(lines))
