"""The settings of a solver, beside those of its swarm."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..common.errors import ProblemError
from ..optim.base import FeasibleSet
from ..protocol.settings import SwarmSettings
from .steps.rules import METHODS, FrankWolfe, StepRule, choose_method

ALLOCATION_METHODS = ("auto", "interior", "columns", "frank_wolfe")


@dataclass(frozen=True)
class SolveSettings(SwarmSettings):
    method: str = "auto"
    tol: float = 1e-4
    atol: float | None = None
    step: FrankWolfe = field(default_factory=FrankWolfe)
    leaps: bool = True
    make_rule: Callable[[], StepRule] | None = None  # the user's own; `method` is then its name

    @property
    def is_plain(self) -> bool:
        """Whether agents step as in the paper's scheme, by its rule or by the user's."""
        return self.method == "frank_wolfe" or self.make_rule is not None

    def method_for(self, feasible_set: FeasibleSet) -> str:
        """That of consensus."""
        if self.is_plain:
            return self.method
        if self.method not in METHODS:
            choices = ", ".join(METHODS)
            raise ProblemError(f'method "{self.method}" only allocates; choose one of {choices}')
        return choose_method(self.method, feasible_set)
