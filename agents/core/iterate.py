"""An agent's own point, and the step that moves it.

Invariant: x is in the set. It is always an audited point, or made from convex combinations of
points of the set, so this holds however old the neighbours' points are.
"""

import contextlib

import numpy as np

from ...common.errors import ProblemError
from ...common.limits import MAX_DIMENSION
from ...optim.base import Array
from ...optim.checked import BadAnswer, LocalCost, Oracle, OutsideDomain
from ...optim.compact import Gradient, LowRank, Point, dense
from ...optim.costs.matrix_completion import has_ratings
from ...optim.costs.table import TableCost
from ...optim.sets.base import SLACK
from ...optim.sets.nuclear_ball import NuclearBall
from ...optim.steps.active_set import approximation_inside
from ...optim.steps.rules import CheckedRule, FrankWolfe, Proximal
from ...problems.config.settings import NO_PRIVATE_RATINGS, Settings
from ...problems.sites import Task
from ...problems.tables.tuning import split
from ...protocol.messages import Finding, State
from .tracker import Tracker

AVERAGING = 30.0  # The average of x looks back over about a thirtieth of the steps.
MAX_HALVINGS, MAX_STEEPENING = 60, 10.0
HUGE = 1e30  # stands for a held-out loss that overflows


def is_factored(task: Task, settings: Settings) -> bool:
    """Whether the agent holds x as factors. Raises ProblemError if it must, and cannot."""
    oracle = Oracle(task.feasible_set)
    can = type(task.feasible_set) is NuclearBall and LocalCost(task.cost, oracle).on_factors
    if (does := can and settings.leaps and not settings.is_plain) or (oracle.size <= MAX_DIMENSION):
        return bool(does)
    raise ProblemError(
        f"x has {oracle.size:,} coordinates; above {MAX_DIMENSION:,} only matrix completion in a "
        "nuclear ball can be solved, with leaps and the method auto, sliding or projected"
    )


