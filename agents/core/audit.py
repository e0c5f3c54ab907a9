"""Every agent's part in an audit: pass it on, evaluate the candidate, and add up a subtree.

Invariant: a tally holds each member of the sender's subtree exactly once, all at the same
candidate. So the root's sums are the exact objective and gradient there.
"""

import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce

from ...optim.base import Indices
from ...optim.checked import BadAnswer, OutsideDomain
from ...optim.compact import Gradient, Point, Sparse, add_gradients, dense
from ...optim.steps.curvature import add_curvatures, measure_curvature
from ...protocol.history import History
from ...protocol.messages import Answer, Audit, Effort, Finding, Sums, Tally
from ...protocol.private import fixed_point
from ...protocol.status import Progress
from .iterate import Iterate
from .private_sums import PrivateSums


class Auditor:
    """The audits of one epoch, for an agent that has `share` of the objective."""

    def __init__(self, children: Iterable[int], share: float, private: PrivateSums | None) -> None:
        self.share, self.private = share, private
        self.tallies: dict[int, Tally | None] = dict.fromkeys(children)
        self.audit: Audit | None = None
        self.own: Sums | None = None
        self.gradient: Gradient | None = None  # of our own cost at the open candidate, if finite
        self.needs_evaluation = False

    def is_news(self, audit: Audit) -> bool:
        return self.audit is None or _stage(audit) > _stage(self.audit)

    def is_ahead_of(self, audit: Audit) -> bool:
        return self.audit is not None and _stage(self.audit) > _stage(audit)

    def open_candidate(self, number: int) -> Point | None:
        """The candidate of that audit, if we still hold it open."""
        return self.audit.candidate if self.audit and self.audit.number == number else None

    def follow(self, audit: Audit) -> None:
        self.audit, self.own, self.gradient = audit, None, None
        self.needs_evaluation = audit.candidate is not None
        for child, tally in self.tallies.items():
            if tally and (tally.number, False) < _stage(audit):
                self.tallies[child] = None

    def hear(self, tally: Tally) -> None:
        if tally.sender not in self.tallies:
            return
        known = self.tallies[tally.sender]
        is_open = self.audit is None or (tally.number, False) >= _stage(self.audit)
        if is_open and (known is None or tally.number > known.number):
            self.tallies[tally.sender] = tally

    def evaluate(self, iterate: Iterate, effort: Effort, exhausted: bool, has_point: bool) -> None:
        audit, share = self.audit, self.share
        assert audit and audit.candidate is not None
        x, request, self.needs_evaluation = audit.candidate, audit.request, False
        rest = share * iterate.start_value, share * iterate.cost_scale, effort, exhausted
        cost = iterate.cost_without(audit.fold, audit.sender)
        try:
            value, self.gradient = cost.at(x)
        except OutsideDomain:
            own = Sums(0.0, Sparse.zero(x.size), None, *rest, outside=audit.sender)
        else:
            curvature = None
            if request:
                curvature = measure_curvature(cost, dense(x), dense(self.gradient), request)
            weighted = None if curvature is None else share * curvature
            own = Sums(share * value, share * self.gradient, weighted, *rest)
        own = replace(
            own, statistics=tuple(share * each for each in iterate.statistics(audit.fold, x))
        )
        self.own = self.private.hide(own, audit, has_point) if self.private else own

    @property
    def is_complete(self) -> bool:
        """Whether the sums over our subtree are all here, and not yet taken."""
        return self.own is not None and all(
            tally and self.open_candidate(tally.number) is not None
            for tally in self.tallies.values()
        )

    def take_sums(self) -> tuple[Audit, Sums]:
        """The open audit, and the sums over our subtree."""
        assert self.own and self.audit
        parts = [tally.sums for tally in self.tallies.values() if tally]
        add = partial(_added, self.audit.request.coordinates if self.audit.request else None)
        total, self.own = reduce(add, parts, self.own), None
        return self.audit, total


class AuditLog:
    """The best that audits have shown. Every agent keeps one, so any of them can end the run.

    Invariant: `best` rests on audits since the last restart of any agent. A restarted agent may
    have another cost than before, such as by a corrected module, and no hash would tell.
    """

    def __init__(self, started_at: float) -> None:
        self.started_at = started_at
        self.best: Answer | None = None
        self.bound_at: Point | None = None  # the candidate that gave the best lower bound
        self.unproven: Answer | None = None  # the best before a restart, for want of another
        self.to_audit: list[Point] = []  # the root's next candidates
        self.effort, self.audits = Effort(), 0  # of the swarm; those that we made as the root
        self.statistics: tuple[float, ...] = ()  # of the last audit that we made as the root
        self.history: History[Progress] = History()

    @property
    def best_points(self) -> tuple[Point, ...]:
        """Those from which audits would find the best bounds again."""
        if self.to_audit or self.best is None or self.bound_at is None:
            return tuple(self.to_audit)
        return (self.best.x,) if self.bound_at is self.best.x else (self.bound_at, self.best.x)

    def doubt(self) -> None:
        """An agent has restarted, so all must be audited again."""
        self.to_audit = list(self.best_points)
        self.unproven, self.best = self.best or self.unproven, None

    def forget(self) -> None:
        """The set has changed, so no point that we know is sure to be in it."""
        self.best, self.unproven, self.to_audit = None, None, []

    def including(
        self, members: tuple[int, ...], x: Point, objective: float, lower_bound: float | None
    ) -> Answer | None:
        """The best answer once this audit counts. Bounds for other members say nothing here."""
        best = self.best
        if best is None or best.members != members:
            return None if lower_bound is None else Answer(members, x, objective, lower_bound)
        if objective <= best.objective:
            best = replace(best, x=x, objective=objective)
        if lower_bound is not None and lower_bound > best.lower_bound:
            best = replace(best, lower_bound=lower_bound)
        return best

    def enter(self, members: tuple[int, ...], x: Point, finding: Finding, now: float) -> None:
        self.effort = effort = finding.effort
        del self.to_audit[:1]
        if finding.objective is None:
            return
        if best := self.including(members, x, finding.objective, finding.lower_bound):
            if best.lower_bound == finding.lower_bound:
                self.bound_at = x
            self.best, self.unproven = best, None
            seconds, agents = now - self.started_at, len(best.members)
            self.history.add(Progress(seconds, best.objective, best.gap, effort.steps, agents))


def _stage(audit: Audit) -> tuple[int, bool]:
    return audit.number, audit.candidate is None


def _added(coordinates: Indices | None, ours: Sums, theirs: Sums) -> Sums:
    if len(ours.masked) != len(theirs.masked):
        raise BadAnswer("a neighbour's sums do not fit the audit")
    curvature = None
    if ours.curvature is not None and theirs.curvature is not None:
        curvature = add_curvatures(ours.curvature, theirs.curvature, coordinates)
    return Sums(
        ours.value + theirs.value,
        add_gradients(ours.gradient, theirs.gradient),
        curvature,
        ours.start_value + theirs.start_value,
        ours.cost_scale + theirs.cost_scale,
        ours.effort + theirs.effort,
        ours.exhausted or theirs.exhausted,
        theirs.outside if ours.outside is None else ours.outside,
        ours.masked and fixed_point.added([ours.masked, theirs.masked]),
        tuple(map(operator.add, ours.statistics, theirs.statistics)),
    )
