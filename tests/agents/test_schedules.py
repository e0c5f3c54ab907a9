"""Seeded random fault schedules, and proof that their checks can fail."""

import collections

import pytest
import schedules

from wolfepack.agents.core.tracker import Tracker
from wolfepack.protocol.messages import Answer

SLOW_BATCHES = [pytest.param(first, marks=pytest.mark.slow) for first in range(25, 325, 25)]


@pytest.mark.parametrize("first", [0, *SLOW_BATCHES])
def test_random_schedules(first):
    seen = collections.Counter()
    for seed in range(first, first + 25):
        try:
            seen.update(schedules.play(seed))
        except Exception as error:
            error.add_note(f"replay with: {schedules.replay_command(seed)}")
            raise
    assert seen["hit by an event"] >= 5
    assert seen["mass checks"] >= 100


@pytest.mark.parametrize("seed", [2161, 2279, 2840, 2865])
def test_heavy_loss_does_not_make_the_living_look_absent(seed):
    assert schedules.play(seed)["went on without an agent"]


def test_a_tracker_that_mixes_the_newest_values_is_caught(monkeypatch):
    def give(self):
        self.running_sum, self.mass = self.mass, self.own_share * self.mass
        self.sequence += 1

    def absorb(self):
        for sender, share in self.shares.items():
            self.mass += share * self.unabsorbed.get(sender, self.running_sum)

    monkeypatch.setattr(Tracker, "give", give)
    monkeypatch.setattr(Tracker, "absorb", absorb)
    monkeypatch.setattr(Tracker, "holds", lambda self, weight: True)
    with pytest.raises(AssertionError, match="mass is off"):
        for seed in range(5):
            schedules.play(seed)


def test_a_false_bound_is_caught(monkeypatch):
    monkeypatch.setattr(Answer, "gap", 0.0)
    with pytest.raises(AssertionError):
        for seed in range(5):
            schedules.play(seed)
