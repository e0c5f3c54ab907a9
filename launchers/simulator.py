"""The `simulator` launcher: a whole swarm of production cores in one process, on virtual time.

`Simulation` reads no clock and no unseeded source of chance, so one seed gives one history.
"""

import asyncio
import copy
import heapq
import itertools
import math
import random
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..agents.core.core import Core
from ..agents.io.fault_injection import FaultInjector
from ..agents.reporting import report_of, result_of, traceback_of
from ..common.log import log
from ..coordinator.monitor import Monitor, result_rank
from ..problems.config.faults import COORDINATOR, Event
from ..problems.config.settings import Settings
from ..problems.sites import Site, agree
from ..protocol.codec import encode
from ..protocol.messages import Endpoint, PeerMessage, Roster
from ..protocol.reports import Plan, ResultReport, Welcome
from ..protocol.roster import merged, with_endpoint
from ..protocol.status import ResultRecord
from ..protocol.transport.client import INTERVAL
from .job import Job, Watcher, empty_result

STEP_SECONDS = 2e-4
LATENCY = 1e-4
RUN = "simulated"


@dataclass(eq=False)
class Process:
    """One incarnation of one agent. Each has a new address, as if it had moved."""

    core: Core
    address: str
    is_running: bool = True
    has_result: bool = False
    busy_until: float = 0.0
    paused_until: float = 0.0
    wake_at: float = math.inf
    wiring: object = None
    publishers: list["Process"] = field(default_factory=list)
    subscribers: list["Process"] = field(default_factory=list)


