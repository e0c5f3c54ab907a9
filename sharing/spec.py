"""The kinds of `[cost]` that can give an agent its part of an allocation."""

from dataclasses import replace
from pathlib import Path

from ..readers.source import Source, digest
from ..sites.cost_spec import CostSpec
from ..sites.set_spec import Kind
from .limits import Limits
from .limits_file import LimitsFile
from .program import program_site
from .site import PartSite


class PartSpec(CostSpec):
    def part_site(self, agent: int, agents: int, own: Path | None, limits: Limits) -> PartSite:
        raise NotImplementedError

    def allocating(self, agent: int, agents: int, own: Path | None, table: LimitsFile) -> PartSite:
        """What `site` gives for a problem with a set, for one with resources."""
        limits, warnings = table.read()
        site = self.part_site(agent, agents, own, limits)
        hashed = digest(site.digest, limits.names, limits.lower, limits.upper)
        return replace(site, digest=hashed, warnings=(*warnings, *site.warnings))


class ProgramSpec(PartSpec):
    """`program`: each agent's own MPS or LP file."""

    is_divisible = False

    def part_site(self, agent: int, agents: int, own: Path | None, limits: Limits) -> PartSite:
        return program_site(Source(self.path_of(agent, agents, own), self.hints), limits)


PROGRAM = Kind({"data": "plant-{agent}.lp", "encoding": None}, ProgramSpec)
