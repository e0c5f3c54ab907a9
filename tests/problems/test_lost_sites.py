"""A swarm that goes on without a site reaches the optimum of the rows that remain."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from commands import wolfepack
from problem_files import Pooled, csv_text, write_problem
from scipy.optimize import minimize
from scipy.special import huber

import wolfepack as wp
from wolfepack.problems.config.file import load_problem
from wolfepack.tables.drift import drift

RANDOM = np.random.default_rng(0)
A, NOISE = RANDOM.normal(size=(40, 2)), RANDOM.normal(size=40)
B = A @ [1, -0.5] + 0.1 * NOISE
BALL = {"kind": "l2", "radius": 5}
BOX = {"kind": "box", "lower": [1, -5], "upper": [1, 5]}
FAR = np.array([100, 0, 0])  # At half of the rows, this moves the mean row's prediction by 50.
CRASH = '[faults]\nevents = [{ at = 0.0, kind = "crash", agent = 2 }]\n'


def files_of(kept, lost):
    return {"0": csv_text(kept[:20]), "1": csv_text(kept[20:]), "2": csv_text(lost)}


def without_agent_2(folder, cost, kept, lost, set_keys=BALL):
    path = write_problem(
        folder, cost | {"data": "{agent}"}, set_keys, 3, files_of(kept, lost), tol=1e-6
    )
    swarm = '[swarm]\non_loss = "continue"\npatience = 1\n'
    path.write_text(path.read_text().replace("[swarm]\n", swarm) + CRASH)
    run = wolfepack("run", path, "--json", "--launcher", "simulator", "--seed", 0)
    result = json.loads(run.stdout)
    assert (result["status"], result["missing"]) == ("converged", [2])
    # The lost site's rows are far away, which the others may have noticed at the start.
    assert all("on unlike scales" in warning for warning in result["warnings"])
    return result


def test_least_squares_forgets_the_means_of_a_lost_site(tmp_path):
    kept = np.c_[A, B]
    lost = kept[:20] + np.array([1, 0, 30])
    result = without_agent_2(tmp_path, {"kind": "least_squares", "intercept": True}, kept, lost)

    fit, squares, *_ = np.linalg.lstsq(np.c_[A, np.ones(40)], B)
    assert result["objective"] == pytest.approx(squares[0] / 80, rel=1e-5)
    np.testing.assert_allclose(result["x"], fit, atol=1e-3)


def test_the_default_interval_of_huber_holds_the_remaining_sites_intercept(tmp_path):
    kept = np.c_[A, B]
    cost = {"kind": "huber", "threshold": 1, "intercept": True}
    result = without_agent_2(tmp_path, cost, kept, kept + FAR, BOX)
    best = minimize(lambda x: huber(1, A @ [1, x[0]] + x[1] - B).mean(), np.zeros(2), tol=1e-10)
    assert result["objective"] == pytest.approx(best.fun, rel=1e-5)
    np.testing.assert_allclose(result["x"], [1, *best.x], atol=1e-3)


@pytest.mark.parametrize("stated", [None, 3])
def test_the_interval_of_logistic_holds_the_remaining_sites_own_unless_stated(tmp_path, stated):
    kept = np.c_[A, B > 0]
    cost = {"kind": "logistic", "data": "{agent}", "intercept": True}
    cost |= {"intercept_bound": stated} if stated else {}
    task = Pooled(tmp_path, cost, BOX, 3, files_of(kept, kept + FAR)).task
    ends = [task.present(task.feasible_set.lmo(np.array([1, 1, way]))) for way in (1, -1)]
    low, high = (end @ [*A.mean(axis=0), 1] for end in ends)
    if stated:
        assert (low, high) == pytest.approx((-50 - stated, -50 + stated))
    else:
        assert low <= -20 and high >= 20


@pytest.mark.parametrize(
    "feasible_set",
    [
        wp.L1Ball(2, 3),
        wp.Simplex(2, 3),
        wp.Box([-7, 0], [1, 2]),
        wp.ConvexHull([[-9, 1], [0, 1], [1, -2]]),
        wp.Product(wp.Box([-4], [1]), wp.L2Ball(1, 2)),
    ],
    ids=lambda feasible_set: type(feasible_set).__name__,
)
def test_no_rows_have_a_mean_beyond_the_drift(feasible_set):
    rows = np.array([[0, 0, 0]] * 4 + [[5, -1, 2]] * 2)  # Two values make the bound tight.
    bound = drift(2 / 6, feasible_set, rows[:, :2].std(axis=0), rows[:, 2].std())
    moves = [rows[[*pair]].mean(0) - rows.mean(0) for pair in itertools.combinations(range(6), 2)]
    worst = max(
        abs(move[2] - move[:2] @ feasible_set.lmo(sign * move[:2]))
        for move, sign in itertools.product(moves, (1, -1))
    )
    assert worst <= bound * (1 + 1e-12) <= 2 * worst


def pooled_rows(folder, **cost):
    kept = np.c_[A, B]
    return Pooled(folder, cost | {"data": "{agent}"}, BALL, 3, files_of(kept, kept[:20] + 1))


def test_on_loss_changes_neither_the_shape_of_x_nor_the_set(tmp_path):
    waiting, path = pooled_rows(tmp_path, kind="least_squares", intercept=True), "problem.toml"
    site = load_problem(tmp_path / path, {"on_loss": "continue"}).site(0)
    assert site.summary.digest == waiting.sites[0].summary.digest
    ends = [task.feasible_set.lmo(np.ones(3)) for task in (waiting.task, site.task(waiting.layout))]
    assert ends[0][2] == ends[1][2] < 0


def test_a_layout_saved_without_the_intercepts_coordinate_keeps_its_meaning(tmp_path):
    pooled, x = pooled_rows(tmp_path, kind="least_squares", intercept=True), np.array([0.3, 0.7])
    task = pooled.sites[0].task(replace(pooled.layout, shape=(2,)))
    rows = np.r_[np.c_[A, B], np.c_[A, B][:20] + 1]
    intercept = rows.mean(axis=0) @ [*-x, 1]
    np.testing.assert_allclose(task.present(x), [*x, intercept])
    assert task.cost(x)[0] == pytest.approx(np.mean((A @ x + intercept - B)[:20] ** 2) / 2)
    assert "intercept fixed" in task.loss_warnings[0]
    assert pooled.task.loss_warnings == ()


@pytest.mark.parametrize("loss", [{"kind": "huber", "threshold": 1}, {"kind": "least_squares"}])
def test_centring_that_no_intercept_makes_up_for_is_pointed_out(tmp_path, loss):
    task = pooled_rows(tmp_path, standardize=True, **loss).task
    assert "set intercept = true" in task.loss_warnings[0]
    # A coordinate that the answer does not show would make the objective that of another point.
    assert task.feasible_set.shape == (2,)


def test_the_intercept_starts_in_the_middle_though_the_set_has_no_projection(tmp_path):
    kept, hull = np.c_[A, B > 0], {"kind": "convex_hull", "points": [[9, 9], [-9, 0], [9, -9]]}
    cost = {"kind": "logistic", "data": "{agent}", "intercept": True}
    task = Pooled(tmp_path, cost, hull, 3, files_of(kept, kept)).task
    assert task.x0[2] == 0 and task.feasible_set.contains(task.x0)