class Simulation:
    """`observe` sees each core after each of its turns."""

    def __init__(
        self,
        settings: Settings,
        sites: Sequence[Site],
        seed: int,
        terms: dict[str, str] | None = None,
        observe: Callable[[Core], None] = lambda core: None,
    ) -> None:
        self.settings, self.observe = settings, observe
        self.layout = agree([site.summary for site in sites])
        self.tasks = [site.task(self.layout) for site in sites]
        self.injector = FaultInjector(settings.faults, seed)
        self.random = random.Random(f"pace/{seed}")
        self.now = 0.0
        self.queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self.order = itertools.count()
        self.processes: dict[int, Process] = {}
        self.running = 0
        self.results: dict[int, ResultRecord] = {}
        self.traceback = ""
        self.monitor = Monitor(settings, terms or {})
        self.coordinator_back_at = 0.0
        self.awaited_restarts = 0
        endpoints = tuple(Endpoint(1, f"simulated-{agent}:1") for agent in range(settings.agents))
        self.roster = Roster(0, settings.graph.members, endpoints)
        self.monitor.follow(RUN, self.roster, 0.0)
        for agent in range(settings.agents):
            self._start(agent, returning=False)
        for event in settings.faults.events:
            self._at(event.at, self._enact, event)
            self.awaited_restarts += event.kind == "restart" and event.agent != COORDINATOR
        self._at(INTERVAL / 20, self._collect)

    @property
    def is_over(self) -> bool:
        return not self.running and (bool(self.results) or not self.awaited_restarts)

    @property
    def best(self) -> ResultRecord | None:
        return max(self.results.values(), key=result_rank, default=None)

    def run(self, events: int | None = None) -> None:
        """Let that many things happen, or all."""
        for _ in itertools.count() if events is None else range(events):
            if self.is_over:
                return
            self.now, _, action, arguments = heapq.heappop(self.queue)
            action(*arguments)

    def interrupt(self) -> None:
        self.awaited_restarts = 0
        for process in self.processes.values():
            if process.is_running:
                process.core.interrupt(self.now)
                self._finish(process)
                self._stop(process)

    def _at(self, at: float, action: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self.queue, (at, next(self.order), action, arguments))

    # What each agent's driver does.

    def _start(self, agent: int, returning: bool) -> None:
        task = self.tasks[agent]
        task = replace(task, feasible_set=_own_copy(task.feasible_set))
        welcome, now = Welcome(agent, Plan(RUN, b"", (), self.roster), returning), self.now
        core = Core(welcome, self.settings, task, self.layout.weights, now, age=now)
        self.processes[agent] = Process(core, self.roster.endpoints[agent].address)
        self.running += 1
        self.results.pop(agent, None)
        self._wake(self.processes[agent], now)

    def _stop(self, process: Process) -> None:
        self.running -= process.is_running
        process.is_running = False

    def _wake(self, process: Process, at: float) -> None:
        at = max(at, self.now, process.busy_until, process.paused_until)
        if at < process.wake_at:
            process.wake_at = at
            self._at(at, self._turn, process, at)

    def _turn(self, process: Process, at: float) -> None:
        if at != process.wake_at or not process.is_running:
            return None
        process.wake_at, core = math.inf, process.core
        if at < process.paused_until:
            return self._wake(process, at)
        evaluations = core.iterate.cost.calls
        outgoing = core.advance(at)
        if core.iterate.cost.calls > evaluations:
            slowdown = self.settings.faults.slow.get(core.agent, 1.0)
            process.busy_until = at + STEP_SECONDS * slowdown * (0.8 + 0.4 * self.random.random())
        self._rewire(process)
        for agent, message in outgoing:
            core.messages += 1
            core.bytes += len(encode(message))
            for receiver in process.subscribers if agent is None else self._dial(core, [agent]):
                for delay in self.injector.delays(message, receiver.core.agent, at):
                    arrival = max(at, process.busy_until) + LATENCY + delay
                    self._at(arrival, self._deliver, receiver, message)
        self.observe(core)
        if core.verdict:
            self._finish(process)
        return self._stop(process) if core.is_finished(at) else self._wake(process, core.deadline)

    def _deliver(self, process: Process, message: PeerMessage) -> None:
        if self.now < process.paused_until:
            self._at(process.paused_until, self._deliver, process, message)
        elif process.is_running:
            process.core.receive(message, self.now)
            self._wake(process, process.core.deadline)

    def _dial(self, core: Core, agents: list[int]) -> list[Process]:
        """Those of the agents who are at the address that this core has for them."""
        endpoints = core.membership.roster.endpoints
        found = (self.processes[agent] for agent in agents)
        return [p for p in found if p.is_running and p.address == endpoints[p.core.agent].address]

    def _rewire(self, process: Process) -> None:
        core = process.core
        if (wiring := (core.epoch, core.verdict is None)) == process.wiring:
            return
        before, process.publishers = process.publishers, self._dial(core, core.senders)
        process.wiring = wiring
        for publisher in before:
            publisher.subscribers.remove(process)
        for publisher in process.publishers:
            publisher.subscribers.append(process)
            if publisher not in before:
                publisher.core.outbox.repeat_all()
                self._wake(publisher, self.now + LATENCY)

    def _finish(self, process: Process) -> None:
        core = process.core
        if core.verdict and not process.has_result:
            process.has_result = True
            result = result_of(core, core.verdict, self.tasks[core.agent], self.layout)
            self.results[core.agent] = result
            self.traceback = traceback_of(core) or self.traceback
            self._report(core)
            self.monitor.hear_result(ResultReport(RUN, core.agent, result, True), self.now)

    # The coordinator and the script.

    def _collect(self) -> None:
        for process in self.processes.values():
            if process.is_running and self.now >= process.paused_until:
                self._report(process.core)
                self._pass_on_result(process)
        self.monitor.tick(self.now)
        # More often at first, since a whole run may take less virtual time than one interval.
        self._at(self.now + min(INTERVAL, max(INTERVAL / 20, self.now / 10)), self._collect)

    def _pass_on_result(self, process: Process) -> None:
        """An agent that the verdict did not reach takes the result from the coordinator."""
        core, best = process.core, self.monitor.best
        is_cut_off = core.membership.roll_calls and not core.verdict
        if (
            is_cut_off
            and best
            and best.status == "converged"
            and self.now >= self.coordinator_back_at
        ):
            self.results[core.agent] = best
            self._stop(process)

    def _report(self, core: Core) -> None:
        if (roster := core.membership.roster) is not self.roster and roster != self.roster:
            self.roster = merged(self.roster, roster)
            self.monitor.follow(RUN, self.roster, self.now)
        self.monitor.hear(report_of(core, self.now), self.now)

    def _enact(self, event: Event) -> None:
        if event.agent == COORDINATOR:
            away = math.inf if event.kind == "crash" else event.seconds
            self.coordinator_back_at = self.now + away
        elif event.agent is not None:
            process = self.processes[event.agent]
            if event.kind == "pause":
                process.paused_until = self.now + event.seconds
                return
            self._stop(process)
            if event.kind == "restart":
                self._enrol(event.agent, self.now + self.settings.patience)

    def _enrol(self, agent: int, give_up_at: float) -> None:
        """Bring back an agent that has saved nothing, and so needs the coordinator."""
        if self.now < min(self.coordinator_back_at, give_up_at):
            return self._at(self.now + INTERVAL, self._enrol, agent, give_up_at)
        self.awaited_restarts -= 1
        if self.now < self.coordinator_back_at:
            return None
        if (best := self.best) and best.status == "converged":
            self.results[agent] = best
            return None
        self._stop(self.processes[agent])
        incarnation = self.roster.endpoints[agent].incarnation + 1
        endpoint = Endpoint(incarnation, f"simulated-{agent}:{incarnation}")
        self.roster = with_endpoint(self.roster, agent, endpoint)
        self.monitor.follow(RUN, self.roster, self.now)
        return self._start(agent, returning=True)


def _own_copy(feasible_set: Any) -> Any:
    """Oracles keep warm starts, which separate processes would not share."""
    try:
        return copy.deepcopy(feasible_set)
    except (TypeError, copy.Error):
        return feasible_set


async def launch(job: Job, stop: asyncio.Event, watch: Watcher) -> tuple[ResultRecord, str]:
    launched_at = watched_at = time.monotonic()
    seed = secrets.randbelow(1_000_000) if job.seed is None else job.seed
    log.info("simulating with seed %d; add --seed %d to the same command to replay it", seed, seed)
    sites = [load(agent) for agent, load in enumerate(job.loaders)]
    simulation = Simulation(job.settings, sites, seed, job.terms)
    startup_seconds = time.monotonic() - launched_at
    while not simulation.is_over:
        simulation.run(events=50)
        await asyncio.sleep(0)
        if stop.is_set():
            simulation.interrupt()
        elif time.monotonic() > watched_at + 0.2:
            watched_at = time.monotonic()
            watch(simulation.monitor.status(simulation.now, job.wants_detail))
    result = simulation.best or empty_result(job.settings, "failed", "every agent has crashed")
    watch(simulation.monitor.status(simulation.now, full=True))
    return replace(result, startup_seconds=startup_seconds), simulation.traceback
