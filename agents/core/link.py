"""The two ends of a link: what the sender has in flight on it, and what the receiver holds.

Invariant: a link keeps its order, so the acknowledgement of one packet settles all before it. They
have arrived or are lost, and take up no room.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass

from ...protocol.messages import HELD, Ack, Heartbeat
from ...protocol.packets import Packet

SMALL_PACKET, FIRST_WINDOW, LONGEST_QUEUE = 1024, 4096, 1 << 22  # bytes
GROWTH = 5  # so that one packet in flight makes room for enough of them to count as brief
MOST_FLIGHTS = 64
PLACES = {kind: place for place, kind in enumerate(HELD)}


@dataclass(slots=True)
class _Flight:
    """A packet that asked to be acknowledged."""

    serial: int
    sent_at: float
    total: int  # the bytes sent, up to its end
    size: int
    load: int  # the bytes that were in flight with it, its own among them
    since: float  # when those began to move


class Link:
    """`slack` seconds' worth of brief packets may queue, so that few need an `Ack`.

    On a busy machine a fast link looks slow, and an `Ack` for every state doubles a step's cost.
    """

    def __init__(self, slack: float) -> None:
        self.slack = slack
        self.round_trip: float | None = None
        self.slowest = 0.0  # the longest that an `Ack` has lately taken
        self.rate = 0.0  # the bytes a second that it has shown it can deliver
        self.queue = 0.0  # the bytes that may wait, if they are of brief packets
        self.window: float = FIRST_WINDOW
        self.sent = self.asked = self.settled = self.last_size = 0  # bytes
        self.flights: deque[_Flight] = deque(maxlen=MOST_FLIGHTS)
        self.asked_at = self.moving_since = self.used_at = -math.inf
        self.retries = 0  # since the neighbour last told us anything new

    @property
    def in_flight(self) -> int:
        return self.sent - self.settled

    @property
    def has_room(self) -> bool:
        return self.sent - self.settled <= self.window

    def is_brief(self, size: int) -> bool:
        return 4 * size < self.queue

    def crossing(self, size: int) -> float:
        """The seconds that a packet of that size takes over the empty link, as far as is known."""
        return (self.round_trip or 0.0) / 2 + (size / self.rate if self.rate else 0.0)

    def needs_ack(self, size: int, stale: float) -> bool:
        """Whether a packet has to ask for one, or the window could stay shut or go stale."""
        is_filling = 2 * (self.sent + size - self.asked) > self.window
        return is_filling or self.asked_at < stale or (size > 0 and not self.rate)

    @property
    def credit(self) -> float:
        """The bytes that may follow with no `Ack` asked for, and leave it room."""
        unasked = self.window / 2 - (self.sent - self.asked)
        return min(unasked, self.window - self.in_flight) if self.rate else 0.0

    def carry(self, serial: int, size: int, wants_ack: bool, now: float) -> None:
        if self.sent == self.settled:
            self.moving_since = now
        if size or wants_ack:
            self.sent, self.last_size, self.used_at = self.sent + size, size or self.last_size, now
        if wants_ack:
            flight = _Flight(serial, now, self.sent, size, self.in_flight, self.moving_since)
            self.flights.append(flight)
            self.asked, self.asked_at = self.sent, now

    def settle(self, serial: int, now: float) -> int | None:
        """Returns how many earlier packets asked in vain, or None if this one is not in flight."""
        place = next((i for i, flight in enumerate(self.flights) if flight.serial == serial), None)
        if place is not None:
            for _ in range(place):
                self.flights.popleft()
            self._measure(flight := self.flights.popleft(), now)
            self.settled = max(self.settled, flight.total)
            self.moving_since = now
        return place

    def write_off(self, now: float) -> None:
        """On a link that loses packets, take those that have had time to leave it as gone."""
        if self.rate and now >= self.moving_since + self.in_flight / self.rate:
            self.settled = self.sent

    def _measure(self, flight: _Flight, now: float) -> None:
        seconds = now - flight.sent_at
        self.slowest = max(seconds, 0.8 * self.slowest)
        if self.round_trip is None or seconds < self.round_trip:
            self.round_trip = seconds
        elif not flight.load:  # Nothing of ours held it up, so the link itself has become slower.
            self.round_trip += (seconds - self.round_trip) / 8
        if not flight.size:
            return
        # A delay that is small beside the round trip is too uncertain to divide by.
        delay = max(seconds - self.round_trip, self.round_trip / 10, 1e-5)
        rate = max(flight.size / delay, flight.load / max(now - flight.since, 1e-5))
        if rate > self.rate:
            self.rate = rate
        elif delay > self.slack:
            self.rate = math.sqrt(self.rate * rate)
        self.queue = min(max(self.rate * self.slack, self._harmless(flight, delay)), LONGEST_QUEUE)
        self.window = self.rate * self.round_trip + self.queue * self.is_brief(self.last_size)

    def _harmless(self, flight: _Flight, delay: float) -> float:
        """A queue of small packets grows until it delays them, as they cannot show a high rate."""
        if flight.size > SMALL_PACKET:
            return 0.0
        return max(self.queue, GROWTH * flight.load) if delay < self.slack else self.queue / 2


class Receipts:
    """What we hold of each in-neighbour's publications in the epoch of our `stamp`."""

    def __init__(self, stamp: Heartbeat) -> None:
        self.stamp = stamp
        self.held: dict[int, list[int]] = defaultdict(lambda: [0] * len(HELD))

    def note(self, packet: Packet) -> None:
        """The message is of this epoch, and we have taken it in."""
        if (place := PLACES.get(type(packet.message))) is not None:
            held = self.held[packet.message.sender]
            if packet.serial > held[place]:
                held[place] = packet.serial

    def ack(self, packet: Packet) -> Ack:
        stamp = self.stamp
        audit, tally, state = self.held[packet.message.sender]
        return Ack(stamp.run, stamp.sender, stamp.epoch, packet.serial, (audit, tally, state))
