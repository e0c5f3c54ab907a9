"""What the audits of a fit without a set ask and find."""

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
    weight: float
    events: float


@dataclass(frozen=True)
class Errors:
    """The standard error of each term, or 0 where its note says why there is none."""

    values: Array
    notes: bytes  # for each term, an index into `NOTES`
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
