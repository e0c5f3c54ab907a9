"""Injected faults of the network, the same for real sockets and for the simulator."""

import math
import random

from ...problems.config.faults import Faults
from ...protocol.messages import CONTROL, Busy, Farewell
from ...protocol.packets import Packet

SIGN_INTERVAL = 0.1  # seconds between the pieces of a message, at the fastest


def sign_of_life(run: str, sender: int) -> Packet:
    """What the core is given for a piece of a message that is still on its way."""
    return Packet(sender, Busy(run, sender), b"", wants_ack=True)


class FaultInjector:
    def __init__(self, faults: Faults, seed: int | str | None) -> None:
        self.faults = faults
        self.random = random.Random(seed)
        heals = [event.at for event in faults.events if event.kind == "heal"] + [math.inf]
        cuts = [event for event in faults.events if event.kind == "partition"]
        self.cuts = [(cut, min(at for at in heals if at > cut.at)) for cut in cuts]
        is_slow = faults.delay or faults.latency or faults.bandwidth < math.inf
        self.is_idle = not (
            faults.loss or faults.duplicate or faults.flicker or is_slow or self.cuts
        )
        self.free_at: dict[tuple[int, int, bool], float] = {}  # when each link will be empty
        self.seen: dict[tuple[int, int], tuple[float, bool]] = {}  # when a link was last up or not

    def arrivals(
        self, packet: Packet, receiver: int, now: float, age: float
    ) -> list[tuple[float, Packet]]:
        """What comes of a packet that is sent `age` seconds into the run, and at what times."""
        if self.is_idle:
            return [(now, packet)]
        faults, chance, message = self.faults, self.random, packet.message
        if self._is_cut(message.sender, receiver, age):
            return []
        link = message.sender, receiver, isinstance(message, CONTROL)
        start = max(now, self.free_at.get(link, now))
        seconds = len(packet.body) / faults.bandwidth
        self.free_at[link] = start + seconds
        start += faults.latency
        pieces = min(int(seconds / SIGN_INTERVAL), 1000)
        found = [
            (start + seconds * piece / pieces, sign_of_life(message.run, message.sender))
            for piece in range(1, pieces)
        ]
        if isinstance(message, Farewell):  # It stands for closing a connection.
            return [(start + seconds, packet)]
        if faults.flicker and not self._is_up((message.sender, receiver), now, *faults.flicker):
            return []
        if chance.random() >= faults.loss:
            for _ in range(1 + (chance.random() < faults.duplicate)):
                found.append((start + seconds + faults.delay * chance.expovariate(1.0), packet))
        return found

    def _is_up(self, link: tuple[int, int], now: float, up: float, down: float) -> bool:
        """Spells have exponential lengths, so a link forgets its last state at a fixed rate."""
        then, was_up = self.seen.get(link, (-math.inf, False))
        memory = math.exp(-max(0.0, now - then) * (1 / up + 1 / down))
        is_up = self.random.random() < memory * was_up + (1 - memory) * up / (up + down)
        self.seen[link] = now, is_up
        return is_up

    def _is_cut(self, sender: int, receiver: int, age: float) -> bool:
        for cut, end in self.cuts:
            crosses = cut.at <= age < end and (sender in cut.agents) != (receiver in cut.agents)
            if crosses and (sender in cut.agents or not cut.one_way):
                return True
        return False
