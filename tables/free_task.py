"""One agent's part of a fit without a set: the sums that it gives, and the result that it shows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.arrays import Array, Shape
from ..common.errors import ProblemError
from ..common.limits import MAX_HESSIAN
from ..common.text import listed
from ..optim.checked import is_finite
from ..protocol.coordination.status import Inference, ResultRecord, Term
from ..protocol.messages import Answer, Audit, Stage, Verdict
from ..protocol.roles import Leader, Member, SavedState, Sums
from ..readers.table import Table
from ..solvers.settings import SolveSettings
from .estimates.errors import NOTES
from .estimates.leader import Estimation
from .estimates.records import Fit, Trial, schema_of
from .remarks import odd_loss
from .task import TableTask


@dataclass(frozen=True, kw_only=True)
class FreeTask(TableTask):
    """Its `feasible_set` is only where `wolfepack check` tries the cost."""

    weight: float  # of the rows that the cost has
    is_robust: bool
    unnamed: tuple[str, ...]  # the categories in which `min_count` has left rows without a level

    def member(self, settings: SolveSettings, stage: Stage | None = None) -> Any:
        if (size := self.shape[0]) > MAX_HESSIAN:
            raise ProblemError(
                f"there are {size:,} coefficients, but a fit without a set takes {MAX_HESSIAN:,} "
                "at most; drop columns, or choose a set"
            )
        if settings.record:
            raise ProblemError("record traces the agents' steps, and a fit without a set has none")
        return Estimator(self, settings)


def caveats(table: Table, fills_gaps: bool) -> Iterator[str]:
    """What the standard errors take for granted of a site's rows, where that is in doubt."""
    if table.weights is not None and (table.weights % 1).any():
        yield (
            "some weights are not whole numbers, but the standard errors take a weight for a "
            "count of rows; they are wrong for sampling or propensity weights"
        )
    if fills_gaps and any(kind.missing and not kind.levels for kind in table.kinds):
        yield "gaps were filled with means, which the standard errors take for observed values"


class Estimator(Member):
    """It takes no steps, and needs no saved state: a new leader is done in a few audits."""

    def __init__(self, task: FreeTask, settings: SolveSettings) -> None:
        super().__init__(schema_of(task.shape[0]), "newton")
        self.task, self.settings, self.cost, self.terms = task, settings, task.cost, task.terms()

    def begin(self, saved: SavedState | None) -> None:
        cost, weight = self.cost, self.task.weight
        _, targets, shares = cost.contents
        events = 0.0  # Least squares has no use for them, so it does not disclose their sum.
        if cost.steepness:
            events = weight * float(shares @ targets.clip(0)) / (cost.share or 1.0)
        self.counts, self.floor = (cost.rows, weight, events), cost.floor
        self.squares = cost.column_squares()

    def lead(self) -> Leader:
        return Estimation(self.terms, type(self.cost), self.task.is_robust, self.settings)

    def shapes(self, question: Trial) -> dict[str, Shape]:
        size = self.schema.size
        vectors: dict[str, Shape] = {"values": (5,), "gradient": (size,), "squares": (size,)}
        return vectors | {"matrix": (size, size), "outside": (1,)}

    @np.errstate(all="ignore")  # We judge an overflow ourselves.
    def answer(self, audit: Audit) -> Sums:
        cost, share, x = self.cost, self.place.share, audit.question.x
        value, gradient = cost(x)
        if audit.question.is_for_errors:
            matrix = cost.gradient_products(x)
        else:
            matrix = cost.hessian_block(x, np.arange(len(x)))
        sums = {
            "values": np.array([share * value, share * self.floor, *self.counts]),
            "gradient": share * gradient,
            "squares": self.squares,
            "matrix": share * matrix,
        }
        return {**sums} if all(map(is_finite, sums.values())) else {"outside": np.ones(1)}

    def learn(self, audit: Audit, finding: Fit) -> None:
        best, members = self.best, self.place.graph.members
        is_last = finding.errors or finding.warnings
        if is_last or not best or best.members != members or finding.objective <= best.objective:
            self.best = Answer(members, finding, finding.objective, finding.lower_bound)
            self.x, self.unproven = finding.x, None

    def point_of(self, answer: Answer) -> Array:
        return np.asarray(answer.x.x)

    def result(self, record: Any, verdict: Verdict) -> Any:
        if not (answer := verdict.answer):
            return self.task.described(record, verdict, self)
        fit, verdict = answer.x, replace(verdict, answer=replace(answer, x=answer.x.x))
        record = self.task.described(record, verdict, self)
        inference = self._inference(fit, record) if verdict.status == "converged" else None
        warnings = [*record.warnings, *fit.warnings]
        if unnamed := self.task.unnamed:
            warnings.append(f"in {listed(unnamed)}, the rows without a level count as the baseline")
        return replace(record, inference=inference, warnings=tuple(warnings))

    def remarks(self, verdict: Verdict) -> list[str]:
        notes, answer = list(self.task.notes), verdict.answer
        if answer and verdict.status == "converged" and self.place.agent in answer.members:
            fit = answer.x
            notes += odd_loss(self.cost, fit.x, fit.objective, fit.totals.floor, self.place.share)
        return notes

    def _inference(self, fit: Fit, record: ResultRecord) -> Inference:
        assert fit.errors and record.model and record.model.coefficients is not None
        values = *record.model.coefficients.tolist(), record.model.intercept
        notes = (NOTES[code] for code in fit.errors.notes)
        terms = map(Term, self.terms.names, values, fit.errors.values.tolist(), notes)
        totals = fit.totals
        # Cox's deviance is by custom −2 times the log of the partial likelihood.
        floor = 0.0 if self.cost.target == "events" else totals.floor
        return Inference(
            effect=self.cost.effect,
            errors="robust" if self.task.is_robust else "model",
            terms=tuple(terms),
            has_intercept=self.terms.has_intercept,
            freedom=fit.errors.freedom,
            rows=round(totals.rows),
            weight=totals.weight,
            events=totals.events if self.cost.steepness else None,
            deviance=2 * totals.weight * max(fit.objective - floor, 0.0),
        )
