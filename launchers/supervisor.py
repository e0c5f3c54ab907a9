"""Seeing a swarm of real processes through a run, wherever a crew has placed them."""

import asyncio
import contextlib
import itertools
import logging
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import cloudpickle

from ..agents.config import Brief
from ..coordinator.monitor import merit
from ..coordinator.server import Venue
from ..optim.base import ProblemError
from ..problems.config.faults import COORDINATOR, Event
from ..protocol.reports import Conclusion, Query, Status
from ..protocol.transport.client import INTERVAL, Client
from ..protocol.transport.sockets import Network
from .job import Job, Run, Watcher, unanswered
from .parties import (
    Concluded,
    Exited,
    Logged,
    News,
    Refused,
    Started,
    Tell,
    serve_as_agent,
    serve_as_coordinator,
)

GRACE = 2.0  # for the other agents to conclude once one has, and again once they are told to
log = logging.getLogger("wolfepack")


class Crew(Protocol):
    """Starts and signals processes, each known by a ticket."""

    venue: Venue
    news: asyncio.Queue[tuple[int, News]]

    def place(self, agent: int, ticket: int) -> dict[str, Any]:
        """The fields of the agent's `Brief` that say where it runs."""
        ...

    def start(self, ticket: int, work: Callable[[Tell], None]) -> None: ...

    def signal(self, ticket: int, number: int) -> None: ...


def pickled(work: object) -> bytearray:
    try:
        return bytearray(cloudpickle.dumps(work))
    except Exception as error:
        raise ProblemError(
            f"a cost or the set cannot be sent to an agent's process ({error}); create that "
            'object inside the function, or use launcher="simulator"'
        ) from None


