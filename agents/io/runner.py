"""An agent's own thread and event loop, so that a slow cost never blocks its caller's."""

import asyncio
import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Self

from ...common.errors import ProblemError
from ...common.threads import pending
from ...protocol.coordination.reports import INTERVAL
from ...protocol.coordination.status import ResultRecord
from ...protocol.history import Progress
from ...protocol.transport.sockets import Network
from ..config import AgentConfig, Assignment
from .attempt import Attempt
from .session import Session

WATCH_INTERVAL = 0.2
OVERTIME = 0.2  # seconds past a deadline, in which the agent's thread is to hand over its answer
LINGER_SHARE = 0.25  # of a call's time, for which the last solve may still pass its verdict on


class Runner:
    """Its public methods are for the caller's loop. It runs inside `async with`."""

    session: Session

    def __init__(self, config: AgentConfig, is_series: bool = False) -> None:
        self.config, self.is_series = config, is_series
        self.opened: Future[None] = pending()
        self.closed: Future[None] = pending()
        self.queue: deque[Attempt] = deque()
        self.latest: Attempt | None = None  # the last to be queued
        self.running: Attempt | None = None
        self.is_closing = self.is_done_for_good = False
        self.counted = 0  # the next solve as the caller knows it

    async def __aenter__(self) -> Self:
        self.loop = asyncio.new_event_loop()
        self.task = self.loop.create_task(self._serve())
        threading.Thread(target=self._live, name="wolfepack-agent", daemon=True).start()
        try:
            await asyncio.wrap_future(self.opened)
        except BaseException:
            self._call(self.task.cancel)
            await asyncio.wrap_future(self.closed)
            raise
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.is_done_for_good, self.is_closing = kind is None, True
        if self.latest and not self.latest.outcome.done():
            self.latest.must_stop = True
        self._call(self._wake)
        await self._until(self.closed)

    @property
    def progress(self) -> Progress | None:
        return attempt.progress if (attempt := self.running) else None

    @property
    def next_solve(self) -> int:
        return max(self.counted, self.session.next_solve or 0)

    def count(self, number: int) -> None:
        """A call for that solve is over, though our thread may not have seen it."""
        self.counted = max(self.counted, number + 1)
        self._call(self._catch_up)

    async def solve(self, assignment: Assignment) -> tuple[ResultRecord, str] | None:
        """If cancelled it leaves the run, and its hook gets the best answer so far.

        Raises TimeoutError if the deadline has passed and our thread does not answer.
        """
        self.latest = attempt = Attempt(assignment)
        self._call(self._enqueue, attempt)
        outcome = asyncio.wrap_future(attempt.outcome)
        try:
            await self._watch(attempt, outcome)
        except BaseException:
            outcome.cancel()
            attempt.must_stop = True
            self._call(self._wake)
            await self._until(attempt.outcome)
            raise
        if outcome.done():
            return outcome.result()
        outcome.cancel()
        if attempt.result is None:
            raise TimeoutError
        return attempt.result

    async def _watch(self, attempt: Attempt, outcome: "asyncio.Future[Any]") -> None:
        """Wait for the outcome or the deadline, and show the progress meanwhile."""
        watch, gives_up_at = attempt.assignment.watch, attempt.assignment.stop_at + OVERTIME
        while not outcome.done() and (left := gives_up_at - time.monotonic()) > 0:
            wait = min(left, WATCH_INTERVAL if watch else math.inf)
            await asyncio.wait([outcome], timeout=wait if wait < math.inf else None)
            if watch and (progress := attempt.progress) and not outcome.done() and watch(progress):
                attempt.has_enough, watch = True, None
                self._call(self._wake)

    async def _until(
        self, future: "Future[None] | Future[tuple[ResultRecord, str] | None]"
    ) -> None:
        """Wait for it, but not for a cost that does not return."""
        loop, is_over = asyncio.get_running_loop(), asyncio.Event()

        def notice(_: object) -> None:
            with contextlib.suppress(RuntimeError):  # The caller's loop has closed.
                loop.call_soon_threadsafe(is_over.set)

        future.add_done_callback(notice)
        if running := self.running:
            running.is_stuck.add_done_callback(notice)
        await is_over.wait()

    def _call(self, function: Callable[..., object], *arguments: object) -> None:
        with contextlib.suppress(RuntimeError):  # Our loop has closed.
            self.loop.call_soon_threadsafe(function, *arguments)

    # On the agent's thread.

    def _live(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self.loop):
                self.loop.run_until_complete(self.task)
        except BaseException as error:
            if not self.opened.done():
                self.opened.set_exception(error)
        finally:
            self.closed.set_result(None)

    def _enqueue(self, attempt: Attempt) -> None:
        if self.running:
            now = time.monotonic()
            self.running.leave_at = now + LINGER_SHARE * (attempt.assignment.stop_at - now)
        self.queue.append(attempt)
        self._wake()

    def _catch_up(self) -> None:
        self.session.reach(self.counted)
        if not self.running:
            self.session.take_seat(None)
            self._wake()

    def _wake(self) -> None:
        self.session.client.arrived.set()

    async def _serve(self) -> None:
        with Network(self.config.keys, self.config.insecure) as network:
            self.session = session = Session(self.config, network)
            try:
                if self.is_series:
                    await session.enter_series()
                self.opened.set_result(None)
                while self.queue or not self.is_closing:
                    await (self._run(self.queue.popleft()) if self.queue else self._idle())
            finally:
                session.leave("for good" if self.is_done_for_good else "for now")

    async def _idle(self) -> None:
        client = self.session.client
        await client.next_reply(2 * INTERVAL)  # We are woken for anything else.
        if self.is_series and not (self.queue or self.is_closing):
            with contextlib.suppress(ProblemError):  # The next solve will be told the same.
                await self.session.attend(2 * INTERVAL)

    async def _run(self, attempt: Attempt) -> None:
        session, failure = self.session, None
        self.running = attempt
        try:
            session.take_seat(attempt.assignment)
            await attempt.run(session)
        except Exception as error:
            failure = error
        self.running = None
        session.take_seat(None)
        if self.is_series and session.next_solve == attempt.assignment.number:
            with contextlib.suppress(ProblemError):  # The coordinator knows if that call counts.
                await session.attend(4 * INTERVAL if failure else 0.0)
        if failure and not attempt.outcome.done():
            attempt.outcome.set_exception(failure)
        elif not attempt.outcome.done():
            attempt.outcome.set_result(None)
