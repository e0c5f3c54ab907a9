"""The leader of `columns`: a proximal bundle method on the prices, with several tried an audit."""

import math
from dataclasses import replace

import numpy as np

from ....common.arrays import Array
from ....protocol.messages import Audit
from ....protocol.roles import Stop
from ..leader import Root
from ..member import Allocator
from ..records import Pricing, Question
from ..resources import FITS
from .master import Master, Solution
from .shared_cost import first_tangent

RUNGS = 4
RATIO = 4.0
FITTING = 1e6
SHRINK = 0.8
SPARE = 60
MAX_COLUMNS = 1500
FRUITLESS_AUDITS = 40


class ColumnsRoot(Root):
    def __init__(self, member: Allocator) -> None:
        super().__init__(member)
        count = self.resources.count
        self.costs, self.usages, self.used_at = np.zeros(0), np.zeros((0, count)), np.zeros(0)
        self.lowest, self.highest = np.full(count, np.inf), np.full(count, -np.inf)
        self.dearest = -math.inf
        self.trials: list[Solution] = []
        self.least = self.value = -math.inf
        self.stiffness = 0.0
        self.suspected = 0.0
        self.mark, self.marked_at = (math.inf, math.inf, -math.inf), 0
        self.pricing = Pricing((np.zeros(count) if member.prices is None else member.prices,))

    def question(self) -> Question:
        return Question(pricing=self.pricing)

    def advance(self, audit: Audit, totals: dict[str, Array]) -> Stop | None:
        if totals["contradiction"][0] > 0:
            return "failed", "respond contradicts its own earlier answers"
        count = len(self.pricing.prices)
        found = np.array([totals[f"response {index}"] for index in range(count)])
        leasts = found[:, 1]
        self.note_plans(audit, totals)
        self.costs = np.concatenate([self.costs, totals["cost"][:1], found[:, 0]])
        self.usages = np.vstack([self.usages, totals["usage"], found[:, 2:]])
        self.used_at = np.append(self.used_at, np.full(count + 1, audit.number))
        self.lowest = np.minimum(self.lowest, self.usages.min(axis=0))
        self.highest = np.maximum(self.highest, self.usages.max(axis=0))
        self.dearest = max(self.dearest, self.costs.max())
        res = self.resources
        scales = np.maximum(self.highest - self.lowest, res.excess(totals["usage"]))
        scales = np.maximum(scales, 1e-3 * totals["terms"])
        scales[scales == 0] = scales.max() or 1.0
        if not self.trials:
            tangent = first_tangent(res, scales, totals["usage"])
            rents = res.signed(self.pricing.prices[0] - tangent.slope)
            self.centre = Solution(np.array([1.0, 0.0]), rents, tangent)
            self.trials = [self.centre]
            if not (self.centre.quote.prices == self.pricing.prices[0]).all():
                leasts = np.array([-math.inf])
            self.stiffness = (
                float(totals["cost"][1] + np.abs(self.centre.quote.prices) @ scales) / len(scales)
                or 1.0
            )
            self.weights = self.centre.weights
        values = leasts + [trial.quote.constant for trial in self.trials]
        winner = int(values.argmax())
        if values[winner] > self.value:
            self.centre, self.least, self.value = (
                self.trials[winner],
                leasts[winner],
                values[winner],
            )
            if count > 1:
                self.stiffness *= RATIO ** (winner - (count - 1) / 2)
        elif count > 1:
            self.stiffness *= SHRINK
        self.bound = -math.inf
        self.note_bound(self.centre.quote, self.least - totals["doubt"][0])
        self.centre = replace(self.centre, tangent=replace(self.centre.tangent, scales=scales))
        master = Master(res, self.costs, self.usages, self.centre)
        start = replace(
            self.centre, weights=np.eye(1, len(self.costs), len(self.costs) - count - 1)[0]
        )
        self.trials = []
        for rung in range(RUNGS):
            start = master.solve(self.stiffness * RATIO ** (rung - (RUNGS - 1) / 2), start)
            self.trials.append(start)
        weights = master.solve(self.stiffness * FITTING, start).weights
        used = weights + sum(trial.weights for trial in self.trials)
        self.used_at[used > 0] = audit.number
        room = min(MAX_COLUMNS, 2 * np.count_nonzero(used) + SPARE)
        dropped = np.ones(len(used))
        dropped[np.lexsort((used, self.used_at))[-room:]] = 0
        kept = dropped == 0
        self.costs, self.usages, self.used_at = (
            self.costs[kept],
            self.usages[kept],
            self.used_at[kept],
        )
        self.pricing = Pricing(tuple(t.quote.prices for t in self.trials), weights, dropped)
        best = self.best
        fits = best and best.violation <= FITS
        if not fits and self.value - self.dearest > self.suspected:
            self.suspected = 100 * (self.value - self.dearest)
            self.suspect(self.centre.rents)
        if best:
            gap = self.gap(best)
            if (
                best.violation < 0.9 * self.mark[0]
                or gap < 0.9 * self.mark[1]
                or (not fits
                and self.value > self.mark[2] + 1e-3 * abs(self.value))
            ):
                self.mark, self.marked_at = (best.violation, gap, self.value), audit.number
        return self.stalled() if audit.number > FRUITLESS_AUDITS + 2 * self.marked_at else None
