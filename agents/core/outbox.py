"""What an agent has to publish, and when each link is to carry it.

Invariants: only the newest message of each kind is kept. A link gets a state only while it has
room, so an audit waits behind one state at most beyond what the link holds. Nothing is sent again
to a neighbour that is known to have it, and nothing costly unless it is known to be lost.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from ...protocol.codec import encode
from ...protocol.messages import HELD, Ack, Heartbeat, PeerMessage, State, Verdict
from ...protocol.packets import NEIGHBOURS, Packet
from .link import Link

KINDS = (Verdict, *HELD)  # the most urgent first
BACKOFF = 1.25
UNLUCKY = 12  # retries in a row that loss alone may explain
LOSS_MEMORY = 40  # heartbeats
PROBE = 64  # about the bytes of a heartbeat, or of its `Ack`
CHEAP = 8192  # bytes that may be repeated a few times on a link whose rate is not yet known


@dataclass(slots=True)
class _Entry:
    message: PeerMessage
    owed: set[int]  # the receivers that are to be sent it, or sent it again
    urgent: Collection[int]  # those that get it even if their link is full
    body: bytes = b""
    first_serial: int = 0
    unconfirmed: dict[int, int] = field(default_factory=dict)  # the serial last sent to each


class Outbox:
    def __init__(self, heartbeat: float) -> None:
        self.heartbeat = heartbeat
        self.entries: dict[type, _Entry] = {}
        self.links: dict[int, Link] = {}  # to each receiver that has subscribed
        self.receivers: frozenset[int] = frozenset()
        self.subscribers: set[int] = set()
        self.serial = 0
        self.heartbeat_at = self.lost_at = -math.inf
        self.due = -math.inf  # when `take` has something to do
        self.doubt_at = -math.inf  # no link is due a retry before then
        self.is_lossy = False  # whether an `Ack` has lately shown a loss
        self.has_room = True  # whether half of the links could take another state
        self.crossing = 0.0  # the seconds in which a state crosses the faster half of them

    def start_epoch(self, stamp: Heartbeat, receivers: Iterable[int]) -> None:
        self.stamp, self.receivers = stamp, frozenset(receivers)
        self.heartbeat_at = self.due = self.doubt_at = -math.inf
        self.entries.clear()
        self.links = {
            agent: self.links.get(agent) or Link(self.heartbeat / 4)
            for agent in sorted(self.receivers & self.subscribers)
        }
        self._count_room()

    def greet(self, agent: int) -> None:
        """The agent has subscribed. All that was sent to it before may be lost."""
        self.subscribers.add(agent)
        if agent in self.receivers:
            self.links[agent] = Link(self.heartbeat / 4)
            self.due = self.doubt_at = -math.inf
            for entry in self.entries.values():
                if entry.unconfirmed.pop(agent, None):
                    entry.owed.add(agent)
            self._count_room()

    def post(
        self, message: PeerMessage, urgent: Collection[int] = (), others: Iterable[int] = ()
    ) -> None:
        """`others` get the message when their link has room, unless there is a newer by then."""
        self.entries[type(message)] = _Entry(message, {*urgent, *others}, urgent)
        self.due = -math.inf

    def withdraw(self, *kinds: type) -> None:
        for kind in kinds:
            self.entries.pop(kind, None)

    def excuse(self, kind: type, agent: int) -> None:
        """The agent has shown that it has our message of that kind."""
        if entry := self.entries.get(kind):
            entry.owed.discard(agent)
            entry.unconfirmed.pop(agent, None)

    def also_tell(self, agent: int) -> None:
        """Send the verdict to an agent that is not an out-neighbour."""
        if agent not in self.receivers:
            self.receivers |= {agent}
            self.entries[Verdict].owed.add(agent)
            if agent in self.subscribers:
                self.greet(agent)

    def hear(self, ack: Ack, now: float) -> None:
        agent = ack.sender
        if not (link := self.links.get(agent)) or (skipped := link.settle(ack.serial, now)) is None:
            return
        held = dict(zip(HELD, ack.held, strict=True))
        for kind, entry in self.entries.items():
            # An agent in another epoch will call us, and has no use for anything until then.
            if agent not in entry.unconfirmed or (kind in held and ack.epoch != self.stamp.epoch):
                continue
            if held.get(kind, 0) >= entry.first_serial:
                del entry.unconfirmed[agent]
            elif entry.unconfirmed[agent] <= ack.serial:
                del entry.unconfirmed[agent]
                entry.owed.add(agent)
                skipped += 1
        if skipped:
            self.lost_at = now
        if (state := self.entries.get(State)) and state.body:
            times = sorted(each.crossing(len(state.body)) for each in self.links.values())
            self.crossing = times[(len(times) - 1) // 2]
        link.retries *= ack.epoch != self.stamp.epoch
        self.due = self.doubt_at = -math.inf
        self._count_room()

    def take(self, now: float) -> list[Packet]:
        """What is to be published now."""
        if now < self.due:
            return []
        self.is_lossy = now < self.lost_at + LOSS_MEMORY * self.heartbeat
        links, packets = self.links, list[Packet]()
        # A state on links that have room brings no retry forward, so most steps skip the search.
        is_routine = now < self.doubt_at and not self.is_lossy
        if not is_routine:
            overdue = [a for a, link in links.items() if now >= self._retry_at(a, link)]
            if probed := [agent for agent in overdue if not self._repeat(agent, now)]:
                self._send(_Entry(self.stamp, set(), ()), probed, True, now, packets)
        for kind in KINDS:
            if (entry := self.entries.get(kind)) and (owed := entry.owed):
                takers = [
                    a for a in links if a in owed and (links[a].has_room or a in entry.urgent)
                ]
                if takers:
                    insists = kind is not State or entry.first_serial > 0
                    is_routine &= self._send(entry, takers, insists, now, packets) and not insists
        if now >= self.heartbeat_at:
            self._send(_Entry(self.stamp, set(), ()), list(links), False, now, packets)
        if is_routine:
            self.doubt_at = min(self.doubt_at, now + self.heartbeat)
        else:
            self._count_room()
            retries = [self._retry_at(agent, link) for agent, link in links.items()]
            self.doubt_at = min(retries, default=math.inf)
        self.due = min(self.heartbeat_at, self.doubt_at)
        return packets

    def _send(
        self, entry: _Entry, takers: list[int], insists: bool, now: float, packets: list[Packet]
    ) -> bool:
        """Returns whether the takers' links still have room."""
        serial = self.serial = self.serial + 1
        if not entry.body:
            entry.body, entry.first_serial = encode(entry.message), serial
        size = 0 if entry.message is self.stamp else len(entry.body)
        links, wants_ack, have_room, is_brief = self.links, insists, True, True
        for agent in takers:
            wants_ack = wants_ack or links[agent].needs_ack(size, now - 4 * self.heartbeat)
        for agent in takers:
            links[agent].carry(serial, size, wants_ack, now)
            have_room &= links[agent].has_room
            is_brief &= links[agent].is_brief(size)
            entry.owed.discard(agent)
            entry.unconfirmed[agent] = serial
        is_heartbeat = not (size or insists)
        # Only out-neighbours take that topic, and `also_tell` may have added others.
        if is_heartbeat or (len(takers) == len(self.receivers) and Verdict not in self.entries):
            takers, self.heartbeat_at = [NEIGHBOURS], now + self.heartbeat
        for to in takers:
            packets.append(Packet(to, entry.message, entry.body, serial, wants_ack, is_brief))
        return have_room

    def _retry_at(self, agent: int, link: Link) -> float:
        """When to doubt that what was sent to the agent has arrived."""
        waiting = [kind for kind, entry in self.entries.items() if agent in entry.unconfirmed]
        if link.round_trip is not None and not waiting and link.has_room:
            return math.inf
        since, wait = link.asked_at, self._wait(link)
        if waiting == [State] and link.has_room:  # The next step will most likely make up for it.
            since = link.used_at
            wait = wait if self.is_lossy else max(wait, self.heartbeat)
        doubts = min(max(link.retries - self.is_lossy * UNLUCKY, 0), 50)
        return since + min(wait * BACKOFF**doubts, 4 * self.heartbeat)

    def _wait(self, link: Link) -> float:
        round_trip = link.round_trip or 0.0
        if self.is_lossy:  # Do not wait to learn of each loss, which would take a round trip more.
            probing = min(8 * PROBE / link.rate, self.heartbeat / 5) if link.rate else 0.0
            return max(round_trip / 8, probing, self.heartbeat / 100)
        draining = min(link.in_flight / link.rate, self.heartbeat) if link.rate else 0.0
        usual = min(2 * link.slowest, self.heartbeat)  # A busy neighbour is slow to answer.
        return max(1.25 * round_trip + draining, usual, self.heartbeat / 20)

    def _repeat(self, agent: int, now: float) -> bool:
        """Owe the agent again what it has not confirmed, if the link has time to spare."""
        link = self.links[agent]
        link.retries += 1
        if self.is_lossy and link.retries <= UNLUCKY:
            link.write_off(now)
        entries = [entry for entry in self.entries.values() if agent in entry.unconfirmed]
        affordable = link.has_room * link.rate * self._wait(link)
        if not link.rate and link.retries <= 3:
            affordable = CHEAP
        if not (self.is_lossy and 0 < sum(len(entry.body) for entry in entries) <= affordable):
            return False
        for entry in entries:
            entry.owed.add(agent)
        return True

    def _count_room(self) -> None:
        full = [not link.has_room for link in self.links.values()]
        self.has_room = 2 * sum(full) <= len(self.receivers)
