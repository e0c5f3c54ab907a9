"""What every member of an allocation does: offer plans to audits, and keep those that may count.

Invariant: a plan is handed to the user only with the totals of the audit that it was offered to.
Only the plans of one audit fit together, so a member that lacks that one returns none.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.arrays import Array, Point, Shape, dense
from ...common.text import name_agents
from ...protocol.coordination.status import Allocation, Piece, ResultRecord, describe_reliance
from ...protocol.messages import Answer, Audit, Verdict
from ...protocol.roles import Member, Place, SavedState, Sums
from ..settings import SolveSettings
from .parts import LocalPart, Plan
from .records import Outcome, Question, Standing, name_of, schema_of
from .resources import FITS, Resources

# A verdict may come from an agent that is one audit ahead of us or behind, or one epoch behind.
RECENT = 2


@dataclass(frozen=True)
class Problem:
    """One agent's view. The user sees the leading entries of a plan, in `shape` if that is set."""

    part: LocalPart
    resources: Resources
    maximizes: bool = False  # whether every part does; inside, all costs are minimized
    names: tuple[str, ...] = ()
    shape: Shape | None = None
    may_give_way: bool = False  # whether `columns` is to go on if this method stalls


class Allocator(Member):
    """A subclass gives `lead`, and `sums_for` and `shapes_for` its own kind of question."""

    def __init__(self, problem: Problem, settings: SolveSettings, method: str) -> None:
        super().__init__(schema_of(problem.resources.count), method)
        self.problem, self.resources, self.settings = problem, problem.resources, settings
        self.prices: Array | None = None  # the best known, from this run or an earlier one
        self.plans: dict[str, Array] = {}  # by audit, the oldest first
        self.bests: list[str] = []  # the audits that were the best most recently
        count = self.resources.count
        self.plan_shapes: dict[str, Shape] = {"cost": (2,), "usage": (count,), "terms": (count,)}

    def join(self, place: Place) -> None:
        super().join(place)
        if self.best and self.best.members != place.graph.members:
            self.best = None

    def doubt(self) -> None:
        """The agent that restarted has lost its plan, so ours is of no use."""
        self.best = None

    def begin(self, saved: SavedState | None) -> None:
        if saved:
            self.count, self.prices = saved.count, dense(saved.x)

    def save(self) -> SavedState:
        return SavedState(self.x if self.prices is None else self.prices, self.count, ())

    def point_of(self, answer: Answer) -> Point:
        outcome: Outcome = answer.x
        return outcome.prices

    # Audits.

    def shapes_for(self, question: Question) -> dict[str, Shape]:
        raise NotImplementedError

    def sums_for(self, audit: Audit) -> Sums:
        raise NotImplementedError

    def shapes(self, question: Question) -> dict[str, Shape]:
        return self.shapes_for(question) if question.ray is None else {"least use": (2,)}

    def answer(self, audit: Audit) -> Sums:
        if (ray := audit.question.ray) is None:
            return self.sums_for(audit)
        least = self.problem.part.least_use(ray)
        return {"least use": np.array([least, abs(least)])}

    def offer(self, audit: Audit, plan: Plan) -> Sums:
        """The sums of `plan_shapes`, for a plan that is in the set and will not be changed."""
        kept = {*self.bests, *list(self.plans)[-RECENT:]}
        self.plans = {name: x for name, x in self.plans.items() if name in kept}
        self.plans[name_of(audit)] = plan.x
        cost = np.array([plan.cost, abs(plan.cost)])
        return {"cost": cost, "usage": plan.usage, "terms": plan.terms}

    def learn(self, audit: Audit, finding: Standing) -> None:
        self.best = finding.best
        if finding.best:
            self.prices, name = finding.best.x.prices, finding.best.x.audit
            self.bests = list(dict.fromkeys([*self.bests, name]))[-RECENT:]

    # The end.

    def result(self, record: Any, verdict: Verdict) -> Any:
        resources = self.resources
        lower, upper = map(finite_or_none, (resources.lower, resources.upper))
        shown = Allocation(resources.names, lower, upper, self.problem.maximizes)
        if not verdict.answer:
            return replace(record, allocation=shown)
        outcome: Outcome = verdict.answer.x
        return _with_caveats(replace(record, allocation=replace(shown, **vars(outcome))), verdict)

    def pieces(self) -> tuple[Piece, ...]:
        problem, plans = self.problem, list(self.plans.items())
        shape = problem.shape or problem.part.shape or (1,)
        agent, size = self.place.agent if plans else 0, int(np.prod(shape))
        return tuple(Piece(agent, audit, x[:size], shape, problem.names) for audit, x in plans)


def finite_or_none(limits: Array) -> tuple[float | None, ...]:
    """The form in which limits are sent."""
    return tuple(limit if np.isfinite(limit) else None for limit in limits.tolist())


def _with_caveats(record: ResultRecord, verdict: Verdict) -> ResultRecord:
    assert verdict.answer
    violation, warnings = verdict.answer.x.violation, []
    if violation > FITS:
        fit = f"the plans do not fit: they break a limit by {violation:.2g} of its terms"
        record = replace(record, message=f"{record.message}; {fit}", gap=None)
    elif record.status != "converged":
        record = replace(record, message=f"{record.message}; the plans fit the limits")
    if record.missing:
        warnings.append(
            f"the use of {name_agents(record.missing)} counts as 0: the other plans meet the "
            "whole limits by themselves, and leave nothing aside"
        )
    if lost := [agent for agent in verdict.absent if agent in record.agents]:
        warnings.append(describe_reliance(lost))
    return replace(record, warnings=(*record.warnings, *warnings))
