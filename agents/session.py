"""One agent in one run: the core and its driver, with reports and checkpoints on the side."""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import replace

from ..common.errors import ProblemError
from ..common.log import log
from ..common.threads import in_thread
from ..problems.sites import Site
from ..protocol.codec import Malformed, decode_as
from ..protocol.reports import Noted, Outdated, Plan, Received, Refusal, ResultReport, Welcome
from ..protocol.roster import heartbeat_of
from ..protocol.saved import SavedState
from ..protocol.status import ResultRecord
from ..protocol.summaries import Layout
from ..protocol.transport.client import INTERVAL
from .bootstrap import Bootstrap
from .checkpoint import Checkpoint
from .core.core import Core
from .io.driver import Driver
from .io.fault_injection import FaultInjector
from .io.peers import Peers
from .reporting import report_of, result_of, traceback_of

SAVE_INTERVAL = 0.5
SAVED_BYTES_PER_SECOND = 2e6


class Session:
    def __init__(
        self,
        bootstrap: Bootstrap,
        peers: Peers,
        site: Site,
        welcome: Welcome,
        state: SavedState | None,
        checkpoint: Checkpoint | None,
    ) -> None:
        config = bootstrap.config
        self.client, self.hello = bootstrap.client, bootstrap.hello
        self.peers, self.checkpoint, self.first_plan = peers, checkpoint, welcome.plan
        self.layout = _layout(welcome.plan, config.settings.agents)
        self.task = site.task(self.layout)
        weights, now = self.layout.weights, time.monotonic()
        self.core = Core(welcome, config.settings, self.task, weights, now, state, config.age)
        if state:
            log.info("agent %d resumes from step %d", welcome.agent, state.count)
        seed = None if config.seed is None else f"{config.seed}/{welcome.agent}"
        self.driver = Driver(self.core, peers, FaultInjector(config.settings.faults, seed))
        self.driver.on_busy = lambda: self.client.send(self._report())
        self.borrowed: ResultRecord | None = None  # from the coordinator, if the verdict missed us
        self.is_outdated = False
        self.refusal = ""
        self.interval = heartbeat_of(config.settings.agents)

    @property
    def plan(self) -> Plan:
        return replace(self.first_plan, roster=self.core.membership.roster)

    async def run(self, on_result: Callable[[ResultRecord, str], None]) -> bool:
        """Returns False, with no result, if the coordinator has moved on to another run."""
        core, driver = self.core, self.driver
        driver.start()
        jobs = [asyncio.create_task(job) for job in (self._keep_informed(), self._keep_saved())]
        try:
            try:
                await driver.ended.wait()
            except asyncio.CancelledError:
                self._leave()
            for job in jobs:
                job.cancel()
            if driver.error:
                raise driver.error
            if self.is_outdated:
                return False
            assert core.verdict
            result = self.borrowed or result_of(core, core.verdict, self.task, self.layout)
            on_result(result, traceback_of(core))
            if self.checkpoint:
                is_finished = result.status in ("converged", "stalled")
                self.checkpoint.save(self.plan, core.saved_state, is_finished, is_last=True)
            is_verdict = bool(self.borrowed) or not core.is_leaving
            await self._send_result(ResultReport(core.run, core.agent, result, is_verdict))
            await driver.finished.wait()
            return True
        finally:
            driver.close()

    def _leave(self) -> None:
        self.core.interrupt(time.monotonic())
        self.driver.wake()

    def _report(self) -> object:
        return report_of(self.core, time.monotonic(), self.peers.dropped)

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
                incarnation = core.membership.incarnation
                self.client.send(replace(self.hello, incarnation=incarnation, plan=self.plan))
            if reply.wants_answer:
                verdict = core.verdict_now("interrupted", "the swarm goes on without it", now)
                best = result_of(core, verdict, self.task, self.layout)
                self.client.send(ResultReport(core.run, core.agent, best, is_verdict=False))
        elif isinstance(reply, Welcome) and reply.plan.run == core.run:
            core.learn(reply.plan.roster, now)
            self.driver.wake()
        elif isinstance(reply, ResultReport) and reply.run == core.run and not core.verdict:
            self.borrowed = reply.result
            self._leave()
        elif isinstance(reply, Outdated) and core.membership.roll_calls and not core.verdict:
            self.is_outdated = True  # Our peers are gone, and the coordinator has another run.
            self._leave()
        elif isinstance(reply, Refusal) and reply.reason != self.refusal:
            self.refusal = reply.reason
            log.warning("going on without the coordinator, which says: %s", reply.reason)

    async def _keep_saved(self) -> None:
        core, saved = self.core, None
        interval = SAVE_INTERVAL + 16 * core.iterate.oracle.size / SAVED_BYTES_PER_SECOND
        while self.checkpoint:
            if (state := (core.epoch, core.iterate.count)) != saved:
                await in_thread(self.checkpoint.save, self.plan, core.saved_state, False, False)
                saved = state
            await asyncio.sleep(interval)

    async def _send_result(self, report: ResultReport) -> None:
        """Give the coordinator the result, without waiting long for one that is gone."""
        size = math.prod(report.result.shape)
        patience = 0.5 + 1e-6 * size if self.client.silence < 8 * self.interval else INTERVAL / 2
        self.client.send(self._report())
        for _ in range(2):
            reply = await self.client.ask(report, patience)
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
