"""An agent's lifecycle and core on virtual time: what `Agent` and `Driver` are to real sockets."""

import copy
import math
import random
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ...agents.checkpoint import Checkpoint
from ...agents.core.core import Core
from ...agents.host import Start
from ...agents.io.fault_injection import FaultInjector
from ...agents.lifecycle import Lifecycle
from ...common.errors import ProblemError
from ...problems.config.settings import Settings
from ...protocol.coordination.status import ResultRecord
from ...protocol.coordination.summaries import Layout
from ...protocol.messages import CONTROL, Busy
from ...protocol.packets import EVERYONE, NEIGHBOURS, Packet
from ...protocol.roster import IPC
from ...sites.site import Site
from .clock import Clock
from .coordinator import SimulatedCoordinator

STEP_SECONDS = 2e-4
LATENCY = 1e-4


@dataclass
class World:
    """What the agents share. `disk` holds their checkpoints, or is None if they save none."""

    clock: Clock
    coordinator: SimulatedCoordinator
    injector: FaultInjector
    random: random.Random
    disk: dict[int, bytes] | None
    observe: Callable[[Core], None]
    running: dict[str, "SimulatedAgent"] = field(default_factory=dict)  # by address


class SimulatedAgent:
    """One process of one agent. Each has a new address, as if it had moved."""

    core: Core

    def __init__(
        self, world: World, settings: Settings, terms: dict[str, str], start: Start
    ) -> None:
        self.world = world
        self.clock = world.clock
        self.address = IPC + start.token
        self.lifecycle = Lifecycle(self, settings, terms, start, self.clock.now)
        self.agent = self.lifecycle.agent
        self.result: ResultRecord | None = None
        self.traceback = ""
        self.is_running, self.is_connected = True, False
        self.busy_until = self.paused_until = 0.0
        self.wake_at = math.inf
        self.wiring: object = None
        self.publishers: list[SimulatedAgent] = []
        self.subscribers: list[SimulatedAgent] = []
        self.callers: dict[int, list[SimulatedAgent]] = {}  # all who are connected to us, by id
        world.running[self.address] = self
        world.coordinator.clients[self.address.encode()] = self._hear

    def load(self, site: Site | ProblemError) -> None:
        if isinstance(site, ProblemError):
            self.lifecycle.fail(site, self.clock.now)
        else:
            self.lifecycle.loaded(_OwnSite(site), (self.world.disk or {}).get(self.agent))
            self.lifecycle.listening(self.address, self.clock.now)
        self._wake(self.clock.now)

    def crash(self) -> None:
        self.is_running = False
        self.world.running.pop(self.address, None)

    def pause(self, seconds: float) -> None:
        self.paused_until = self.clock.now + seconds

    def compute(self, seconds: float) -> None:
        """Stay inside the cost for that long, while the guard speaks for us."""
        since = max(self.clock.now, self.busy_until)
        self.busy_until = since + seconds
        if self.is_connected and seconds > self.core.heartbeat:
            self.clock.at(since + self.core.heartbeat, self._guard, since)

    def report(self) -> None:
        is_awake = self.clock.now >= self.paused_until
        if is_awake and self.lifecycle.state == "running":
            self.lifecycle.report(self.clock.now)

    def interrupt(self) -> None:
        self.lifecycle.interrupt(self.clock.now)
        self.lifecycle.advance(self.clock.now)
        self.crash()

    # What the lifecycle asks of its host.

    def request(self, request: object) -> None:
        self.world.coordinator.request(self.address.encode(), request)

    def connect(self, core: Core | None) -> None:
        self.is_connected, self.wiring = core is not None, None
        if core:
            self.core = core
            for agent in self.callers:
                core.greet(agent, self.clock.now)

    def save(self, checkpoint: Checkpoint, is_last: bool) -> None:
        if self.world.disk is not None:
            self.world.disk[self.agent] = checkpoint.to_bytes()

    def keep_aside(self, reason: str | None) -> None:
        (self.world.disk or {}).pop(self.agent, None)

    def deliver(self, result: ResultRecord, error: BaseException | None) -> None:
        self.result = result
        self.traceback = "".join(traceback.format_exception(error)) if error else ""

    def say(self, text: str, is_warning: bool = False) -> None:
        """As under any launcher, the coordinator's incidents say all that the user needs."""

    def describe_silence(self) -> str:
        return "the coordinator is down"

    def dropped(self) -> int:
        return 0

    # Turns and messages.

    def _wake(self, at: float) -> None:
        at = max(at, self.clock.now, self.busy_until, self.paused_until)
        if at < self.wake_at:
            self.wake_at = at
            self.clock.at(at, self._turn, at)

    def _turn(self, now: float) -> None:
        if now != self.wake_at or not self.is_running:
            return None
        self.wake_at, lifecycle = math.inf, self.lifecycle
        if now < self.paused_until or now < self.busy_until:
            return self._wake(now)
        if self.is_connected:
            self._advance(self.core, now)
        lifecycle.advance(now)
        if lifecycle.state == "done":
            return self.crash()
        work_due = self.core.deadline if self.is_connected else math.inf
        return self._wake(min(lifecycle.deadline, work_due))

    def _advance(self, core: Core, now: float) -> None:
        evaluations = core.audit_log.evaluations
        outgoing = core.advance(now)
        if core.audit_log.evaluations > evaluations:
            slowdown = self.lifecycle.settings.faults.slow.get(core.agent, 1.0)
            self.compute(STEP_SECONDS * slowdown * (0.8 + 0.4 * self.world.random.random()))
        self._rewire(core)
        for packet in outgoing:
            self._send(packet, max(now, self.busy_until))
        self.world.observe(core)

    def _guard(self, since: float) -> None:
        now, core = self.clock.now, self.core
        if self.is_running and now < self.busy_until:
            if now >= self.paused_until:
                self._send(Packet(EVERYONE, Busy(core.run, core.agent), b""), now)
                self.request(self.lifecycle.metrics(now, busy=now - since))
            self.clock.at(now + core.heartbeat, self._guard, since)

    def _send(self, packet: Packet, at: float) -> None:
        if isinstance(packet.message, CONTROL):
            receivers = self._dial([packet.to])
        elif packet.to == EVERYONE:
            receivers = [caller for callers in self.callers.values() for caller in callers]
        else:
            receivers = self.subscribers if packet.to == NEIGHBOURS else self.callers[packet.to]
        for receiver in receivers:
            for when, arrival in self.world.injector.arrivals(packet, receiver.agent, at, at):
                self.clock.at(when + LATENCY, receiver._receive, arrival)

    def _receive(self, packet: Packet) -> None:
        if self.clock.now < self.paused_until:
            self.clock.at(self.paused_until, self._receive, packet)
        elif self.is_running and self.is_connected:
            self.core.receive(packet, self.clock.now)
            self._wake(self.core.deadline)

    def _hear(self, reply: object) -> None:
        if self.clock.now < self.paused_until:
            self.clock.at(self.paused_until, self._hear, reply)
        elif self.is_running:
            self.lifecycle.hear(reply, self.clock.now)
            self._wake(self.clock.now)

    def _dial(self, agents: list[int], anew: bool = False) -> list["SimulatedAgent"]:
        """Those of the agents who are at the address that our core has for them."""
        endpoints, running = self.core.membership.roster.endpoints, self.world.running
        found = [peer for agent in agents if (peer := running.get(endpoints[agent].address))]
        for peer in found:
            callers = peer.callers.setdefault(self.agent, [])
            if self not in callers or (anew and peer not in self.publishers):
                callers[:] = [*(c for c in callers if c.is_running and c is not self), self]
                if peer.is_connected:
                    peer.core.greet(self.agent, self.clock.now)
                    peer._wake(self.clock.now + LATENCY)
        return found

    def _rewire(self, core: Core) -> None:
        if (wiring := (core.epoch, core.verdict is None)) == self.wiring:
            return
        for publisher in self.publishers:
            publisher.subscribers.remove(self)
        self.publishers = self._dial(core.senders, anew=True)
        self.wiring = wiring
        for publisher in self.publishers:
            publisher.subscribers.append(self)


class _OwnSite:
    """Oracles keep warm starts, which separate processes would not share."""

    def __init__(self, site: Site) -> None:
        self.site = site

    def __getattr__(self, name: str) -> Any:
        return getattr(self.site, name)

    def task(self, layout: Layout) -> Any:
        task: Any = self.site.task(layout)
        try:
            return replace(task, feasible_set=copy.deepcopy(task.feasible_set))
        except (TypeError, AttributeError, copy.Error):
            return task
