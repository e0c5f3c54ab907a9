"""The method `frank_wolfe` of allocation, against the closed form of filling a valley."""

import runpy

import numpy as np
import pytest
from known.allocations import part_of
from scipy.optimize import brentq

import wolfepack as wp
from wolfepack.protocol.tracker import Tracker

BASE = np.array([3.0, 1.0, 0.5, 2.0, 6.0])
ENERGIES = 1.0, 2.0, 1.5, 0.5
CARS = [wp.Part(None, wp.Simplex(len(BASE), energy)) for energy in ENERGIES]
LOAD = wp.SquaredDistance(-BASE)


def allocate(parts=CARS, shared_cost=LOAD, **options):
    options = {"method": "frank_wolfe", "launcher": "simulator", "seed": 0, "tol": 2e-3, **options}
    return wp.allocate(parts, shared_cost=shared_cost, **options)


def filled(energy):
    """The use that raises the lowest loads to one level."""
    level = brentq(lambda level: (level - BASE).clip(min=0).sum() - energy, 0, 20)
    return (level - BASE).clip(min=0)


def expect(result, optimum):
    assert result.status == "converged", result.message
    assert -1e-9 <= result.objective - optimum <= result.gap + 1e-9


@pytest.mark.parametrize("agents", [1, 4])
def test_the_valley_is_filled_by_plans_that_no_neighbour_sees(agents, monkeypatch):
    heard, hear = [], Tracker.hear
    monkeypatch.setattr(Tracker, "hear", lambda t, state: heard.append(state.x) or hear(t, state))
    result = allocate(CARS[:agents])
    expect(result, LOAD(filled(sum(ENERGIES[:agents])))[0])
    assert np.sum(result.plans, axis=1) == pytest.approx(ENERGIES[:agents])
    assert LOAD(np.sum(result.plans, axis=0))[0] == pytest.approx(result.objective)
    assert not np.any(heard)


def test_own_costs_and_usages_count():
    # Each of two agents pays ½ x² and uses 2 x, and the total is to be near 9: x = 2.
    part = wp.Part(wp.Quadratic([[1.0]]), wp.Box([0.0], 5), [[2.0]])
    expect(allocate([part] * 2, lambda use: ((use - 9) ** 2 / 2, use - 9), tol=1e-2), 4.5)


def test_costs_may_be_infinite_at_the_vertices():
    part = wp.Part(lambda x: (-np.log(x).sum(), -1 / x), wp.Simplex(2))
    result = allocate([part] * 2, lambda use: (-np.log(use).sum(), -1 / use), tol=1e-2)
    expect(result, 4 * np.log(2))


def test_loss_and_delay_change_nothing_but_the_time():
    faults = {"loss": 0.3, "duplicate": 0.1, "delay": 0.002, "slow": {2: 5}}
    expect(allocate(faults=faults, graph="directed_ring"), LOAD(filled(sum(ENERGIES)))[0])


@pytest.mark.parametrize(("agent", "returns"), [(0, True), (2, True), (0, False)])
def test_an_agent_may_restart_or_be_lost(agent, returns):
    events = [{"at": 0.02, "kind": "crash", "agent": agent}]
    events += [{"at": 0.5, "kind": "restart", "agent": agent}] * returns
    faults = {"events": events, "latency": 0.002}
    result = allocate(faults=faults, on_loss="continue", patience=2)
    expect(result, LOAD(filled(sum(ENERGIES) - (0 if returns else ENERGIES[agent])))[0])


def test_a_gap_that_stops_shrinking_ends_the_run():
    class Loose(wp.Simplex):
        def lower_bound(self, direction):
            return direction.min() - 1.0

    result = allocate([wp.Part(None, Loose(len(BASE)))])
    assert result.status == "stalled"
    assert result.gap >= 1


@pytest.mark.slow
def test_a_public_night_is_levelled(public_data):
    cases = runpy.run_path(public_data.parent / "cases" / "sharing.py")
    blocks, lower, upper = cases["PROBLEMS"]["ev_valley_night"]()
    parts = [part_of(block) for block in cases["group"](blocks[:-1], 8)]
    result = allocate(parts, wp.SquaredDistance(lower), tol=1e-4)
    # The reference is ½ |load|² less ½ |base|².
    expect(result, cases["pooled"](blocks, lower, upper)[1]["optimum"] + lower @ lower / 2)
