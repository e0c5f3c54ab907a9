"""The `simulator` launcher: a whole swarm in one process, on virtual time.

`Simulation` reads no clock and no unseeded source of chance, so one seed gives one history.
"""

import asyncio
import itertools
import random
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from ..agents.core.core import Core
from ..agents.host import Start
from ..agents.io.fault_injection import FaultInjector
from ..common.errors import ProblemError
from ..common.log import log
from ..problems.config.faults import COORDINATOR, Event
from ..problems.config.settings import Settings
from ..protocol.coordination.reports import INTERVAL
from ..protocol.coordination.status import ResultRecord, Status
from ..protocol.roster import agent_party
from ..protocol.transport.keys import Keys, generate_keys
from ..sites.site import Site
from .job import Job, Watcher, best_of
from .simulated.agent import SimulatedAgent, World
from .simulated.clock import Clock
from .simulated.coordinator import SimulatedCoordinator

FIRST_STEP = 1e-9  # Bootstrap takes no virtual time, and the script begins just after it.
START_OF_TIME = 10**12  # in Unix milliseconds


class Simulation:
    """Starts every party. A process gets the `settings`, `terms` and `sites` of the moment.

    `observe` sees each core after each of its turns. With `saves`, agents keep checkpoints.
    """

    def __init__(
        self,
        settings: Settings,
        sites: Sequence[Site | ProblemError],
        seed: int,
        terms: dict[str, str] | None = None,
        observe: Callable[[Core], None] = lambda core: None,
        saves: bool = False,
    ) -> None:
        self.settings = settings
        self.terms = terms or {}
        self.sites = list(sites)
        self.clock = Clock()
        self.coordinator = SimulatedCoordinator(self.clock)
        chance = FaultInjector(settings.faults, seed), random.Random(f"pace/{seed}")
        self.world = World(self.clock, self.coordinator, *chance, {} if saves else None, observe)
        self.processes: dict[int, SimulatedAgent] = {}  # the latest of each agent
        self.numbers = itertools.count(1)
        self.awaited_restarts = 0
        self.coordinator.start(settings, self.terms)
        for agent in range(settings.agents):
            self.start_agent(agent)
        for event in settings.faults.events:
            self.clock.at(max(event.at, FIRST_STEP), self._enact, event)
            self.awaited_restarts += event.kind == "restart" and event.agent != COORDINATOR
        self.clock.at(INTERVAL / 20, self._tick)

    @cached_property
    def keys(self) -> dict[str, Keys]:
        """For private sums. They are random, but no total depends on them."""
        return generate_keys(self.settings.agents)

    @property
    def results(self) -> dict[int, ResultRecord]:
        return {agent: each.result for agent, each in self.processes.items() if each.result}

    @property
    def errors(self) -> dict[int, Exception]:
        found = ((agent, each.lifecycle.error) for agent, each in self.processes.items())
        return {agent: error for agent, error in found if error}

    @property
    def traceback(self) -> str:
        return max((each.traceback for each in self.processes.values()), key=bool)

    @property
    def is_over(self) -> bool:
        return not self.world.running and (not self.awaited_restarts or bool(self.results))

    @property
    def best(self) -> ResultRecord | None:
        return best_of(self.results.values())

    def status(self, full: bool) -> Status:
        return self.coordinator.handler.status(self.clock.now, full)

    def run(self, events: int | None = None) -> None:
        """Let that many things happen, or all."""
        for _ in itertools.count() if events is None else range(events):
            if self.is_over:
                return
            self.clock.run_next()

    def start_agent(self, agent: int, age: float = 0.0, skew: float = 0.0) -> SimulatedAgent:
        """`age` is as in `Start`. The machine's clock is `skew` seconds fast."""
        unix_time = START_OF_TIME + round(1000 * (self.clock.now + skew))
        token, masks = f"simulated-{agent}-{next(self.numbers)}", None
        if self.settings.private:
            masks = self.keys[agent_party(agent)].masks(self.settings.agents)
        start = Start(agent, token, unix_time, age=age, masks=masks)
        process = SimulatedAgent(self.world, self.settings, self.terms, start)
        self.processes[agent] = process
        process.load(self.sites[agent])
        return process

    def interrupt(self) -> None:
        self.awaited_restarts = 0
        for process in list(self.world.running.values()):
            process.interrupt()

    def _tick(self) -> None:
        """More often at first, since a whole run may take less virtual time than one interval."""
        wait = min(INTERVAL, max(INTERVAL / 20, self.clock.now / 10))
        for process in self.world.running.values() if wait < INTERVAL else ():
            process.report()
        self.clock.at(self.clock.now, self.coordinator.tick)
        self.clock.at(self.clock.now + wait, self._tick)

    def _enact(self, event: Event) -> None:
        if event.agent is None:
            return  # The injector sees to partitions.
        is_agent = event.agent != COORDINATOR
        party = self.processes[event.agent] if is_agent else self.coordinator
        if event.kind == "pause":
            party.pause(event.seconds)
        else:
            party.crash()
        if event.kind == "restart" and not is_agent:
            self.coordinator.start(self.settings, self.terms)
        elif event.kind == "restart":
            self.awaited_restarts -= 1
            if event.agent not in self.results:
                self.start_agent(event.agent, age=self.clock.now)


async def launch(job: Job, stop: asyncio.Event, watch: Watcher) -> tuple[ResultRecord, str]:
    launched_at = watched_at = time.monotonic()
    seed = secrets.randbelow(1_000_000) if job.seed is None else job.seed
    log.info("simulating with seed %d; --seed %d or seed=%d replays it", seed, seed, seed)
    sites = [load(agent) for agent, load in enumerate(job.loaders)]
    simulation = Simulation(job.settings, sites, seed, job.terms, saves=job.out is not None)
    while simulation.clock.now < FIRST_STEP and not (simulation.is_over or simulation.errors):
        simulation.run(events=job.settings.agents)
    startup_seconds = time.monotonic() - launched_at
    for error in simulation.errors.values():
        if isinstance(error, ProblemError):
            raise error
    while not simulation.is_over:
        simulation.run(events=50)
        await asyncio.sleep(0)
        if stop.is_set():
            simulation.interrupt()
        elif time.monotonic() > watched_at + 0.2:
            watched_at = time.monotonic()
            watch(simulation.status(job.wants_detail))
    result = simulation.best or job.settings.empty_result("failed", "every agent has crashed")
    watch(simulation.status(full=True))
    return replace(result, startup_seconds=startup_seconds), simulation.traceback
