import asyncio
from pathlib import Path
from typing import Annotated

from ...common.log import log
from ...launchers.parties import run_until_signalled
from ...protocol.transport import addresses
from ...protocol.transport.keys import RELAY, load_keys
from ..options import option


def relay(
    keys: Annotated[Path, option("keys", "Keys from `wolfepack keys`.", "DIR")],
    listen: Annotated[str, option("listen", "Where to listen.", "HOST:PORT")] = "127.0.0.1:7702",
) -> None:
    """Pass on the encrypted traffic of agents that can only dial out."""
    from ...protocol.transport.relay.server import Relay

    # Folders that were made all at once have no key for a relay, but any of them has the list.
    own_keys = load_keys(keys, RELAY if (keys / RELAY).is_dir() else None)
    server, address = Relay(own_keys), addresses.checked(listen)

    async def serve() -> None:
        async with server.serving(address):
            log.info("relay for %d agents at %s", len(server.agents), server.address)
            await asyncio.Future()

    run_until_signalled(serve())
