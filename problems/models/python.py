"""`python`: a cost, or a part of an allocation, that the user's own code makes."""

from pathlib import Path

from ...common.errors import ProblemError
from ...common.options import Options
from ...optim.costs.paired import FORMS, as_cost
from ...readers.source import Source
from ...sharing.limits import Limits
from ...sharing.site import PartSite, part_site
from ...sharing.spec import PartSpec
from ...sites.set_spec import Kind, SetSpec
from ...sites.site import Site
from ..factories import Factory
from ..given_site import GivenSite


class PythonSpec(PartSpec):
    needs_sized_set = True

    def __init__(self, keys: Options, origin: Path) -> None:
        self.factory = Factory.parse(keys, origin.parent)
        self.code = (self.factory.path,)
        super().__init__(keys, origin)
        self.terms["factory"] = self.factory.name

    def site(self, agent: int, agents: int, own: Path | None, set_spec: SetSpec) -> Site:
        factory = self.factory
        data = (own,) if own else self.data_of(agent)
        cost = as_cost(factory(data, agent=agent, agents=agents))
        if not callable(cost):
            raise Source(factory.path).error(
                f"{factory.name}() returned {type(cost).__name__}; it must return {FORMS}"
            )
        return GivenSite(cost, set_spec.build(()), None, factory.digest(data), set_spec.digest())

    def part_site(self, agent: int, agents: int, own: Path | None, limits: Limits) -> PartSite:
        factory = self.factory
        data = (own,) if own else self.data_of(agent)
        part = factory(data, agent=agent, agents=agents, resources=list(limits.names))
        name = f"what {factory.name}() returned for agent {agent}"
        try:
            return part_site(part, limits, name, factory.digest(data)).tried(name)
        except ProblemError as error:
            raise Source(factory.path).error(str(error)) from None


KIND = Kind({"factory": "mine.py:make_cost", "data": None}, PythonSpec)
