"""The coordinator's handler on virtual time. Its links lose nothing and take no time."""

import itertools
from collections.abc import Callable

from ...coordinator.handler import Handler, Replies
from ...problems.config.settings import Settings
from .clock import Clock


class SimulatedCoordinator:
    """Whichever process is at the coordinator's address."""

    handler: Handler

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.is_running, self.paused_until = False, 0.0
        self.clients: dict[bytes, Callable[[object], None]] = {}
        self.run_ids = (f"simulated-{number}" for number in itertools.count(1))

    def start(self, settings: Settings, terms: dict[str, str], stay: bool = True) -> None:
        self.handler = Handler(settings, terms, lambda: next(self.run_ids), stay)
        self.is_running, self.paused_until = True, 0.0
        self.tick()

    def crash(self) -> None:
        self.is_running = False

    def pause(self, seconds: float) -> None:
        self.paused_until = self.clock.now + seconds
        self.clock.at(self.paused_until, self.tick)  # Its timer is due before anything is read.

    def request(self, route: bytes, request: object) -> None:
        self.clock.at(self.paused_until, self._answer, route, request)

    def tick(self) -> None:
        if self.is_running and self.clock.now >= self.paused_until:
            self._send(self.handler.tick(self.clock.now))

    def _answer(self, route: bytes, request: object) -> None:
        if self.is_running:
            self._send(self.handler.answer(route, request, self.clock.now))

    def _send(self, replies: Replies) -> None:
        for route, reply in replies:
            self.clients[route](reply)
        if self.handler.error or (self.handler.state == "ended" and not self.handler.stay):
            self.is_running = False
