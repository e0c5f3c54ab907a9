"""The agent as a state machine, with no socket, clock or randomness.

Give it each message with `receive`, then call `advance`, send what that returns, and call it
again by `deadline`. The ZeroMQ shell and the simulator both do just that. One `advance` evaluates
the cost for one purpose at most, so a slow cost delays the passing on of news by no more.
"""

import math
import traceback
from dataclasses import dataclass, replace
from typing import TypeAlias

from ..optim.base import Array
from ..problems.settings import Settings
from ..problems.sites import Task
from ..protocol.messages import (
    Answer,
    Audit,
    Call,
    Effort,
    Ending,
    Farewell,
    Outcome,
    PeerMessage,
    Pulse,
    Roster,
    State,
    Sums,
    Tally,
    Vector,
    Verdict,
)
from .audit import Auditor, Ledger
from .bulletins import Bulletins
from .iterate import Iterate
from .judge import Judge
from .membership import Membership
from .rhythm import Rhythm
from .wording import describe_absence, describe_failure

# An agent that only gives would drain to nothing. Below this weight it rests, which also brings
# the whole swarm to rest when mass is piling up before a missing agent.
MIN_WEIGHT = 0.02
LINGER_HEARTBEATS = 12

Outgoing: TypeAlias = tuple[int | None, PeerMessage]
"""A message for one agent's control socket, or with None, one to publish."""


@dataclass(frozen=True)
class Memory:
    """What is worth keeping over a restart."""

    x: Vector
    count: int
    best: Answer | None


