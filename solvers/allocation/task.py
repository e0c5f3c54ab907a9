"""One agent's part of an allocation, and the choice of the method."""

from dataclasses import dataclass
from typing import Any

from ...common.arrays import Shape
from ...common.errors import ProblemError
from ...common.limits import MAX_HESSIAN
from ...common.text import name_agents
from ...optim.base import Cost, FeasibleSet
from ...protocol.coordination.summaries import Agreement
from ...protocol.messages import Stage
from ..settings import ALLOCATION_METHODS, SolveSettings
from .member import Allocator, Problem
from .parts import LocalPart, Modelled, Responder
from .resources import Resources

MODULES = {"interior": "interior.member", "columns": "columns.member", "frank_wolfe": "frank_wolfe"}


def module_of(method: str) -> str:
    """For a launcher to import once for all its agents. `auto` most often comes to `interior`."""
    return f"{__package__}.{MODULES.get(method, MODULES['interior'])}"


@dataclass(frozen=True)
class AllocationTask:
    """It has a `responder`, or else a cost, a set and a usage. The rest is as in `Problem`."""

    resources: Resources
    agreement: Agreement
    responder: Any = None
    cost: Cost | None = None
    feasible_set: FeasibleSet | None = None
    usage: Any = None
    names: tuple[str, ...] = ()
    plan_shape: Shape | None = None

    @property
    def shape(self) -> Shape:
        return (self.resources.count,)

    def method_for(self, settings: SolveSettings) -> str:
        """Raises ProblemError if the settings do not suit the problem."""
        method = settings.method
        if settings.make_rule or method not in ALLOCATION_METHODS:
            choices = ", ".join(ALLOCATION_METHODS)
            raise ProblemError(f'method "{method}" does not allocate; choose one of {choices}')
        if settings.record:
            raise ProblemError("record traces agents that seek one x, and so not an allocation")
        if method == "auto":
            return "columns" if self.obstacle_to("interior") else "interior"
        if obstacle := self.obstacle_to(method):
            raise ProblemError(f'method "{method}" {obstacle}; use "auto" or "columns"')
        return method

    def member(self, settings: SolveSettings, stage: Stage | None = None) -> Allocator:
        method = "columns" if stage else self.method_for(settings)
        part: LocalPart = Responder(self.responder, self.resources.count)
        if self.cost and self.feasible_set:
            part = Modelled(self.cost, self.feasible_set, self.usage)
        may_give_way = method == "interior" and settings.method == "auto"
        shown = self.agreement.maximizes, self.names, self.plan_shape
        problem = Problem(part, self.resources, *shown, may_give_way)
        # Each method is imported by the agents that use it, since two need SciPy's factorizations.
        if method == "interior":
            from .interior.member import InteriorMember

            return InteriorMember(problem, settings)
        if method == "columns":
            from .columns.member import ColumnsMember

            return ColumnsMember(problem, settings)
        from .frank_wolfe import FrankWolfeMember

        return FrankWolfeMember(problem, settings)

    def obstacle_to(self, method: str) -> str:
        """Why it cannot solve this problem, or "" if it can."""
        resources, agreement = self.resources, self.agreement
        if method == "interior" and resources.count > MAX_HESSIAN:
            return f"takes up to {MAX_HESSIAN:,} resources, and there are {resources.count:,}"
        if method == "interior" and agreement.without_interior:
            return (
                "needs boxes, simplices or polytopes, and costs that state their curvature, "
                f"which is not so for {name_agents(agreement.without_interior)}"
            )
        if method == "frank_wolfe" and (resources.has_limits or not resources.shared_cost):
            return "is for a shared_cost and no limits"
        if method == "frank_wolfe" and agreement.responders:
            whose = name_agents(agreement.responders)
            return f"needs a cost and a set, and has only the responses of {whose}"
        return ""
