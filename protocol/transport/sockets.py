"""ZeroMQ sockets on an asyncio loop, set up to avoid libzmq's traps.

No message has several parts. Queues and lingering are bounded, sends never block, libzmq's
own heartbeats stay off (they can abort the process), and keys are installed before any link.
"""

import asyncio
import contextlib
import select
import threading
import time
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeAlias

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from ...common.errors import ProblemError
from ...common.log import log
from ..packets import MOST_PIECES
from ..roster import IPC, RELAYED
from . import addresses
from .keys import COORDINATOR, RELAY, Keys, require_keys
from .resolver import resolve

if TYPE_CHECKING:
    from .relay.tunnels import Tunnels

LINGER_MS = 250
LONGEST_ENDING = 3.0  # seconds
MAX_DRAIN = 64
CURVE_HEADER = 256  # bytes, with room to spare
LARGE_FRAME = 1 << 19  # From this size on, sharing a frame with libzmq beats copying it.
# In frames. Between agents it holds eight messages in all their pieces, and always takes four.
QUEUE, PEER_QUEUE = 64, 8 * MOST_PIECES
HANDSHAKES = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
HANDSHAKES |= zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
# As plain integers: on the hot path an enum costs more than the call that takes it.
_EVENTS = int(zmq.EVENTS)
_POLLIN = int(zmq.POLLIN)
_NOBLOCK = int(zmq.NOBLOCK)

Socket: TypeAlias = zmq.Socket[bytes]
Reader: TypeAlias = Callable[[Socket], None]


class _Authenticator(ThreadAuthenticator):
    """Admits listed keys alone, and stamps each frame with its sender's name."""

    def __init__(self, context: zmq.Context[Socket], admitted: dict[str, str]) -> None:
        super().__init__(context)
        self.parties = {key.encode(): party for party, key in admitted.items()}
        self.warned_at = 0.0

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self.parties and time.monotonic() > self.warned_at + 10:
            self.warned_at = time.monotonic()
            log.warning("turned away a party whose key is not listed")
        return key in self.parties

    def curve_user_id(self, client_public_key: bytes) -> str:
        return self.parties[z85.encode(client_public_key)]


class Channel:
    """A socket that calls `read` once for each message that is waiting."""

    def __init__(self, socket: Socket, read: Reader) -> None:
        self.socket, self.read = socket, read
        self.loop = asyncio.get_running_loop()
        self.is_open = True
        self.read_at = 0.0
        self._get = super(zmq.Socket, socket).get
        self._send: Callable[..., object] = super(zmq.Socket, socket).send
        self.descriptor = socket.fileno()
        self.loop.add_reader(self.descriptor, self.drain)

    def drain(self) -> None:
        """Read what is waiting. Needed after a send too, which may swallow the wake-up."""
        for _ in range(MAX_DRAIN):
            if not (self.is_open and self._get(_EVENTS) & _POLLIN):  # type: ignore[operator]
                return
            self.read_at = time.monotonic()
            self.read(self.socket)
        self.loop.call_soon(self.drain)  # The descriptor is edge-triggered: it will not tell us.

    def send(self, frame: bytes) -> None:
        try:  # noqa: SIM105, as `suppress` is slow for this path
            self._send(frame, _NOBLOCK, len(frame) < LARGE_FRAME)  # Bytes cannot change.
        except zmq.Again:
            pass

    def close(self, linger: int = 0) -> None:
        if self.is_open:
            self.is_open = False
            self.loop.remove_reader(self.descriptor)
            self.socket.close(linger)


class Watch:
    """Reads some channels without the event loop, for as long as none is opened or closed."""

    def __init__(self, channels: Iterable[Channel]) -> None:
        self.channels = {channel.descriptor: channel for channel in channels}
        self.poll = select.poll()
        for descriptor in self.channels:
            self.poll.register(descriptor, select.POLLIN)

    def drain(self, seconds: float) -> None:
        """Read what is waiting, or what comes first within that time."""
        for descriptor, _ in self.poll.poll(1000 * seconds if seconds > 0 else 0):
            self.channels[descriptor].drain()


