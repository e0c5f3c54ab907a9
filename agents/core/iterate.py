"""An agent's own point, and the step that moves it.

Invariant: x is in the set. It is always made from convex combinations of points of the set, so
this holds however old the neighbours' points are.
"""

import numpy as np

from ...optim.base import Array
from ...optim.checked import LocalCost, Oracle
from ...optim.steps.active_set import approximation_inside
from ...optim.steps.rules import FrankWolfe, Proximal, choose_method
from ...problems.config.settings import Settings
from ...problems.sites import Task
from ...protocol.messages import Finding, State
from .tracker import Tracker

AVERAGING = 30.0  # The average of x looks back over about a thirtieth of the steps.


class Iterate:
    tracker: Tracker

    def __init__(self, task: Task, settings: Settings) -> None:
        self.oracle = Oracle(task.feasible_set)
        self.cost = LocalCost(task.cost, self.oracle)
        self.method = choose_method(settings.method, task.feasible_set)
        self.rule: FrankWolfe | Proximal = (
            FrankWolfe(self.oracle, settings.step)
            if self.method == "frank_wolfe"
            else Proximal(self.oracle, self.method)
        )
        self.x0 = task.x0
        self.x = self.gradient = self.last_candidate = np.zeros(self.oracle.size)
        self.count = 0  # the paper's k, less one; unlike `steps`, it outlasts a restart
        self.steps = 0
        self.has_begun = False
        self.estimate: float | None = None
        self.start_value = self.cost_scale = 0.0
        self.scale = 1.0
        self.average: Array | None = None  # kept from the first call of `candidate` on
        self.points: dict[int, Array] = {}

    def regroup(self, own_share: float, shares: dict[int, float], scale: float) -> None:
        """Start an epoch, in which our cost counts `scale` times as much as the mean agent's."""
        self.scale = scale
        self.tracker = Tracker(scale * self.gradient, own_share, shares)
        self.points = {}

    @property
    def is_ready(self) -> bool:
        """A proximal method cannot step until an audit of this epoch has given a step size."""
        return isinstance(self.rule, FrankWolfe) or self.tracker.anchor > 0

    def adopt(self, x: Array, count: int) -> None:
        """Go on from a point that is further along than ours."""
        if count > self.count:
            self.x, self.count = x, count

    def resume(self, x: Array, count: int) -> None:
        """Go on from a saved point, if the set still holds it."""
        if count > self.count and (inside := self.checked(x)) is not None:
            self.adopt(inside, count)

    def checked(self, saved: Array) -> Array | None:
        """A point of the set for a saved point, which a changed set may no longer hold."""
        if not hasattr(self.oracle.feasible_set, "contains"):
            return approximation_inside(self.oracle, saved)
        point = saved.reshape(self.oracle.shape).copy()
        return self.oracle.snap(saved) if self.oracle.feasible_set.contains(point) else None

    def begin(self) -> None:
        """Evaluate the cost for the first time."""
        start = self.oracle.start() if self.x0 is None else np.ravel(self.x0)
        resumed = self.x
        self.start_value = self._move_to(start)
        reach = self.oracle.vertex(self.gradient) - start
        self.cost_scale = float(np.linalg.norm(self.gradient) * np.linalg.norm(reach))
        if self.count:
            self._move_to(resumed)
        self.has_begun = True

    def hear(self, state: State) -> int:
        """Take note of an in-neighbour's state. Returns how many of its steps are new."""
        if (new_steps := self.tracker.hear(state)) > 0:
            self.points[state.sender] = state.x
        return new_steps

    def obey(self, finding: Finding, candidate: Array, own_gradient: Array) -> None:
        """Follow an audit's advice, given its candidate and our own gradient there."""
        advice, rule, old = finding.advice, self.rule, self.tracker
        if advice is None or isinstance(rule, FrankWolfe):
            return
        rule.step_size = advice.step_size
        if advice.curvature is not None:
            rule.measure_by(advice.curvature)
        rule.coast(self.last_candidate, candidate, advice.momentum)
        self.last_candidate = candidate
        if advice.gradient is not None:
            if advice.rewind:
                self.x, self.gradient, self.points = candidate, own_gradient, {}
            # Over all agents the terms at the candidate cancel, so the invariant holds; yet each
            # tracker starts close to the mean, which gossip could take very long to achieve.
            start = advice.gradient + self.scale * (self.gradient - own_gradient)
            self.tracker = Tracker(start, old.own_share, old.shares, finding.number)

    def step(self) -> None:
        tracker = self.tracker
        mix = tracker.own_share * self.x
        for sender, share in tracker.shares.items():
            mix += share * self.points.get(sender, self.x)
        self.count += 1
        if isinstance(self.rule, FrankWolfe):
            x = self.rule.move(mix, tracker.direction, self.count)
            tracker.absorb()  # After the oracle, as in the paper's recurrence.
        else:
            tracker.absorb()
            # Never divide by a small weight: that would magnify our own latest change.
            x = self.rule.move(mix, tracker.direction, 1.0 / max(tracker.weight, 1.0))
        self._move_to(x)
        self.steps += 1
        if self.average is not None:
            share = min(1.0, AVERAGING / self.count)
            self.average = (1.0 - share) * self.average + share * x

    def candidate(self) -> Array:
        """The point to audit. Frank-Wolfe's own jitters between vertices, so it is averaged."""
        if isinstance(self.rule, Proximal):
            return self.x
        if self.average is None:
            self.average = self.x
        return self.oracle.snap(self.average)

    def estimate_error(self) -> None:
        """The Frank-Wolfe gap of x by the tracked gradient: a guess, where an audit is a proof."""
        direction = self.tracker.direction
        slack = float(direction @ (self.x - self.oracle.vertex(direction)))
        self.estimate = max(0.0, slack / self.tracker.weight)

    def _move_to(self, x: Array) -> float:
        value, gradient = self.cost(x)
        change = gradient - self.gradient
        self.tracker.follow(change if self.scale == 1.0 else self.scale * change)
        self.x, self.gradient = x, gradient
        return value
