"""The paper's scheme: Frank-Wolfe with gradient tracking, taken one agent at a time.

With mixing weights a_ij, agent i's k-th step is

    m   = Σ_j a_ij x_j                              mix the in-neighbours' newest points
    x_i ← (1 − η_k) m + η_k lmo(z_i)                step towards the oracle's vertex
    z_i ← Σ_j a_ij z_j + ∇f_i(x_i) − ∇f_i(old x_i)  track the mean gradient

The tracker keeps z as a mass over a weight, and mixes it by running sums, which survive loss.
A point is mixed twice at most, and then x_i stands in for it until the next comes. An old point
would hold the agent back, and on links that come and go the error would fall more slowly than 1/k.
"""

from collections.abc import Sequence

from ...common.arrays import Array, Point, dense
from ...protocol.roles import Leader, Place
from ..settings import SolveSettings
from .leader import Root
from .member import Consensus, Problem
from .probe import Averages

AVERAGING = 30.0  # The average of x looks back over about a thirtieth of the steps.


class FrankWolfeMember(Consensus):
    def __init__(self, task: Problem, settings: SolveSettings) -> None:
        super().__init__(task, settings)
        self.average: Array | None = None  # kept from the first call of `candidate` on

    def join(self, place: Place) -> None:
        super().join(place)
        self.tracker.start(self.scale * self.gradient)

    def step(self) -> None:
        tracker = self.tracker
        mix = tracker.mix(dense(self.x))
        tracker.forget_stale_points()
        x = self.move(mix, tracker.direction / tracker.weight)
        tracker.absorb()  # Σ a_ij z_j
        self._move_towards(self.oracle.snap(x))  # This adds the change in ∇f_i.
        if self.average is not None:
            share = min(1.0, AVERAGING / self.count)
            self.average = (1.0 - share) * self.average + share * dense(self.x)

    def move(self, mix: Array, direction: Array) -> Array:
        return self.settings.step.step(mix, direction, self.count, self.oracle)

    def candidate(self) -> Point:
        """The points jitter between vertices, so their average is audited."""
        if self.average is None:
            self.average = dense(self.x)
        return self.oracle.snap(self.average)

    def lead(self) -> Leader:
        return Root(self, Averages)

    def _recall(self, best_points: Sequence[Point | None]) -> None:
        """The bound's point may have been the probe, which must not become the answer."""
        super()._recall(best_points[-1:])
        self.to_probe = best_points[0] if len(best_points) > 1 else None
