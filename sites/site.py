"""How data held apart become one problem.

Each site sends the coordinator a `Summary`, which holds no rows. `problems/layout.py` makes one
`Layout` of them all, and from that each site builds its `Task`.
The swarm then minimizes Σ weights[i] · cost_i / Σ weights. In a private swarm, the layout goes
through some drafts first, to each of which every site adds a masked share.
"""

from typing import Protocol

from ..common.arrays import Shape
from ..protocol.coordination.summaries import Census, Layout, Summary
from ..protocol.messages import Stage
from ..protocol.private.fixed_point import Limbs
from ..protocol.roles import Member
from ..solvers.settings import SolveSettings


class Task(Protocol):
    """One agent's part of the problem, as it was agreed."""

    @property
    def shape(self) -> Shape:
        """That of the vectors in its messages."""

    def member(self, settings: SolveSettings, stage: Stage | None = None) -> Member:
        """Raises ProblemError if the settings do not suit the problem."""


class Site(Protocol):
    """One agent's data, read but not yet fitted to the others'."""

    @property
    def summary(self) -> Summary: ...

    def task(self, layout: Layout) -> Task: ...

    def guarded(self, census: Census) -> Summary:
        """The summary with no text that few rows share, and with the census if it has rows."""

    def share(self, draft: Layout, agent: int) -> Limbs:
        """What it adds to a round of a private swarm's bootstrap."""
