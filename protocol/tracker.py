"""Gossip: mixing the neighbours' points, and tracking a mean by running sums.

Invariant: among trackers of one epoch and anchor, the mass held plus the mass in flight equals
(Σ g_i, N) for the agents' current values g_i, whatever is lost, repeated or reordered. What is in
flight from j to i is a_ij (running_sum_j − absorbed_ij).
"""

import numpy as np

from ..common.arrays import Array, dense
from .messages import State


class Tracker:
    """One agent's mass in one epoch: its share of the sum, followed by one weight."""

    def __init__(self, own_share: float, shares: dict[int, float]) -> None:
        self.own_share, self.shares = own_share, shares
        self.stop()

    def stop(self) -> None:
        """Be idle, and forget the neighbours."""
        self.points: dict[int, Array] = {}
        self.notes: dict[int, bytes] = {}  # the newest, until the member takes them
        self.early: dict[int, State] = {}  # from those who have started anew before we have
        self.start(np.zeros(0))
        self.is_idle = True

    def start(self, value: Array, anchor: int = 0) -> None:
        """Track from our own value on. All members must start with the same anchor."""
        self.anchor, self.sequence, self.is_idle = anchor, 0, False
        self.mass, self.weight = np.append(value, 1.0), 1.0
        self.direction = self.mass[:-1]  # a view: the estimate of the mean, times the weight
        self.running_sum = np.zeros_like(self.mass)
        self.absorbed = dict.fromkeys(self.shares, self.running_sum)
        self.heard = dict.fromkeys(self.shares, 0)
        self.unabsorbed: dict[int, Array] = {}

    def awaited_weight(self) -> float:
        """The weight, once what has arrived is absorbed."""
        return self.weight + sum(
            self.shares[sender] * (running_sum[-1] - self.absorbed[sender][-1])
            for sender, running_sum in self.unabsorbed.items()
        )

    def mix(self, own: Array) -> Array:
        """Σ a_ij x_j, with our own point for any in-neighbour that we have not heard."""
        mix = self.own_share * own
        for sender, share in self.shares.items():
            mix += share * self.points.get(sender, own)
        return mix

    def forget_stale_points(self) -> None:
        """After `mix`: forget those that were no news, as if their links were down."""
        if len(self.unabsorbed) < len(self.points):
            self.points = {sender: self.points[sender] for sender in self.unabsorbed}

    def give(self) -> None:
        """Offer the mass to the out-neighbours, keeping our own share."""
        before = self.running_sum
        self.running_sum = self.running_sum + self.mass
        # Deduct what the sum recorded, not what we meant to add: its rounding then loses nothing.
        self.mass -= (1.0 - self.own_share) * (self.running_sum - before)
        self.weight, self.sequence = self.mass.item(-1), self.sequence + 1

    def hear(self, state: State) -> int:
        """Keep a state if it is the sender's newest. Returns how many offers it adds."""
        sender = state.sender
        if state.anchor > self.anchor:
            known = self.early.get(sender, state)
            self.early[sender] = max(state, known, key=lambda each: (each.anchor, each.sequence))
        if state.anchor != self.anchor or state.running_sum is None or self.is_idle:
            return 0
        if (offers := state.sequence - self.heard[sender]) > 0:
            self.heard[sender], self.points[sender] = state.sequence, dense(state.x)
            self.unabsorbed[sender] = state.running_sum
            if state.note:
                self.notes[sender] = state.note
        return offers

    def absorb(self) -> None:
        """Take in all that the in-neighbours have offered since the last time."""
        for sender, running_sum in self.unabsorbed.items():
            self.mass += self.shares[sender] * (running_sum - self.absorbed[sender])
            self.absorbed[sender] = running_sum
        self.unabsorbed.clear()
        self.weight = self.mass.item(-1)

    def follow(self, change: Array) -> None:
        """Add the change in our own value."""
        self.direction += change