class Connection(Channel):
    """A channel to one address. To look a name up again, or reach a frozen peer, dial anew."""

    def __init__(
        self,
        network: "Network",
        socket: Socket,
        read: Reader,
        address: str,
        party: str,
        attempt: int,
    ) -> None:
        super().__init__(socket, read)
        self.network, self.address, self.party, self.attempt = network, address, party, attempt
        self.max_bytes = int(socket.get(zmq.MAXMSGSIZE)) - CURVE_HEADER
        self.dialled_at = self.loop.time()
        self.monitor: Socket | None = None
        self.handshake = 0
        self.is_unknown_host = False
        self.early: list[bytes] | None = []  # what is sent while the name is being looked up
        self.connecting = self.loop.create_task(self._connect())

    def watch(self) -> None:
        """Keep track of handshakes, for `trouble`."""
        self.monitor = self.socket.get_monitor_socket(HANDSHAKES)

    def trouble(self) -> str | None:
        """Why the line does not work, if more is known than that nobody answers."""
        while self.monitor and self.monitor.poll(0):
            self.handshake = recv_monitor_message(self.monitor)["event"]
        if self.is_unknown_host:
            return "its host name is unknown here"
        if self.address.startswith(RELAYED) and self.handshake != zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            # A relay that cannot put us through hangs up, just as a peer that refuses us does.
            troubles = self.network.tunnels.troubles if self.network.keys else {}
            return troubles.get(addresses.outer(self.address))
        if self.handshake in (0, zmq.EVENT_HANDSHAKE_SUCCEEDED):
            return None
        if self.socket.get(zmq.MECHANISM) != zmq.CURVE:
            return "it refuses the connection, and most likely wants --keys"
        return (
            "it refuses our key; both ends need the same `wolfepack keys`, "
            "or the same files in `wolfepack keys DIR --trust FILE...`"
        )

    def send(self, frame: bytes) -> None:
        if self.early is None:
            super().send(frame)
        elif len(self.early) < 16:
            self.early.append(frame)

    def close(self, linger: int = 0) -> None:
        self.connecting.cancel()
        if self.monitor and self.is_open:
            self.socket.disable_monitor()
            self.monitor.close(0)
        super().close(linger)

    async def _connect(self) -> None:
        endpoint = self.address
        with contextlib.suppress(zmq.ZMQError, ValueError):  # A bad address is a silent peer.
            if endpoint.startswith(RELAYED):
                agent = int(self.party.partition("-")[2])
                endpoint = self.network.tunnels.entrance(endpoint, agent)
            elif not endpoint.startswith(IPC):
                host, port = addresses.split(endpoint)
                if not (ips := await resolve(host)):
                    self.is_unknown_host = True
                    return
                endpoint = _tcp(self.socket, ips[self.attempt % len(ips)], port)
            self.socket.connect(endpoint)
            early, self.early = self.early or [], None
            for frame in early:
                self.send(frame)
            self.drain()