class Supervisor:
    EVERYONE = -1  # the ticket of news that the whole crew is lost

    def __init__(self, job: Job, crew: Crew, watch: Watcher) -> None:
        self.job, self.crew, self.watch = job, crew, watch
        self.loop = asyncio.get_running_loop()
        self.tickets = itertools.count()
        self.running: dict[int, int] = {}  # the party that holds each ticket
        self.started: set[int] = set()
        self.concluded: dict[int, Conclusion] = {}
        self.tracebacks: dict[int | None, str] = {}
        self.launched_at = time.monotonic()
        self.first_step_at: float | None = None
        self.startup_seconds = 0.0
        self.script = list(job.settings.faults.events)
        self.timers: list[asyncio.TimerHandle] = []
        self.death: tuple[int, str] | None = None
        self.is_stopping = False
        self.status: Status | None = None
        self.over = self.loop.create_future()

    async def run(self, stop: asyncio.Event) -> Run:
        for party in (COORDINATOR, *range(self.job.settings.agents)):
            self._start(party)
        with Network(self.crew.venue.keys) as network:
            client = Client(network, self.crew.venue.listen)
            chores = [self._follow_news(), self._poll(client), self._stop_on(stop)]
            tasks = [self.over, *map(asyncio.create_task, chores)]
            try:
                for done in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                    done.result()
            finally:
                for task in tasks:
                    task.cancel()
                for timer in self.timers:
                    timer.cancel()
            if self.concluded and COORDINATOR in self.running.values():
                await self._last_status(client)
            client.line.close()
        return self._outcome()

    def _start(self, party: int) -> None:
        job, ticket = self.job, next(self.tickets)
        work = partial(serve_as_coordinator, job.settings, job.terms, self.crew.venue)
        if party != COORDINATOR:
            brief = Brief(
                job.settings,
                job.terms,
                job.loaders[party],
                agent=party,
                out=job.out,
                all_data=job.all_data,
                seed=job.seed,
                age=time.monotonic() - self.first_step_at if self.first_step_at else 0.0,
                **self.crew.place(party, ticket),
            )
            work = partial(serve_as_agent, brief)
        self.crew.start(ticket, work)
        self.running[ticket] = party

    async def _follow_news(self) -> None:
        while True:
            ticket, news = await self.crew.news.get()
            if ticket == self.EVERYONE:
                self.death = self.death or (COORDINATOR, "the agents' parent process was killed")
                return
            if isinstance(news, Logged):
                log.warning("%s", news.text)
            elif isinstance(news, Refused):
                raise ProblemError(news.reason)
            elif isinstance(news, Started):
                self._hear_start(ticket)
            elif isinstance(news, Concluded):
                self._hear_conclusion(ticket, news)
            elif ticket in self.running:
                self._hear_exit(ticket, news)
            self._end_if_done()

    def _hear_start(self, ticket: int) -> None:
        self.started.add(ticket)
        if len(self.started) <= self.job.settings.agents:
            self.startup_seconds = time.monotonic() - self.launched_at
        if self.first_step_at is None:
            self.first_step_at = time.monotonic()
            self.timers += [self.loop.call_later(e.at, self._enact, e) for e in self.script]

    def _hear_conclusion(self, ticket: int, news: Concluded) -> None:
        self.concluded[ticket] = ended = news.conclusion
        if news.traceback:
            self.tracebacks[ended.culprit] = news.traceback
        may_be_minority = ended.status in ("failed", "interrupted") and ended.culprit is None
        if not (may_be_minority and self.job.settings.on_loss == "continue"):
            self.script.clear()
            self.timers.append(self.loop.call_later(GRACE, self._stop_all))

    def _hear_exit(self, ticket: int, news: Exited) -> None:
        party = self.running.pop(ticket)
        has_found_nobody = not news.code and self.first_step_at and ticket not in self.started
        if ticket in self.concluded or self.is_stopping or has_found_nobody:
            return
        who = "the coordinator" if party == COORDINATOR else f"agent {party}"
        how = f"exited with status {news.code}"
        if news.code < 0:
            how = f"was killed by {signal.Signals(-news.code).name}"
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
            agents -= self.concluded.keys()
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
            if party != COORDINATOR and ticket not in self.concluded:
                self.crew.signal(ticket, signal.SIGTERM)
                self.crew.signal(ticket, signal.SIGCONT)
        self.timers.append(self.loop.call_later(GRACE, self._end))
        self._end_if_done()

    def _enact(self, event: Event) -> None:
        if event not in self.script:
            return
        self.script.remove(event)
        for ticket in [t for t, party in self.running.items() if party == event.agent]:
            if event.kind == "pause":
                self.crew.signal(ticket, signal.SIGSTOP)
                resume = partial(self.crew.signal, ticket, signal.SIGCONT)
                self.timers.append(self.loop.call_later(event.seconds, resume))
            else:
                self.crew.signal(ticket, signal.SIGKILL)
                del self.running[ticket]
        if event.kind == "restart" and event.agent is not None:
            self._start(event.agent)
        self._end_if_done()

    async def _poll(self, client: Client) -> None:
        while True:
            if isinstance(reply := await client.ask(Query(self.job.wants_detail), 1.0), Status):
                self.status = reply
                self.watch(reply)
            await asyncio.sleep(INTERVAL)

    async def _last_status(self, client: Client) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(2 * INTERVAL):
                while True:
                    if isinstance(reply := await client.ask(Query(full=True)), Status):
                        self.status = reply
                        if reply.conclusion and all(a.health != "up" for a in reply.agents):
                            return
                    await asyncio.sleep(0.005)

    def _outcome(self) -> Run:
        settings = self.job.settings
        best = max(self.concluded.values(), key=merit, default=None)
        nothing = unanswered(settings, "interrupted", "the run was stopped before its first audit")
        if not self.is_stopping:
            nothing = unanswered(settings, "failed", "every agent has crashed")
        conclusion = best or nothing
        if self.death and (best is None or conclusion.status == "interrupted"):
            party, message = self.death
            culprit = None if party == COORDINATOR else party
            conclusion = replace(conclusion, status="failed", message=message, culprit=culprit)
        return Run(
            conclusion,
            self.startup_seconds,
            self.status,
            self.tracebacks.get(conclusion.culprit, ""),
        )
