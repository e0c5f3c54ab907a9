"""One solve in a real process: the host that gives a `Lifecycle` sockets, a clock and a disk."""

import asyncio
import contextlib
import math
import secrets
import time
import traceback
from concurrent.futures import Future
from dataclasses import replace

from ...common.errors import ProblemError
from ...common.log import log
from ...common.threads import in_thread, pending
from ...protocol.coordination.status import ResultRecord
from ...protocol.history import Progress
from ...protocol.roster import describe_busy, long_call
from ..checkpoint import Checkpoint
from ..config import Assignment
from ..core.core import Core
from ..host import Start
from ..lifecycle import Lifecycle
from ..series_call import SeriesCall
from .driver import Driver
from .fault_injection import FaultInjector
from .session import Session
from .state_file import StateFile

LAST_WORDS = 0.1  # seconds for them to leave, before a process with a stuck cost exits


class Attempt:
    """It is made on the caller's thread, and runs on the agent's."""

    session: Session
    lifecycle: Lifecycle

    def __init__(self, assignment: Assignment) -> None:
        self.assignment, self.called_at = assignment, time.monotonic()
        # The result with any traceback of a failed cost, or None if it was stopped before a run.
        self.outcome: Future[tuple[ResultRecord, str] | None] = pending()
        self.is_stuck: Future[None] = pending()  # done if it had to end inside a cost
        self.must_stop = False  # Any thread may set this, and then wake the client.
        self.has_enough = False  # Likewise this, to end the solve for all.
        self.leave_at = math.inf  # when to stop passing the result on, for the next call's sake
        self.driver: Driver | None = None
        self.file: StateFile | None = None
        self.saving: asyncio.Future[None] | None = None
        self.result: tuple[ResultRecord, str] | None = None
        self.startup_seconds, self.has_warned_of_busy = 0.0, False

    @property
    def progress(self) -> Progress | None:
        if not (driver := self.driver):
            return None
        log, activity = driver.core.audit_log, driver.core.audit_log.activity
        return activity.progress if activity else log.history.newest

    async def run(self, session: Session) -> None:
        """Take part in one run, until its verdict has been passed on."""
        self.session, given = session, self.assignment
        start = Start(
            session.agent,
            secrets.token_hex(16),
            time.time_ns() // 1_000_000,
            given.all_data,
            given.age,
            session.masks if given.settings.private else None,
            given.number or 0,
            session.last_answer if given.starts_warm else None,
        )
        begin = self, given.settings, given.terms, start, time.monotonic()
        lifecycle = Lifecycle(*begin) if given.number is None else SeriesCall(*begin, given.stop_at)
        self.lifecycle, preparing, has_stopped = lifecycle, None, False
        with contextlib.ExitStack() as stack:
            stack.callback(self._close)
            while lifecycle.state != "done":
                if lifecycle.state == "loading" and preparing is None:
                    preparing = asyncio.create_task(self._prepare())
                    stack.callback(preparing.cancel)
                elif self.result and preparing:  # It was stopped, or missed its solve.
                    preparing.cancel()
                if self.must_stop and not has_stopped:
                    has_stopped = True
                    lifecycle.interrupt(time.monotonic())
                else:
                    await self._hear()
                if self.driver and self.driver.error:
                    raise self.driver.error
                self._advance()
        if lifecycle.error:
            raise lifecycle.error

    def _advance(self) -> None:
        lifecycle, now = self.lifecycle, time.monotonic()
        if self.has_enough and isinstance(lifecycle, SeriesCall):
            lifecycle.stop("interrupted", f"agent {lifecycle.agent}'s callback stopped it", now)
        lifecycle.advance(now)
        if self.result and now >= self.leave_at:
            lifecycle.give_up(None)
        if self.result and not self.outcome.done():
            self.outcome.set_result(self.result)

    async def _hear(self) -> None:
        """Wait for a reply, the lifecycle's deadline, or `_wake`."""
        lifecycle, client = self.lifecycle, self.session.client
        due = min(lifecycle.deadline, self.leave_at if self.result else math.inf)
        if reply := await client.next_reply(due - time.monotonic()):
            lifecycle.hear(reply, time.monotonic())
            if self.driver:
                self.driver.wake()
        elif lifecycle.state in ("asking for an id", "joining"):
            await client.raise_if_refused()

    def _wake(self) -> None:
        self.session.client.arrived.set()

    async def _prepare(self) -> None:
        lifecycle, out = self.lifecycle, self.session.config.out
        try:
            self.file = StateFile(out, lifecycle.agent) if out else None
        except ProblemError as error:  # Another process is this agent, so nothing is amiss there.
            lifecycle.give_up(error)
            return self._wake()
        try:
            site = await in_thread(self.assignment.load, lifecycle.agent)
            lifecycle.loaded(site, self.file.read() if self.file else None)
            self.assignment.on_load(saved := lifecycle.saved)
            address = await self.session.listen(saved.plan.roster.endpoints if saved else ())
            lifecycle.listening(address, time.monotonic())
        except ProblemError as error:
            lifecycle.fail(error, time.monotonic())
        except Exception as error:
            lifecycle.give_up(error)
        return self._wake()

    def _is_out_of_time(self) -> bool:
        return self.has_enough or time.monotonic() >= self.assignment.stop_at

    def _close(self) -> None:
        self.connect(None)
        if self.file:
            self.file.close()

    def _while_busy(self, seconds: float) -> None:
        """Called by the driver's guard thread, while the loop is inside the core."""
        lifecycle = self.lifecycle
        now = time.monotonic()
        driver = self.driver
        self.request(lifecycle.metrics(now, seconds))
        if seconds > long_call(lifecycle.settings.patience) and not self.has_warned_of_busy:
            self.has_warned_of_busy = True
            log.warning("%s", describe_busy(lifecycle.agent, seconds))
        if driver and (self.must_stop or driver.core.is_overdue(now - driver.core.heartbeat)):
            try:  # Nothing can get the loop's thread out of the cost, so we end the run for it.
                driver.abandon()
                self._advance()
                if self.file:
                    self.file.close()
                time.sleep(LAST_WORDS)
            finally:
                self.is_stuck.set_result(None)

    # What the lifecycle asks of its host.

    def request(self, request: object) -> None:
        is_guard = self.driver and self.driver.busy_since is not None  # It cannot dial anew.
        (self.session.client.send if is_guard else self.session.client.request)(request)

    def connect(self, core: Core | None) -> None:
        if self.driver:
            self.driver.close()
            self.driver = None
        if core:
            seed = self.session.config.seed
            own_seed = None if seed is None else f"{seed}/{core.agent}"
            given = self.assignment
            injector = FaultInjector(given.settings.faults, own_seed)
            may_stop = given.stop_at < math.inf or given.watch
            hooks = self._wake, self._while_busy, self._is_out_of_time if may_stop else None
            self.driver = Driver(core, self.session.peers, injector, *hooks)
            given.on_start(core)
            self.driver.start()
            self.startup_seconds = time.monotonic() - self.called_at
            core.audit_log.started_at = time.monotonic() - self.lifecycle.start.age

    def save(self, checkpoint: Checkpoint, is_last: bool) -> None:
        if self.file and is_last:
            self.file.write(checkpoint, is_last)
        elif self.file and (self.saving is None or self.saving.done()):
            self.saving = in_thread(self.file.write, checkpoint, is_last)

    def keep_aside(self, reason: str | None) -> None:
        if self.file:
            self.file.keep_aside(reason)

    def deliver(self, result: ResultRecord, error: BaseException | None) -> None:
        session, lifecycle = self.session, self.lifecycle
        if core := getattr(lifecycle, "core", None):
            answer = core.verdict.answer if core.verdict else core.member.best
            session.last_answer = core.member.point_of(answer) if answer else session.last_answer
        if isinstance(lifecycle, SeriesCall):
            session.reach(lifecycle.next_solve)
        trace = "".join(traceback.format_exception(error)) if error else ""
        self.result = replace(result, startup_seconds=self.startup_seconds), trace
        self.assignment.on_result(*self.result)

    def say(self, text: str, is_warning: bool = False) -> None:
        (log.warning if is_warning else log.info)("%s", text)

    def describe_silence(self) -> str:
        return self.session.client.describe_silence()

    def dropped(self) -> int:
        return self.session.peers.dropped
