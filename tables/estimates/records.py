"""What the audits of a fit without a set ask and find.

They are all leaps, and each has five sums. The first has the cost and then the `Totals`, the second
the gradient, the third each column's sum of squares without weights, and the fourth the matrix of
the `Trial`. The cost, its floor, the gradient and the matrix are times the agent's share of the
objective. If any number overflows, the agent sends only the fifth sum, which is the number 1.
"""

from dataclasses import dataclass

from ...common.arrays import Array
from ...protocol.codec import Schema
from ...protocol.messages import Vector


@dataclass(frozen=True)
class Trial:
    """The cost, its gradient and a matrix at x. That is the Hessian, unless `is_for_errors`."""

    x: Vector
    is_for_errors: bool = False  # Then it is the mean of ggᵀ over the rows' gradients g.


@dataclass(frozen=True)
class Totals:
    """What is summed over the members' rows, and is the same at every x."""

    floor: float  # the mean of each row's least possible loss
    rows: float
    weight: float  # of those rows
    events: float  # the weighted sum of the targets that are positive


@dataclass(frozen=True)
class Errors:
    """The standard error of each term, or 0 where its note says why there is none."""

    values: Array
    notes: bytes  # for each term, an index into the `Note`s of protocol/coordination/status.py
    freedom: float  # the degrees of Student's t, or 0 for the normal distribution


@dataclass(frozen=True)
class Fit:
    """The best point so far. It is both an audit's finding and the run's answer."""

    x: Vector
    objective: float
    lower_bound: float
    totals: Totals
    errors: Errors | None = None  # once the fit has converged
    warnings: tuple[str, ...] = ()

    @property
    def gap(self) -> float:
        return self.objective - self.lower_bound


def schema_of(size: int) -> Schema:
    return Schema(size, question=Trial, finding=Fit, answer=Fit)