class Network:
    """One party's sockets and keys. Make it after any fork, and on the loop that will use it."""

    def __init__(self, keys: Keys | None, insecure: bool = False) -> None:
        self.keys, self.insecure = keys, insecure
        self.context: zmq.Context[Socket] = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, int(self.context.get(zmq.SOCKET_LIMIT)) // 4)
        self.channels: list[Channel] = []
        self.authenticator: _Authenticator | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for channel in self.channels:
            channel.close(LINGER_MS)
        if self.authenticator:
            self.authenticator.stop()
        # Now and then libzmq waits for ever here, whatever the linger, as a peer leaves with us.
        ending = threading.Thread(target=self.context.term, daemon=True)
        ending.start()
        ending.join(LONGEST_ENDING)
        if "tunnels" in vars(self):
            self.tunnels.close(LINGER_MS / 1000)

    @cached_property
    def tunnels(self) -> "Tunnels":
        from .relay.tunnels import Tunnels

        return Tunnels(require_keys(self.keys, "a relay"))

    async def listen(
        self, kind: int, address: str, read: Reader, max_bytes: int, agents_only: bool
    ) -> tuple[Channel, str]:
        """Bind a socket. Returns it with its address, in which a port of 0 is filled in."""
        socket = self._socket(kind, max_bytes)
        if kind == zmq.XPUB:
            socket.set(zmq.XPUB_VERBOSE, 1)  # Tell us of every subscriber, not just the first.
        channel = Channel(socket, read)
        self.channels.append(channel)
        if self.keys:
            barred = (RELAY, COORDINATOR) if agents_only else (RELAY,)
            admitted = {name: key for name, key in self.keys.public.items() if name not in barred}
            self.authenticator = _Authenticator(self.context, admitted)
            self.authenticator.start()
            self.authenticator.configure_curve_callback("*", self.authenticator)
            socket.set(zmq.CURVE_SECRETKEY, self.keys.secret.encode())
            socket.set(zmq.CURVE_SERVER, 1)
        try:
            if address.startswith(IPC):
                socket.bind(address)
                return channel, address
            host, port = addresses.split(address)
            ip = await self._permitted(host)
            socket.bind(_tcp(socket, ip, port))
        except zmq.ZMQError as error:
            is_taken = error.errno == zmq.EADDRINUSE
            reason = "that port is already in use" if is_taken else zmq.strerror(error.errno or 0)
            remedy = "" if address.startswith(IPC) else "; change --listen"  # We chose the path.
            raise ProblemError(f"cannot listen on {address}: {reason}{remedy}") from None
        port = int(socket.get_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        return channel, addresses.join(ip, port)

    def dial(
        self, kind: int, address: str, party: str, read: Reader, max_bytes: int, attempt: int = 0
    ) -> Connection:
        socket = self._socket(kind, max_bytes)
        socket.set(zmq.RECONNECT_IVL, 20)
        socket.set(zmq.RECONNECT_IVL_MAX, 500)
        if self.keys:
            socket.set(zmq.CURVE_SECRETKEY, self.keys.secret.encode())
            socket.set(zmq.CURVE_PUBLICKEY, self.keys.public[self.keys.party].encode())
            socket.set(zmq.CURVE_SERVERKEY, self.keys.public[party].encode())
        connection = Connection(self, socket, read, address, party, attempt)
        self.channels = [*(channel for channel in self.channels if channel.is_open), connection]
        return connection

    def sender_of(self, frame: zmq.Frame) -> str | None:
        """The party whose key sent the frame, or None where there are no keys."""
        return str(frame.get("User-Id")) if self.keys else None

    def _socket(self, kind: int, max_bytes: int) -> Socket:
        socket = self.context.socket(kind)
        socket.set(zmq.LINGER, LINGER_MS)
        socket.set(zmq.MAXMSGSIZE, max_bytes + CURVE_HEADER)
        # Now, since each connection takes the limit that held when its listener was bound.
        socket.set_hwm(PEER_QUEUE if kind in (zmq.XPUB, zmq.XSUB) else QUEUE)
        return socket

    async def _permitted(self, host: str) -> str:
        if not (ips := await resolve(host)):
            raise ProblemError(f"cannot listen on {host}: that host name is unknown here")
        if not (self.keys or self.insecure or addresses.is_loopback(ips[0])):
            raise ProblemError(
                f"other machines can reach {host}, so listening there needs --keys DIR "
                "(from `wolfepack keys`), or --insecure on a network that you trust"
            )
        return ips[0]


async def speaks_zeromq(address: str) -> bool:
    """Whether the port greets a caller as a ZeroMQ socket does, whatever its keys."""
    try:
        async with asyncio.timeout(1.0):
            reader, writer = await asyncio.open_connection(*addresses.split(address))
            with contextlib.closing(writer):
                return await reader.read(1) == b"\xff"
    except (OSError, ProblemError):
        return False


def _tcp(socket: Socket, ip: str, port: int) -> str:
    socket.set(zmq.IPV6, ":" in ip)
    return f"tcp://{addresses.join(ip, port)}"
