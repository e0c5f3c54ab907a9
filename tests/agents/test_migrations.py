"""Runs whose state the migration from version 2 has to rewrite, and the models that they left."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import wolfepack as wp
from wolfepack.agents.bootstrap import layout_of
from wolfepack.agents.checkpoint import Checkpoint

STORED = Path(__file__).parents[1] / "support" / "stored" / "version-2"
ROWS, RATINGS = (pd.read_csv(STORED / name) for name in ("rows.csv", "factors/ratings.csv"))
A = np.c_[ROWS["dose"], ROWS["ward"] == "east", ROWS["ward"] == "west", np.ones(len(ROWS))]


def stopped(name):
    return json.loads((STORED / name / "out/result.json").read_text())


def resumed(name, tmp_path):
    """The result of the same run, which has gone on from where it stopped."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    state = tmp_path / name / "out/state/agent-0.state"
    assert state.read_bytes().startswith(b"wolfepack state 2\n")
    run = Checkpoint.from_bytes(state.read_bytes()).plan.run
    result = wp.solve_file(tmp_path / name / "problem.toml", out=tmp_path / name / "out")
    assert result.status == "converged", result.message
    assert Checkpoint.from_bytes(state.read_bytes()).plan.run == run
    assert result.history[0].objective == pytest.approx(stopped(name)["objective"], rel=1e-12)
    return result


def test_a_run_that_had_chosen_its_radius_goes_on_with_the_fit(tmp_path):
    before, result = stopped("tuned"), resumed("tuned", tmp_path)
    assert (result.radius, list(map(vars, result.path))) == (before["radius"], before["path"])
    assert result.audits < before["audits"] / 2, "it has gone through the folds again"

    def loss(x):
        return np.logaddexp(0, np.where(ROWS["ill"] == "yes", -1, 1) * (A @ x)).mean()

    ball = {"type": "ineq", "fun": lambda x: before["radius"] ** 2 - x[:3] @ x[:3]}
    best = minimize(loss, np.zeros(4), constraints=ball, tol=1e-14)
    assert result.objective == pytest.approx(best.fun, rel=1e-8)
    np.testing.assert_allclose(result.x, best.x, atol=1e-4)


def places(axes):
    return tuple(RATINGS[key].map(ids.index) for key, ids in zip(RATINGS, axes, strict=False))


def test_a_completion_goes_on_from_its_factors(tmp_path):
    result = resumed("factors", tmp_path)
    left, right = result.factors
    x, at = left @ right.T, places(result.axes)
    errors, gradient = x[at] - RATINGS["stars"], np.zeros(x.shape)
    gradient[at] = errors / len(errors)
    assert result.objective == pytest.approx(np.mean(errors**2) / 2, rel=1e-12)
    assert np.linalg.norm(x, "nuc") <= 12 * (1 + 1e-12)
    assert np.vdot(gradient, x) + 12 * np.linalg.norm(gradient, 2) < 1e-6  # the Frank-Wolfe gap


@pytest.mark.parametrize("name", ["tuned", "factors"])
def test_the_layout_says_whether_the_saved_point_is_factors(name):
    """Given costs cannot tell from their own site whether all the others work on factors."""
    saved = Checkpoint.from_bytes((STORED / name / "out/state/agent-1.state").read_bytes())
    assert layout_of(saved.plan).on_factors == (name == "factors")


def test_their_models_predict_what_their_answers_did():
    table, ratings = (wp.Model.load(STORED / name / "out") for name in ("tuned", "factors"))
    scores = A @ stopped("tuned")["x"]
    np.testing.assert_allclose(table.probability(ROWS), expit(scores), rtol=1e-12)
    assert table.predict(ROWS).tolist() == np.where(scores > 0, "yes", "no").tolist()
    answer = stopped("factors")
    expected = np.array(answer["x"])[places(answer["axes"])]
    np.testing.assert_allclose(ratings.predict(RATINGS), expected, rtol=1e-12)
