"""One agent in one run: the core in its shell, with the coordinator and the disk kept informed."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

from ..common.threads import in_thread
from ..optim.base import ProblemError
from ..problems.sites import Layout, Site
from ..protocol.codec import Malformed, decode_as
from ..protocol.reports import (
    Conclusion,
    Final,
    Noted,
    Outdated,
    Plan,
    Received,
    Refusal,
    Welcome,
    heartbeat_of,
)
from ..protocol.transport.client import INTERVAL
from .bootstrap import Enrolment
from .checkpoint import Store
from .core.core import Core, Memory
from .io.driver import Shell
from .io.fault_injection import Weather
from .io.peers import Links
from .reporting import conclusion_of, report_of

SAVE_INTERVAL = 0.5
SAVED_BYTES_PER_SECOND = 2e6
log = logging.getLogger("wolfepack")


class Session:
    def __init__(
        self,
        enrolment: Enrolment,
        links: Links,
        site: Site,
        welcome: Welcome,
        memory: Memory | None,
        store: Store | None,
    ) -> None:
        brief = enrolment.brief
        self.client, self.hello = enrolment.client, enrolment.hello
        self.links, self.store, self.first_plan = links, store, welcome.plan
        self.layout = _layout(welcome.plan, brief.settings.agents)
        self.task = site.task(self.layout)
        self.core = Core(
            welcome.agent,
            welcome.plan.run,
            welcome.plan.roster,
            brief.settings,
            self.task,
            self.layout.weights,
            time.monotonic(),
            welcome.returning,
            memory,
            brief.age,
        )
        if memory:
            log.info("agent %d resumes from step %d", welcome.agent, memory.count)
        seed = None if brief.seed is None else f"{brief.seed}/{welcome.agent}"
        self.shell = Shell(self.core, links, Weather(brief.settings.faults, seed))
        self.shell.on_busy = lambda: self.client.send(self._report())
        self.borrowed: Conclusion | None = None  # from the coordinator, if the verdict missed us
        self.is_outdated = False
        self.refusal = ""
        self.interval = heartbeat_of(brief.settings.agents)

    @property
    def plan(self) -> Plan:
        return replace(self.first_plan, roster=self.core.membership.roster)

    async def run(self, conclude: Callable[[Conclusion, str], None]) -> bool:
        """Returns False, with no conclusion, if the coordinator has moved on to another run."""
        core, shell = self.core, self.shell
        shell.start()
        chores = [
            asyncio.create_task(self._keep_informed()),
            asyncio.create_task(self._keep_saved()),
        ]
        try:
            try:
                await shell.ended.wait()
            except asyncio.CancelledError:
                self._leave()
            for chore in chores:
                chore.cancel()
            if shell.error:
                raise shell.error
            if self.is_outdated:
                return False
            assert core.outcome
            conclusion = self.borrowed or conclusion_of(core, core.outcome, self.task, self.layout)
            conclude(conclusion, core.traceback)
            if self.store:
                is_finished = conclusion.status in ("converged", "stalled")
                self.store.save(self.plan, core.memory, is_finished, is_last=True)
            is_verdict = bool(self.borrowed) or not core.is_leaving
            await self._hand_in(Final(core.run, core.agent, conclusion, is_verdict))
            await shell.finished.wait()
            return True
        finally:
            shell.close()

    def _leave(self) -> None:
        self.core.interrupt(time.monotonic())
        self.shell.wake()

    def _report(self) -> object:
        return report_of(self.core, time.monotonic(), self.links.dropped)

    async def _keep_informed(self) -> None:
        while True:
            next_at = time.monotonic() + self.interval
            reply = await self.client.ask(self._report(), self.interval)
            while reply is not None:
                self._hear(reply)
                reply = await self.client.next_reply(max(0.0, next_at - time.monotonic()))
                if time.monotonic() > next_at + INTERVAL:
                    break

    def _hear(self, reply: object) -> None:
        core, now = self.core, time.monotonic()
        if isinstance(reply, Noted):
            if reply.epoch != core.epoch:
                self.client.send(replace(self.hello, life=core.membership.life, plan=self.plan))
            if reply.wants_answer:
                outcome = core.outcome_now("interrupted", "the swarm goes on without it", now)
                best = conclusion_of(core, outcome, self.task, self.layout)
                self.client.send(Final(core.run, core.agent, best, is_verdict=False))
        elif isinstance(reply, Welcome) and reply.plan.run == core.run:
            core.learn(reply.plan.roster, now)
            self.shell.wake()
        elif isinstance(reply, Final) and reply.run == core.run and not core.outcome:
            self.borrowed = reply.conclusion
            self._leave()
        elif isinstance(reply, Outdated) and core.membership.roll_calls and not core.outcome:
            self.is_outdated = True  # Our peers are gone, and the coordinator has another run.
            self._leave()
        elif isinstance(reply, Refusal) and reply.reason != self.refusal:
            self.refusal = reply.reason
            log.warning("going on without the coordinator, which says: %s", reply.reason)

    async def _keep_saved(self) -> None:
        saved: object = None
        interval = SAVE_INTERVAL + 16 * self.core.iterate.oracle.size / SAVED_BYTES_PER_SECOND
        while self.store:
            if (state := (self.core.epoch, self.core.iterate.count)) != saved:
                await in_thread(self.store.save, self.plan, self.core.memory, False, False)
                saved = state
            await asyncio.sleep(interval)

    async def _hand_in(self, final: Final) -> None:
        """Give the coordinator the result, without waiting long for one that is gone."""
        size = math.prod(final.conclusion.shape)
        patience = 0.5 + 1e-6 * size if self.client.silence < 8 * self.interval else INTERVAL / 2
        self.client.send(self._report())
        for _ in range(2):
            reply = await self.client.ask(final, patience)
            while reply is not None:
                if isinstance(reply, Received):
                    return
                reply = await self.client.next_reply(patience)


def _layout(plan: Plan, agents: int) -> Layout:
    try:
        layout = decode_as(Layout, plan.layout)
    except Malformed as error:
        raise ProblemError(f"the coordinator's plan cannot be read: {error}") from None
    if len(layout.weights) != agents or layout.weights.min() <= 0:
        raise ProblemError("the coordinator's plan does not fit this problem")
    return layout
