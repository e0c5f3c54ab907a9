"""The asking end of the coordinator's socket."""

import asyncio
from collections import deque
from dataclasses import replace

import zmq

from ...common.errors import ProblemError
from ...common.limits import MAX_AGENTS
from ..codec import SMALL_FRAME, VERSION, Decoder, Malformed, OtherVersion, encode
from ..coordination.reports import INTERVAL, REPLIES, SLOWEST_RATE, Hello, Query, Refusal
from ..coordination.series import Seat, Turn
from ..coordination.status import Status
from .keys import COORDINATOR
from .sockets import Connection, Network, Socket, speaks_zeromq

FIRST_REDIAL = 1.0
LONGEST_REDIAL = 30.0


class Client:
    """Requests never wait on the coordinator, which may be slow, gone, or started later."""

    def __init__(self, network: Network, address: str, agents: int = MAX_AGENTS) -> None:
        self.network, self.address = network, address
        self.decoder = Decoder(REPLIES, agents)
        self.replies: deque[object] = deque(maxlen=8)
        self.arrived = asyncio.Event()
        self.connection = self._dial(0)
        self.heard_at = self.asked_at = self.connection.dialled_at
        self.redial_after = FIRST_REDIAL
        self.rests_until = 0.0
        self.trouble: str | None = None
        self.refused_dials = 0
        self.is_vacant = False
        self.seat: Seat | None = None  # in a series of solves, what each request goes inside

    @property
    def silence(self) -> float:
        return self.connection.loop.time() - self.heard_at

    async def raise_if_refused(self) -> None:
        """Tell a coordinator that turns us away from one that is not there yet."""
        if self.refused_dials:
            # A tunnel or a mapped port with nothing behind it hangs up just as a refusal does.
            self.is_vacant = not await speaks_zeromq(self.address)
            if self.is_vacant:
                self.refused_dials = 0
        if self.refused_dials >= 2:  # One failure may be a coordinator going down.
            raise ProblemError(self.describe_silence())

    def send(self, request: object) -> None:
        self.connection.send(self._frame(request))

    def request(self, request: object) -> None:
        """Send, on a new connection if the last requests have got no reply."""
        now = self.connection.loop.time()
        if self.heard_at <= self.asked_at:
            self._redial_if_silent()
        if isinstance(request, Hello) and now < self.rests_until:
            return
        self.connection.send(frame := self._frame(request))
        self.asked_at = now
        if len(frame) > SMALL_FRAME:  # Repeats would pile up on a slow line.
            self.rests_until = now + len(frame) / SLOWEST_RATE

    async def ask(self, request: object, timeout: float = INTERVAL) -> object | None:
        """Send a request. Returns the next reply, which may be to an earlier one, or None."""
        self.request(request)
        return await self.next_reply(timeout)

    async def next_reply(self, timeout: float) -> object | None:
        self.connection.drain()
        if not self.replies:
            self.arrived.clear()
            timer = self.connection.loop.call_later(timeout, self.arrived.set)
            await self.arrived.wait()
            timer.cancel()
        return self.replies.popleft() if self.replies else None

    async def status(self, full: bool, patience: float) -> Status:
        while self.silence < patience:
            await self.raise_if_refused()
            reply = await self.ask(Query(full), timeout=1.0)
            if isinstance(reply, Status):
                return reply
            if isinstance(reply, Refusal):
                raise ProblemError(reply.reason)
        raise ProblemError(self.describe_silence())

    def describe_silence(self) -> str:
        port = self.address.rpartition(":")[2]
        advice = f"check that it is running, and that its TCP port {port} is open"
        reason = advice if self.is_vacant else self.trouble or advice
        return f"no answer from the coordinator at {self.address}: {reason}"

    def _frame(self, request: object) -> bytes:
        if self.seat and not isinstance(request, Seat):
            outline = self.seat.outline if isinstance(request, Hello) else None
            request = replace(self.seat, request=encode(request), outline=outline)
        return encode(request)

    def _keep(self, reply: object) -> None:
        if not isinstance(reply, Turn):
            self.replies.append(reply)
        elif self.seat and reply.call == self.seat.call:
            self.replies.append(self.decoder.decode(reply.reply) if reply.reply else reply)

    def _dial(self, attempt: int) -> Connection:
        address, limit = self.address, self.decoder.max_bytes
        connection = self.network.dial(zmq.DEALER, address, COORDINATOR, self._read, limit, attempt)
        connection.watch()
        return connection

    def _redial_if_silent(self) -> None:
        connection = self.connection
        self.trouble = connection.trouble() or self.trouble
        # A line that came up may be carrying something large, so it gets longer each time.
        is_up = connection.handshake == zmq.EVENT_HANDSHAKE_SUCCEEDED
        wait = 3 * self.redial_after if is_up else FIRST_REDIAL
        if is_up and connection.loop.time() < self.rests_until:
            return
        if min(self.silence, connection.loop.time() - connection.dialled_at) > wait:
            self.refused_dials = self.refused_dials + 1 if connection.handshake and not is_up else 0
            self.redial_after = min(self.redial_after * (1 + is_up), LONGEST_REDIAL)
            self.trouble = connection.trouble()
            connection.close()
            self.connection = self._dial(connection.attempt + 1)
            self.rests_until = 0.0

    def _read(self, socket: Socket) -> None:
        try:
            self._keep(self.decoder.decode(socket.recv()))
        except OtherVersion as error:
            reason = (
                f"the coordinator at {self.address} speaks protocol version {error.version} and "
                f"this program version {VERSION}; install the same release everywhere"
            )
            self.replies.append(Refusal(reason))
        except Malformed:
            return
        self.heard_at = now = self.connection.loop.time()
        self.rests_until = min(self.rests_until, now + (now - self.asked_at))
        self.redial_after, self.trouble, self.refused_dials = FIRST_REDIAL, None, 0
        self.arrived.set()