class Iterate:
    tracker: Tracker

    def __init__(self, task: Task, settings: Settings) -> None:
        self.oracle = Oracle(task.feasible_set)
        self.cost = LocalCost(task.cost, self.oracle)
        if settings.private and has_ratings(task.cost):
            raise ProblemError(f"private {NO_PRIVATE_RATINGS}")
        self.is_plain = settings.is_plain
        self.is_factored = is_factored(task, settings)
        self.method = settings.method_for(task.feasible_set)
        self.rule: FrankWolfe | CheckedRule | Proximal = settings.step
        if settings.make_rule:
            self.rule = CheckedRule(settings.make_rule(), self.method)
        elif not self.is_plain:
            self.rule = Proximal(self.oracle, self.method)
        self.task, self.x0 = task, task.x0
        self.target_sums = task.table.cost.target_sums() if task.table else ()
        self.fold: tuple[int, LocalCost, TableCost] | None = None  # the last that was held out
        self.gradient = np.zeros(0 if self.is_factored else self.oracle.size)
        self.x: Point = LowRank.zero(self.oracle.shape) if self.is_factored else self.gradient
        self.count = 0  # the paper's k, less one; unlike `steps`, it outlasts a restart
        self.steps = 0
        self.has_begun = False
        self.is_wary = False  # whether the cost has ever been infinite
        self.estimate: float | None = None
        self.start_value = self.cost_scale = self.start_slope = 0.0
        self.scale = 1.0
        self.average: Array | None = None  # kept from the first call of `candidate` on
        self.points: dict[int, Array] = {}
        self.early: dict[int, State] = {}  # from those who have had advice before we have

    def regroup(self, own_share: float, shares: dict[int, float], scale: float) -> None:
        """Start an epoch, in which our cost counts `scale` times as much as the mean agent's."""
        self.scale, self.points, self.early = scale, {}, {}
        self.tracker = Tracker(scale * self.gradient if self.is_plain else None, own_share, shares)

    @property
    def is_ready(self) -> bool:
        """A proximal method steps only from an audit's advice on, and not between leaps."""
        return not self.tracker.is_idle

    def hold(self) -> None:
        """Take no steps until an audit advises it."""
        if self.is_ready and not self.is_plain:
            self.regroup(self.tracker.own_share, self.tracker.shares, self.scale)
            self.estimate = None

    def cost_without(self, fold: int | None, agent: int) -> LocalCost:
        table, tuning = self.task.table, self.task.tuning
        if fold is None or not (table and tuning):
            return self.cost
        if not self.fold or self.fold[0] != fold:
            training, held_out = split(table.cost, fold, tuning, agent)
            self.fold = fold, LocalCost(training, self.oracle), held_out
        self.cost.calls += 1
        return self.fold[1]

    def statistics(self, fold: int | None, x: Point) -> tuple[float, ...]:
        """The fold's share, `scores` at x and `target_sums`; with no fold, only a table's sums."""
        if fold is None or not self.fold:
            return self.target_sums
        with np.errstate(all="ignore"):
            scores = np.nan_to_num(self.fold[2].scores(dense(x)), nan=HUGE).clip(max=HUGE)
        return self.fold[2].share, *scores.tolist(), *self.fold[2].target_sums()

    def own_form(self, x: Point) -> Point:
        if self.is_factored and not isinstance(x, LowRank):
            return LowRank.of(x.reshape(self.oracle.shape))
        return x if self.is_factored else dense(x)

    def adopt(self, x: Point, count: int) -> None:
        """Go on from a point that is further along than ours."""
        if count > self.count:
            self.x, self.count = self.own_form(x), count

    def resume(self, x: Point, count: int) -> None:
        """Go on from a saved point, if the set still holds it."""
        if count > self.count and (inside := self.checked(x)) is not None:
            self.adopt(inside, count)

    def checked(self, saved: Point) -> Point | None:
        """A point of the set for a saved point, which a changed set may no longer hold."""
        feasible_set = self.oracle.feasible_set
        if isinstance(saved, LowRank) and type(feasible_set) is NuclearBall:
            is_inside = saved.singular_values().sum() <= feasible_set.radius * (1 + SLACK)
            return saved if is_inside and saved.shape == self.oracle.shape else None
        if not hasattr(feasible_set, "contains"):
            return approximation_inside(self.oracle, dense(saved))
        point = dense(saved).reshape(self.oracle.shape).copy()
        return self.oracle.snap(dense(saved)) if feasible_set.contains(point) else None

    def begin(self) -> None:
        """Evaluate the cost for the first time."""
        resumed = self.x
        if self.is_factored:
            self.x = LowRank.zero(self.oracle.shape)
            self.x = self.x if self.x0 is None else self.own_form(np.ravel(self.x0))
            self.start_value = self.cost.at(self.x)[0]
            self.x = resumed if self.count else self.x
        else:
            self._start()
            if self.count:
                with contextlib.suppress(OutsideDomain):
                    self._move_to(dense(resumed), self.cost(dense(resumed))[1])
        self.has_begun = True

    def hear(self, state: State) -> int:
        """Take note of an in-neighbour's state. Returns how many of its steps are new."""
        if (new_steps := self.tracker.hear(state)) > 0:
            self.points[state.sender] = dense(state.x)
        elif state.anchor > self.tracker.anchor:
            known = self.early.get(state.sender, state)
            self.early[state.sender] = max(state, known, key=lambda s: (s.anchor, s.sequence))
        return new_steps

    def take_early_states(self) -> list[State]:
        states, self.early = list(self.early.values()), {}
        return states

    def leap_to(self, x: Point, own_gradient: Gradient) -> None:
        self.x = x
        if not self.is_factored:
            self.x, self.gradient = dense(x), dense(own_gradient)

    def obey(self, finding: Finding, candidate: Point, own_gradient: Gradient) -> None:
        """Follow an audit's advice, given its candidate and our own gradient there."""
        advice, rule, old = finding.advice, self.rule, self.tracker
        if advice is None or not isinstance(rule, Proximal):
            return
        rule.step_size = advice.step_size
        if advice.curvature is not None:
            rule.measure_by(advice.curvature)
        if advice.gradient is not None:
            own = dense(own_gradient)
            if advice.rewind:
                self.x, self.gradient, self.points = dense(candidate), own, {}
            # Over all agents the terms at the candidate cancel, so the invariant holds; yet each
            # tracker starts close to the mean, which gossip could take very long to achieve.
            start = advice.gradient + self.scale * (self.gradient - own)
            self.tracker = Tracker(start, old.own_share, old.shares, finding.number)

    def step(self) -> None:
        tracker, own = self.tracker, dense(self.x)
        mix = tracker.own_share * own
        for sender, share in tracker.shares.items():
            mix += share * self.points.get(sender, own)
        self.count += 1
        if not isinstance(self.rule, Proximal):
            mean_gradient = tracker.direction / tracker.weight
            x = self.oracle.snap(self.rule.step(mix, mean_gradient, self.count, self.oracle))
            tracker.absorb()  # After the oracle, as in the paper's recurrence.
        else:
            tracker.absorb()
            # Never divide by a small weight: that would magnify our own latest change.
            x = self.rule.move(mix, tracker.direction, 1.0 / max(tracker.weight, 1.0))
        self._move_towards(x)
        self.steps += 1
        if self.average is not None:
            share = min(1.0, AVERAGING / self.count)
            self.average = (1.0 - share) * self.average + share * dense(self.x)

    def candidate(self) -> Point:
        """The point to audit. Frank-Wolfe's own jitters between vertices, so it is averaged."""
        if not self.is_plain:
            return self.x
        if self.average is None:
            self.average = dense(self.x)
        x = self.oracle.snap(self.average)
        return self.rule.vouched(x, self.oracle) if isinstance(self.rule, CheckedRule) else x

    def estimate_error(self) -> None:
        """The Frank-Wolfe gap of x by the tracked gradient: a guess, where an audit is a proof."""
        if self.is_ready:
            direction = self.tracker.direction
            slack = float(direction @ (dense(self.x) - self.oracle.vertex(direction)))
            self.estimate = max(0.0, slack / self.tracker.weight)

    def _start(self) -> None:
        shortcuts = None if self.is_plain else self.oracle.shortcuts
        start = None if self.x0 is None else np.ravel(self.x0)
        if start is None and shortcuts:
            start = shortcuts.inner_point()
        if start is None:
            start = self.oracle.start()
        try:
            self.start_value, gradient = self.cost(start)
        except OutsideDomain:
            self.is_wary, start = True, self.oracle.centre()
            try:
                self.start_value, gradient = self.cost(start)
            except OutsideDomain:
                raise BadAnswer(
                    "the cost or its gradient is infinite at the start and in the middle of the "
                    "set; give an x0 at which every cost and gradient is finite"
                ) from None
        self._move_to(start, gradient)
        self.start_slope = float(np.linalg.norm(gradient))
        reach = (shortcuts.box if shortcuts else self.oracle).lmo(gradient) - start
        self.cost_scale = self.start_slope * float(np.linalg.norm(reach))

    def _move_towards(self, x: Array) -> None:
        """All the way, or else as far as the cost's domain allows."""
        for _ in range(MAX_HALVINGS):
            try:
                gradient = self.cost(x)[1]
                if not (self.is_wary and self._is_steep(gradient)):
                    return self._move_to(x, gradient)
            except OutsideDomain:
                self.is_wary = True
            x = self.oracle.between(dense(self.x), x, 0.5)
        return None

    def _is_steep(self, gradient: Array) -> bool:
        """Just inside the domain a gradient can be so large that it wipes out a running sum."""
        known = max(self.start_slope, float(np.linalg.norm(self.gradient)))
        return 0 < MAX_STEEPENING * known < float(np.linalg.norm(gradient))

    def _move_to(self, x: Array, gradient: Array) -> None:
        if not self.tracker.is_idle:
            change = gradient - self.gradient
            self.tracker.follow(change if self.scale == 1.0 else self.scale * change)
        self.x, self.gradient = x, gradient
