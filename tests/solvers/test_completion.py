"""Matrix completion holds, sends and saves its point as factors."""

import json
import tracemalloc
from functools import partial

import numpy as np
import pytest
from commands import wolfepack
from problem_files import csv_text, write_problem

import wolfepack as wp
from wolfepack.agents.checkpoint import Checkpoint
from wolfepack.common.arrays import LowRank
from wolfepack.ratings import observed_ball
from wolfepack.results.folder import read_folder

solve = partial(wp.solve, launcher="simulator", seed=0, tol=1e-6)


class Ratings:
    def __init__(self, shape, count, radius):
        chance = np.random.default_rng(0)
        self.shape, self.ball = shape, wp.NuclearBall(shape, radius)
        self.at = tuple(chance.integers(side, size=count) for side in shape)  # Some repeat.
        left, right = (chance.normal(size=(side, 2)) for side in shape)
        self.stars = (left[self.at[0]] * right[self.at[1]]).sum(axis=1) + chance.random(count)
        parts = ([each[i::3] for each in (*self.at, self.stars)] for i in range(3))
        self.costs = [wp.MatrixCompletion(shape, *part) for part in parts]

    def check(self, result, tol=1e-6):
        """Against a dense SVD."""
        assert result.status == "converged", result.message
        errors, gradient = result.x[self.at] - self.stars, np.zeros(self.shape)
        np.add.at(gradient, self.at, errors / len(errors))
        assert result.objective == pytest.approx(np.mean(errors**2) / 2, rel=1e-12)
        assert np.linalg.norm(result.x, "nuc") <= self.ball.radius * (1 + 1e-12)
        slack = np.vdot(gradient, result.x) + self.ball.radius * np.linalg.norm(gradient, 2)
        assert result.gap <= tol * result.objective and slack < 30 * tol * result.objective


@pytest.mark.parametrize("shape", [(20, 45), (45, 20), (1, 30)])
@pytest.mark.parametrize("most_dense", [0, 10**6], ids=["sparse", "dense"])
def test_factors_reach_the_optimum(shape, most_dense, monkeypatch):
    monkeypatch.setattr(observed_ball, "MAX_DENSE", most_dense)
    ratings = Ratings(shape, 450, 2 if 1 in shape else 30)
    result = solve(ratings.costs, ratings.ball)
    ratings.check(result)
    left, right = result.factors
    np.testing.assert_allclose(left @ right.T, result.x, atol=1e-13)
    assert f"rank {np.linalg.matrix_rank(result.x)}" in repr(result)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_from_the_gram_matrix_is_true_and_tight(seed, monkeypatch):
    monkeypatch.setattr(observed_ball, "MAX_DENSE", 0)
    chance = np.random.default_rng(seed)
    # Near an optimum, many singular values are all but tied for the top.
    left, right = (np.linalg.qr(chance.normal(size=(side, 200)))[0] for side in (200, 210))
    matrix = left * (1 - 10.0 ** chance.uniform(-12, -seed, 200)) @ right.T
    ball = observed_ball.ObservedBall(matrix.shape, 3.0, np.arange(matrix.size))
    least = -3 * np.linalg.norm(matrix, 2)
    assert least * (1 + 1e-3) < ball.lower_bound(matrix.ravel()) <= least


@pytest.mark.parametrize("plain", [0, 2])
def test_one_cost_that_needs_the_whole_matrix_gets_it(plain):
    ratings = Ratings((6, 8), 60, 8)
    ratings.costs[plain] = lambda x, cost=ratings.costs[plain]: cost(x)
    ratings.check(result := solve(ratings.costs, ratings.ball))
    assert result.factors is None


def test_a_given_start_and_a_restarted_root_on_a_bad_network():
    ratings = Ratings((20, 30), 300, 25)
    events = [{"at": 0.05, "kind": "crash", "agent": 0}, {"at": 0.3, "kind": "restart", "agent": 0}]
    faults = {"loss": 0.2, "duplicate": 0.1, "events": events}
    ratings.check(result := solve(ratings.costs, ratings.ball, x0=np.eye(20, 30), faults=faults))
    assert result.seconds > 0.3 and result.factors


def test_a_matrix_too_large_to_hold_is_solved_and_others_refuse_it():
    shape, places = (1000, 60_000), np.array([0, 10, 999])
    costs = [wp.MatrixCompletion(shape, places, 60 * places, np.full(3, 2.0))] * 2
    tracemalloc.start()
    result = solve(costs, wp.NuclearBall(shape, 1e-3), tol=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # A diagonal matrix's nuclear norm is its trace, which the best answer shares out evenly.
    assert -1e-12 <= result.objective - (2 - 1e-3 / 3) ** 2 / 2 <= result.gap
    assert result.x is None and "only its factors" in result.warnings[0]
    assert peak < 8 * shape[0] * shape[1] / 3
    assert [len(side) for side in json.loads(result.to_json())["factors"]] == list(shape)
    for options in {"leaps": False}, {"method": "frank_wolfe"}:
        with pytest.raises(wp.ProblemError, match="only matrix completion"):
            solve(costs, wp.NuclearBall(shape), **options)
    with pytest.raises(wp.ProblemError, match="the limit is 50,000,000"):
        wp.trajectory(costs, wp.NuclearBall(shape), until=1)


@pytest.mark.parametrize("leaps", ["true", "false"])
@pytest.mark.slow
def test_saved_factors_open_and_resume_with_leaps_on_or_off(tmp_path, leaps):
    ratings, out = Ratings((8, 9), 150, 10), tmp_path / "out"
    files = {"stars.csv": csv_text(zip(*ratings.at, ratings.stars, strict=True))}
    cost = {"kind": "matrix_completion", "data": "stars.csv"}
    path = write_problem(tmp_path, cost, {"kind": "nuclear", "radius": 10}, 3, files, max_steps=4)
    first = json.loads(wolfepack("run", path, "--out", out, "--json").stdout)
    saved = Checkpoint.from_bytes((out / "state/agent-1.state").read_bytes()).state
    assert first["status"] == "max_steps" and isinstance(saved.x, LowRank)
    held = read_folder(out).result.factors
    np.testing.assert_allclose(held.left @ held.right.T, first["x"], atol=1e-13)
    assert len((out / "answer.csv").read_text().splitlines()) == 1 + 8

    path.write_text(path.read_text().replace("max_steps = 4", f"leaps = {leaps}"))
    assert json.loads(wolfepack("run", path, "--out", out, "--json").stdout)["gap"] < 1e-4
    assert read_folder(out).result.history[0].objective < 1.5 * first["objective"]
