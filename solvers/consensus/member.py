"""What every member of consensus does: hold a point, evaluate its cost, and keep the best bounds.

Invariant: x is in the set. It is always an audited point, or made from convex combinations of
points of the set, so this holds however old the neighbours' points are.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...common.arrays import Array, Gradient, Point, Shape, dense
from ...common.errors import BadAnswer
from ...optim.base import Cost, FeasibleSet
from ...optim.checked import LocalCost, Oracle, OutsideDomain
from ...optim.costs.combined import floor_of
from ...protocol.messages import Answer, Audit, Verdict
from ...protocol.roles import Member, Place, SavedState, Sums
from ...protocol.trace import Recorder, Trace
from ..certificate.certifier import improved, raised
from ..certificate.convexity import Start
from ..curvature import measure_curvature
from ..settings import SolveSettings
from ..steps.active_set import approximation_inside
from .records import Evaluation, Judgement, MaskedSums, PlainSums, Question, schema_of

MAX_HALVINGS, MAX_STEEPENING = 60, 10.0


@dataclass(frozen=True)
class Problem:
    """One agent's part of the problem. `task.py` adds how its answer is shown."""

    cost: Cost
    feasible_set: FeasibleSet
    x0: Array | None = None
    statistics: tuple[float, ...] = field(default=(), kw_only=True)  # for every audit to add up
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # about this site's own data

    def result(self, record: Any, verdict: Verdict, member: "Consensus") -> Any:
        raise NotImplementedError

    def remarks(self, verdict: Verdict, member: "Consensus") -> list[str]:
        return list(self.notes)