class Core:
    rhythm: Rhythm
    auditor: Auditor

    def __init__(
        self,
        agent: int,
        run: str,
        roster: Roster,
        settings: Settings,
        task: Task,
        weights: Array,
        now: float,
        returning: bool = False,
        memory: Memory | None = None,
    ) -> None:
        self.agent, self.run, self.settings, self.weights = agent, run, settings, weights
        self.membership = Membership(agent, roster, settings, now)
        self.heartbeat = self.membership.heartbeat
        self.iterate = Iterate(task, settings)
        self.ledger = Ledger(memory.best if memory else None)
        self.bulletins = Bulletins(self.heartbeat, self.iterate.oracle.size)
        self.outcome: Outcome | None = None
        self.is_leaving = False  # whether we end alone, while the swarm goes on
        self.traceback = ""
        self.estimate: float | None = None
        self.messages = self.bytes = self.lost = 0  # The driver counts the first two.
        self.started_at = self.beat_at = self.published_at = self.audited_at = self.deadline = now
        self.leave_at = math.inf
        self.farewells: set[int] = set()
        self.calls: list[Outgoing] = []
        self.has_begun = False
        if memory:
            self.iterate.adopt(memory.x, memory.count)
        # Wait for a neighbour's point rather than drag it back; less long if we have one saved.
        wait = self.heartbeat if memory else self.membership.suspicion
        self.begin_at = now + wait * (returning and settings.agents > 1)
        self._start_epoch(now)
        if returning:
            self._call(self.membership.others, now)

    @property
    def senders(self) -> list[int]:
        """The agents to subscribe to."""
        return [] if self.outcome else list(self.membership.heard_at)

    @property
    def effort(self) -> Effort:
        return Effort(self.iterate.steps, self.messages, self.bytes)

    @property
    def memory(self) -> Memory:
        return Memory(self.iterate.x, self.iterate.count, self.ledger.best)

    def pulse(self) -> Pulse:
        return Pulse(self.run, self.agent, self.epoch)

    def is_finished(self, now: float) -> bool:
        """Whether the run has ended, and nobody is left to tell."""
        return bool(self.outcome) and (now >= self.leave_at or self.receivers <= self.farewells)

    def receive(self, message: PeerMessage, now: float) -> None:
        if isinstance(message, Call):
            self._hear_call(message, now)
        elif isinstance(message, Farewell):
            self.farewells.add(message.sender)
        elif not self.outcome and message.sender in self.membership.heard_at:
            self.membership.heard_at[message.sender] = now
            self._hear_publication(message, now)

    def learn(self, roster: Roster, now: float) -> None:
        """Take in a roster from a peer or the coordinator."""
        if not self.outcome:
            self.membership.merge(roster, now)
            if self.membership.is_replaced:
                self._leave("failed", f"another process has taken over as agent {self.agent}", now)
            elif self.membership.epoch != self.epoch:
                self._start_epoch(now)

    def is_overdue(self, now: float) -> bool:
        return now >= self._time_limit()

    def interrupt(self, now: float) -> None:
        """Stop now, with the best answer that this agent knows."""
        if self.is_overdue(now) and not self.outcome:
            self._time_out(now)
        else:
            self._leave("interrupted", "the run was stopped before it converged", now)

    def _leave(self, status: Ending, message: str, now: float) -> None:
        """End this agent alone, while the swarm goes on."""
        if not self.outcome:
            self.outcome, self.is_leaving = self.outcome_now(status, message, now), True
            self.bulletins.withdraw(State, Audit, Tally)
        self.leave_at = now

    def advance(self, now: float) -> list[Outgoing]:
        if now >= self.beat_at:
            self._beat(now)
        if not self.outcome and self.is_member:
            try:
                self._work(now)
            except (Exception, SystemExit) as error:
                self.traceback = traceback.format_exc()
                message = describe_failure(self.agent, error)
                self._end(
                    replace(self.outcome_now("failed", message, now), culprit=self.agent), now
                )
        interval = self.rhythm.wait if self.rhythm.is_lossy(now) else self.heartbeat
        published = self.bulletins.take(now, interval)
        if not published and now >= self.published_at + self.heartbeat:
            published.append(self.pulse())
        if published:
            self.published_at = now
        outgoing, self.calls = self.calls, []
        outgoing += [(None, message) for message in published]
        pulse_at = self.published_at + self.heartbeat
        self.deadline = min(self.beat_at, pulse_at, self.bulletins.due, self._work_due())
        return outgoing

    # Hearing.

    def _hear_call(self, call: Call, now: float) -> None:
        self.started_at = min(self.started_at, now - call.seconds)
        self.learn(call.roster, now)
        if call.wants_reply:
            self._call([call.sender], now, wants_reply=False)
        else:
            self.membership.answered_at[call.sender] = now

    def _hear_publication(self, message: PeerMessage, now: float) -> None:
        if isinstance(message, Verdict):
            # A minority that cannot hear us gives up for itself, not for us.
            if self.settings.on_loss == "wait" or self.agent not in message.outcome.absent:
                outcome = message.outcome
                self._end(replace(outcome, answer=outcome.answer or self.ledger.best), now)
            return
        assert isinstance(message, (State, Audit, Tally, Pulse))
        if now < self.begin_at and isinstance(message, State):
            self.iterate.adopt(message.x, message.count)
            self.begin_at = now
        if message.epoch != self.epoch:
            if self.membership.should_ask(message.sender, now):
                self._call([message.sender], now)
        elif isinstance(message, State):
            self._hear_state(message, now)
        elif isinstance(message, Tally):
            self.auditor.hear(message)
        elif isinstance(message, Audit) and not self.judge and self.auditor.is_news(message):
            self._follow(replace(message, sender=self.agent), now)
            self.is_relaying = True

    def _hear_state(self, state: State, now: float) -> None:
        if (news := self.iterate.hear(state)) > 0:
            self.rhythm.hear(state.sender, news)
        if 1 < news < state.sequence:  # A gap before the first is only a late subscription.
            self.lost += news - 1
            self.rhythm.lost_at = now

    def _follow(self, audit: Audit, now: float) -> None:
        finding = audit.finding
        candidate = self.auditor.open_candidate(finding.number) if finding else None
        if finding and candidate is not None and self.auditor.gradient is not None:
            self.ledger.enter(self.members, candidate, finding, now - self.started_at)
            self.iterate.obey(finding, candidate, self.auditor.gradient)
        self.auditor.follow(audit)
        self.bulletins.withdraw(Tally)
        self.bulletins.post(audit)
        if self.has_begun and not self.iterate.tracker.sequence:
            self.rhythm.restart(now)
            self._offer()

    # Working.

    def _work_due(self) -> float:
        if self.outcome or not self.is_member:
            return self.leave_at
        if not self.has_begun:
            return self.begin_at
        if self.auditor.needs_evaluation or self.auditor.is_complete:
            return -math.inf
        return min(self._step_due(), self._audit_due()) if self.judge else self._step_due()

    def _step_due(self) -> float:
        can_step = self.iterate.is_ready and self.iterate.steps != self.settings.max_steps
        return self.rhythm.due if can_step and self.iterate.tracker.holds(MIN_WEIGHT) else math.inf

    def _audit_due(self) -> float:
        if not self.judge or self.auditor.open_candidate(self.judge.number) is not None:
            return math.inf
        steps, max_steps = self.iterate.steps, self.settings.max_steps
        if steps >= self.judge.next_at_step or steps == max_steps:
            return -math.inf
        # An agent at `max_steps` brings us to rest, and only an audit can tell us why.
        is_resting = max_steps and self._step_due() == math.inf
        return self.audited_at + 2 * self.heartbeat if is_resting else math.inf

    def _work(self, now: float) -> None:
        iterate = self.iterate
        if self.is_relaying:
            self.is_relaying = False
        elif not self.has_begun:
            if now >= self.begin_at:
                iterate.begin()
                self.has_begun = True
                self._offer()
        elif self.auditor.needs_evaluation:
            self.auditor.evaluate(iterate, self.effort, iterate.steps == self.settings.max_steps)
            self.estimate = iterate.estimate_error()
        elif self.judge and now >= self._audit_due():
            self._announce(*self.judge.open(), now)
        elif not self.auditor.is_complete and now >= self._step_due():
            iterate.step()
            self.rhythm.stepped(now)
            self._offer()
        if self.auditor.is_complete:
            self._report(*self.auditor.take_sums(), now)

    def _offer(self) -> None:
        iterate, tracker = self.iterate, self.iterate.tracker
        if iterate.is_ready:
            tracker.give()
        state = (tracker.anchor, tracker.sequence, iterate.count, iterate.x, tracker.running_sum)
        self.bulletins.post(State(self.run, self.agent, self.epoch, *state))

    def _announce(self, candidate: Array | None, probes: int, now: float) -> None:
        assert self.judge
        fields = (self.judge.number, candidate, probes, self.judge.finding)
        self._follow(Audit(self.run, self.agent, self.epoch, *fields), now)
        self.audited_at = now

    def _report(self, number: int, candidate: Array, sums: Sums, now: float) -> None:
        if not self.judge:
            self.bulletins.post(Tally(self.run, self.agent, self.epoch, number, sums))
            return
        ruling = self.judge.close(candidate, sums)
        self._announce(None, 0, now)
        if ruling.ending:
            outcome = self.outcome_now(*ruling.ending, now)
            self._end(replace(outcome, is_proven=outcome.status != "failed"), now)

    # Epochs and endings.

    def _beat(self, now: float) -> None:
        membership = self.membership
        self.beat_at = now + self.heartbeat
        if self.outcome:
            return None
        if self.is_overdue(now):
            return self._time_out(now)
        self.beat_at = min(self.beat_at, self._time_limit())
        callees = membership.call_roll(now)
        if membership.absent:
            outcome = self.outcome_now("failed", describe_absence(membership, now), now)
            return self._end(replace(outcome, absent=membership.absent), now)
        if membership.epoch != self.epoch:
            self._start_epoch(now)
        return self._call(callees, now)

    def _time_limit(self) -> float:
        # The root ends the run if it can, so that all hold the same answer.
        grace = 0.0 if self.judge else self.membership.suspicion
        return self.started_at + (self.settings.max_time or math.inf) + grace

    def _time_out(self, now: float) -> None:
        message = f"the run reached max_time = {self.settings.max_time:g} s"
        self._end(self.outcome_now("max_time", message, now), now)

    def _start_epoch(self, now: float) -> None:
        membership, graph = self.membership, self.membership.graph
        self.epoch, self.members = membership.epoch, graph.members
        self.is_member, self.is_relaying = membership.is_member, False
        self.receivers = set(graph.receivers(self.agent) if self.is_member else ())
        self.rhythm = Rhythm(membership.heard_at, now)
        self.judge: Judge | None = None
        self.bulletins.withdraw(State, Audit, Tally)
        if not self.is_member:
            return
        share = float(self.weights[self.agent] / self.weights[list(self.members)].sum())
        parents = graph.parents()
        children = [j for j in membership.heard_at if parents.get(j) == self.agent]
        self.auditor = Auditor(children, share)
        own_share, shares = graph.mixing(self.agent, self.settings.delta)
        self.iterate.regroup(own_share, shares, share * len(self.members))
        if self.agent == self.members[0]:
            self.judge = Judge(self.settings, graph, self.iterate, self.ledger)
        if self.has_begun:
            self._offer()

    def _call(self, agents: list[int], now: float, wants_reply: bool = True) -> None:
        call = Call(
            self.run, self.agent, self.membership.roster, now - self.started_at, wants_reply
        )
        self.calls += [(agent, call) for agent in agents]

    def outcome_now(self, status: Ending, message: str, now: float) -> Outcome:
        return Outcome(status, message, self.ledger.best, self.ledger.effort, now - self.started_at)

    def _end(self, outcome: Outcome, now: float) -> None:
        self.calls += [(sender, Farewell(self.run, self.agent)) for sender in self.senders]
        self.outcome = outcome
        self.farewells.update(outcome.absent)
        self.leave_at = now + LINGER_HEARTBEATS * self.heartbeat + self.bulletins.shortest
        self.bulletins.withdraw(State, Audit, Tally)
        self.bulletins.post(Verdict(self.run, self.agent, outcome))
