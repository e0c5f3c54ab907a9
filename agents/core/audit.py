"""Every agent's part in an audit: pass it on, answer its question, and add up a subtree.

Invariant: a tally holds each member of the sender's subtree exactly once, all for the same
question. So the root's totals are exact.
"""

from collections.abc import Iterable
from functools import reduce

from ...common.arrays import Shape, add
from ...common.errors import BadAnswer
from ...protocol.history import Activity, History, Progress
from ...protocol.messages import Audit, Effort, Tally, Terms
from ...protocol.private import fixed_point
from ...protocol.roles import Member, Sums
from .private_sums import PrivateSums


class AuditLog:
    """What the run has cost, and how it has gone. Every agent keeps one, so any can end the run."""

    def __init__(self, started_at: float) -> None:
        self.started_at = started_at
        self.effort, self.audits = Effort(), 0  # of the swarm; those that we made as the root
        self.evaluations = 0  # the slow calls of our member
        self.history: History[Progress] = History()
        self.activity: Activity | None = None  # until there is a history


class Auditor:
    """The audits of one epoch."""

    def __init__(self, children: Iterable[int], private: PrivateSums | None) -> None:
        self.private = private
        self.tallies: dict[int, Tally | None] = dict.fromkeys(children)
        self.audit: Audit | None = None
        self.shapes: dict[str, Shape] = {}  # of its sums
        self.own: Terms | None = None
        self.needs_answer = False

    def is_news(self, audit: Audit) -> bool:
        return self.audit is None or _order(audit) > _order(self.audit)

    def is_ahead_of(self, audit: Audit) -> bool:
        return self.audit is not None and _order(self.audit) > _order(audit)

    def open_audit(self, number: int) -> Audit | None:
        """The audit of that number, if we still hold it open."""
        return self.audit if self.audit and _order(self.audit) == (number, False) else None

    def follow(self, audit: Audit) -> None:
        self.audit, self.own, self.needs_answer = audit, None, audit.question is not None
        for child, tally in self.tallies.items():
            if tally and (tally.number, False) < _order(audit):
                self.tallies[child] = None

    def hear(self, tally: Tally) -> None:
        if tally.sender not in self.tallies:
            return
        known = self.tallies[tally.sender]
        is_open = self.audit is None or (tally.number, False) >= _order(self.audit)
        if is_open and (known is None or tally.number > known.number):
            self.tallies[tally.sender] = tally

    def answer(self, member: Member, effort: Effort, is_exhausted: bool) -> None:
        assert self.audit
        self.needs_answer, self.shapes = False, member.shapes(self.audit.question)
        sums = member.answer(self.audit)
        if self.private:
            masked = self.private.hide(sums, self.shapes, self.audit.number)
            self.own = Terms(effort, is_exhausted, (), masked)
        else:
            self.own = Terms(effort, is_exhausted, tuple(map(sums.get, self.shapes)))

    @property
    def is_complete(self) -> bool:
        """Whether the terms of our subtree are all here, and not yet taken."""
        return self.own is not None and all(
            tally and self.open_audit(tally.number) for tally in self.tallies.values()
        )

    def take_terms(self) -> tuple[Audit, Terms]:
        """The open audit, and the terms of our subtree, added up."""
        assert self.own and self.audit
        parts = [tally.terms for tally in self.tallies.values() if tally]
        total, self.own = reduce(self._added, parts, self.own), None
        return self.audit, total

    def totals(self, terms: Terms) -> Sums:
        """At the root, the sums over all members."""
        if self.private:
            return self.private.reveal(terms.masked, self.shapes)
        pairs = zip(self.shapes, terms.sums, strict=True)
        return {name: total for name, total in pairs if total is not None}

    def _added(self, ours: Terms, theirs: Terms) -> Terms:
        given = zip(theirs.sums, self.shapes.values(), strict=False)
        is_alike = (len(ours.sums), len(ours.masked)) == (len(theirs.sums), len(theirs.masked))
        if not (is_alike and all(term is None or term.shape == shape for term, shape in given)):
            raise BadAnswer("a neighbour's sums do not fit the audit")
        pairs = zip(ours.sums, theirs.sums, strict=True)
        return Terms(
            ours.effort + theirs.effort,
            ours.is_exhausted or theirs.is_exhausted,
            tuple(b if a is None else a if b is None else add(a, b) for a, b in pairs),
            ours.masked and fixed_point.added([ours.masked, theirs.masked]),
        )


def _order(audit: Audit) -> tuple[int, bool]:
    return audit.number, audit.question is None
