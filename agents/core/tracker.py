"""Gradient tracking by running sums.

Invariant: among trackers of one epoch and anchor, the mass held plus the mass in flight equals
(Σ ∇f_i(x_i), N), whatever is lost, repeated or reordered. What is in flight from j to i is
a_ij (running_sum_j − absorbed_ij).
"""

import numpy as np

from ...optim.base import Array
from ...protocol.messages import State


class Tracker:
    """One agent's mass: its share of the gradient, followed by one weight.

    With no gradient to start from it is idle, and stays so.
    """

    def __init__(
        self, gradient: Array | None, own_share: float, shares: dict[int, float], anchor: int = 0
    ) -> None:
        self.own_share, self.shares, self.anchor = own_share, shares, anchor
        self.is_idle = gradient is None
        self.mass = np.ones(1) if gradient is None else np.append(gradient, 1.0)
        self.running_sum = np.zeros_like(self.mass)
        self.sequence = 0
        self.absorbed = dict.fromkeys(shares, self.running_sum)
        self.heard = dict.fromkeys(shares, 0)
        self.unabsorbed: dict[int, Array] = {}

    @property
    def direction(self) -> Array:
        """The mean gradient's estimate, times `weight`."""
        return self.mass[:-1]

    @property
    def weight(self) -> float:
        return float(self.mass[-1])

    def holds(self, weight: float) -> bool:
        """Whether there is this much weight, counting what has arrived and is not yet absorbed."""
        return self.weight >= weight or weight <= self.weight + sum(
            self.shares[sender] * (running_sum[-1] - self.absorbed[sender][-1])
            for sender, running_sum in self.unabsorbed.items()
        )

    def give(self) -> None:
        """Offer the mass to the out-neighbours, keeping our own share."""
        before = self.running_sum
        self.running_sum = self.running_sum + self.mass
        # Deduct what the sum recorded, not what we meant to add: its rounding then loses nothing.
        self.mass -= (1.0 - self.own_share) * (self.running_sum - before)
        self.sequence += 1

    def hear(self, state: State) -> int:
        """Keep a running sum if it is the sender's newest. Returns how many offers it adds."""
        if state.anchor != self.anchor or state.running_sum is None or self.is_idle:
            return 0
        offers = state.sequence - self.heard[state.sender]
        if offers > 0:
            self.heard[state.sender] = state.sequence
            self.unabsorbed[state.sender] = state.running_sum
        return offers

    def absorb(self) -> None:
        """Take in all that the in-neighbours have offered since the last time."""
        for sender, running_sum in self.unabsorbed.items():
            self.mass += self.shares[sender] * (running_sum - self.absorbed[sender])
            self.absorbed[sender] = running_sum
        self.unabsorbed.clear()

    def follow(self, change: Array) -> None:
        """Add the change in our own gradient."""
        self.mass[:-1] += change
