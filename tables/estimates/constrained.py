"""What a fit in a set says of its coefficients: that they are shrunk, or are not determined.

Only the root has the pooled Hessians that show collinearity and separation. So it adds a line to
its verdict's message for each warning, and every agent takes those lines off again.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...common.arrays import Array
from ...common.text import listed
from ...optim.base import FeasibleSet
from ...protocol.coordination.status import ResultRecord
from ...protocol.messages import FINAL, Audit
from ...protocol.roles import Leader, Stop, Sums
from ...solvers.consensus.leader import Root
from ...solvers.consensus.member import Problem
from ...solvers.consensus.proximal import Leaps, ProximalMember
from ...solvers.consensus.records import Judgement
from ...solvers.samples import Sample
from ...solvers.settings import SolveSettings
from .directions import ROUNDED, Basis
from .terms import Terms

SHRUNK = "the set binds, so the coefficients are shrunk and have no standard errors"
MAY_BE_SHRUNK = (
    "if the set binds, which only its contains() could tell, the coefficients are shrunk"
)
# How near to the boundary an answer counts as on it: after leaps, and after steps.
NEAR, NEAR_AFTER_STEPS = 1e-3, 1e-2


def with_shrinkage(
    record: ResultRecord,
    feasible_set: FeasibleSet,
    x: Array,
    has_leapt: bool,
    make_terms: Callable[[], Terms],
) -> ResultRecord:
    """The result of a run that has ended at x, with all that this file has to say."""
    message, *warnings = record.message.split("\n")
    binds = _is_on_boundary(feasible_set, x, NEAR if has_leapt else NEAR_AFTER_STEPS)
    if binds is not False:
        message += f"; {SHRUNK if binds else MAY_BE_SHRUNK}"
    elif (terms := make_terms()).baselines:  # Only now, as it names every column.
        categories = dict.fromkeys(terms.owners[column] for column in terms.baselines)
        warnings.append(
            f"the levels of {listed(categories)} are not identified: only the differences between "
            'their coefficients mean anything; the set "none" compares each with a baseline'
        )
    model = record.model and replace(record.model, is_shrunk=bool(binds))
    return replace(record, message=message, warnings=(*record.warnings, *warnings), model=model)


def _is_on_boundary(feasible_set: FeasibleSet, x: Array, margin: float) -> bool | None:
    """Whether x leaves the set if it changes by that share. None if the set cannot tell."""
    if not (contains := getattr(feasible_set, "contains", None)):
        return None
    nudge = (x == 0) * margin * (np.abs(x).max() or 1e-3) / max((x == 0).sum(), 1)
    return not all(map(contains, ((1 + margin) * x, (1 - margin) * x, x + nudge, x - nudge)))


class Examined(ProximalMember):
    """A member whose leader examines the Hessians that its leaps need anyway."""

    def __init__(
        self, task: Problem, settings: SolveSettings, terms: Terms, inner: FeasibleSet, rows: float
    ) -> None:
        super().__init__(task, settings)
        self.terms, self.inner, self.rows = terms, inner, rows

    def lead(self) -> Leader:
        return Examiner(self)


class Examiner(Root):
    member: Examined

    def __init__(self, member: Examined) -> None:
        super().__init__(member, Leaps)
        # Of the samples that have the whole Hessian: the one at x = 0, and the best.
        self.origin: Sample | None = None
        self.lowest: Sample | None = None

    def conclude(
        self, audit: Audit, totals: Sums, is_exhausted: bool, now: float
    ) -> tuple[Judgement, Stop | None]:
        finding, stop = super().conclude(audit, totals, is_exhausted, now)
        sample = self.previous
        if sample and sample.curvature is not None and sample.curvature.shape == sample.x.shape * 2:
            self.origin = self.origin if sample.x.any() else sample
            self.lowest = min(sample, self.lowest or sample, key=lambda each: each.value)
        if stop and stop[0] in FINAL and self.origin and self.lowest:
            stop = stop[0], "\n".join([stop[1], *self._warnings(self.origin, self.lowest)])
        return finding, stop

    def _warnings(self, origin: Sample, lowest: Sample) -> Iterator[str]:
        assert origin.curvature is not None
        terms, inner = self.member.terms, self.member.inner
        basis = terms.basis(origin.curvature)
        # A set that binds decides how collinear columns share their effect, as it is meant to.
        if not _is_on_boundary(inner, lowest.x[: len(terms.scale)], NEAR):
            yield from terms.collinearity(basis, "their coefficients are arbitrary; drop one")
        directions = _runaways(basis, origin, lowest, self.member.rows)
        if names := terms.listed(basis.moved(directions, terms.forms, 0.1)):
            yield (  # A far value in one row looks the same, while the set holds x back.
                f"likely separation: the rows put no limit on the coefficient of {names}, as in a "
                'group with no events; do not report it, and fit with the set "none" to be sure'
            )


def _runaways(basis: Basis, origin: Sample, lowest: Sample, rows: float) -> Array:
    """The directions in which Newton's step is as long as ever, though there is nothing to gain."""
    assert lowest.curvature is not None
    curvatures, directions = basis.principal(lowest.curvature)
    first, slopes = directions @ origin.gradient, directions @ lowest.gradient
    is_faint = curvatures < min(0.01, 0.05 * curvatures.max(initial=0.0))
    goes_on = (slopes * first > 0.3 * curvatures * first**2) & (rows * slopes**2 < 0.1 * curvatures)
    return np.asarray(directions[(is_faint & goes_on) | (curvatures < ROUNDED)])
