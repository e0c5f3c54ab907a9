"""What every leader of an allocation does: keep the best plans and bound, and decide when to stop.

Invariant: the bound is that of `resources.py`, and the plans' totals are measured on the plans
themselves. So a method changes how fast a run ends, and not what it may claim.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, dense
from ...optim.checked import OutsideDomain
from ...protocol.messages import Answer, Audit, Stage
from ...protocol.roles import Leader, Stop, Sums
from . import conflict
from .member import Allocator
from .records import Outcome, Question, Standing, name_of
from .resources import FITS, Quote

ROUNDING = 1e-15  # of a sum, as a share of its terms
CONTRADICTION = 1e-6  # the share of its terms by which a bound may pass an objective, by rounding
SMALLEST_ALLOWANCE = 1e-13  # of the first gap
COLUMNS = Stage(1, b"columns")


@dataclass(frozen=True)
class Candidate:
    """The plans of one audit, in total. `size` is that of the objective's terms."""

    audit: str
    objective: float
    size: float
    usage: Array
    terms: Array
    violation: float


class Root(Leader):
    """A method gives `question`, and an `advance` that calls `note_bound` and `note_plans`."""

    def __init__(self, member: Allocator) -> None:
        self.member, self.resources, self.settings = member, member.resources, member.settings
        self.best: Candidate | None = None
        self.bound, self.prices = -math.inf, np.zeros(self.resources.count)
        self.first_gap = 0.0
        self.search: conflict.Search | None = None
        self.ray: Array | None = None  # that the search wants audited

    # A method's own.

    def question(self) -> Question:
        raise NotImplementedError

    def advance(self, audit: Audit, totals: dict[str, Array]) -> Stop | None:
        """Take in the totals for the last `question`. It may end the run as stalled or failed."""
        raise NotImplementedError

    # What a method calls.

    def note_bound(self, quote: Quote, least: float) -> None:
        """`least` is the sum of the agents' bounds at the quote's prices."""
        charges = float(np.abs(quote.prices) @ self.best.terms) if self.best else 0.0
        bound = least + quote.constant - ROUNDING * (abs(least) + abs(quote.constant) + charges)
        if bound > self.bound:
            self.bound, self.prices = bound, quote.prices

    def note_plans(self, audit: Audit, totals: dict[str, Array]) -> Candidate | None:
        """From the sums of `Allocator.offer`. None if the shared cost is infinite there."""
        (cost, size), usage, terms = totals["cost"].tolist(), totals["usage"], totals["terms"]
        try:
            shared = self.resources.cost(usage)[0]
        except OutsideDomain:
            return None
        violation = self.resources.violation(usage, terms)
        new = Candidate(name_of(audit), cost + shared, size + abs(shared), usage, terms, violation)
        self.best = min(new, self.best or new, key=lambda c: (max(c.violation, FITS), self.gap(c)))
        return new

    def suspect(self, prices: Array) -> None:
        """Find out, by the next audits, whether these prices prove that no plans fit."""
        sizes = self.best.terms if self.best else np.ones(len(prices))
        self.search = conflict.search(self.resources, prices, sizes)
        self.ray = next(self.search, None)

    def gap(self, plans: Candidate) -> float:
        """Plans that pass a limit by a little may be cheaper than the optimum, which counts too."""
        gain = max(self._gain(plans), self.bound - plans.objective)
        return max(plans.objective - self.bound, 2 * gain, ROUNDING * plans.size)

    def tolerance(self, plans: Candidate) -> float:
        """With no `atol`, an optimum that cannot be told from 0 has a small absolute one."""
        tol, atol = self.settings.tol, self.settings.atol
        if atol is None:
            atol = min(tol, max(tol**2, SMALLEST_ALLOWANCE) * self.first_gap)
            atol *= self.bound <= atol and plans.objective >= -atol
        return atol + tol * abs(plans.objective)

    def stalled(self) -> Stop:
        if self.best and self.best.violation <= FITS:
            gap = self.gap(self.best)
            return "stalled", f"the gap stopped shrinking at {gap:.2e}; try a larger tol or atol"
        return "stalled", "no plans that fit were found, nor a proof that there are none"

    # What the engine calls.

    def ask(self, now: float) -> Question:
        return self.question() if self.ray is None else Question(ray=self.ray)

    def conclude(
        self, audit: Audit, totals: Sums, is_exhausted: bool, now: float
    ) -> tuple[Standing, Stop | Stage | None]:
        sums = {name: dense(total) for name, total in totals.items()}
        stop: Stop | None
        if sums.keys() != self.member.shapes(audit.question).keys():
            stop = "stalled", "a number is too large for private sums; use smaller units"
        elif audit.question.ray is None:
            stop = self.advance(audit, sums)
        elif found := self._search(sums["least use"]):
            return Standing(None), ("infeasible", found)
        else:
            stop = None
        if not (stop and stop[0] == "failed"):
            stop = self._proof() or stop
        if is_exhausted and not stop:
            stop = "max_steps", f"an agent reached max_steps = {self.settings.max_steps}"
        gives_way = stop and stop[0] == "stalled" and self._may_give_way()
        return Standing(self._answer()), COLUMNS if gives_way else stop

    def _search(self, least_use: Array) -> str | None:
        assert self.search
        try:
            self.ray = self.search.send(least_use)
        except StopIteration as end:
            self.ray = None
            found: str | None = end.value
            return found
        return None

    def _gain(self, plans: Candidate) -> float:
        """What the plans' excess over the limits is worth."""
        return float(np.abs(self.prices) @ self.resources.excess(plans.usage))

    def _proof(self) -> Stop | None:
        if not (best := self.best) or self.bound == -math.inf:
            return None
        gap = self.gap(best)
        self.first_gap = self.first_gap or gap
        size = best.size + self.first_gap + float(np.abs(self.prices) @ best.terms)
        excess = self.bound - best.objective
        # Until plans fit, all that is known may be as small as the noise of a responder's solver.
        if best.violation <= FITS and excess > self._gain(best) + CONTRADICTION * size:
            return "failed", (
                f"a lower bound exceeds an audited objective by {excess:.2e}: a cost is not "
                "convex, its gradient is wrong, or an oracle or a respond does not minimize"
            )
        if best.violation <= FITS and gap <= self.tolerance(best):
            return "converged", f"the plans fit, and the gap of {gap:.2e} is within the tolerance"
        return None

    def _may_give_way(self) -> bool:
        """Not if only the last digits are in doubt, where no other method would do better."""
        best = self.best
        is_close = best and best.violation <= FITS and self.gap(best) <= 1e-8 * best.size
        return self.member.problem.may_give_way and not is_close

    def _answer(self) -> Answer | None:
        if not (best := self.best) or self.bound == -math.inf:
            return None
        outcome = Outcome(best.audit, best.usage, self.prices, best.violation)
        sign = -1.0 if self.member.problem.maximizes else 1.0
        ends = sign * best.objective, sign * (best.objective - self.gap(best))
        return Answer(self.member.place.graph.members, outcome, *ends)
