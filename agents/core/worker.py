"""An agent's work within one epoch: its steps, and its part in the audits.

One call of `work` evaluates the cost for one purpose at most, so a slow cost delays the passing
on of messages by no more than that.
"""

import math
from dataclasses import replace

from ...optim.base import Array
from ...optim.graphs.graph import Graph
from ...problems.config.settings import Settings
from ...protocol.messages import Audit, Effort, Heartbeat, State, StopReason, Tally
from .audit import AuditLog, Auditor
from .certificate import Certifier
from .iterate import Iterate
from .outbox import Outbox
from .step_timer import StepTimer

# An agent that only gives would drain to nothing. Below this weight it rests, which also brings
# the whole swarm to rest when mass is piling up before a missing agent.
MIN_WEIGHT = 0.02
RESTING_AUDIT_INTERVAL = 0.5


class Worker:
    """`stamp` holds the run, our id and the epoch, which head every message that we post."""

    def __init__(
        self,
        stamp: Heartbeat,
        graph: Graph,
        share: float,
        settings: Settings,
        iterate: Iterate,
        audit_log: AuditLog,
        outbox: Outbox,
        now: float,
    ) -> None:
        self.agent = agent = stamp.sender
        self.head = stamp.run, agent, stamp.epoch
        self.members, self.max_steps = graph.members, settings.max_steps
        self.iterate, self.audit_log, self.outbox = iterate, audit_log, outbox
        senders, parents = graph.senders(agent), graph.parents
        self.timer = StepTimer(senders, settings.agents, now)
        self.auditor = Auditor([j for j in senders if parents.get(j) == agent], share)
        is_root = agent == graph.members[0]
        self.certifier = Certifier(settings, graph, iterate, audit_log) if is_root else None
        self.audited_at = now
        self.is_relaying = False
        iterate.regroup(*graph.mixing(agent, settings.delta), share * len(graph.members))
        if iterate.has_begun:
            self.offer()

    def hear_state(self, state: State, now: float) -> int:
        """Returns how many of the sender's states have been lost."""
        if (new_steps := self.iterate.hear(state)) > 0:
            self.timer.hear(state.sender, new_steps)
        if (
            not 1 < new_steps < state.sequence
        ):  # A gap before the first is only a late subscription.
            return 0
        self.timer.lost_at = now
        return new_steps - 1

    def hear_audit(self, audit: Audit, now: float) -> None:
        if not self.certifier and self.auditor.is_news(audit):
            self._follow(replace(audit, sender=self.agent), now)
            self.is_relaying = True

    @property
    def due(self) -> float:
        """When there is next something to do."""
        if self.auditor.needs_evaluation or self.auditor.is_complete:
            return -math.inf
        return min(self._step_due(), self._audit_due()) if self.certifier else self._step_due()

    def work(self, now: float, messages: int, size: int) -> tuple[StopReason, str] | None:
        """Do the most pressing thing, given our traffic so far. Returns any reason to stop."""
        iterate, auditor = self.iterate, self.auditor
        if self.is_relaying:
            self.is_relaying = False
        elif auditor.needs_evaluation:
            effort = Effort(iterate.steps, messages, size)
            auditor.evaluate(iterate, effort, iterate.steps == self.max_steps)
            iterate.estimate_error()
        elif self.certifier and now >= self._audit_due():
            candidate, probes = self.certifier.open()
            candidate = next(iter(self.audit_log.to_audit), candidate)
            self._announce(self.certifier, candidate, probes, now)
        elif auditor.is_complete:
            return self._report(now)
        elif now >= self._step_due():
            iterate.step()
            self.timer.stepped(now)
            self.offer()
        return None

    def offer(self) -> None:
        iterate, tracker = self.iterate, self.iterate.tracker
        if iterate.is_ready:
            tracker.give()
        run, agent, epoch = self.head
        counts = tracker.anchor, tracker.sequence, iterate.count
        self.outbox.post(State(run, agent, epoch, *counts, iterate.x, tracker.running_sum))

    def _step_due(self) -> float:
        iterate = self.iterate
        can_step = iterate.is_ready and iterate.steps != self.max_steps
        return self.timer.due if can_step and iterate.tracker.holds(MIN_WEIGHT) else math.inf

    def _audit_due(self) -> float:
        if not self.certifier or self.auditor.open_candidate(self.certifier.number) is not None:
            return math.inf
        steps = self.iterate.steps
        if (
            steps >= self.certifier.next_at_step
            or steps == self.max_steps
            or self.audit_log.to_audit
        ):
            return -math.inf
        # An agent at `max_steps` brings us to rest, and only an audit can tell us why.
        is_resting = self.max_steps and self._step_due() == math.inf
        return self.audited_at + RESTING_AUDIT_INTERVAL if is_resting else math.inf

    def _follow(self, audit: Audit, now: float) -> None:
        finding, gradient = audit.finding, self.auditor.gradient
        candidate = self.auditor.open_candidate(finding.number) if finding else None
        if finding and candidate is not None and gradient is not None:
            self.audit_log.enter(self.members, candidate, finding, now)
            self.iterate.obey(finding, candidate, gradient)
            if not self.iterate.tracker.sequence:
                self.timer.restart(now)
                self.offer()
        self.auditor.follow(audit)
        self.outbox.withdraw(Tally)
        self.outbox.post(audit)

    def _announce(
        self, certifier: Certifier, candidate: Array | None, probes: int, now: float
    ) -> None:
        self._follow(Audit(*self.head, certifier.number, candidate, probes, certifier.finding), now)
        self.audited_at = now

    def _report(self, now: float) -> tuple[StopReason, str] | None:
        number, candidate, sums = self.auditor.take_sums()
        if not self.certifier:
            self.outbox.post(Tally(*self.head, number, sums))
            return None
        stop = self.certifier.close(candidate, sums)
        self._announce(self.certifier, None, 0, now)
        return stop
