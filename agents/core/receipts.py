"""What an agent holds of each in-neighbour's publications, so that it is not sent them again."""

from ...protocol.messages import HELD, Ack, Heartbeat
from ...protocol.packets import Packet

PLACES = {kind: place for place, kind in enumerate(HELD)}


class Receipts:
    """Those of one epoch. `stamp` holds the run, our id and the epoch."""

    def __init__(self, stamp: Heartbeat) -> None:
        self.stamp = stamp
        self.held: dict[int, list[int]] = {}

    def note(self, packet: Packet) -> None:
        """The message is of this epoch, and we have taken it in."""
        if (place := PLACES.get(type(packet.message))) is not None:
            held = self.held.setdefault(packet.message.sender, [0] * len(HELD))
            held[place] = max(held[place], packet.serial)

    def ack(self, packet: Packet) -> Ack:
        stamp = self.stamp
        audit, tally, state = self.held.get(packet.message.sender, (0, 0, 0))
        return Ack(stamp.run, stamp.sender, stamp.epoch, packet.serial, (audit, tally, state))
