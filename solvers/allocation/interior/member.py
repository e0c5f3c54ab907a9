"""An agent's answers in `interior`. An iteration is three audits, each with its own phase.

    factor    Take the last step. Offer a plan and a bound, and say how the usage follows prices.
    predict   For the prices' change that aims at s·z = 0: how far could the step go?
    correct   The same for the step that is taken, which aims at s·z = τ.

Only sums of the sizes of m and m × m leave the agent, for m resources.
"""

import numpy as np

from ....common.arrays import Shape
from ....protocol.messages import Audit
from ....protocol.roles import Leader, SavedState, Sums
from ...settings import SolveSettings
from ..member import Allocator, Problem
from ..parts import Modelled
from ..records import Newton, Question
from .barrier import LENGTHS, votes_against
from .iterate import Iterate
from .leader import InteriorRoot


class InteriorMember(Allocator):
    def __init__(self, problem: Problem, settings: SolveSettings) -> None:
        super().__init__(problem, settings, "interior")

    def begin(self, saved: SavedState | None) -> None:
        super().begin(saved)
        assert isinstance(self.problem.part, Modelled)
        self.iterate = Iterate(self.problem.part, self.resources)

    def lead(self) -> Leader:
        return InteriorRoot(self)

    def shapes_for(self, question: Question) -> dict[str, Shape]:
        assert question.newton
        each: Shape = (self.resources.count,)
        votes: dict[str, Shape] = dict.fromkeys(("primal", "dual"), LENGTHS.shape)
        shapes: dict[str, dict[str, Shape]] = {
            "start": {"sizes": (2,), "usage": each, "reach": each},
            "factor": {**self.plan_shapes, "least": (2,), "next": each, "sensitivity": 2 * each},
            "predict": {**votes, "products": (4,), "per target": each, "per curve": each},
            "correct": votes,
        }
        return shapes[question.newton.phase]

    def sums_for(self, audit: Audit) -> Sums:
        newton: Newton = audit.question.newton
        iterate = self.iterate
        if newton.phase == "start":
            spread, self.is_centred = iterate.start(), False
            sizes = spread, len(iterate.barrier.slacks)
            usage = iterate.fixed_usage + iterate.usage @ iterate.x
            reach = abs(iterate.usage) @ iterate.widths / 2
            return {"sizes": np.array(sizes, float), "usage": usage, "reach": reach}
        if newton.phase == "factor":
            prices, quoted = newton.prices
            step = newton.numbers
            if self.is_centred:
                iterate.move(*step)
            else:
                iterate.centre(step[0], prices)
                self.is_centred = True
            iterate.factor(prices)
            return self.offer(audit, iterate.plan()) | {
                "least": iterate.least_cost(quoted),
                "next": iterate.usage_after_step(),
                "sensitivity": iterate.system.sensitivity(),
            }
        barrier = iterate.barrier
        if newton.phase == "predict":
            iterate.direct(newton.prices[0], None)
            sums: Sums = {
                "products": barrier.products(),
                "per target": iterate.usage_change(np.ones(len(barrier.slacks))),
                "per curve": iterate.usage_change(barrier.curve),
            }
        else:
            [target] = newton.numbers
            iterate.direct(newton.prices[0], target - barrier.curve)
            sums = {}
        primal, dual = iterate.longest()
        return sums | {"primal": votes_against(primal), "dual": votes_against(dual)}
