"""Seeing a swarm of real processes through a run, wherever a back end has placed them."""

import asyncio
import contextlib
import itertools
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import cloudpickle

from ..agents.config import AgentConfig, Assignment
from ..common.errors import ProblemError
from ..common.log import log
from ..coordinator.server import CoordinatorConfig
from ..problems.config.faults import COORDINATOR, Event
from ..protocol.coordination.reports import INTERVAL, Query
from ..protocol.coordination.status import ResultRecord, Status
from ..protocol.roster import agent_party
from ..protocol.transport.client import Client
from ..protocol.transport.keys import generate_keys
from ..protocol.transport.sockets import Network
from . import parties
from .job import Job, Watcher, best_of

GRACE = 2.0  # for the other agents to finish once one has, and again once they are told to


class Backend(Protocol):
    """Starts and signals processes, each known by a ticket."""

    config: CoordinatorConfig
    events: asyncio.Queue[tuple[int, parties.PartyEvent]]

    def place(self, agent: int, ticket: int) -> dict[str, Any]:
        """The fields of the agent's `AgentConfig` that say where it runs."""
        ...

    def start(self, ticket: int, work: Callable[[parties.Notify], None]) -> None: ...

    def signal(self, ticket: int, number: int) -> None: ...


def pickled(work: object, sends_apart: Callable[[Any], bool] | None = None) -> bytes:
    """`sends_apart` gets each array's buffer, and says whether the pickle may leave it out."""
    keeps = sends_apart and (lambda buffer: not sends_apart(buffer))
    try:
        return bytes(cloudpickle.dumps(work, buffer_callback=keeps))
    except Exception as error:
        raise ProblemError(
            f"a cost or the set cannot be sent to an agent's process ({error}); create that "
            'object inside the function, or use launcher="simulator"'
        ) from None


