"""A user's step rule in the place of the paper's, with any messages of its own.

Invariant: the rule is called only within a step, where it may be slow or fail. Every point that it
returns is checked against the set, and every message against what a neighbour would accept.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.arrays import Array, Point, dense
from ...common.errors import BadAnswer
from ...common.limits import MAX_VERTICES
from ...optim.base import Cost
from ...optim.checked import flat
from ...protocol import notes
from ...protocol.codec import largest_frame
from ...protocol.roles import Place
from ..settings import SolveSettings
from ..steps.active_set import approach
from .frank_wolfe import FrankWolfeMember
from .member import Problem

STATE_HEAD = 256  # bytes of a `State`, beside its two vectors and its note


@dataclass(frozen=True)
class RuleAgent:
    """What a rule's `start` is told of its agent, until the swarm's members next change."""

    id: int
    agents: int  # how many are in the swarm
    cost: Cost  # weighted, so that the objective is the plain mean of all agents' costs
    in_weights: dict[int, float]  # each in-neighbour's share of the mix; the rest is our own
    out_neighbours: list[int]


class RuleMember(FrankWolfeMember):
    def __init__(self, task: Problem, settings: SolveSettings) -> None:
        super().__init__(task, settings)
        assert settings.make_rule
        self.rule: Any = settings.make_rule()
        self.name, size = f"the step rule {self.method}", self.oracle.size
        self.longest_note = largest_frame(settings.agents, size) - 16 * size - STATE_HEAD

    def join(self, place: Place) -> None:
        super().join(place)
        self.has_started, self.note = False, b""

    def step(self) -> None:
        if not self.has_started:
            self.has_started = True
            self._call("start", self._agent())
        heard, self.tracker.notes = self.tracker.notes, {}
        for sender, note in heard.items():
            self._call("hear", sender, notes.read(note))
        super().step()
        self.note = self._note_of(self._call("message"))

    def move(self, mix: Array, direction: Array) -> Array:
        shape, feasible_set = self.oracle.shape, self.oracle.feasible_set
        arguments = mix.reshape(shape), direction.reshape(shape), self.count, feasible_set
        if (answer := self.rule.step(*arguments)) is None:
            raise BadAnswer(f"{self.name} returned None, and not the next point")
        x = flat(answer, shape, f"the point from {self.name}")
        if hasattr(feasible_set, "contains") and not feasible_set.contains(x.reshape(shape).copy()):
            raise BadAnswer(f"{self.name} left the set at step {self.count}")
        return x

    def candidate(self) -> Point:
        """In a set that cannot be asked, it is rebuilt from the oracle's answers."""
        x = dense(super().candidate())
        if hasattr(self.oracle.feasible_set, "contains"):
            return x
        inside, is_outside = approach(self.oracle, x, MAX_VERTICES)
        if is_outside:
            raise BadAnswer(f"{self.name} left the set")
        return inside

    def _call(self, optional: str, *arguments: object) -> object:
        method = getattr(self.rule, optional, None)
        return method(*arguments) if callable(method) else None

    def _agent(self) -> RuleAgent:
        agent, graph = self.place.agent, self.place.graph
        neighbours = dict(self.tracker.shares), list(graph.receivers(agent))
        cost = _weighted(self.task.cost, self.scale)
        return RuleAgent(agent, len(graph.members), cost, *neighbours)

    def _note_of(self, message: object) -> bytes:
        if message is None:
            return b""
        try:
            notes.read(note := notes.pack(message))
        except ValueError as error:
            raise BadAnswer(f"{self.name} has a message that cannot be sent: {error}") from None
        if len(note) > self.longest_note:
            raise BadAnswer(
                f"{self.name} has a message of {len(note):,} bytes, and the limit for this "
                f"problem is {self.longest_note:,}"
            )
        return note


def _weighted(cost: Cost, weight: float) -> Cost:
    if math.isclose(weight, 1.0):
        return cost

    def weighted(x: Array) -> tuple[float, Array]:
        value, gradient = cost(x)
        return weight * value, weight * np.asarray(gradient)

    return weighted
