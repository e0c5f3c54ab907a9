"""The leader of `columns`: a proximal bundle method on the prices.

The *centre* is the prices with the best bound so far. Each audit tries a ladder of prices, which
the master finds for rising stiffness, and so ever further from the centre. The responses are new
columns, and the rung with the best bound says how stiff the next ladder is: nothing is tuned. The
same audit is offered the cheapest mixture of the earlier columns that fits.
"""

import math
from dataclasses import replace

import numpy as np

from ....common.arrays import Array
from ....protocol.messages import Audit
from ....protocol.roles import Stop
from ..leader import ROUNDING, Root
from ..member import Allocator
from ..records import Pricing, Question
from ..resources import FITS, Quote
from .master import Master, Solution
from .pool import Pool
from .shared_cost import first_tangent

# The audits fall as the rungs rise, for much the same work, unless a few audits would have done.
# So the ladder grows. Each rung is a sum, of which an audit has 16 at most.
FEWEST_RUNGS, MOST_RUNGS, AUDITS_PER_RUNG = 4, 10, 4
# After an audit that finds no better prices; and after one whose first rung lost twice its promise.
SOFTENING, QUICK_SOFTENING = 0.8, 0.5
# The first rung should promise a share of the gap that is between these. With less, the columns are
# too alike to improve the plans. With more, all rungs have the same prices.
SMALLEST_PROMISE, LARGEST_PROMISE, STIFFENING = 0.02, 0.3, 1.5
# The first stiffness is a guess. While no price moves the use, the bounds may differ only by noise.
QUICK_STIFFENING, FIRST_AUDITS = 100.0, 12
SOLVERS_ZERO = 1e-18  # A first cost so small says nothing of the others.
FITTING = 1e6  # the stiffness at which a mixture is made to fit, over the ladder's
INEXACTNESS = 0.1  # the share of a rung's promised gain that inexact responses may lose
FRUITLESS_AUDITS = 30


