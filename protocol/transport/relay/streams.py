"""What a relay and its callers say before their streams are spliced, and the splicing.

An agent behind a relay has the address relay://HOST:PORT/NAME, where NAME is 8 random bytes in hex.
On each TCP connection to the relay:

1. The relay sends `GREETING` and a new X25519 public key, the *challenge*.
2. The caller sends a `REQUEST`. Then it sends a `proof` of the challenge and that request, in the
   role "caller", from its own secret and the challenge.
3. The relay sends `REFUSED`. Or it sends `ADMITTED` and a proof of the same bytes, in the role
   "relay", from its own secret and the caller's key.
4. It sends `WAITING` each second to a line that listens, and `SPLICED` to both ends once it has
   joined a caller to such a line. The agent that listens then leaves another line waiting.

All that follows is CURVE between two agents, which the relay cannot read.
"""

import asyncio
import contextlib
import hmac
import socket
import struct
from typing import TypeAlias

from ...private.masks import derived_key, shared_secret

Stream: TypeAlias = tuple[asyncio.StreamReader, asyncio.StreamWriter]

GREETING = b"wolfepack relay 1\n"
KEY_SIZE, NAME_SIZE, PROOF_SIZE = 32, 8, 32
# The caller's public key, whether it listens, the agent that does, its name, and a nonce.
REQUEST = struct.Struct(f">{KEY_SIZE}s?H{NAME_SIZE}s16s")
REFUSED, ADMITTED, WAITING, SPLICED = b"R", b"A", b"W", b"S"
BEAT = 1.0  # seconds between two `WAITING`s, which keep a firewall from forgetting the line
BROKEN = (OSError, asyncio.IncompleteReadError)  # `TimeoutError` is an `OSError`.


def proof(secret: bytes, public: bytes, role: bytes, transcript: bytes) -> bytes:
    """What only the owners of the two keys can write. Raises ValueError for a weak key."""
    key = derived_key(shared_secret(secret, public), b"relay proof by " + role)
    return hmac.digest(key, transcript, "sha256")


async def splice(one: Stream, other: Stream) -> None:
    """Copy both ways until an end hangs up. A slow reader holds its writer back."""
    for _, writer in (one, other):
        with contextlib.suppress(OSError):  # A host that vanishes says nothing.
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    await asyncio.gather(_copy(one[0], other[1]), _copy(other[0], one[1]))


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while chunk := await reader.read(1 << 18):
            writer.write(chunk)
            await writer.drain()
