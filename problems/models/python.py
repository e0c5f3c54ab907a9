"""`python`: a cost that the user's own code makes."""

from pathlib import Path

from ...common.options import Options
from ...readers.source import Source
from ...sites.cost_spec import CostSpec
from ...sites.set_spec import Kind, SetSpec
from ...sites.site import Site
from ..factories import Factory
from ..given_site import GivenSite


class PythonSpec(CostSpec):
    needs_sized_set = True

    def __init__(self, keys: Options, origin: Path) -> None:
        self.factory = Factory.parse(keys, origin.parent)
        self.code = (self.factory.path,)
        super().__init__(keys, origin)
        self.terms["factory"] = self.factory.name

    def site(self, agent: int, agents: int, own: Path | None, set_spec: SetSpec) -> Site:
        factory = self.factory
        data = (own,) if own else self.data_of(agent)
        cost = factory(data, agent=agent, agents=agents)
        if not callable(cost):
            raise Source(factory.path).error(
                f"{factory.name}() returned {type(cost).__name__}; "
                "it must return a function x -> (value, gradient)"
            )
        return GivenSite(cost, set_spec.build(()), None, factory.digest(data), set_spec.digest())


KIND = Kind({"factory": "mine.py:make_cost", "data": None}, PythonSpec)
