"""The asyncio driver: it carries messages and the time to the core, and sends what comes back.

The core runs on the loop's own thread, as a hop to another would cost more than a small step. So
that a slow cost does not look like a crash, a guard thread says meanwhile that we are busy. Only
a call that must end on time pays for the hop, so that the agent outlives a cost that hangs.

A round of the event loop also costs as much as a small step. So while one step follows another,
the driver *sprints*: it waits on the peers' sockets itself, and lets the loop run only in between.
"""

import asyncio
import math
import threading
import time
from collections.abc import Callable
from functools import partial

from ...common.threads import Deputy
from ...protocol.codec import encode
from ...protocol.messages import CONTROL, Busy
from ...protocol.packets import EVERYONE, Packet
from ...protocol.transport.sockets import Watch
from ..core.core import Core
from .fault_injection import FaultInjector, sign_of_life
from .peers import Peers

LONG_TURN = SPRINT = 0.01  # seconds


class Driver:
    """`on_verdict` is called at each turn once there is one, and `on_busy` by the guard thread.

    With `is_out_of_time`, it closes as soon as that holds during a slow turn.
    """

    def __init__(
        self,
        core: Core,
        peers: Peers,
        injector: FaultInjector,
        on_verdict: Callable[[], None],
        on_busy: Callable[[float], None],
        is_out_of_time: Callable[[], bool] | None = None,
    ) -> None:
        self.core, self.peers, self.injector = core, peers, injector
        self.on_verdict, self.on_busy = on_verdict, on_busy
        self.is_out_of_time = is_out_of_time
        self.deputy: Deputy[list[Packet]] | None = Deputy() if is_out_of_time else None
        self.loop = asyncio.get_running_loop()
        self.slowdown = injector.faults.slow.get(core.agent, 1.0) - 1.0
        self.error: Exception | None = None
        # While this is set the loop is inside the core, and the guard may use the sockets.
        self.busy_since: float | None = None
        self.handover = threading.Lock()
        self.closed = threading.Event()
        self.timer: asyncio.TimerHandle | None = None
        self.timer_at = math.inf
        self.is_queued = False
        self.mend_at = 0.0
        self.noticed_at: dict[int, float] = {}  # when the core was last told of a sender's piece
        self.wiring: object = None

    def start(self) -> None:
        core, peers = self.core, self.peers
        peers.join(core.agent, core.member.schema, core.settings.private, core.run)
        peers.deliver = self._receive if self.injector.is_idle else self._receive_with_faults
        peers.greet, peers.notice_piece = self._greet, self._notice_piece
        for agent in peers.subscribers:
            self._greet(agent)
        threading.Thread(target=self._guard, daemon=True).start()
        self._rewire()
        self.wake()

    def close(self) -> None:
        self.closed.set()
        self.peers.rest()
        if self.deputy:
            self.deputy.close()
        if self.timer:
            self.timer.cancel()

    def abandon(self) -> None:
        """For the guard: stop now, and tell the peers once if that ends the run."""
        self.closed.set()
        self.core.interrupt(now := time.monotonic())
        for packet in self.core.advance(now):
            if not isinstance(packet.message, CONTROL):
                self.peers.publish(packet)

    def wake(self) -> None:
        """Advance the core once all that is waiting has been read."""
        if not self.is_queued:
            self.is_queued = True
            self.loop.call_soon(self._turn)

    def _receive(self, packet: Packet) -> None:
        self.core.receive(packet, time.monotonic())
        if not self.is_queued:
            self._sleep_until(self.core.deadline)

    def _receive_with_faults(self, packet: Packet) -> None:
        core, now = self.core, time.monotonic()
        for when, arrival in self.injector.arrivals(packet, core.agent, now, core.age(now)):
            self.loop.call_at(when, self._receive, arrival)

    def _notice_piece(self, sender: int) -> None:
        now = time.monotonic()
        if now > self.noticed_at.get(sender, 0.0) + self.core.heartbeat:
            self.noticed_at[sender] = now
            self.peers.deliver(sign_of_life(self.core.run, sender))

    def _greet(self, agent: int) -> None:
        self.core.greet(agent, time.monotonic())
        self.wake()

    def _ring(self) -> None:
        self.timer_at = math.inf
        self._sleep_until(self.core.deadline)

    def _turn(self) -> None:
        if self.closed.is_set():
            return
        try:
            # Injected faults are timers of the loop, which a sprint would make late.
            if self._advance(now := time.monotonic()) and self.injector.is_idle:
                self._sprint(now + SPRINT)
            self.is_queued = False
            if not self.closed.is_set():
                self._sleep_until(self.core.deadline)
        except Exception as error:  # Our own mistake. The loop would only log it, and hang.
            self.error = error
            self.on_verdict()

    def _sprint(self, end: float) -> None:
        core, watch = self.core, Watch(self.peers.channels)
        while (now := time.monotonic()) < end:
            watch.drain(min(core.deadline, end) - now)
            if (now := time.monotonic()) >= core.deadline and not self._advance(now):
                break

    def _advance(self, now: float) -> bool:
        """Returns whether the core took a step."""
        core, peers = self.core, self.peers
        steps = core.member.steps
        self.busy_since = now
        try:
            if self.deputy:
                outgoing = self.deputy.call(partial(core.advance, now), self._gives_up)
            else:
                outgoing = core.advance(now)
            if self.slowdown and core.member.steps > steps:
                time.sleep(self.slowdown * (time.monotonic() - now))
        finally:
            with self.handover:
                self.busy_since = None
        if outgoing is None:
            self.close()
            self.on_verdict()
        if outgoing is None or self.closed.is_set():
            return False
        self._rewire()
        for packet in outgoing:
            if isinstance(packet.message, CONTROL):
                peers.send(packet, core.membership.roster)
            else:
                peers.publish(packet)
        if time.monotonic() > now + LONG_TURN:
            # Or the next turn would come first, and take our deafness for silence.
            for channel in peers.channels:
                channel.drain()
        elif core.member.steps == steps or now >= self.mend_at:  # Too costly for every step.
            peers.port.drain()
        if now >= self.mend_at:
            self.mend_at, membership = now + core.heartbeat, core.membership
            silent = () if core.verdict else membership.silent(now)
            peers.mend(silent, membership.roster, now, membership.suspicion)
        if core.verdict:
            self.on_verdict()
        return core.member.steps > steps and not core.verdict

    def _gives_up(self) -> bool:
        return self.closed.is_set() or bool(self.is_out_of_time and self.is_out_of_time())

    def _rewire(self) -> None:
        core = self.core
        if (wiring := (core.epoch, core.verdict is None)) != self.wiring:
            self.wiring = wiring
            self.peers.subscribe(core.senders, core.membership.roster)

    def _sleep_until(self, deadline: float) -> None:
        if deadline <= time.monotonic():
            self.wake()
        elif deadline < self.timer_at:  # An early ring costs less than a new timer at every step.
            if self.timer:
                self.timer.cancel()
            self.timer = self.loop.call_at(deadline, self._ring)
            self.timer_at = deadline

    def _guard(self) -> None:
        while not self.closed.wait(self.core.heartbeat):
            with self.handover:
                since = self.busy_since
                if since is not None and time.monotonic() - since > self.core.heartbeat:
                    busy = Busy(self.core.run, self.core.agent)
                    self.peers.publish(Packet(EVERYONE, busy, encode(busy)))
                    self.on_busy(time.monotonic() - since)
