"""Seeded random fault schedules, and proof that their checks can fail."""

import collections
import math
from dataclasses import replace

import pytest
from faults import schedules, stories
from faults.kinds import KINDS
from known.median import LARGEST, Bisection, Counter

from wolfepack.agents.core import core, membership, private_sums
from wolfepack.coordinator import handler
from wolfepack.coordinator.monitor import Monitor
from wolfepack.coordinator.solve import Solve
from wolfepack.protocol.messages import Answer
from wolfepack.protocol.tracker import Tracker
from wolfepack.solvers.allocation.member import Allocator
from wolfepack.solvers.consensus.member import Consensus


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 440, 40))
def test_random_schedules(first):
    seen = collections.Counter()
    for seed in range(first, first + 40):
        try:
            seen.update(schedules.play_bowls(seed))
        except Exception as error:
            error.add_note(f"replay with: {schedules.replay_command(seed)}")
            raise
    assert seen["hit by an event"] >= 5
    assert seen["hit while leaping"] >= 1
    assert seen["mass checks"] >= 100
    assert seen["masks"] >= 10


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_random_schedules_of_each_kind_of_problem(kind):
    seen = collections.Counter()
    for seed in range(12):
        try:
            seen += schedules.play_kind(kind, seed)
        except Exception as error:
            error.add_note(f"replay with: {schedules.replay_command(seed, kind)}")
            raise
    assert seen[f"{kind}: hit by an event"] >= 6
    assert seen[f"{kind}: new epoch in stage 0"] and seen[f"{kind}: all resumed"]
    assert bool(seen[f"{kind}: masked"]) == (KINDS[kind][1] is not False)
    if kind == "cross-validation":
        assert seen[f"{kind}: new epoch in stage 1"]


def test_a_schedule_in_which_an_agent_that_nobody_hears_is_left_out_of_a_slow_swarm():
    assert schedules.play_kind("table", 101300)["table: went on without an agent"]


@pytest.mark.slow
@pytest.mark.parametrize("story", dict.fromkeys(stories.STORIES), ids=lambda story: story.__name__)
def test_each_story_is_told_to_its_end(story):
    assert sum((schedules.tell(story, seed) for seed in range(3)), collections.Counter())


def nothing(*_):
    return None


def forget_who_has_had_the_result(monkeypatch):
    monkeypatch.setattr(Monitor, "informed", property(lambda _: set(), nothing), raising=False)
    monkeypatch.setattr(handler, "LONGEST_HOLD", 0.0)


def take_a_new_call_for_the_old(self, agent, hello, outline, now, hear=Solve._hear_call):
    if self.outcome and agent in self.calls:
        self.calls[agent] = hello.endpoint
    return hear(self, agent, hello, outline, now)


WITHOUT = {
    "checking a saved point": (
        lambda patch: patch.setattr(Consensus, "checked", lambda self, saved: saved),
        (stories.all_stop_and_start_again, "an x left the set|outside the set"),
    ),
    "auditing again after a restart": (
        lambda patch: patch.setattr(Consensus, "doubt", nothing),
        (stories.one_comes_back_changed, "is not that of x|is no bound|lower bound exceeds"),
    ),
    "terms in every message": (
        lambda patch: patch.setattr(core, "fingerprint", nothing),
        (stories.one_comes_back_changed, "not all had agreed|was let in"),
    ),
    "knowing who has had the result": (
        forget_who_has_had_the_result,
        (stories.one_problem_follows_another, "waits for ever|tells another end"),
    ),
    "binding masks to the roster": (
        lambda patch: patch.setattr(private_sums, "encode", lambda roster: b""),
        (stories.one_comes_back_changed, "a mask covers two values"),
    ),
    "reclaiming an id": (
        lambda patch: patch.setattr(membership, "MAX_RECLAIMS", 0),
        (stories.a_clock_is_an_hour_fast, "has taken over|left out|did not answer"),
    ),
    "passing bad input on": (
        lambda patch: patch.setattr(handler.Handler, "_note_trouble", nothing),
        (stories.one_site_has_bad_data, "waits for ever|were not told"),
    ),
    "counting the busy as present": (
        lambda patch: patch.setattr(membership.Membership, "hear_busy", nothing),
        (stories.a_gradient_outlasts_patience, "no majority|left out|shows as excluded"),
    ),
    "a run for each set of calls": (
        lambda patch: patch.setattr(Solve, "_hear_call", take_a_new_call_for_the_old),
        (stories.a_series_of_calls, "rests on no calls of its number"),
    ),
    "an audit of a call that resumes": (
        lambda patch: patch.setattr(core.Core, "is_newcomer", False),
        (stories.a_series_of_calls, "rests on no calls of its number"),
    ),
    "passing a solve over": (
        lambda patch: patch.setattr(Solve, "note_gone", lambda *_: {}),
        (stories.a_series_of_calls, "waits for ever|out of step"),
    ),
    "noticing its own freeze": (
        lambda patch: patch.setattr(handler, "LONGEST_TICK", math.inf),
        (stories.the_coordinator_freezes, "tells another end"),
    ),
}


@pytest.mark.parametrize("safeguard", WITHOUT)
@pytest.mark.slow
def test_a_story_fails_without(safeguard, monkeypatch):
    take_out, (story, complaint) = WITHOUT[safeguard]
    take_out(monkeypatch)
    monkeypatch.setattr(stories, "FOR_EVER", 100.0)
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(100):
            schedules.tell(story, seed)


def test_a_tracker_that_mixes_the_newest_values_is_caught(monkeypatch):
    def give(self):
        self.running_sum = self.mass.copy()
        self.mass *= self.own_share
        self.sequence += 1

    def absorb(self):
        for sender, share in self.shares.items():
            self.mass += share * self.unabsorbed.get(sender, self.running_sum)

    monkeypatch.setattr(Tracker, "give", give)
    monkeypatch.setattr(Tracker, "absorb", absorb)
    with pytest.raises(AssertionError, match="mass is off"):
        for seed in range(5):
            schedules.play_events(seed)


@pytest.mark.slow
def test_a_median_that_keeps_its_bounds_for_other_members_is_caught(monkeypatch):
    def lead(self):
        best = self.best
        return Bisection(best.lower_bound, best.x) if best else Bisection(0, LARGEST)

    monkeypatch.setattr(Counter, "lead", lead)
    with pytest.raises(AssertionError, match="the gap is no bound"):
        for seed in range(200):
            schedules.play_kind("median", seed)


def test_a_plan_of_another_audit_is_caught(monkeypatch):
    def pieces(self, pieces=Allocator.pieces):
        kept = pieces(self)
        return tuple(replace(piece, x=kept[0].x) for piece in kept)

    monkeypatch.setattr(Allocator, "pieces", pieces)
    with pytest.raises(AssertionError, match="the plans are of different audits"):
        schedules.play_kind("allocation", 0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [None, "table", "cross-validation", "ratings"])
def test_a_false_bound_is_caught(kind, monkeypatch):
    monkeypatch.setattr(Answer, "gap", 0.0)
    with pytest.raises(AssertionError, match="the gap is no bound"):
        for seed in range(5):
            schedules.play_kind(kind, seed) if kind else schedules.play_events(seed)
