"""The agent as a state machine, with no socket, clock or randomness.

Give it each message with `receive`. Whenever `deadline` has come, which a message may bring
forward, call `advance` and send what that returns. The driver and the simulator both do that.

Invariant: there is a worker exactly while we are a member and the run has not ended, and it
belongs to the roster's epoch.
"""

import math
from dataclasses import replace
from typing import TypeAlias

from ...optim.base import Array
from ...problems.config.settings import Settings
from ...problems.sites import Task
from ...protocol.messages import (
    Audit,
    Call,
    Farewell,
    Heartbeat,
    PeerMessage,
    Roster,
    State,
    StopReason,
    Tally,
    Verdict,
)
from ...protocol.reports import Welcome
from ...protocol.saved import SavedState
from .audit import AuditLog
from .failures import describe_absence, describe_failure
from .iterate import Iterate
from .membership import Membership
from .outbox import Outbox
from .worker import Worker

LINGER_HEARTBEATS = 12

Outgoing: TypeAlias = tuple[int | None, PeerMessage]
"""A message for one agent's control socket, or with None, one to publish."""


class Core:
    worker: Worker | None
    epoch: int

    def __init__(
        self,
        welcome: Welcome,
        settings: Settings,
        task: Task,
        weights: Array,
        now: float,
        saved: SavedState | None = None,
        age: float = 0.0,
    ) -> None:
        self.agent, self.run = welcome.agent, welcome.plan.run
        self.settings, self.weights = settings, weights
        self.membership = Membership(self.agent, welcome.plan.roster, settings, now)
        self.heartbeat = self.membership.heartbeat
        self.iterate = Iterate(task, settings)
        self.audit_log = AuditLog(saved.best if saved else None, started_at=now - age)
        self.outbox = Outbox(self.heartbeat, self.iterate.oracle.size)
        self.verdict: Verdict | None = None
        self.is_leaving = False  # whether we end alone, while the swarm goes on
        self.error: BaseException | None = None  # what the cost or the oracle raised
        self.messages = self.bytes = self.lost = 0  # The driver counts the first two.
        self.tick_at = self.heartbeat_at = self.deadline = now
        self.leave_at = math.inf
        self.repeat_interval = self.heartbeat
        self.farewells: set[int] = set()
        self.calls: list[Outgoing] = []
        if saved:
            self.iterate.adopt(saved.x, saved.count)
        # Wait for a neighbour's point rather than drag it back; less long if we have one saved.
        wait = self.heartbeat if saved else self.membership.suspicion
        self.begin_at = now + wait * (welcome.returning and settings.agents > 1)
        self._start_epoch(now)
        if welcome.returning:
            self._call(self.membership.others, now)

    @property
    def senders(self) -> list[int]:
        """The agents to subscribe to."""
        return [] if self.verdict else list(self.membership.heard_at)

    @property
    def saved_state(self) -> SavedState:
        return SavedState(self.iterate.x, self.iterate.count, self.audit_log.best)

    def heartbeat_message(self) -> Heartbeat:
        return Heartbeat(self.run, self.agent, self.epoch)

    def age(self, now: float) -> float:
        return now - self.audit_log.started_at

    def verdict_now(self, status: StopReason, message: str, now: float) -> Verdict:
        best, effort = self.audit_log.best, self.audit_log.effort
        return Verdict(self.run, self.agent, status, message, best, effort, self.age(now))

    def is_overdue(self, now: float) -> bool:
        return now >= self._time_limit()

    def is_finished(self, now: float) -> bool:
        """Whether the run has ended, and nobody is left to tell."""
        return bool(self.verdict) and (now >= self.leave_at or self.receivers <= self.farewells)

    def receive(self, message: PeerMessage, now: float) -> None:
        if not (type(message) is State and message.epoch == self.epoch and self.iterate.has_begun):
            self.deadline = now
        if isinstance(message, Call):
            self._hear_call(message, now)
        elif isinstance(message, Farewell):
            self.farewells.add(message.sender)
        elif self.worker and message.sender in self.membership.heard_at:
            self.membership.heard_at[message.sender] = now
            if isinstance(message, (State, Audit, Tally, Heartbeat)):
                self._hear_publication(self.worker, message, now)
            elif isinstance(message, Verdict):
                self._hear_verdict(message, now)

    def learn(self, roster: Roster, now: float) -> None:
        """Take in a roster from a peer or the coordinator."""
        if not self.verdict:
            self.membership.merge(roster, now)
            if self.membership.is_replaced:
                self._leave("failed", f"another process has taken over as agent {self.agent}", now)
            elif self.membership.epoch != self.epoch:
                self._start_epoch(now)

    def interrupt(self, now: float) -> None:
        """Stop now, with the best answer that this agent knows."""
        if self.is_overdue(now) and not self.verdict:
            self._time_out(now)
        else:
            self._leave("interrupted", "the run was stopped before it converged", now)

    def advance(self, now: float) -> list[Outgoing]:
        if now >= self.tick_at:
            self._tick(now)
        work_due = self._work(self.worker, now) if self.worker else math.inf
        published = self.outbox.take(now, self.repeat_interval)
        if published or now >= self.heartbeat_at:
            published = published or [self.heartbeat_message()]
            self.heartbeat_at = now + self.heartbeat
        outgoing, self.calls = self.calls, []
        outgoing += [(None, message) for message in published]
        timers = self.tick_at, self.heartbeat_at, self.outbox.due, self.leave_at
        self.deadline = min(work_due, *timers)
        return outgoing

    def _hear_call(self, call: Call, now: float) -> None:
        self.audit_log.started_at = min(self.audit_log.started_at, now - call.seconds)
        self.learn(call.roster, now)
        if call.wants_reply:
            self._call([call.sender], now, wants_reply=False)
        else:
            self.membership.answered_at[call.sender] = now

    def _hear_publication(
        self, worker: Worker, message: State | Audit | Tally | Heartbeat, now: float
    ) -> None:
        if now < self.begin_at and isinstance(message, State):
            self.iterate.adopt(message.x, message.count)
            self.begin_at = now
        if message.epoch != self.epoch:
            if self.membership.should_ask(message.sender, now):
                self._call([message.sender], now)
        elif isinstance(message, State):
            if lost := worker.hear_state(message, now):
                self.lost, self.deadline = self.lost + lost, now
            self.deadline = min(self.deadline, worker.due)
        elif isinstance(message, Tally):
            worker.auditor.hear(message)
        elif isinstance(message, Audit):
            worker.hear_audit(message, now)

    def _hear_verdict(self, verdict: Verdict, now: float) -> None:
        # A minority that cannot hear us gives up for itself, not for us.
        if self.settings.on_loss == "wait" or self.agent not in verdict.absent:
            answer = verdict.answer or self.audit_log.best
            self._end(replace(verdict, sender=self.agent, answer=answer), now)

    def _work(self, worker: Worker, now: float) -> float:
        """Run the user's code. Returns when to do so again."""
        try:
            if not self.iterate.has_begun:
                if now < self.begin_at:
                    return self.begin_at
                self.iterate.begin()
                worker.offer()
            elif stop := worker.work(now, self.messages, self.bytes):
                verdict = self.verdict_now(*stop, now)
                self._end(replace(verdict, is_proven=verdict.status != "failed"), now)
        except (Exception, SystemExit) as error:
            self.error = error
            verdict = self.verdict_now("failed", describe_failure(self.agent, error), now)
            self._end(replace(verdict, culprit=self.agent), now)
        timer = worker.timer
        self.repeat_interval = timer.wait if timer.is_lossy(now) else self.heartbeat
        return worker.due if self.worker else math.inf

    def _tick(self, now: float) -> None:
        membership = self.membership
        self.tick_at = now + self.heartbeat
        if self.verdict:
            return None
        if self.is_overdue(now):
            return self._time_out(now)
        self.tick_at = min(self.tick_at, self._time_limit())
        callees = membership.call_roll(now)
        if membership.absent:
            verdict = self.verdict_now("failed", describe_absence(membership, now), now)
            return self._end(replace(verdict, absent=membership.absent), now)
        if membership.epoch != self.epoch:
            self._start_epoch(now)
        return self._call(callees, now)

    def _start_epoch(self, now: float) -> None:
        self.epoch, graph = self.membership.epoch, self.membership.graph
        self.receivers: set[int] = set()
        self._stop_work()
        if self.membership.is_member:
            self.receivers.update(graph.receivers(self.agent))
            share = float(self.weights[self.agent] / self.weights[list(graph.members)].sum())
            lasting = self.settings, self.iterate, self.audit_log, self.outbox
            self.worker = Worker(self.heartbeat_message(), graph, share, *lasting, now)

    def _stop_work(self) -> None:
        self.worker = None
        self.outbox.withdraw(State, Audit, Tally)

    def _call(self, agents: list[int], now: float, wants_reply: bool = True) -> None:
        call = Call(self.run, self.agent, self.membership.roster, self.age(now), wants_reply)
        self.calls += [(agent, call) for agent in agents]

    def _time_limit(self) -> float:
        # The root ends the run if it can, so that all hold the same answer.
        grace = 0.0 if self.worker and self.worker.certifier else self.membership.suspicion
        return self.audit_log.started_at + (self.settings.max_time or math.inf) + grace

    def _time_out(self, now: float) -> None:
        message = f"the run reached max_time = {self.settings.max_time:g} s"
        self._end(self.verdict_now("max_time", message, now), now)

    def _leave(self, status: StopReason, message: str, now: float) -> None:
        """End this agent alone, while the swarm goes on."""
        if not self.verdict:
            self.verdict, self.is_leaving = self.verdict_now(status, message, now), True
            self._stop_work()
        self.leave_at = now

    def _end(self, verdict: Verdict, now: float) -> None:
        """End the run, and tell the out-neighbours until they have gone or time is up."""
        self.calls += [(sender, Farewell(self.run, self.agent)) for sender in self.senders]
        self.verdict = verdict
        self.farewells.update(verdict.absent)
        self.leave_at = now + LINGER_HEARTBEATS * self.heartbeat + self.outbox.shortest
        self._stop_work()
        self.outbox.post(verdict)
