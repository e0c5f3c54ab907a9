"""An agent's sockets to its peers.

It listens on one XPUB socket, and dials a peer with one XSUB. Publications flow down to those who
subscribe. Control messages flow up the same connections, so one port serves both.
"""

import logging
from collections.abc import Callable, Collection
from functools import partial

import zmq

from ...common.log import log
from ...protocol import packets
from ...protocol.codec import MAX_ENDPOINT, Decoder, Malformed, OtherVersion, Schema, decoder_of
from ...protocol.messages import CONTROL, PUBLISHED, PeerMessage, Roster
from ...protocol.packets import EVERYONE, NEIGHBOURS, TOPIC, Packet
from ...protocol.roster import IPC, agent_party, describe_link
from ...protocol.transport import sockets

SUBSCRIBE, UNSUBSCRIBE = b"\x01", b"\x00"
HANDSHAKE = 4.0  # seconds, which a distant peer behind a relay may need


class Peers:
    """Passes on only messages that are well formed, and from their true sender."""

    port: sockets.Channel
    address: str

    def __init__(self, network: sockets.Network, agents: int) -> None:
        self.network, self.agents = network, agents
        self.control = Decoder(CONTROL, agents, Schema(1))
        self.published = self.control
        self.connections: dict[int, sockets.Connection] = {}
        self.subscribed: set[int] = set()
        self.reported: set[int] = set()
        self.agent: int | None = None
        self.dropped, self.run, self.last_run = 0, "", b""
        self.subscribers: set[int] = set()
        self.topics: dict[int, tuple[int, ...]] = {}  # that we take on each connection
        self.rest()

    def rest(self) -> None:
        """Hear nothing until the next `join`, but keep the connections open for it."""
        self.deliver: Callable[[Packet], None] = lambda packet: None
        self.greet: Callable[[int], None] = lambda agent: None
        self.notice_piece: Callable[[int], None] = lambda agent: None
        self.subscribed.clear()
        self.reported.clear()
        for agent in self.connections:
            self._take(agent, ())

    async def listen(self, address: str) -> None:
        limit = MAX_ENDPOINT * self.agents + 4096
        self.port, self.address = await self.network.listen(
            zmq.XPUB, address, self._read_control, limit, agents_only=True
        )

    def join(self, agent: int, schema: Schema, private: bool = False, run: str = "") -> None:
        if run != self.run:
            self.last_run, self.run = self.run.encode(), run
        self.agent, self.published = agent, decoder_of(PUBLISHED, self.agents, schema, private)

    def publish(self, packet: Packet) -> None:
        for frame in packets.frames_of(packet):
            self.port.send(frame)

    def send(self, packet: Packet, roster: Roster) -> None:
        agent = packet.to
        connection = self._reach(agent, roster)
        connection.send(packet.body)
        connection.loop.call_soon(connection.drain)

    def subscribe(self, senders: Collection[int], roster: Roster) -> None:
        """Listen to exactly these agents, at the roster's addresses."""
        before, self.subscribed = self.subscribed, set(senders)
        for agent in before - self.subscribed:
            self._take(agent, self._wanted(agent))
        for agent in senders:
            connection = self._reach(agent, roster)
            connection.loop.call_soon(connection.drain)

    def mend(self, silent: Collection[int], roster: Roster, now: float, suspicion: float) -> None:
        """Dial silent in-neighbours anew, since libzmq notices no frozen peer; drop old lines."""
        for agent in self.reported.difference(silent):
            self.reported.remove(agent)
            if agent in self.subscribed:
                log.info("agent %d hears agent %d again", self.agent, agent)
        for agent, connection in list(self.connections.items()):
            age = now - connection.dialled_at
            quiet = now - max(connection.dialled_at, connection.read_at)
            if agent not in self.subscribed and quiet > 3 * suspicion + HANDSHAKE:
                self.connections.pop(agent).close()
            elif agent in silent and quiet > suspicion:
                if agent not in self.reported:
                    self._report(agent, connection)
                if age > max(suspicion, HANDSHAKE) * min(1 + connection.attempt / 4, 2):
                    self._report(agent, connection)
                    self._dial(agent, roster, connection.attempt + 1).watch()

    @property
    def channels(self) -> list[sockets.Channel]:
        return [self.port, *self.connections.values()]

    def _reach(self, agent: int, roster: Roster) -> sockets.Connection:
        connection = self.connections.get(agent)
        is_right = connection and connection.address == roster.endpoints[agent].address
        if not (connection and is_right and connection.max_bytes >= self._largest_frame()):
            return self._dial(agent, roster)
        self._take(agent, self._wanted(agent))
        return connection

    def _largest_frame(self) -> int:
        """With room to spare, so that a larger problem can come over the same connection."""
        return max(packets.HEADER.size + packets.piece_size(self.published.max_bytes), 1 << 21)

    def _wanted(self, agent: int) -> tuple[int, ...]:
        """Our own topic comes last, as the peer takes it for the sign that we are ready."""
        assert self.agent is not None
        return *[NEIGHBOURS] * (agent in self.subscribed), EVERYONE, self.agent

    def _take(self, agent: int, topics: tuple[int, ...]) -> None:
        connection, before = self.connections[agent], self.topics[agent]
        kept = set(topics) if set(topics) <= set(before) else set()
        for topic in (topic for topic in before if topic not in kept):
            connection.send(UNSUBSCRIBE + TOPIC.pack(topic))
        for topic in (topic for topic in topics if topic not in kept):
            connection.send(SUBSCRIBE + TOPIC.pack(topic))
        self.topics[agent] = topics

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
        read = partial(self._read_published, agent, packets.Assembler())
        party, limit = agent_party(agent), self._largest_frame()
        self.connections[agent] = self.network.dial(zmq.XSUB, address, party, read, limit, attempt)
        self.topics[agent] = ()
        self._take(agent, self._wanted(agent))
        return self.connections[agent]

    def _read_published(
        self, agent: int, pieces: packets.Assembler, socket: sockets.Socket
    ) -> None:
        try:
            if (whole := pieces.add(socket.recv())) is None:
                return self.notice_piece(agent)
            to, body, serial, wants_ack = whole
            if self._is_left_over(body):
                return None
            message = self.published.decode(body)
        except Malformed as error:
            return self._drop(error)
        return self._admit(Packet(to, message, body, serial, wants_ack), message.sender == agent)

    def _read_control(self, socket: sockets.Socket) -> None:
        frame = socket.recv(copy=False)
        body = frame.bytes
        topic = int.from_bytes(body[1:3])
        if body[:1] == UNSUBSCRIBE:
            self.subscribers.discard(topic)
        elif body[:1] == SUBSCRIBE and topic < self.agents:
            self.subscribers.add(topic)
            self.greet(topic)  # A publisher drops what it sends before the subscription arrives.
        elif body[:1] != SUBSCRIBE and not self._is_left_over(body):
            try:
                message: PeerMessage = self.control.decode(body)
            except Malformed as error:
                return self._drop(error)
            is_own = self.network.sender_of(frame) in (None, agent_party(message.sender))
            self._admit(Packet(self.agent or 0, message, body), is_own)
        return None

    def _is_left_over(self, body: bytes) -> bool:
        """Whether it is of the last solve, which is nobody's mistake."""
        last_run = self.last_run
        return last_run != b"" and (last_run in body[:64] or body.endswith(last_run))

    def _drop(self, error: Malformed) -> None:
        if not self.dropped:
            level = logging.WARNING if isinstance(error, OtherVersion) else logging.INFO
            log.log(level, "agent %s dropped a message: %s", self.agent, error)
        self.dropped += self.agent is not None

    def _admit(self, packet: Packet, is_authentic: bool) -> None:
        if is_authentic and packet.message.sender != self.agent:
            self.deliver(packet)
        else:
            self.dropped += self.agent is not None
