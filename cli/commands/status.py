import asyncio

from ...common.text import printable
from ...protocol.coordination.status import Status
from ...protocol.roster import describe_link
from ...protocol.transport import addresses
from ...protocol.transport.client import Client
from ...protocol.transport.keys import load_keys
from ...protocol.transport.sockets import Network
from ...results.exports import status_json
from ...results.ledger import Ledger
from ...results.listing import dearest_resources, text_table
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
    if ledger := Ledger.of(result):
        heading, rows = dearest_resources(ledger)
        lines += ["", heading, *text_table(rows, indent=2)]
    table = [("agent", "health", "address", "steps", "steps/s", "MB sent", "lost", "dropped")]
    for a in status.agents:
        traffic = f"{a.steps:,}", f"{a.steps_per_second:,.0f}", f"{a.bytes / 1e6:,.1f}"
        table.append((str(a.agent), a.health, a.address, *traffic, f"{a.lost:,}", f"{a.dropped:,}"))
    lines += ["", *text_table(table, indent=0), "", "links"]
    for link in status.links:
        remedy = describe_link(link.sender, link.receiver, status.agents[link.sender].address)
        line = f"  {link.sender} -> {link.receiver}  {link.health}"
        if link.health != "down" and link.round_trip is not None:
            line += f"  round trip {1000 * link.round_trip:,.1f} ms"
            line += f"  rate {link.rate / 1e6:,.3f} MB/s" if link.rate else ""
        lines.append(f"{line}: {remedy}" if link.health == "down" else line)
    return printable("\n".join(lines))
