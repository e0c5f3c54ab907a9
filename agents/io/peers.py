"""An agent's sockets to its peers.

It listens on one XPUB socket, and dials a peer with one XSUB. Publications flow down to those who
subscribe. Control messages flow up the same connections, so one port serves both.
"""

import logging
from collections.abc import Callable, Collection
from functools import partial

import zmq

from ...common.log import log
from ...protocol.codec import MAX_ADDRESS, Decoder, Malformed, OtherVersion, prefix_of
from ...protocol.messages import CONTROL, NOTICES, PUBLISHED, PeerMessage, Roster
from ...protocol.roster import IPC, agent_party, describe_link
from ...protocol.transport import sockets

SUBSCRIBE, UNSUBSCRIBE = b"\x01", b"\x00"
SLOWEST_BYTES_PER_SECOND = 1e6


class Peers:
    """Passes on only messages that are well formed, and from their true sender."""

    port: sockets.Channel
    address: str

    def __init__(self, network: sockets.Network, agents: int) -> None:
        self.network, self.agents = network, agents
        self.control = Decoder(CONTROL, agents, size=1)
        self.published = self.control
        self.connections: dict[int, sockets.Connection] = {}
        self.subscribed: set[int] = set()
        self.reported: set[int] = set()
        self.agent: int | None = None
        self.dropped = 0
        self.largest = 0  # the bytes of the largest frame that we have had, or expect
        self.deliver: Callable[[PeerMessage], None] = lambda message: None
        self.greet: Callable[[], None] = lambda: None

    async def listen(self, address: str, size: int = 1) -> None:
        """`size` is about how many coordinates x will have."""
        limit, queue = (MAX_ADDRESS + 32) * self.agents + 1024, sockets.queue_length(16 * size)
        self.port, self.address = await self.network.listen(
            zmq.XPUB, address, self._read_control, limit, agents_only=True, queue=queue
        )

    def join(self, agent: int, size: int, point_bytes: int) -> None:
        self.largest = 3 * point_bytes
        self.agent, self.published = agent, Decoder(PUBLISHED, self.agents, size)

    def send(self, agent: int, frame: bytes, roster: Roster) -> None:
        connection = self.connections.get(agent)
        if connection is None or connection.address != roster.endpoints[agent].address:
            connection = self._dial(agent, roster)
        connection.send(frame)
        connection.loop.call_soon(connection.drain)

    def subscribe(self, senders: Collection[int], roster: Roster) -> None:
        """Listen to exactly these agents, at the roster's addresses."""
        before, self.subscribed = self.subscribed, set(senders)
        for agent in before - self.subscribed:
            self.connections[agent].send(UNSUBSCRIBE)
        for agent in senders:
            if (
                agent not in before
                or self.connections[agent].address != roster.endpoints[agent].address
            ):
                self._dial(agent, roster)

    def mend(self, silent: Collection[int], roster: Roster, now: float, suspicion: float) -> None:
        """Dial silent in-neighbours anew, since libzmq notices no frozen peer; drop old lines."""
        wait = suspicion + self.largest / SLOWEST_BYTES_PER_SECOND
        for agent in self.reported.difference(silent):
            self.reported.remove(agent)
            if agent in self.subscribed:
                log.info("agent %d hears agent %d again", self.agent, agent)
        for agent, connection in list(self.connections.items()):
            age = now - connection.dialled_at
            if agent not in self.subscribed and age > 3 * suspicion + 2:
                self.connections.pop(agent).close()
            elif agent in silent and age > max(wait, 0.5) * min(1 + connection.attempt / 2, 4):
                self._report(agent, connection)
                self._dial(agent, roster, connection.attempt + 1).watch()

    def drain(self) -> None:
        for channel in (self.port, *self.connections.values()):
            channel.drain()

    def hang_up(self) -> None:
        while self.connections:
            self.connections.popitem()[1].close()
        self.subscribed.clear()

    def _report(self, agent: int, connection: sockets.Connection) -> None:
        if trouble := connection.trouble():
            peer = f"agent {agent} at {connection.address}"
            log.warning("agent %d cannot reach %s: %s", self.agent, peer, trouble)
        elif agent not in self.reported:
            log.info("%s", describe_link(agent, self.agent or 0, connection.address))
        self.reported.add(agent)

    def _dial(self, agent: int, roster: Roster, attempt: int = 0) -> sockets.Connection:
        if agent in self.connections:
            self.connections[agent].close()
        address = roster.endpoints[agent].address
        if address.startswith(IPC) and not self.address.startswith(IPC):
            address = ""  # No peer may point us at a file on this machine.
        read = partial(self._read_published, agent)
        limit = self.published.max_bytes
        connection = self.network.dial(zmq.XSUB, address, agent_party(agent), read, limit, attempt)
        for kind in NOTICES:
            connection.send(SUBSCRIBE + prefix_of(kind))
        if agent in self.subscribed:
            connection.send(SUBSCRIBE)
        self.connections[agent] = connection
        return connection

    def _read_published(self, agent: int, socket: sockets.Socket) -> None:
        is_large = self.published.size > sockets.LARGE_FRAME // 16
        frame = socket.recv(copy=False).buffer if is_large else socket.recv()
        self.largest = max(self.largest, len(frame))
        message = self._decode(self.published, frame)
        self._admit(message, message is not None and message.sender == agent)

    def _read_control(self, socket: sockets.Socket) -> None:
        frame = socket.recv(copy=False)
        content = frame.bytes
        if content == SUBSCRIBE:
            self.greet()  # A publisher drops what it sends before the subscription arrives.
        elif content[:1] not in (SUBSCRIBE, UNSUBSCRIBE):
            message = self._decode(self.control, content)
            party = self.network.sender_of(frame)
            is_own = message is not None and party in (None, agent_party(message.sender))
            self._admit(message, is_own)

    def _decode(self, decoder: Decoder, frame: bytes | memoryview) -> PeerMessage | None:
        try:
            message: PeerMessage = decoder.decode(frame)
        except Malformed as error:
            if not self.dropped:
                level = logging.WARNING if isinstance(error, OtherVersion) else logging.INFO
                log.log(level, "agent %d dropped a message: %s", self.agent, error)
            return None
        return message

    def _admit(self, message: PeerMessage | None, is_authentic: bool) -> None:
        if message and is_authentic and message.sender != self.agent:
            self.deliver(message)
        elif self.agent is not None:
            self.dropped += 1