class Supervisor:
    EVERYONE = -1  # the ticket of the event that every process is lost

    def __init__(self, job: Job, backend: Backend, watch: Watcher) -> None:
        self.job, self.backend, self.watch = job, backend, watch
        self.loop = asyncio.get_running_loop()
        self.tickets = itertools.count()
        self.mask_keys = generate_keys(job.settings.agents) if job.settings.private else {}
        self.all_data = job.all_data_by_agent()
        self.running: dict[int, int] = {}  # the party that holds each ticket
        self.started: set[int] = set()
        self.results: dict[int, ResultRecord] = {}
        self.tracebacks: dict[int | None, str] = {}
        self.launched_at = time.monotonic()
        self.first_step_at: float | None = None
        self.startup_seconds = 0.0
        self.script = list(job.settings.faults.events)
        self.timers: list[asyncio.TimerHandle] = []
        self.death: tuple[int, str] | None = None
        self.is_stopping = False
        self.over = self.loop.create_future()

    async def run(self, stop: asyncio.Event) -> tuple[ResultRecord, str]:
        for party in (COORDINATOR, *range(self.job.settings.agents)):
            self._start(party)
        with Network(self.backend.config.keys) as network:
            client = Client(network, self.backend.config.listen)
            background = [self._follow_events(), self._poll(client), self._stop_on(stop)]
            tasks = [self.over, *map(asyncio.create_task, background)]
            try:
                for done in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                    done.result()
            finally:
                for task in tasks:
                    task.cancel()
                for timer in self.timers:
                    timer.cancel()
            if self.results and COORDINATOR in self.running.values():
                await self._last_status(client)
            client.connection.close()
        return self._result()

    def _start(self, party: int) -> None:
        job, ticket = self.job, next(self.tickets)
        work = partial(parties.serve_as_coordinator, job.settings, job.terms, self.backend.config)
        if party != COORDINATOR:
            age = time.monotonic() - self.first_step_at if self.first_step_at else 0.0
            place = self.backend.place(party, ticket)
            settings, load = job.settings, job.loaders[party]
            masks = self.mask_keys.get(agent_party(party))
            config = AgentConfig(**place, agents=settings.agents, agent=party, mask_keys=masks)
            config = replace(config, out=job.out, seed=job.seed, patience=settings.patience)
            assignment = Assignment(settings, job.terms, load, self.all_data[party], age)
            work = partial(parties.serve_as_agent, config, assignment)
        self.backend.start(ticket, work)
        self.running[ticket] = party

    async def _follow_events(self) -> None:
        while True:
            ticket, event = await self.backend.events.get()
            if ticket == self.EVERYONE:
                self.death = self.death or (COORDINATOR, "the agents' parent process was killed")
                return
            if isinstance(event, parties.Logged):
                log.warning("%s", event.text)
            elif isinstance(event, parties.Refused):
                raise ProblemError(event.reason)
            elif isinstance(event, parties.Started):
                self._hear_start(ticket)
            elif isinstance(event, parties.Finished):
                self._hear_result(ticket, event)
            elif ticket in self.running:
                self._hear_exit(ticket, event)
            self._end_if_done()

    def _hear_start(self, ticket: int) -> None:
        self.started.add(ticket)
        if len(self.started) <= self.job.settings.agents:
            self.startup_seconds = time.monotonic() - self.launched_at
        if self.first_step_at is None:
            self.first_step_at = time.monotonic()
            self.timers += [self.loop.call_later(e.at, self._enact, e) for e in self.script]

    def _hear_result(self, ticket: int, event: parties.Finished) -> None:
        self.results[ticket] = result = event.result
        if event.traceback:
            self.tracebacks[result.culprit] = event.traceback
        may_be_minority = result.status in ("failed", "interrupted") and result.culprit is None
        if not (may_be_minority and self.job.settings.on_loss == "continue"):
            self.script.clear()
            faults = self.job.settings.faults
            size = getattr(result.answer, "nbytes", 0)
            hop = faults.latency + 4 * size / faults.bandwidth  # behind a state or two
            wait = GRACE + hop * self.job.settings.graph.depth
            self.timers.append(self.loop.call_later(wait, self._stop_all))

    def _hear_exit(self, ticket: int, event: parties.Exited) -> None:
        party = self.running.pop(ticket)
        has_found_nobody = not event.code and self.first_step_at and ticket not in self.started
        if ticket in self.results or self.is_stopping or has_found_nobody:
            return
        who = "the coordinator" if party == COORDINATOR else f"agent {party}"
        how = f"exited with status {event.code}"
        if event.code < 0:
            how = f"was killed by {signal.Signals(-event.code).name}"
        is_needed = party != COORDINATOR and self.job.settings.on_loss == "wait"
        if is_needed or self.first_step_at is None:
            # Nobody will start it again, so there is no use in waiting out `patience`.
            self.death = party, f"{who} {how}"
            self._stop_all()
        else:
            log.warning("%s %s", who, how)

    def _end_if_done(self) -> None:
        agents = {ticket for ticket, party in self.running.items() if party != COORDINATOR}
        if not self.job.out:  # Otherwise each has yet to save its state.
            agents -= self.results.keys()
        if not agents and not any(event.kind == "restart" for event in self.script):
            self._end()

    def _end(self) -> None:
        if not self.over.done():
            self.over.set_result(None)

    async def _stop_on(self, stop: asyncio.Event) -> None:
        await stop.wait()
        self._stop_all()
        await asyncio.shield(self.over)

    def _stop_all(self) -> None:
        if self.is_stopping:
            return
        self.is_stopping = True
        self.script.clear()
        for ticket, party in self.running.items():
            if party != COORDINATOR and ticket not in self.results:
                self.backend.signal(ticket, signal.SIGTERM)
                self.backend.signal(ticket, signal.SIGCONT)
        self.timers.append(self.loop.call_later(GRACE, self._end))
        self._end_if_done()

    def _enact(self, event: Event) -> None:
        if event not in self.script:
            return
        self.script.remove(event)
        for ticket in [t for t, party in self.running.items() if party == event.agent]:
            if event.kind == "pause":
                self.backend.signal(ticket, signal.SIGSTOP)
                resume = partial(self.backend.signal, ticket, signal.SIGCONT)
                self.timers.append(self.loop.call_later(event.seconds, resume))
            else:
                self.backend.signal(ticket, signal.SIGKILL)
                del self.running[ticket]
        if event.kind == "restart" and event.agent is not None:
            self._start(event.agent)
        self._end_if_done()

    async def _poll(self, client: Client) -> None:
        while True:
            if isinstance(reply := await client.ask(Query(self.job.wants_detail), 1.0), Status):
                self.watch(reply)
            await asyncio.sleep(INTERVAL)

    async def _last_status(self, client: Client) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(2 * INTERVAL):
                while True:
                    if isinstance(reply := await client.ask(Query(full=True)), Status):
                        self.watch(reply)
                        if reply.result and all(a.health != "up" for a in reply.agents):
                            return
                    await asyncio.sleep(0.005)

    def _result(self) -> tuple[ResultRecord, str]:
        settings = self.job.settings
        best = best_of(self.results.values())
        nothing = settings.empty_result("failed", "every agent has crashed")
        if self.is_stopping:
            stopped = "the run was stopped before its first audit"
            nothing = settings.empty_result("interrupted", stopped)
        result = best or nothing
        if self.death and (best is None or result.status == "interrupted"):
            party, message = self.death
            culprit = None if party == COORDINATOR else party
            result = replace(result, status="failed", message=message, culprit=culprit)
        result = replace(result, startup_seconds=self.startup_seconds)
        return result, self.tracebacks.get(result.culprit, "")
