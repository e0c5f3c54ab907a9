"""The asyncio driver: it carries messages and the time to the core, and sends what comes back.

The core runs on the loop's own thread, as a hop to another would cost more than a small step. So
that a slow cost does not look like a crash, a guard thread says meanwhile that we are busy.
"""

import asyncio
import math
import signal
import threading
import time
from collections.abc import Callable

from ...protocol.codec import encode
from ...protocol.messages import Busy, PeerMessage
from ..core.core import Core
from .fault_injection import FaultInjector
from .peers import Peers

LONG_TURN = 0.01


class Driver:
    """`on_verdict` is called at each turn once there is one, and `on_busy` by the guard thread."""

    def __init__(
        self,
        core: Core,
        peers: Peers,
        injector: FaultInjector,
        on_verdict: Callable[[], None],
        on_busy: Callable[[float], None],
    ) -> None:
        self.core, self.peers, self.injector = core, peers, injector
        self.on_verdict, self.on_busy = on_verdict, on_busy
        self.loop = asyncio.get_running_loop()
        self.slowdown = injector.faults.slow.get(core.agent, 1.0) - 1.0
        self.error: Exception | None = None
        # While this is set the loop is inside the core, and the guard may use the sockets.
        self.busy_since: float | None = None
        self.handover = threading.Lock()
        self.closed = threading.Event()
        self.main_thread = threading.get_ident()
        self.timer: asyncio.TimerHandle | None = None
        self.timer_at = math.inf
        self.is_queued = False
        self.mend_at = 0.0
        self.wiring: object = None

    def start(self) -> None:
        iterate = self.core.iterate
        self.peers.join(self.core.agent, iterate.oracle.size, iterate.x.nbytes)
        self.peers.deliver = self._receive if self.injector.is_idle else self._receive_with_faults
        self.peers.greet = self._greet
        threading.Thread(target=self._guard, daemon=True).start()
        self._rewire()
        self.wake()

    def close(self) -> None:
        self.closed.set()
        if self.timer:
            self.timer.cancel()

    def wake(self) -> None:
        """Advance the core once all that is waiting has been read."""
        if not self.is_queued:
            self.is_queued = True
            self.loop.call_soon(self._turn)

    def _receive(self, message: PeerMessage) -> None:
        self.core.receive(message, time.monotonic())
        self._sleep_until(self.core.deadline)

    def _receive_with_faults(self, message: PeerMessage) -> None:
        seconds = self.core.age(time.monotonic())
        for delay in self.injector.delays(message, self.core.agent, seconds):
            self.loop.call_later(delay, self._receive, message)

    def _greet(self) -> None:
        self.core.outbox.repeat_all()
        self.wake()

    def _ring(self) -> None:
        self.timer_at = math.inf
        self.wake()

    def _turn(self) -> None:
        self.is_queued = False
        if self.closed.is_set():
            return
        try:
            self._advance(time.monotonic())
            self._sleep_until(self.core.deadline)
        except Exception as error:  # Our own mistake. The loop would only log it, and hang.
            self.error = error
            self.on_verdict()

    def _advance(self, now: float) -> None:
        core, peers = self.core, self.peers
        steps = core.iterate.steps
        try:
            self.busy_since = now
            outgoing = core.advance(now)
            if self.slowdown and core.iterate.steps > steps:
                time.sleep(self.slowdown * (time.monotonic() - now))
            self.busy_since = None
        except KeyboardInterrupt:
            self.busy_since, outgoing = None, []
            core.interrupt(time.monotonic())
        with self.handover:
            pass
        self._rewire()
        for agent, message in outgoing:
            frame = encode(message)
            core.sent(message, len(frame))
            if agent is None:
                peers.port.send(frame)
            else:
                peers.send(agent, frame, core.membership.roster)
        if time.monotonic() > now + LONG_TURN:
            peers.drain()  # Or the next turn would come first, and take our deafness for silence.
        elif core.iterate.steps == steps or now >= self.mend_at:  # Too costly for every step.
            peers.port.drain()
        if now >= self.mend_at:
            self.mend_at, membership = now + core.heartbeat, core.membership
            silent = () if core.verdict else membership.silent(now)
            peers.mend(silent, membership.roster, now, membership.suspicion)
        if core.verdict:
            self.on_verdict()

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
            self.timer, self.timer_at = self.loop.call_at(deadline, self._ring), deadline

    def _guard(self) -> None:
        while not self.closed.wait(self.core.heartbeat):
            with self.handover:
                since = self.busy_since
                if since is not None and time.monotonic() - since > self.core.heartbeat:
                    self.peers.port.send(encode(Busy(self.core.run, self.core.agent)))
                    self.on_busy(time.monotonic() - since)
                    if self.core.is_overdue(time.monotonic() - self.core.heartbeat):
                        # Only a signal gets the main thread out of a cost that does not return.
                        signal.pthread_kill(self.main_thread, signal.SIGINT)
                        return
