"""An agent's work within one epoch: its steps, and its part in the audits.

One call of `work` evaluates the cost for one purpose at most, so a slow cost delays the passing
on of messages by no more than that.
"""

import math
from dataclasses import replace

from ...optim.graphs.graph import Graph
from ...problems.config.settings import Settings
from ...protocol.messages import Audit, Effort, Finding, Heartbeat, State, StopReason, Tally
from ...protocol.models import Selection
from .audit import AuditLog, Auditor
from .iterate import Iterate
from .outbox import Outbox
from .private_sums import PrivateSums
from .root.path import PathSearch
from .root.root import Root
from .step_timer import StepTimer

# An agent that only gives would drain to nothing. Below this weight it rests, which also brings
# the whole swarm to rest when mass is piling up before a missing agent.
MIN_WEIGHT = 0.02
RESTING_AUDIT_INTERVAL = 0.5
QUICK_LEAP = 0.01
# However slow the steps are, there is an audit after this many of them and this long.
FEWEST_STEPS, SLOW_AUDIT_INTERVAL = 3, 3.0
# Up to this size of x an audit goes along every edge, which gets it past a link that is down.
LARGEST_FLOODED = 1000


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
        private: PrivateSums | None,
        now: float,
    ) -> None:
        self.agent = agent = stamp.sender
        self.head = stamp.run, agent, stamp.epoch
        self.members, self.max_steps = graph.members, settings.max_steps
        self.iterate, self.audit_log, self.outbox = iterate, audit_log, outbox
        senders, parents = graph.senders(agent), graph.parents
        self.receivers = graph.receivers(agent)
        self.parent = parents.get(agent)
        self.followers = [j for j in self.receivers if graph.sources.get(j) == agent]
        is_flooded = iterate.oracle.size <= LARGEST_FLOODED
        self.flooded = [j for j in self.receivers if is_flooded and j != graph.members[0]]
        self.timer = StepTimer(senders, settings.agents, now)
        self.auditor = Auditor([j for j in senders if parents.get(j) == agent], share, private)
        is_root = agent == graph.members[0]
        self.search = PathSearch(iterate.task) if is_root and iterate.task.tuning else None
        self.root = (
            Root(settings, graph, iterate, audit_log) if is_root and not self.search else None
        )
        self.selection: Selection | None = None  # once `search` has ended
        self.audited_at, self.audited_at_step = now, iterate.steps
        self.is_relaying = False
        self.is_quick = is_root  # whether we are a root that found its last candidate quickly
        iterate.regroup(*graph.mixing(agent, settings.delta), share * len(graph.members))
        if iterate.has_begun:
            self.offer()

    def hear_state(self, state: State, now: float) -> int:
        """Returns how many of the sender's states have been lost."""
        if (new_steps := self.iterate.hear(state)) > 0:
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
        if self.auditor.needs_evaluation or self.auditor.is_complete or self._is_trial_due():
            return -math.inf
        return min(self.step_due(), self._audit_due()) if self.root else self.step_due()

    def work(self, now: float, messages: int, size: int) -> tuple[StopReason, str] | None:
        """Do the most pressing thing, given our traffic so far. Returns any reason to stop."""
        iterate, auditor = self.iterate, self.auditor
        if self.is_relaying:
            self.is_relaying = False
        elif auditor.needs_evaluation:
            self.is_quick = self.root is not None and now < self.audited_at + QUICK_LEAP
            self._evaluate(messages, size)
        elif self.search and self._is_trial_due():
            self.audit_log.audits += 1
            x, asked = self.search.open()
            self._follow(
                Audit(*self.head, self.search.number, x, True, asked, None, self.search.fold), now
            )
        elif self.root and now >= self._audit_due():
            root = self.root
            candidate, request = root.open(now)
            audit = Audit(
                *self.head, root.number, candidate, root.is_leaping, request, root.finding
            )
            self._follow(audit, now)
        elif auditor.is_complete:
            return self._report(now)
        elif now >= self.step_due():
            iterate.step()
            self.timer.stepped(now)
            self.offer()
        return None

    def offer(self) -> None:
        iterate, tracker = self.iterate, self.iterate.tracker
        if is_ready := iterate.is_ready:
            tracker.give()
        run, agent, epoch = self.head
        counts = tracker.anchor, tracker.sequence, iterate.count
        running_sum = tracker.running_sum if is_ready else None
        state = State(run, agent, epoch, *counts, iterate.x, running_sum)
        self.outbox.post(state, others=self.receivers)

    @property
    def is_leaping(self) -> bool:
        return bool(self.auditor.audit and self.auditor.audit.is_leap)

    def step_due(self) -> float:
        outbox = self.outbox
        if not (outbox.has_room and self._can_step()):
            return math.inf
        return self.timer.due(outbox.crossing, outbox.is_lossy)

    def _can_step(self) -> bool:
        iterate = self.iterate
        is_free = iterate.is_ready and iterate.steps != self.max_steps
        return is_free and iterate.tracker.holds(MIN_WEIGHT)

    def _is_trial_due(self) -> bool:
        search = self.search
        return bool(search and self.auditor.open_candidate(search.number) is None)

    def _audit_due(self) -> float:
        root, steps = self.root, self.iterate.steps
        if not root or self.auditor.open_candidate(root.number) is not None:
            return math.inf
        if steps >= root.next_at_step or steps == self.max_steps or self.audit_log.to_audit:
            return -math.inf
        # An agent at `max_steps` brings us to rest, and only an audit can tell us why.
        if self.max_steps and not self._can_step():
            return self.audited_at + RESTING_AUDIT_INTERVAL
        has_moved = steps >= self.audited_at_step + FEWEST_STEPS
        return self.audited_at + SLOW_AUDIT_INTERVAL if has_moved else math.inf

    def _evaluate(self, messages: int, size: int) -> None:
        iterate, audit = self.iterate, self.auditor.audit
        if audit and audit.is_leap and audit.finding and iterate.steps != self.max_steps:
            iterate.steps, iterate.count = iterate.steps + 1, iterate.count + 1
        effort = Effort(iterate.steps, messages, size, self.audit_log.audits)
        is_on_path = audit is not None and audit.fold is not None and audit.number > 1
        has_point = is_on_path or self.audit_log.best is not None
        self.auditor.evaluate(iterate, effort, iterate.steps == self.max_steps, has_point)
        iterate.estimate_error()

    def _follow(self, audit: Audit, now: float) -> None:
        if audit.finding:
            self._learn(audit.finding, now)
        if audit.is_leap:
            self.iterate.hold()
        if audit.finding and not self.iterate.is_ready:
            self.outbox.withdraw(State)  # Every member has begun, so none needs our point.
        self.auditor.follow(audit)
        self.audited_at, self.audited_at_step = now, self.iterate.steps
        self.outbox.withdraw(Tally, Audit)
        # Between quick leaps the next open does for a close, which only ends the tallies' repeats.
        if audit.candidate is not None or not (audit.is_leap and self.is_quick):
            self.outbox.post(audit, self.followers, self.flooded)

    def _learn(self, finding: Finding, now: float) -> None:
        iterate, log, gradient = self.iterate, self.audit_log, self.auditor.gradient
        if (candidate := self.auditor.open_candidate(finding.number)) is None:
            return
        log.enter(self.members, candidate, finding, now)
        if gradient is None:
            return
        if self.is_leaping and log.best and log.best.x is candidate:
            iterate.leap_to(candidate, gradient)
        iterate.obey(finding, candidate, gradient)
        if iterate.is_ready and not iterate.tracker.sequence:
            self.timer.restart(now)
            self.offer()
            for state in iterate.take_early_states():
                self.hear_state(state, now)

    def _report(self, now: float) -> tuple[StopReason, str] | None:
        audit, sums = self.auditor.take_sums()
        if self.parent is not None:
            self.outbox.post(Tally(*self.head, audit.number, sums), urgent=[self.parent])
            return None
        if private := self.auditor.private:
            sums = private.reveal(sums, audit)
        if self.search:
            self.selection = self.search.close(audit, sums)
            self.auditor.follow(replace(audit, candidate=None))
            return None
        root, own = self.root, self.auditor.gradient
        assert root
        if sums.outside is None:
            self.audit_log.statistics = sums.statistics
        stop = root.close(audit, sums, sums.gradient if own is None else own, now)
        self._follow(
            Audit(*self.head, audit.number, None, root.is_leaping, None, root.finding), now
        )
        return stop