class ColumnsRoot(Root):
    centre: Solution
    stiffness: float

    def __init__(self, member: Allocator) -> None:
        super().__init__(member)
        self.pool = Pool(self.resources)
        self.pricing = Pricing((self.prices if member.prices is None else member.prices,))
        self.rungs: list[Solution] = []  # whose prices are being tried
        self.quote, self.least = Quote(self.prices, 0.0), -math.inf  # the centre's bound
        self.promise = 0.0  # what the columns say that the first rung may add to that bound
        self.suspicion = 0.0  # by how much the bound must pass all costs before we look for a proof
        self.marks, self.marked_at = np.full(2, np.inf), 0  # for `_has_stalled`

    def question(self) -> Question:
        return Question(pricing=self.pricing)

    def advance(self, audit: Audit, totals: dict[str, Array]) -> Stop | None:
        if totals["contradiction"][0] > 0:
            self.bound = -math.inf
            return "failed", _accusation(totals["contradiction"])
        responses = np.array([totals[f"response {k}"] for k in range(len(self.pricing.prices))])
        costs, leasts, usages = responses[:, 0], responses[:, 1], responses[:, 2:]
        pool, offered = self.pool, len(self.pool.costs)
        pool.add(np.append(totals["cost"][0], costs), np.vstack([totals["usage"], usages]))
        scales = pool.scales(totals["terms"])
        # The first plans that fit may be optimal, so their gap says little of the problem's size.
        self.first_gap = max(self.first_gap, pool.dearest - pool.cheapest)
        self.note_plans(audit, totals)
        if self.rungs:
            self._climb(leasts, is_unmoved=pool.has_one_use(scales) and audit.number < FIRST_AUDITS)
        else:
            self._start(totals, scales, leasts[0])
        self.bound = -math.inf  # New doubt about a responder lowers an old bound too.
        self.note_bound(self.quote, self.least - float(totals["doubt"][0]))
        self._look_for_conflict()
        self._plan(scales, offered, min(MOST_RUNGS, FEWEST_RUNGS + audit.number // AUDITS_PER_RUNG))
        excess = float(np.linalg.norm(self.resources.excess(totals["usage"]) / scales))
        return self.stalled() if self._has_stalled(audit.number, excess) else None

    @property
    def _fitting_gap(self) -> float:
        return self.gap(self.best) if self.best and self.best.violation <= FITS else math.inf

    def _start(self, totals: dict[str, Array], scales: Array, least: float) -> None:
        """The first prices are the centre, though with a shared cost they may give no bound."""
        [prices] = self.pricing.prices
        tangent = first_tangent(self.resources, scales, totals["usage"])
        rents = self.resources.signed(prices - tangent.slope)
        self.centre = Solution(np.zeros(0), rents, prices - rents, tangent)
        if np.array_equal((quote := self.centre.quote).prices, prices):
            self.quote, self.least = quote, least
        size = totals["cost"][1] + np.abs(quote.prices) @ scales
        self.stiffness = float(size) / len(scales) if size > SOLVERS_ZERO else 1.0

    def _climb(self, leasts: Array, is_unmoved: bool) -> None:
        """Move the centre to the best rung if that is better, and settle the next stiffness."""
        quotes = [rung.quote for rung in self.rungs]
        bounds = leasts + [quote.constant for quote in quotes]
        best, before = int(bounds.argmax()), self.least + self.quote.constant
        rounding, factor = ROUNDING * abs(before), 1.0
        if bounds[best] > before:
            self.centre, self.quote, self.least = self.rungs[best], quotes[best], leasts[best]
            factor = _ladder(len(self.rungs))[best]
        elif abs(self.promise) > rounding:
            factor = QUICK_SOFTENING if before - bounds[0] > 2 * self.promise else SOFTENING
        if is_unmoved and self._fitting_gap == math.inf:
            factor = QUICK_STIFFENING
        elif rounding < self.promise < SMALLEST_PROMISE * self._fitting_gap < math.inf:
            factor = max(factor, STIFFENING)
        elif self.promise > LARGEST_PROMISE * self._fitting_gap:
            factor = min(factor, QUICK_SOFTENING)
        self.stiffness *= factor

    def _plan(self, scales: Array, offered: int, rungs: int) -> None:
        """Settle the next question. The search starts from the column that was `offered` last."""
        pool, tangent = self.pool, replace(self.centre.tangent, scales=scales)
        weights = np.eye(1, len(pool.costs), offered)[0]
        rung = centre = replace(self.centre, weights=weights, tangent=tangent)
        master = Master(self.resources, pool.costs, pool.usages, centre)
        self.rungs = [rung := master.solve(each, rung) for each in self.stiffness * _ladder(rungs)]
        quotes, weights = [rung.quote for rung in self.rungs], self._fitting_weights(rung)
        if self.least > -math.inf:
            hoped = np.min(pool.costs + pool.usages @ quotes[0].prices) + quotes[0].constant
            self.promise = float(hoped - self.least - self.quote.constant)
        accuracy = INEXACTNESS * self.promise / len(self.member.place.graph.members)
        dropped = pool.prune(sum((rung.weights for rung in self.rungs), weights))
        self.pricing = Pricing(tuple(quote.prices for quote in quotes), weights, dropped, accuracy)

    def _fitting_weights(self, near: Solution) -> Array:
        """A second pass, about the prices of the first, leaves only rounding of the excess."""
        pool, chosen = self.pool, self.pool.may_fit()
        start = near.weights[chosen] if near.weights[chosen].any() else np.ones(len(chosen))
        fit = replace(near, weights=start / start.sum())
        for _ in range(2):
            master = Master(self.resources, pool.costs[chosen], pool.usages[chosen], fit)
            fit = master.solve(FITTING * self.stiffness, fit)
        return np.bincount(chosen, fit.weights, len(pool.costs)).astype(float)

    def _look_for_conflict(self) -> None:
        """If no plans fit, the bound rises for ever, and so past the cost of every column."""
        rise = self.bound - self.pool.dearest
        if rise > self.suspicion and self._fitting_gap == math.inf:
            self.suspicion = 10 * rise
            self.suspect(self.centre.rents)

    def _has_stalled(self, audit: int, excess: float) -> bool:
        """Whether neither the mixture's excess nor the gap has shrunk for half of the run.

        A mixture needs a column for each resource that has a price, so those get an audit each.
        """
        now = np.array([excess, self._fitting_gap])
        if (has_shrunk := now < 0.9 * self.marks).any():
            self.marks[has_shrunk], self.marked_at = now[has_shrunk], audit
        return audit > FRUITLESS_AUDITS + int(np.count_nonzero(self.prices)) + 2 * self.marked_at


def _ladder(rungs: int) -> Array:
    """Each rung's factor on the stiffness: four are 4 times apart, and ten about 2.4 times."""
    return np.geomspace(2 / rungs**2, rungs**2 / 2, rungs, dtype=float)


def _accusation(moments: Array) -> str:
    """`moments` are the sums over the agents of their contradiction times 1, their id, and id²."""
    amount, (mean, square) = moments[0], (moments[1:] / moments[0]).tolist()
    whose = f"agent {round(mean)}" if square - mean**2 < 0.01 else "several agents"
    return (
        f"the respond of {whose} contradicts its own earlier answers by {amount:.2e}, so nothing "
        "is proven; it must return the plan that minimizes cost + prices·usage, and its cost "
        "without the prices' term"
    )
