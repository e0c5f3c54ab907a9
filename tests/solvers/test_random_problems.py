"""Seeded random problems, and proof that their checks can fail."""

import collections
from dataclasses import replace

import numpy as np
import pytest
from known import random_problems
from known.exact_sets import KINDS, exact
from known.random_problems import METHODS, draw, play
from scipy.optimize import lsq_linear

import wolfepack as wp
from wolfepack.problems.config.sets import SETS
from wolfepack.solvers.certificate import certifier as certificate

ROUND = len(METHODS) * len(KINDS)
QUICK = range(ROUND - len(KINDS), ROUND)


def play_all(seeds):
    seen = collections.Counter()
    for seed in seeds:
        try:
            seen[play(seed)] += 1
        except Exception as error:
            error.add_note(f"replay with: {random_problems.replay_command(seed)}")
            raise
    return seen


@pytest.mark.slow
def test_a_problem_on_each_kind_of_set():
    seen = play_all(QUICK)
    assert seen["converged"] >= len(KINDS) / 2


@pytest.mark.slow
def test_every_kind_of_set_with_every_method():
    seen = play_all(range(ROUND, 2 * ROUND))
    assert seen["converged"] >= ROUND / 2
    assert seen["converged by the allowance"] and seen["stalled"]


def test_every_registered_kind_is_drawn_with_every_method_that_it_allows():
    problems = [draw(seed) for seed in range(ROUND)]
    drawn = {(problem.kind, problem.options["method"]) for problem in problems}
    unprojected = {"lp", "birkhoff", "convex_hull", "polytope", "python"}
    wanted = {(kind, method) for kind in SETS for method in METHODS}
    assert drawn == wanted - {(kind, "projected") for kind in unprojected}
    assert len({type(problem.described.feasible_set) for problem in problems}) == len(SETS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_point_just_outside_a_set_is_caught(kind):
    chance = np.random.default_rng(0)
    described = KINDS[kind](chance, np.array([2.0, 0.5, 3.0]))
    for direction in chance.normal(size=(4, *described.feasible_set.shape)):
        vertex = described.lowest(exact(direction.ravel()))
        assert described.holds(vertex)
        assert not described.holds(vertex - exact(1e-7 * direction.ravel()))


@pytest.mark.parametrize("turn", range(4))
def test_the_reference_is_no_worse_than_scipy_on_a_box(turn):
    problem = draw(list(KINDS).index("box") + turn * len(KINDS))
    box = problem.described.feasible_set
    bounds = box.lower / box.upper, np.ones(box.shape)
    theirs = lsq_linear(problem.table * box.upper, problem.targets, bounds, method="bvls").x
    ours = random_problems.reference(problem)
    assert problem.described.holds(ours)
    assert problem.value(ours) <= problem.value(exact(theirs * box.upper)) + problem.rounding(ours)


def test_an_allowance_that_trusts_the_starting_value_is_caught(monkeypatch):
    monkeypatch.setattr(certificate, "allowance_for", random_problems.forgive_the_descent)
    with pytest.raises(AssertionError, match="the allowance is not negligible"):
        for seed in range(ROUND):
            play(seed, max_steps=100)


def test_a_false_bound_is_caught(monkeypatch):
    monkeypatch.setattr(certificate.Certifier, "_lower_bound", lambda *given: given[-1].value)
    monkeypatch.setattr(certificate.Convexity, "contradiction", lambda *arguments: 0.0)
    with pytest.raises(AssertionError, match="the gap is no bound"):
        for seed in range(ROUND):
            play(seed, max_steps=100)


def test_an_answer_outside_the_set_is_caught():
    problem = draw(list(KINDS).index("simplex"))
    simplex = problem.described.feasible_set
    larger = wp.Simplex(*simplex.shape, simplex.radius * (1 + 1e-10))
    result = wp.solve(problem.costs(), larger, launcher="simulator", seed=0, max_steps=50)
    with pytest.raises(AssertionError, match="outside the set"):
        random_problems.check(problem, result)
    with pytest.raises(AssertionError, match="not the value at x"):
        inside = replace(result, x=result.x / (1 + 1e-10), objective=2 * result.objective + 1)
        random_problems.check(problem, inside)
