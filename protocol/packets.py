"""A message on its way, and the frames in which it is published.

Each frame starts with a topic, so one XPUB socket can pace each of its subscribers apart. A large
message goes in pieces, which show a reader at the end of a slow link that its sender is alive.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from .codec import Malformed
from .messages import PeerMessage

NEIGHBOURS, EVERYONE = 0xFFFE, 0xFFFF  # Any other topic is the id of the one agent that it is for.
TOPIC = struct.Struct(">H")
HEADER = struct.Struct(">HQ?BB")  # the topic, `serial`, `wants_ack`, this piece, and the last
SHORTEST_PIECE, MOST_PIECES = 1 << 15, 64


@dataclass(slots=True)
class Packet:
    """`serial` numbers the sender's publications from 1. Notices and control messages have 0."""

    to: int
    message: PeerMessage
    body: bytes
    serial: int = 0
    wants_ack: bool = False
    is_brief: bool = False  # whether its links carry it so quickly that it needs no pieces


def piece_size(body_size: int) -> int:
    return max(SHORTEST_PIECE, math.ceil(body_size / MOST_PIECES))


def frames_of(packet: Packet) -> Iterator[bytes]:
    if packet.is_brief:
        yield HEADER.pack(packet.to, packet.serial, packet.wants_ack, 0, 0) + packet.body
        return
    body = memoryview(packet.body)
    size = piece_size(len(packet.body))
    last = (len(body) - 1) // size
    for piece in range(last + 1):
        header = HEADER.pack(packet.to, packet.serial, packet.wants_ack, piece, last)
        yield header + body[piece * size : (piece + 1) * size]


class Assembler:
    """Joins the pieces that come over one connection. A message that lacks one is lost."""

    def __init__(self) -> None:
        self.serial, self.pieces = 0, list[memoryview]()

    def add(self, frame: bytes) -> tuple[int, bytes, int, bool] | None:
        """The fields of a `Packet` but its message, once the last piece is here."""
        if len(frame) < HEADER.size:
            raise Malformed("it has no header")
        to, serial, wants_ack, piece, last = HEADER.unpack_from(frame)
        if not last:
            return to, frame[HEADER.size :], serial, wants_ack
        if not piece <= last < MOST_PIECES:
            raise Malformed(f"it claims to be piece {piece} of 0 to {last}")
        if (serial, piece) != (self.serial, len(self.pieces)):
            self.serial, self.pieces = serial, []
        if piece == len(self.pieces):
            self.pieces.append(memoryview(frame)[HEADER.size :])
        if len(self.pieces) <= last:
            return None
        body, self.pieces = b"".join(self.pieces), []
        return to, body, serial, wants_ack
