"""The root of `interior`: Mehrotra's predictor and corrector, with three audits an iteration.

The predictor aims at s·z = 0. If it could bring the mean s·z from μ down to ν, the corrector aims
at τ = μ min(0.6, ν/μ)³, and is taken nearly as far as every agent's walls allow.
"""

import math
from collections.abc import Generator
from typing import TypeAlias, TypeVar

from ....common.arrays import Array
from ....protocol.messages import Audit
from ....protocol.roles import Stop
from ..leader import Root
from ..member import Allocator
from ..records import Newton, Question
from .barrier import unopposed, votes_against
from .market import Market

Totals: TypeAlias = dict[str, Array]
T = TypeVar("T")
Audits: TypeAlias = Generator[Newton, tuple[Audit, Totals], T]

FIRST_PRODUCT = 3  # μ at the start, in units of the costs' spread for each wall
SHORT_OF_THE_WALL = 0.995
FRUITLESS = 15  # iterations in a row that hardly lower the gap
DIVERGED = 1e30  # times the first μ


class InteriorRoot(Root):
    def __init__(self, member: Allocator) -> None:
        super().__init__(member)
        self.least_left, self.fruitless = math.inf, 0
        self.audits = self._audits()
        self.newton = next(self.audits)

    def question(self) -> Question:
        return Question(self.newton)

    def advance(self, audit: Audit, totals: Totals) -> Stop | None:
        try:
            self.newton = self.audits.send((audit, totals))
        except StopIteration:
            return self.stalled()
        return None

    def _audits(self) -> Audits[None]:
        """Yields each question, and is sent its totals."""
        _, totals = yield Newton("start")
        spread, walls = totals["sizes"].tolist()
        self.market = market = Market(self.resources, totals["usage"], totals["reach"], spread)
        self.walls = max(1, walls + len(market.barrier.slacks))
        self.first_product = FIRST_PRODUCT * market.spread / self.walls
        market.barrier.centre(self.first_product, 0 * market.barrier.values)
        step: tuple[float, ...] = (self.first_product,)
        while True:
            quote = self.resources.quote(market.prices, market.total)
            audit, totals = yield Newton("factor", (market.prices, quote.prices), step)
            plans = self.note_plans(audit, totals)
            self.note_bound(quote, float(totals["least"][0]))
            if self.fruitless > FRUITLESS:
                return
            is_dearer_than_any = plans and self.bound > plans.objective + market.spread
            if is_dearer_than_any or self.fruitless == FRUITLESS:
                self.suspect(market.prices)
            step = yield from self._newton_step(totals)

    def _newton_step(self, factored: Totals) -> Audits[tuple[float, float]]:
        """Moves the market, and returns the primal and the dual length for the agents."""
        market, barrier, usage = self.market, self.market.barrier, factored["next"]
        market.factor(factored["sensitivity"])
        _, totals = yield Newton("predict", (market.direct(usage, 0.0),))
        primal, dual = self._lengths(totals)
        products = totals["products"] + barrier.products()
        now, hoped = float(products[0]), float(products @ (1, primal, dual, primal * dual))
        target = self._aim(now, hoped, float(factored["least"][1])) / self.walls

        usage = usage + target * totals["per target"] - totals["per curve"]
        change = market.direct(usage, target - barrier.curve)
        _, totals = yield Newton("correct", (change,), (target,))
        primal, dual = (SHORT_OF_THE_WALL * length for length in self._lengths(totals))
        if not now < DIVERGED * self.first_product:
            self.fruitless = max(self.fruitless, FRUITLESS)
            return 0.0, 0.0
        market.move(primal, dual)
        return primal, dual

    def _aim(self, now: float, hoped: float, own_gaps: float) -> float:
        """The sum of s·z for the corrector. It also counts the iterations that gain nothing."""
        needless, left = self._needless_gap(), max(now, own_gaps)
        self.fruitless += 1
        if needless < left < 0.9 * self.least_left:
            self.least_left, self.fruitless = left, 0
        mehrotra = now * min(0.6, max(0.0, hoped / (now or 1.0))) ** 3
        # Where a stated curvature is only a stand-in, the agents' gaps lag, and s·z must wait.
        lag = min(now, 0.1 * (own_gaps - now))
        return max(mehrotra, lag, min(0.1 * now, needless))

    def _lengths(self, totals: Totals) -> tuple[float, float]:
        own = map(votes_against, self.market.longest())
        primal, dual = (unopposed(totals[side] + next(own)) for side in ("primal", "dual"))
        return primal, dual

    def _needless_gap(self) -> float:
        """A smaller sum of s·z would prove no more than is asked, and make the systems worse."""
        if not (best := self.best) or not math.isfinite(self.bound):
            return 0.0
        size = min(abs(best.objective), abs(self.bound))
        return max(max(1e-3 * self.settings.tol, 1e-16) * size, 1e-30 * self.market.spread)
