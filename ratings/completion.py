"""Consensus on a matrix that is held as factors, with gradients on the observed entries alone.

A candidate is sent as factors L and R, which have a row for each row and each column of the matrix.
An agent sends its gradient as entries, at the same coordinates in every audit. The sum of two such
gradients has the coordinates of both.
"""

from typing import Any

import numpy as np

from ..common.arrays import Array, Gradient, LowRank, Point, Sparse
from ..common.errors import BadAnswer, ProblemError
from ..common.limits import MAX_DIMENSION
from ..optim.checked import LocalCost, Oracle
from ..optim.sets.base import SLACK
from ..optim.sets.nuclear_ball import NuclearBall
from ..protocol.messages import Audit, Stage
from ..protocol.roles import Leader
from ..solvers.certificate.convexity import Start
from ..solvers.consensus.leader import Guide, Root
from ..solvers.consensus.member import Consensus
from ..solvers.consensus.records import Evaluation, Judgement, Question
from ..solvers.consensus.task import Task
from ..solvers.samples import Sample
from ..solvers.settings import SolveSettings
from .cost import on_factors
from .leaps import CompletionLeaps
from .observed_ball import ObservedBall

TOO_LARGE = "x is too large to hold in full, so the result has only its factors"


class CompletionTask(Task):
    """That of a swarm in which every cost can work on factors."""

    def is_factored(self, settings: SolveSettings) -> bool:
        can = type(self.feasible_set) is NuclearBall and on_factors(self.cost) is not None
        return can and settings.leaps and not settings.is_plain

    def member(self, settings: SolveSettings, stage: Stage | None = None) -> Consensus:
        is_factored = self.is_factored(settings)
        if is_factored and settings.record:
            raise ProblemError(
                "record needs steps, and this matrix is completed by leaps on its factors; "
                'use method = "frank_wolfe" or leaps = false'
            )
        return Completion(self, settings) if is_factored else super().member(settings)

    def _shown(self, x: Point) -> tuple[dict[str, Any], list[str]]:
        if not isinstance(x, LowRank):
            return super()._shown(x)
        warnings = self.warnings(x) + [TOO_LARGE] * (x.size > MAX_DIMENSION)
        return {"factors": x, "shape": x.shape}, warnings


class Completion(Consensus):
    """It takes no steps, and never has an array of x's size."""

    def __init__(self, task: CompletionTask, settings: SolveSettings) -> None:
        super().__init__(task, settings)
        assert isinstance(task.feasible_set, NuclearBall)
        self.radius, self.at_factors = task.feasible_set.radius, on_factors(task.cost)

    def own_form(self, x: Point) -> LowRank:
        return x if isinstance(x, LowRank) else LowRank.of(x.reshape(self.oracle.shape))

    def checked(self, saved: Point) -> Point | None:
        if not isinstance(saved, LowRank):
            return super().checked(saved)
        is_inside = saved.singular_values().sum() <= self.radius * (1 + SLACK)
        return saved if is_inside and saved.shape == self.oracle.shape else None

    def learn(self, audit: Audit, finding: Judgement) -> None:
        super().learn(audit, finding)
        self.x = self.best.x if self.best and self.best.x is audit.question.x else self.x

    def lead(self) -> Leader:
        return Root(self, FactoredLeaps)

    def _origin(self) -> Point:
        return LowRank.zero(self.oracle.shape)

    def _evaluate(self, cost: LocalCost, x: Point) -> tuple[float, Gradient]:
        assert self.at_factors
        return self.at_factors(self.own_form(x))

    def _start(self) -> None:
        start = self._origin() if self.task.x0 is None else self.own_form(np.ravel(self.task.x0))
        self.start = Start(self._evaluate(self.cost, start)[0], 0.0)
        self.x = self.x if self.count else start


class FactoredLeaps(Guide):
    """Its samples hold only the observed entries, which the first total shows."""

    holds = True
    member: Completion
    leaps: CompletionLeaps

    def propose(self, best: Point, now: float) -> Point:
        return self.leaps.propose()

    def second_opinion(self, x: Array) -> Point:
        return self.leaps.propose()

    def question(self, x: Point) -> Question:
        return Question(self.member.own_form(x), None)

    def sample(self, x: Point, total: Evaluation) -> tuple[Sample, Array]:
        if not (isinstance(gradient := total.gradient, Sparse) and isinstance(x, LowRank)):
            raise BadAnswer("some agent's cost cannot work on factors; start with no saved state")
        if not self.root.previous:
            ball = ObservedBall(x.shape, self.member.radius, gradient.indices)
            self.leaps, self.oracle = CompletionLeaps(ball), Oracle(ball)
        return self._sample(self.leaps.ball.observed(x), total, gradient.values), gradient.values

    def learn(self, question: Question, sample: Sample, bound: float | None) -> None:
        self.leaps.learn(self.member.own_form(question.x), sample)
