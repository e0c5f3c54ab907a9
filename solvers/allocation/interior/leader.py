"""The root of `interior`: Mehrotra's predictor and corrector, with three audits an iteration.

The predictor aims at s·z = 0. If it could bring the mean s·z from μ down to ν, the corrector aims
at τ = μ (ν/μ)³, and is taken nearly as far as every agent's walls allow.
"""

import math
from collections.abc import Generator
from typing import TypeAlias

from ....common.arrays import Array
from ....protocol.messages import Audit
from ....protocol.roles import Stop
from ..leader import Root
from ..member import Allocator
from ..records import Newton, Question
from .barrier import unopposed, votes_against
from .market import Market

Totals: TypeAlias = dict[str, Array]
Audits: TypeAlias = Generator[Newton, tuple[Audit, Totals], None]

FIRST_PRODUCT = 3  # μ at the start, in units of the costs' spread for each wall
SHORT_OF_THE_WALL = 0.995
FRUITLESS = 15  # iterations in a row that hardly lower μ
DIVERGED = 1e30  # times the first μ


class InteriorRoot(Root):
    def __init__(self, member: Allocator) -> None:
        super().__init__(member)
        self.audits = self._audits()
        self.newton: Newton | None = next(self.audits)

    def question(self) -> Question:
        return Question(self.newton)

    def advance(self, audit: Audit, totals: Totals) -> Stop | None:
        try:
            self.newton = self.audits.send((audit, totals))
        except StopIteration:
            return self.stalled()
        return None

    def _audits(self) -> Audits:
        """Yields each question, and is sent its totals."""
        _, totals = yield Newton("start")
        spread, walls = totals["sizes"].tolist()
        self.market = market = Market(self.resources, totals["usage"], totals["reach"], spread)
        barrier = market.barrier
        walls = max(1, walls + len(barrier.slacks))
        first, lowest = FIRST_PRODUCT * market.spread / walls, math.inf
        barrier.centre(first, 0 * barrier.values)
        step: tuple[float, ...] = (first,)
        fruitless = 0
        while True:
            quote = self.resources.quote(market.prices, market.total)
            audit, totals = yield Newton("factor", (market.prices, quote.prices), step)
            plans = self.note_plans(audit, totals)
            least, own_gaps = totals["least"].tolist()
            self.note_bound(quote, least)
            if fruitless > FRUITLESS:
                return
            if fruitless == FRUITLESS or (plans and self.bound > plans.objective + market.spread):
                self.suspect(market.prices)
            market.factor(totals["sensitivity"])

            usage = totals["next"]
            _, totals = yield Newton("predict", (market.direct(usage, 0.0),))
            primal, dual = self._lengths(totals)
            products = (totals["products"] + barrier.products()) / walls
            mean, hoped = float(products[0]), float(products @ (1, primal, dual, primal * dual))
            target = mean * min(1.0, max(0.0, hoped / (mean or 1.0))) ** 3
            target = max(target, min(mean, 0.1 * (own_gaps / walls - mean)))
            merit = max(mean, own_gaps / walls)
            is_needless = merit * walls <= self._needless_gap()
            target = max(target, min(0.1 * mean, self._needless_gap() / walls))

            usage = usage + target * totals["per target"] - totals["per curve"]
            change = market.direct(usage, target - barrier.curve)
            _, totals = yield Newton("correct", (change,), (target,))
            step = tuple(SHORT_OF_THE_WALL * length for length in self._lengths(totals))
            if mean < DIVERGED * first:
                market.move(*step)
            else:
                step, fruitless = (0.0, 0.0), max(fruitless, FRUITLESS - 1)
            has_gained = not is_needless and merit < 0.9 * lowest
            lowest, fruitless = (merit, 0) if has_gained else (lowest, fruitless + 1)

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