class Consensus(Member):
    """A subclass says how to step, and how to lead."""

    def __init__(self, task: Problem, settings: SolveSettings) -> None:
        self.task, self.settings = task, settings
        self.oracle = oracle = Oracle(task.feasible_set)
        method, origin = settings.method_for(task.feasible_set), self._origin()
        super().__init__(schema_of(oracle.size), method, origin)
        self.cost = LocalCost(task.cost, oracle)
        self.gradient = origin if isinstance(origin, np.ndarray) else np.zeros(0)
        self.own_statistics = task.statistics
        self.statistics: tuple[float, ...] = ()  # of all members, from the last audit
        self.audited_x = origin  # the last candidate
        self.audited_gradient: Gradient | None = None  # ours there, if it is finite
        self.bound_at: Point | None = None  # the candidate that gave the best lower bound
        self.to_audit: list[Point] = []  # the root's next candidates
        self.to_probe: Point | None = None  # one more, for its bound alone
        self.is_wary = False  # whether the cost has ever been infinite
        self.start, self.start_slope = Start(0.0, 0.0), 0.0
        self.recorder = Recorder(oracle.size)

    def join(self, place: Place) -> None:
        self.place, self.tracker = place, place.tracker
        self.scale = place.share * len(place.graph.members)  # of our cost, beside the mean agent's
        kind = MaskedSums if self.settings.private else PlainSums
        self.sums = kind(self.oracle.size, self.settings.agents, len(self.own_statistics))

    # Starting, and starting again.

    def adopt(self, x: Point, count: int) -> None:
        if count > self.count:
            self.x, self.count = self.own_form(x), count

    def begin(self, saved: SavedState | None) -> None:
        if saved and saved.count > self.count and (inside := self.checked(saved.x)) is not None:
            self.adopt(inside, saved.count)
        if saved and self.place.agent == self.place.graph.members[0]:
            self._recall([self.checked(x) for x in saved.best_points])
        self._start()

    def own_form(self, x: Point) -> Point:
        return dense(x)

    def checked(self, saved: Point) -> Point | None:
        """A point of the set for a saved point, which a changed set may no longer hold."""
        oracle, x = self.oracle, dense(saved)
        if not hasattr(oracle.feasible_set, "contains"):
            return approximation_inside(oracle, x)
        is_inside = oracle.feasible_set.contains(x.reshape(oracle.shape).copy())
        return oracle.snap(x) if is_inside else None

    def doubt(self) -> None:
        self._recall(self.save().best_points)
        super().doubt()

    def _recall(self, best_points: Sequence[Point | None]) -> None:
        self.to_audit = [x for x in best_points if x is not None]

    def save(self) -> SavedState:
        """With the points from which audits would find the best bounds again."""
        best, points = self.best, tuple(self.to_audit)
        if best and self.bound_at is not None and not points:
            points = (best.x,) if self.bound_at is best.x else (self.bound_at, best.x)
        return SavedState(self.x, self.count, points)

    # Audits.

    def candidate(self) -> Point:
        """The point to audit, for a leader that knows no better."""
        return self.x

    def shapes(self, question: Question) -> dict[str, Shape]:
        return self.sums.shapes(question.request)

    def answer(self, audit: Audit) -> Sums:
        sums = self._sums_at(audit.question, self.cost, has_point=self.best is not None)
        if not self.tracker.is_idle:  # The Frank-Wolfe gap by the tracked gradient is a guess.
            direction = self.tracker.direction
            slack = float(direction @ (dense(self.x) - self.oracle.vertex(direction)))
            self.estimate = max(0.0, slack / self.tracker.weight)
        return sums

    def learn(self, audit: Audit, finding: Judgement) -> None:
        x, members = audit.question.x, self.place.graph.members
        del self.to_audit[:1]
        if finding.objective is None:
            if self.best and self.best.members == members:
                self.best = raised(self.best, finding.lower_bound)
        elif best := improved(self.best, members, x, finding.objective, finding.lower_bound):
            self.best, self.unproven, self.statistics = best, None, finding.statistics
        if self.best and self.best.lower_bound == finding.lower_bound:
            self.bound_at = x

    def point_of_bound(self, answer: Answer) -> Point:
        """Where the verdict's lower bound was found. The last audit's finding may not have come."""
        is_known = self.best and self.best.lower_bound == answer.lower_bound
        return self.bound_at if is_known and self.bound_at is not None else self.audited_x

    def record(self, seconds: float) -> None:
        """A leap counts as a step to the audited point."""
        if not self.recorder.is_news(self.count):
            return
        x, gradient, tracker = dense(self.x), self.gradient, self.tracker
        if tracker.is_idle and self.audited_gradient is not None:
            x, gradient = dense(self.audited_x), dense(self.audited_gradient)
        tracked = np.nan * x if tracker.is_idle else tracker.direction / tracker.weight
        self.recorder.rows.add((self.count, seconds, x, tracked, self.scale * gradient))

    def trace(self) -> Trace | None:
        return self.recorder.trace(self.oracle.shape)

    def result(self, record: Any, verdict: Verdict) -> Any:
        return self.task.result(record, verdict, self)

    def remarks(self, verdict: Verdict) -> list[str]:
        return self.task.remarks(verdict, self)

    def _evaluate(self, cost: LocalCost, x: Point) -> tuple[float, Gradient]:
        return cost(dense(x))

    def _sums_at(self, question: Question, cost: LocalCost, has_point: bool) -> Sums:
        """With `has_point`, an earlier audit gave the root a point to step back towards."""
        x, request, share = question.x, question.request, self.place.share
        self.audited_gradient = curvature = None
        try:
            value, gradient = self._evaluate(cost, x)
        except OutsideDomain:
            return self.sums.outside(self.place.agent)
        self.audited_x, self.audited_gradient = x, gradient
        if request:
            curvature = measure_curvature(cost, dense(x), dense(gradient), request)
        own = Evaluation(
            share * value,
            share * gradient,
            None if curvature is None else share * curvature,
            Start(share * self.start.value, share * self.start.scale, share * self.start.floor),
            tuple(share * each for each in self.own_statistics),
        )
        sums, largest = self.sums.of(own, request), self.place.largest
        if self.settings.private and not has_point:
            numbers = np.append(dense(sums["values"]), dense(own.gradient))
            if not np.abs(numbers).max() < largest:  # Nor is NaN.
                raise BadAnswer(
                    f"its cost, gradient or change across the set is over {largest:.0e}, which "
                    "private sums cannot hold; give the data in smaller units, or a smaller set"
                )
        return sums

    # Moving.

    def _origin(self) -> Point:
        return np.zeros(self.oracle.size)

    def _first_point(self) -> Array:
        return self.oracle.start()

    def _farthest(self, gradient: Array) -> Array:
        return self.oracle.lmo(gradient)

    def _start(self) -> None:
        """Evaluate the cost at the start, and then at any point that we go on from."""
        resumed, x0 = dense(self.x), self.task.x0
        start = self._first_point() if x0 is None else np.ravel(x0)
        try:
            value, gradient = self.cost(start)
        except OutsideDomain:
            self.is_wary, start = True, self.oracle.centre()
            try:
                value, gradient = self.cost(start)
            except OutsideDomain:
                raise BadAnswer(
                    "the cost or its gradient is infinite at the start and in the middle of the "
                    "set; give an x0 at which every cost and gradient is finite"
                ) from None
        self._move_to(start, gradient)
        self.start_slope = float(np.linalg.norm(gradient))
        reach = float(np.linalg.norm(self._farthest(gradient) - start))
        self.start = Start(value, self.start_slope * reach, floor_of(self.task.cost))
        if self.count:
            with contextlib.suppress(OutsideDomain):
                self._move_to(resumed, self.cost(resumed)[1])

    def _move_towards(self, x: Array) -> None:
        """All the way, or else as far as the cost's domain allows."""
        for _ in range(MAX_HALVINGS):
            try:
                gradient = self.cost(x)[1]
                if not (self.is_wary and self._is_steep(gradient)):
                    return self._move_to(x, gradient)
            except OutsideDomain:
                self.is_wary = True
            x = self.oracle.between(dense(self.x), x, 0.5)
        return None

    def _is_steep(self, gradient: Array) -> bool:
        """Just inside the domain a gradient can be so large that it wipes out a running sum."""
        known = max(self.start_slope, float(np.linalg.norm(self.gradient)))
        return 0 < MAX_STEEPENING * known < float(np.linalg.norm(gradient))

    def _move_to(self, x: Array, gradient: Array) -> None:
        if not self.tracker.is_idle:
            change = gradient - self.gradient
            self.tracker.follow(change if self.scale == 1.0 else self.scale * change)
        self.x, self.gradient = x, gradient
