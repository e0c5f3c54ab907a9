"""The two roles in which a solver meets the engine.

The engine knows no problem. It carries a `Leader`'s question to every `Member`, adds up their
answers, and carries the leader's finding back. Between audits it lets members take steps, and
gossips their points and one tracked mean. A role has no I/O, and never hears of a fault: it is only
told when an epoch starts.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..common.arrays import Array, Shape, Sparse
from ..optim.graphs.graph import Graph
from .codec import Schema
from .messages import Answer, Audit, Point, Stage, StopReason, Verdict
from .trace import Trace
from .tracker import Tracker

Sums: TypeAlias = dict[str, Array | Sparse]
Stop: TypeAlias = tuple[StopReason, str]
R = TypeVar("R")


@dataclass(frozen=True)
class SavedState:
    """Points alone, and no objective or bound: those could have changed with the user's code."""

    x: Point
    count: int
    best_points: tuple[Point, ...]  # where the best lower bound and the best objective were found


@dataclass(frozen=True)
class Place:
    """Where a member stands in one epoch."""

    agent: int
    graph: Graph  # among the members, of which the first is the root
    share: float  # its site's part of the members' weight
    tracker: Tracker
    largest: float  # No sum may hold a number of this size.


class Leader:
    """At the root, and new in each epoch."""

    holds = True  # whether members are to take no steps for now
    due_at = 0  # The next audit waits until the root has taken this many steps.

    def ask(self, now: float) -> Any:
        """The question of the next audit."""
        raise NotImplementedError

    def conclude(
        self, audit: Audit, totals: Sums, is_exhausted: bool, now: float
    ) -> tuple[Any, Stop | Stage | None]:
        """The finding, if any; and the reason to stop, or the next stage, if this one is over.

        If `is_exhausted`, some member has reached `max_steps`, and the run should stop.
        """
        raise NotImplementedError


class Member:
    """At every agent. It outlasts epochs, and is made anew for each stage.

    Invariant: `best` rests on audits since the last restart of any agent. A restarted agent may
    have another cost than before, such as by a corrected module, and no hash would tell.
    """

    place: Place
    is_limited = True  # whether `max_steps` applies to its stage

    def __init__(self, schema: Schema, method: str, x: Point | None = None) -> None:
        self.schema, self.method = schema, method
        self.x: Point = np.zeros(schema.size) if x is None else x  # as its out-neighbours see it
        self.note = b""  # what they are told beside it
        self.count = 0  # the steps that led to x, which outlast a restart
        self.steps = self.earlier_steps = 0  # those of this process; and in its earlier stages
        self.best: Answer | None = None
        self.unproven: Answer | None = None  # the best before a restart, for want of another
        self.estimate: float | None = None  # of its error, for people to watch
        self.activity: tuple[float, str] | None = None  # an `Activity`'s objective and text

    def join(self, place: Place) -> None:
        """An epoch starts. This must be quick, and so must all that is not marked as slow."""
        self.place = place

    def doubt(self) -> None:
        """Some agent has restarted."""
        self.unproven, self.best = self.best or self.unproven, None

    def begin(self, saved: SavedState | None) -> None:
        """Before the first answer or step; it may be slow."""

    # Audits.

    def lead(self) -> Leader:
        raise NotImplementedError

    def shapes(self, question: Any) -> dict[str, Shape]:
        """The sums that an answer may have, in an order on which all members agree."""
        raise NotImplementedError

    def answer(self, audit: Audit) -> Sums:
        """This member's terms; it may be slow.

        A sum that it leaves out counts as 0. Under masks that would show the others' total, so
        there it voids that sum and all after it, and the leader's totals lack them.
        """
        raise NotImplementedError

    def learn(self, audit: Audit, finding: Any) -> None:
        """Take in the finding of the audit that it answered last, and update `best`.

        A `best` that lists other members than this epoch's has bounds that say nothing here.
        """

    # Steps. They are taken only while the member has its tracker running.

    def step(self) -> None:
        """Move x; it may be slow."""

    def adopt(self, x: Point, count: int) -> None:
        """Before `begin`, a neighbour's point to go on from."""

    # The end.

    def save(self) -> SavedState:
        return SavedState(self.x, self.count, ())

    def point_of(self, answer: Answer) -> Point:
        """What the next solve of a series may start from, as the x of its saved state."""
        point: Point = answer.x
        return point

    def result(self, record: R, verdict: Verdict) -> R:
        """The run's result, completed with the answer in the user's terms."""
        return record

    def remarks(self, verdict: Verdict) -> list[str]:
        """What only this agent's user is to know."""
        return []

    def record(self, seconds: float) -> None:
        """If the user wants a trace: after any work, with the age of the run."""

    def trace(self) -> Trace | None:
        return None

    def pieces(self) -> tuple[Any, ...]:
        """Its own pieces of the recent answers, if each agent holds one. No party is sent them."""
        return ()
