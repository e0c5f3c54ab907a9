"""The agent as a state machine, with no socket, clock or randomness.

Give it each packet with `receive`. Whenever `deadline` has come, which a message may bring
forward, call `advance` and send what that returns. The driver and the simulator both do that.

Invariant: there is a worker exactly while we are a member and the run has not ended, and it
belongs to the roster's epoch.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from ...common.arrays import Array
from ...common.errors import describe_failure
from ...protocol.codec import encode
from ...protocol.messages import (
    Ack,
    Audit,
    Busy,
    Call,
    Correction,
    Farewell,
    Heartbeat,
    Mismatch,
    PeerMessage,
    Roster,
    Stage,
    State,
    StopReason,
    Tally,
    Verdict,
)
from ...protocol.packets import EVERYONE, Packet
from ...protocol.private.masks import Masks
from ...protocol.roles import Member, SavedState
from ...protocol.settings import SwarmSettings
from ...protocol.terms import as_text, describe_differences, fingerprint, from_text
from .audit import AuditLog
from .link import Receipts
from .membership import Membership, describe_absence
from .outbox import Outbox
from .private_sums import PrivateSums
from .worker import Worker

LINGER_HEARTBEATS = 12


@dataclass(frozen=True)
class Entry:
    """How an agent enters a run."""

    agent: int
    run: str
    roster: Roster
    weights: Array  # of every agent's site
    is_returning: bool = False  # whether the run is under way
    saved: SavedState | None = None
    age: float = 0.0  # of the run, if that is known
    masks: Masks | None = None


class Core:
    worker: Worker | None
    epoch: int

    def __init__(
        self,
        entry: Entry,
        settings: SwarmSettings,
        terms: Mapping[str, str],
        member_at: Callable[[Stage | None], Member],
        now: float,
    ) -> None:
        assert settings.private == bool(entry.masks)
        self.agent, self.is_returning, saved = entry.agent, entry.is_returning, entry.saved
        # Messages name the terms with the run, so agents that differ in them never work together.
        self.run = f"{entry.run}:{fingerprint(terms)}"
        self.settings, self.terms = settings, terms
        self.weights, self.masks = entry.weights, entry.masks
        self.membership = Membership(self.agent, entry.roster, self.is_returning, settings, now)
        self.heartbeat = self.membership.heartbeat
        self.member_at, self.stage = member_at, entry.roster.stage
        self.member, self.has_begun = member_at(self.stage), False
        self.audit_log = AuditLog(started_at=now - entry.age)
        self.outbox = Outbox(self.heartbeat)
        self.verdict: Verdict | None = None
        self.is_leaving = False  # whether we end alone, while the swarm goes on
        self.error: BaseException | None = None  # what the solver raised
        self.messages = self.bytes = 0
        self.lost = self.dropped = 0
        self.tick_at = self.deadline = now
        self.leave_at = math.inf
        self.farewells: set[int] = set()
        self.replies: list[Packet] = []  # control messages and notices, which are sent once
        self.unchecked = saved
        self.mismatch = ""  # how our terms differ from those of the agents that we came back to
        # Wait for a neighbour's point rather than drag it back; less long if we have one saved.
        wait = self.heartbeat if saved else self.membership.suspicion
        self.begin_at = now + wait * (self.is_returning and settings.agents > 1)
        self._start_epoch(now)
        if self.is_returning:
            self._call(self.membership.others, now)

    @property
    def senders(self) -> list[int]:
        """The agents to subscribe to."""
        return [] if self.verdict else list(self.membership.heard_at)

    @property
    def is_root(self) -> bool:
        return bool(self.worker and self.worker.parent is None)

    @property
    def is_newcomer(self) -> bool:
        """Whether we have joined a run that was under way, and seen no audit of it yet."""
        return self.is_returning and self.audit_log.history.newest is None

    @property
    def saved_state(self) -> SavedState:
        return self.unchecked or self.member.save()

    def age(self, now: float) -> float:
        return now - self.audit_log.started_at

    def verdict_now(self, status: StopReason, message: str, now: float) -> Verdict:
        best, unproven = self.member.best, self.member.unproven
        answer = None if status == "infeasible" else best or unproven
        ending = status, message, answer, self.audit_log.effort, self.age(now)
        return Verdict(self.run, self.agent, *ending, is_proven=unproven is None)

    def is_overdue(self, now: float) -> bool:
        return now >= self._time_limit()

    def is_finished(self, now: float) -> bool:
        """Whether the run has ended, and nobody is left to tell."""
        has_told_all = self.outbox.receivers <= self.farewells
        return bool(self.verdict) and (now >= self.leave_at or has_told_all)

    def receive(self, packet: Packet, now: float) -> None:
        message = packet.message
        if packet.wants_ack or type(message) is not State:
            self.deadline = now
        if message.run != self.run:
            return self._hear_stranger(message, now)
        if isinstance(message, (State, Audit, Tally, Heartbeat)):
            if self._hear_publication(message, now):
                self.receipts.note(packet)
        elif isinstance(message, Ack):
            self._hear_ack(message, now)
        elif isinstance(message, Call):
            self._hear_call(message, now)
        elif isinstance(message, Busy):
            self.membership.hear_busy(message.sender, now)
        elif isinstance(message, Correction):
            self.learn(message.roster, now)
        elif isinstance(message, Farewell):
            self.farewells.add(message.sender)
            self.outbox.excuse(Verdict, message.sender)
        elif isinstance(message, Verdict):
            return self._hear_verdict(message, now)
        if packet.wants_ack:
            reply = Farewell(self.run, self.agent) if self.verdict else self.receipts.ack(packet)
            self._reply(message.sender, reply)
        return None

    def greet(self, agent: int, now: float) -> None:
        """The agent has connected to us, and subscribed."""
        self.outbox.greet(agent)
        self.deadline = now

    def learn(self, roster: Roster, now: float) -> None:
        """Take in a roster from a peer or the coordinator."""
        if not self.verdict:
            before = self.membership.roster.endpoints
            if self.membership.merge(roster, now):
                self._call(self.membership.others, now)
            if (after := self.membership.roster.endpoints) != before:
                self.member.doubt()
                # A process that was stopped said farewell, but its successor has had no verdict.
                self.farewells = {j for j in self.farewells if after[j] == before[j]}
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

    def advance(self, now: float) -> list[Packet]:
        if now >= self.tick_at:
            self._tick(now)
        work_due = math.inf
        if self.worker and self.replies:  # An `Ack` must not wait for a slow cost.
            work_due = now
        elif self.worker:
            work_due = self._work(self.worker, now)
        packets, self.replies = self.replies + self.outbox.take(now), []
        for packet in packets:
            self.messages += 1
            self.bytes += len(packet.body)
        self.deadline = min(work_due, self.tick_at, self.outbox.due)
        return packets

    def _hear_stranger(self, message: PeerMessage, now: float) -> None:
        """The sender is in another run, or in this one with other terms. The newcomer gives way."""
        is_of_our_run = message.run.rpartition(":")[0] == self.run.rpartition(":")[0]
        gives_way = self.is_newcomer and not self.verdict
        if is_of_our_run and isinstance(message, Call):
            self._reply(EVERYONE, Mismatch(self.run, self.agent, as_text(self.terms)))
        elif is_of_our_run and isinstance(message, Mismatch) and gives_way:
            ours = from_text(as_text(self.terms))
            theirs = from_text(message.terms)
            found = describe_differences(ours, "here", theirs, f"at agent {message.sender}")
            self.mismatch = f"this agent's problem differs: {found or 'compare the problem files'}"
            self._leave("failed", self.mismatch, now)
        else:
            self.dropped += 1

    def _hear_call(self, call: Call, now: float) -> None:
        self.audit_log.started_at = min(self.audit_log.started_at, now - call.seconds)
        self.learn(call.roster, now)
        roster = self.membership.roster
        if call.roster.endpoints[call.sender] != roster.endpoints[call.sender]:
            self._reply(EVERYONE, Correction(self.run, self.agent, roster))
        elif call.wants_reply:
            self._call([call.sender], now, wants_reply=False)
            if self.verdict and self.verdict.is_final and call.sender not in self.farewells:
                # Whoever was to pass it on to the caller may have crashed.
                self.outbox.also_tell(call.sender)
                self.leave_at = now + LINGER_HEARTBEATS * self.heartbeat
        else:
            self.membership.hear_reply(call.sender, now)

    def _hear_ack(self, ack: Ack, now: float) -> None:
        self.outbox.hear(ack, now)
        if self.verdict and not self.is_leaving and ack.sender in self.outbox.receivers:
            self.leave_at = now + LINGER_HEARTBEATS * self.heartbeat  # It is still reading.

    def _hear_publication(self, message: State | Audit | Tally | Heartbeat, now: float) -> bool:
        """Returns whether it is from an in-neighbour, and of our epoch."""
        worker, heard_at = self.worker, self.membership.heard_at
        if not worker or message.sender not in heard_at:
            return False
        heard_at[message.sender] = now
        if now < self.begin_at and isinstance(message, State):
            self.member.adopt(message.x, message.count)
            self.begin_at = self.deadline = now
        if message.epoch != self.epoch:
            if self.membership.should_ask(message.sender, now):
                self._call([message.sender], now)
                self.deadline = now
            return False
        if isinstance(message, State):
            self.lost += worker.hear_state(message, now)
            if self.deadline > now and self.has_begun:
                self.deadline = min(self.deadline, worker.step_due())
        elif isinstance(message, Tally):
            worker.auditor.hear(message)
        elif isinstance(message, Audit):
            worker.hear_audit(message, now)
        return True

    def _hear_verdict(self, verdict: Verdict, now: float) -> None:
        is_from_neighbour = self.worker and verdict.sender in self.membership.heard_at
        # A minority that cannot hear us gives up for itself, not for us.
        is_for_us = self.settings.on_loss == "wait" or self.agent not in verdict.absent
        if is_from_neighbour:
            self.membership.heard_at[verdict.sender] = now
        if not self.verdict and is_for_us and (is_from_neighbour or verdict.is_final):
            passed_on = replace(verdict, sender=self.agent)
            if verdict.answer is None:
                own = self.verdict_now(verdict.status, verdict.message, now)
                passed_on = replace(passed_on, answer=own.answer, is_proven=own.is_proven)
            self.farewells.add(verdict.sender)
            self._end(passed_on, now)
            if is_from_neighbour:
                return
        if self.verdict:
            self._reply(verdict.sender, Farewell(self.run, self.agent))

    def _work(self, worker: Worker, now: float) -> float:
        """Run the solver. Returns when to do so again."""
        try:
            if not self.has_begun:
                if now < self.begin_at:
                    return self.begin_at
                self.audit_log.evaluations += 1
                self.member.begin(self.unchecked)
                self.has_begun, self.unchecked = True, None
                if self.is_returning or not worker.tracker.is_idle:  # Or it is of no use to any.
                    worker.offer()
            elif isinstance(end := worker.work(now, self.messages, self.bytes), Stage):
                self.membership.move_on(end, now)
                self._start_epoch(now)
                self._call(self.membership.others, now)
                return now
            elif end:
                verdict = self.verdict_now(*end, now)
                is_proven = verdict.is_proven and verdict.status != "failed"
                self._end(replace(verdict, is_proven=is_proven), now)
            if self.settings.record:
                self.member.record(self.age(now))
        except (Exception, SystemExit) as error:
            self._fail(error, now)
        return worker.due if self.worker else math.inf

    def _fail(self, error: BaseException, now: float) -> None:
        self.error, message = error, describe_failure(self.agent, error, self.settings.private)
        self._end(replace(self.verdict_now("failed", message, now), culprit=self.agent), now)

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
        roster, is_member = self.membership.roster, self.membership.is_member
        stamp = Heartbeat(self.run, self.agent, self.epoch)
        self.worker, self.receipts = None, Receipts(stamp)
        self.outbox.start_epoch(stamp, graph.receivers(self.agent) if is_member else ())
        if roster.stage != self.stage:
            self.stage, self.has_begun = roster.stage, False
            try:
                steps, self.member = self.member.steps, self.member_at(self.stage)
                self.member.steps = self.member.earlier_steps = steps
            except Exception as error:
                return self._fail(error, now)
        if is_member:
            share = float(self.weights[self.agent] / self.weights[list(graph.members)].sum())
            lasting = self.settings, self.member, self.audit_log, self.outbox
            private = PrivateSums(self.masks, self.run, roster) if self.masks else None
            self.worker = Worker(stamp, graph, share, *lasting, private, now)
            if self.has_begun:
                self.worker.offer()
        return None

    def _stop_work(self) -> None:
        self.worker = None
        self.outbox.withdraw(State, Audit, Tally)

    def _call(self, agents: list[int], now: float, wants_reply: bool = True) -> None:
        if agents:
            call = Call(self.run, self.agent, self.membership.roster, self.age(now), wants_reply)
            body = encode(call)
            self.replies += [Packet(agent, call, body) for agent in agents]

    def _reply(self, to: int, message: PeerMessage) -> None:
        self.replies.append(Packet(to, message, encode(message)))

    def _time_limit(self) -> float:
        # The root ends the run if it can, so that all hold the same answer.
        grace = 0.0 if self.is_root else self.membership.suspicion
        return self.audit_log.started_at + (self.settings.max_time or math.inf) + grace

    def _time_out(self, now: float) -> None:
        message = f"the run reached max_time = {self.settings.max_time:g} s"
        self._end(self.verdict_now("max_time", message, now), now)

    def _leave(self, status: StopReason, message: str, now: float) -> None:
        """End this agent alone, while the swarm goes on."""
        if not self.verdict:
            self.verdict = self.verdict_now(status, message, now)
            self.is_leaving = True
            self._stop_work()
        self.leave_at = now

    def _end(self, verdict: Verdict, now: float) -> None:
        """End the run, and tell the out-neighbours until they have gone or time is up."""
        for sender in self.senders:
            self._reply(sender, Farewell(self.run, self.agent))
        self.verdict = verdict
        self.farewells.update(verdict.absent)
        self.leave_at = now + LINGER_HEARTBEATS * self.heartbeat
        self._stop_work()
        self.outbox.post(verdict, urgent=self.outbox.receivers - self.farewells)
