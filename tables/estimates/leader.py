"""The leader of a fit without a set: one audit for each of Newton's steps, and one for HC0.

Invariant: `converged` means that the gap is within the tolerance, and that no estimate is more than
a thousandth of its standard error from the minimizer. All rests on this epoch's audits, so the
standard errors are those of its members' rows.
"""

import math
from dataclasses import replace

import numpy as np

from ...common.arrays import Array, dense
from ...common.errors import BadAnswer
from ...optim.costs.table import TableCost
from ...protocol.messages import Audit
from ...protocol.private.fixed_point import SMALLEST_SCALE
from ...protocol.roles import Leader, Stop, Sums
from ...solvers.settings import SolveSettings
from ..remarks import NO_EVENTS
from .errors import separation, standard_errors, warnings_of
from .newton import Newton, Point
from .records import Fit, Totals, Trial
from .terms import Terms

PRECISION = 3e-4  # in standard errors
MOST_AUDITS = 60
ROUNDING = 16 * float(np.finfo(float).eps)


class Estimation(Leader):
    totals: Totals

    def __init__(
        self, terms: Terms, loss: type[TableCost], is_robust: bool, settings: SolveSettings
    ) -> None:
        self.terms, self.loss, self.is_robust, self.settings = terms, loss, is_robust, settings
        self.trial = Trial(np.zeros(len(terms.names)))
        self.newton: Newton | None = None
        self.first_excess = 0.0  # of the objective over its floor
        self.decrement = math.inf  # at the last audit, if that proved a bound

    def ask(self, now: float) -> Trial:
        return self.trial

    def conclude(
        self, audit: Audit, totals: Sums, is_exhausted: bool, now: float
    ) -> tuple[Fit, Stop | None]:
        point = None
        if "matrix" in totals and "outside" not in totals:
            value, *counts = dense(totals["values"]).tolist()
            point = Point(self.trial.x, value, dense(totals["gradient"]), dense(totals["matrix"]))
            self.totals = Totals(*counts)
        if self.newton and point and self.trial.is_for_errors:
            return self._finish(self.newton, point.hessian)
        if self.newton and not self.trial.is_for_errors:
            self.newton.learn(point)
            fit, stop = self._judge(self.newton, audit.number)
        elif point:
            fit, stop = self._start(point, dense(totals["squares"]))
        else:
            raise BadAnswer(
                "the sums over the rows overflow; give the data in smaller units, and any offset "
                "on the scale of the score"
            )
        if is_exhausted and not stop:
            stop = "max_steps", f"an agent reached max_steps = {self.settings.max_steps}"
        return fit, stop

    def _start(self, point: Point, squares: Array) -> tuple[Fit, Stop | None]:
        totals, sizes = self.totals, np.append(squares, abs(point.value))
        if self.loss.steepness and not totals.events:
            raise BadAnswer(NO_EVENTS)
        if self.settings.private and (sizes[sizes > 0] < SMALLEST_SCALE).any():
            raise BadAnswer("private sums cannot resolve numbers this small; use other units")
        if self.loss.target == "counts" and self.terms.has_intercept and not point.x.any():
            # Counts and exposures have any size, so start again from the best constant rate.
            level = math.log(totals.events / totals.weight / point.hessian[-1, -1])
            if abs(level) > 1:
                self.trial = Trial(np.append(point.x[:-1], level))
                return self._fit(point, math.inf), None
        lengths, basis = self.loss.steepness * np.sqrt(squares), self.terms.basis(point.hessian)
        self.newton = Newton(point, basis, lengths, totals.rows)
        self.first_excess = point.value - totals.floor
        return self._judge(self.newton, 1)

    def _judge(self, newton: Newton, audits: int) -> tuple[Fit, Stop | None]:
        """Go on from the base, or else end there."""
        fit, last = self._fit(newton.base, newton.gap), self.decrement
        self.decrement = newton.decrement if newton.gap < math.inf else math.inf
        is_at_rest = math.inf > self.decrement >= 0.9 * last  # Only rounding error is left.
        if self._has_converged(fit, is_at_rest):
            if not self.is_robust:
                return self._finish(newton, None)
            self.trial = Trial(fit.x, is_for_errors=True)
        elif stall := self._why_stalled(fit, is_at_rest, audits):
            names = self.terms.listed(newton.runaways(len(self.terms.scale)))
            return replace(fit, warnings=(separation(names),) if names else ()), ("stalled", stall)
        else:
            self.trial = Trial(newton.candidate)
        return fit, None

    def _has_converged(self, fit: Fit, is_at_rest: bool) -> bool:
        totals, atol = self.totals, self.settings.atol
        if self._is_exact(fit) and atol is None:  # No relative tolerance can be met at 0.
            return is_at_rest or not self.decrement
        variance = 1.0 if self.loss.steepness else 2 * fit.objective
        is_precise = self.decrement**2 * max(totals.rows, totals.weight) <= PRECISION**2 * variance
        size = max(abs(fit.objective), fit.objective - totals.floor)
        is_within = fit.gap <= (atol or 0.0) + self.settings.tol * size
        return is_within and (is_precise or (is_at_rest and self._is_exact(fit)))

    def _is_exact(self, fit: Fit) -> bool:
        """Whether it is of least squares, and its residuals are only rounding error."""
        return not self.loss.steepness and fit.objective <= 1e-18 * self.first_excess

    def _why_stalled(self, fit: Fit, is_at_rest: bool, audits: int) -> str:
        excess = fit.objective - self.totals.floor
        is_foretold = excess * self.totals.rows < min(0.01, 1e-3 * self.first_excess)
        if is_foretold and self.loss.target in ("classes", "events"):
            return "complete separation: every outcome is foretold exactly, so no estimate exists"
        if is_at_rest:
            remedy = "a larger tol or atol, or leave out columns that are nearly collinear"
            return f"rounding error keeps the gap at {fit.gap:.2e}; try {remedy}"
        if audits >= MOST_AUDITS:
            return f"no minimizer was found in {audits} audits, and there may be none"
        return ""

    def _finish(self, newton: Newton, products: Array | None) -> tuple[Fit, Stop]:
        fit = self._fit(newton.base, newton.gap)
        errors = standard_errors(self.terms, newton, fit, products, not self.loss.steepness)
        claim = f"the gap of {fit.gap:.2e} is within the tolerance"
        if self._is_exact(fit):
            errors = replace(errors, values=0 * errors.values)
            claim = f"the rows are fitted exactly, to a gap of {fit.gap:.2e}"
        claim += ", over all values of the coefficients"
        if len(newton.flat) or newton.basis.aliases:
            claim += " that have an estimate"
        warnings = warnings_of(self.terms, newton, errors, self.loss.target == "events")
        return replace(fit, errors=errors, warnings=tuple(warnings)), ("converged", claim)

    def _fit(self, point: Point, gap: float) -> Fit:
        """Until Newton's bound holds, there is only that of each row's least loss."""
        bound = min(max(point.value - gap, self.totals.floor), point.value) - _rounding(point)
        return Fit(point.x, point.value, bound, self.totals)


def _rounding(point: Point) -> float:
    """That of the value: in its own last digits, and by those of x."""
    blur = ROUNDING * math.sqrt(point.hessian.diagonal() @ point.x**2)
    return ROUNDING * abs(point.value) + blur * (blur + math.sqrt(abs(point.value)))
