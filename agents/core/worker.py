"""An agent's work within one epoch: its member's steps, and its part in the audits.

One call of `work` makes one slow call at most, so a slow solver delays the passing on of messages
by no more than that.
"""

import math
from dataclasses import replace

from ...optim.graphs.graph import Graph
from ...protocol.history import Activity, Progress
from ...protocol.messages import Audit, Effort, Finding, Heartbeat, Stage, State, Tally
from ...protocol.roles import Member, Place, Stop
from ...protocol.settings import SwarmSettings
from ...protocol.tracker import Tracker
from .audit import AuditLog, Auditor
from .outbox import Outbox
from .private_sums import PrivateSums
from .step_timer import StepTimer

# An agent that only gives would drain to nothing. Below this weight it rests, which also brings
# the whole swarm to rest when mass is piling up before a missing agent.
MIN_WEIGHT = 0.02
RESTING_AUDIT_INTERVAL = 0.5
QUICK_AUDIT = 0.01
# However slow the steps are, there is an audit after this many of them and this long.
FEWEST_STEPS, SLOW_AUDIT_INTERVAL = 3, 3.0
# Up to this size of x an audit also takes some spare links, which get it past one that is down.
LARGEST_FLOODED, SPARE_LINKS = 1000, 2


class Worker:
    """`stamp` holds the run, our id and the epoch, which head every message that we post."""

    def __init__(
        self,
        stamp: Heartbeat,
        graph: Graph,
        share: float,
        settings: SwarmSettings,
        member: Member,
        audit_log: AuditLog,
        outbox: Outbox,
        private: PrivateSums | None,
        now: float,
    ) -> None:
        self.agent = agent = stamp.sender
        self.head = stamp.run, agent, stamp.epoch
        limit = settings.max_steps if member.is_limited else None
        self.max_steps = limit and member.earlier_steps + limit
        self.member, self.audit_log, self.outbox = member, audit_log, outbox
        senders, parents = graph.senders(agent), graph.parents
        receivers, self.parent = graph.receivers(agent), parents.get(agent)
        self.followers = [j for j in receivers if graph.sources.get(j) == agent]
        spare = SPARE_LINKS if member.schema.size <= LARGEST_FLOODED else 0
        self.flooded = [j for j in receivers if j != graph.members[0]][:spare]
        self.timer = StepTimer(senders, settings.agents, now)
        self.auditor = Auditor([j for j in senders if parents.get(j) == agent], private)
        self.tracker = Tracker(*graph.mixing(agent, settings.delta))
        largest = private.largest if private else math.inf
        member.join(Place(agent, graph, share, self.tracker, largest))
        self.leader = member.lead() if self.parent is None else None
        self.number = 0  # of the last audit that we opened
        self.finding: Finding | None = None
        self.audited_at, self.audited_at_step = now, member.steps
        self.is_relaying = False
        self.is_quick = self.parent is None  # whether we are a root whose last question came soon

    def hear_state(self, state: State, now: float) -> int:
        """Returns how many of the sender's states have been lost."""
        if (new_steps := self.tracker.hear(state)) > 0:
            self.timer.hear(state.sender, new_steps)
        # A gap before the first is only a late subscription.
        if not 1 < new_steps < state.sequence:
            return 0
        self.timer.lost_at = now
        return new_steps - 1

    def hear_audit(self, audit: Audit, now: float) -> None:
        if self.parent is not None and self.auditor.is_news(audit):
            self._follow(replace(audit, sender=self.agent), now)
            self.is_relaying = True
        if not self.auditor.is_ahead_of(audit):
            self.outbox.excuse(Audit, audit.sender)

    @property
    def due(self) -> float:
        """When there is next something to do."""
        if self.auditor.needs_answer or self.auditor.is_complete:
            return -math.inf
        return min(self.step_due(), self._audit_due()) if self.leader else self.step_due()

    def work(self, now: float, messages: int, size: int) -> Stop | Stage | None:
        """Do the most pressing thing, given our traffic so far. Returns what ends this stage."""
        member, auditor, leader = self.member, self.auditor, self.leader
        if self.is_relaying:
            self.is_relaying = False
        elif auditor.needs_answer:
            self.is_quick = leader is not None and now < self.audited_at + QUICK_AUDIT
            self._answer(messages, size)
        elif leader and now >= self._audit_due():
            self.number += 1
            self.audit_log.audits += 1
            question = leader.ask(now)
            self._follow(Audit(*self.head, self.number, question, leader.holds, self.finding), now)
        elif auditor.is_complete:
            return self._report(now)
        elif now >= self.step_due():
            self.audit_log.evaluations += 1
            member.count += 1
            member.step()
            member.steps += 1
            self.timer.stepped(now)
            self.offer()
        return None

    def offer(self) -> None:
        member, tracker = self.member, self.tracker
        if is_running := not tracker.is_idle:
            tracker.give()
        counts = tracker.anchor, tracker.sequence, member.count
        running_sum = tracker.running_sum if is_running else None
        self.outbox.offer(State(*self.head, *counts, member.x, running_sum, member.note))

    def step_due(self) -> float:
        outbox = self.outbox
        if not (outbox.has_room and self._can_step()):
            return math.inf
        return self.timer.due(outbox.crossing, outbox.is_lossy)

    def _can_step(self) -> bool:
        tracker = self.tracker
        is_free = not tracker.is_idle and self.member.steps != self.max_steps
        return is_free and (tracker.weight >= MIN_WEIGHT or tracker.awaited_weight() >= MIN_WEIGHT)

    def _audit_due(self) -> float:
        leader, steps = self.leader, self.member.steps
        if not leader or self.auditor.open_audit(self.number):
            return math.inf
        if steps >= leader.due_at or steps == self.max_steps:
            return -math.inf
        # An agent at `max_steps` brings us to rest, and only an audit can tell us why.
        if self.max_steps and not self._can_step():
            return self.audited_at + RESTING_AUDIT_INTERVAL
        has_moved = steps >= self.audited_at_step + FEWEST_STEPS
        return self.audited_at + SLOW_AUDIT_INTERVAL if has_moved else math.inf

    def _answer(self, messages: int, size: int) -> None:
        member, audit, log = self.member, self.auditor.audit, self.audit_log
        # An audit that takes the place of steps counts as one, so that `max_steps` ends any run.
        if audit and audit.holds and audit.finding and member.steps != self.max_steps:
            member.steps, member.count = member.steps + 1, member.count + 1
        log.evaluations += 1
        effort = Effort(member.steps, messages, size, log.audits)
        self.auditor.answer(member, effort, member.steps == self.max_steps)

    def _follow(self, audit: Audit, now: float) -> None:
        if audit.finding and (answered := self.auditor.open_audit(audit.finding.number)):
            self._learn(answered, audit.finding, now)
        if audit.holds and not self.tracker.is_idle:
            self.tracker.stop()
            self.member.estimate = None
        if audit.finding and self.tracker.is_idle:
            self.outbox.withdraw(State)  # Every member has begun, so none needs our point.
        self.auditor.follow(audit)
        self.audited_at, self.audited_at_step = now, self.member.steps
        self.outbox.withdraw(Tally, Audit)
        # Between quick audits the next open does for a close, which only ends the tallies' repeats.
        if audit.question is not None or not (audit.holds and self.is_quick):
            self.outbox.post(audit, self.followers, self.flooded)

    def _learn(self, audit: Audit, finding: Finding, now: float) -> None:
        member, tracker, log = self.member, self.tracker, self.audit_log
        member.learn(audit, finding.body)
        log.effort = finding.effort
        if best := member.best:
            standing = best.objective, best.gap, finding.effort.steps, len(best.members)
            log.history.add(Progress(now - log.started_at, *standing))
        counts = now - log.started_at, finding.effort.steps, len(member.place.graph.members)
        log.activity = member.activity and Activity(*counts, *member.activity)
        if not (tracker.is_idle or tracker.sequence):  # The member has started it anew.
            self.timer.restart(now)
            self.offer()
            early, tracker.early = tracker.early, {}
            for state in early.values():
                self.hear_state(state, now)

    def _report(self, now: float) -> Stop | Stage | None:
        (audit, terms), leader = self.auditor.take_terms(), self.leader
        if self.parent is not None:
            self.outbox.post(Tally(*self.head, audit.number, terms), urgent=[self.parent])
            return None
        assert leader
        body, end = leader.conclude(audit, self.auditor.totals(terms), terms.is_exhausted, now)
        self.finding = None if body is None else Finding(audit.number, terms.effort, body)
        self._follow(Audit(*self.head, audit.number, None, leader.holds, self.finding), now)
        return end
