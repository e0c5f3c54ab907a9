"""One agent's part of a problem of consensus, and how its answer is shown to the user."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.arrays import Array, Point, dense
from ...common.errors import ProblemError
from ...common.limits import MAX_DIMENSION
from ...protocol.coordination.status import ModelRecord, ResultRecord
from ...protocol.messages import Stage, Verdict
from ..settings import SolveSettings
from .frank_wolfe import FrankWolfeMember
from .member import Consensus, Problem
from .own_rule import RuleMember
from .proximal import ProximalMember


@dataclass(frozen=True)
class Task(Problem):
    """`present` turns x into the user's answer, which `names` labels, or `axes` if it is a matrix.

    `warnings` takes the final x and returns what the user should know about it, and
    `loss_warnings` is what the user should know too if the answer leaves out some agents.
    """

    names: tuple[str, ...] | None = None
    present: Callable[[Array], Array] = np.asarray
    warnings: Callable[[Any], list[str]] = lambda x: []
    axes: tuple[tuple[str, ...], tuple[str, ...]] | None = None
    loss_warnings: tuple[str, ...] = ()
    model: Callable[[Any], ModelRecord | None] = lambda x: None  # of the final x

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.feasible_set.shape))

    def member(self, settings: SolveSettings, stage: Stage | None = None) -> Consensus:
        """Raises ProblemError if the settings do not suit the problem."""
        if (size := math.prod(self.shape)) > MAX_DIMENSION:
            raise ProblemError(
                f"x has {size:,} coordinates; above {MAX_DIMENSION:,} only matrix completion in a "
                "nuclear ball can be solved, with leaps and the method auto, sliding or projected"
            )
        if settings.make_rule:
            return RuleMember(self, settings)
        return (FrankWolfeMember if settings.is_plain else ProximalMember)(self, settings)

    def result(self, record: ResultRecord, verdict: Verdict, member: Consensus) -> ResultRecord:
        if not (answer := verdict.answer):
            return replace(record, names=self.names, axes=self.axes)
        fields, warnings = self._shown(answer.x)
        warnings += self.loss_warnings if record.missing else ()
        fields |= {"names": self.names, "axes": self.axes, "model": self.model(answer.x)}
        return replace(record, **fields, warnings=(*record.warnings, *warnings))

    def _shown(self, x: Point) -> tuple[dict[str, Any], list[str]]:
        """The fields of a result that hold x, and the warnings about it."""
        point = dense(x).reshape(self.shape)
        shown = np.asarray(self.present(point), dtype=float)
        return {"x": shown.ravel(), "shape": shown.shape}, [*self.warnings(point)]
