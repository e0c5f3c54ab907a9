"""What an agent has to publish, and when each link is to carry it.

Invariants: only the newest message of each kind is kept. A link gets a state only while it has
room, so an audit waits behind one state at most beyond what the link holds. Nothing is sent again
to a neighbour that is known to have it, and nothing costly unless it is known to be lost.

Most of the time nothing is new but a state, and every link has room for many. So after each look
at the links they grant a *credit*, and states are streamed on that until it is spent, or anything
else happens.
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
STALE = 4  # heartbeats, after which a link is measured again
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
        self.calm_until, self.credit = -math.inf, 0.0
        self.is_lossy = False  # whether an `Ack` has lately shown a loss
        self.has_room = True  # whether half of the links could take another state
        self.crossing = 0.0  # the seconds in which a state crosses the faster half of them

    def start_epoch(self, stamp: Heartbeat, receivers: Iterable[int]) -> None:
        self.stamp, self.receivers = stamp, frozenset(receivers)
        self.heartbeat_at = self.due = self.calm_until = -math.inf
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
            self.due = self.calm_until = -math.inf
            for entry in self.entries.values():
                if entry.unconfirmed.pop(agent, None):
                    entry.owed.add(agent)
            self._count_room()

    def post(
        self, message: PeerMessage, urgent: Collection[int] = (), others: Iterable[int] = ()
    ) -> None:
        """`others` get the message when their link has room, unless there is a newer by then."""
        self.entries[type(message)] = _Entry(message, {*urgent, *others}, urgent)
        self.due = self.calm_until = -math.inf

    def offer(self, state: State) -> None:
        """Post a state for every out-neighbour."""
        self.entries[State] = _Entry(state, set(self.receivers), ())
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
        self.due = self.calm_until = -math.inf
        self._count_room()

    def take(self, now: float) -> list[Packet]:
        """What is to be published now."""
        if now < self.due:
            return []
        if now < self.calm_until and (packet := self._stream(now)):
            return [packet]
        self.is_lossy = now < self.lost_at + LOSS_MEMORY * self.heartbeat
        links, packets = self.links, list[Packet]()
        overdue = [agent for agent, link in links.items() if now >= self._retry_at(agent, link)]
        if probed := [agent for agent in overdue if not self._repeat(agent, now)]:
            packets += self._send(_Entry(self.stamp, set(), ()), probed, True, now)
        for kind in KINDS:
            if (entry := self.entries.get(kind)) and (owed := entry.owed):
                takers = [
                    a for a in links if a in owed and (links[a].has_room or a in entry.urgent)
                ]
                if takers:
                    insists = kind is not State or entry.first_serial > 0
                    packets += self._send(entry, takers, insists, now)
        if now >= self.heartbeat_at:
            packets += self._send(_Entry(self.stamp, set(), ()), list(links), False, now)
        self._count_room()
        retries = [self._retry_at(agent, link) for agent, link in links.items()]
        self.due = min([self.heartbeat_at, *retries])
        self._grant_credit(now)
        return packets

    def _grant_credit(self, now: float) -> None:
        """Settle for how long, and for how many bytes, states may go with no link being asked."""
        links = self.links.values()
        self.calm_until = -math.inf
        if State in self.entries and 0 < len(links) == len(self.receivers) and not self.is_lossy:
            self.credit = min([link.credit for link in links])
            self.briefest = min(links, key=lambda link: link.queue)
            stale_at = min([link.asked_at for link in links]) + STALE * self.heartbeat
            # A state on a link that has room is doubted only after a heartbeat.
            self.calm_until = min(self.due, stale_at, now + self.heartbeat)

    def _stream(self, now: float) -> Packet | None:
        """The new state for all out-neighbours at once, if the credit covers it."""
        if not (entry := self.entries.get(State)) or entry.body:
            return None
        entry.body = body = encode(entry.message)
        if (size := len(body)) > self.credit:
            return None
        entry.first_serial = self.serial = serial = self.serial + 1
        entry.owed.clear()
        for agent, link in self.links.items():
            link.carry(serial, size, False, now)
            entry.unconfirmed[agent] = serial
        self.credit -= size
        self.heartbeat_at, self.due = now + self.heartbeat, self.calm_until
        return Packet(NEIGHBOURS, entry.message, body, serial, False, self.briefest.is_brief(size))

    def _send(self, entry: _Entry, takers: list[int], insists: bool, now: float) -> list[Packet]:
        serial = self.serial = self.serial + 1
        entry.body = entry.body or encode(entry.message)
        entry.first_serial = entry.first_serial or serial
        size = 0 if entry.message is self.stamp else len(entry.body)
        links, stale = [self.links[agent] for agent in takers], now - STALE * self.heartbeat
        wants_ack = insists or any(link.needs_ack(size, stale) for link in links)
        is_brief = all(link.is_brief(size) for link in links)
        for agent, link in zip(takers, links, strict=True):
            link.carry(serial, size, wants_ack, now)
            entry.owed.discard(agent)
            entry.unconfirmed[agent] = serial
        is_heartbeat = not (size or insists)
        # Only out-neighbours take that topic, and `also_tell` may have added others.
        if is_heartbeat or (len(takers) == len(self.receivers) and Verdict not in self.entries):
            takers, self.heartbeat_at = [NEIGHBOURS], now + self.heartbeat
        return [Packet(to, entry.message, entry.body, serial, wants_ack, is_brief) for to in takers]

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
