"""Swarms over tables held apart reach what an independent solver finds on the pooled rows."""

import json

import numpy as np
import pytest
from commands import wolfepack
from problem_files import csv_text, libsvm_text, write_problem
from scipy.optimize import least_squares, minimize
from sklearn.linear_model import Lasso, LogisticRegression

SITES = (slice(0, 7), slice(7, 40), slice(40, 120))


def solve(folder, cost, set_keys, texts):
    files = {f"site-{agent}": text for agent, text in enumerate(texts)}
    path = write_problem(folder, cost | {"data": "site-{agent}"}, set_keys, 3, files, tol=1e-9)
    run = wolfepack("run", path, "--json", "--launcher", "simulator")
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


@pytest.fixture
def rows():
    random = np.random.default_rng(0)
    A = random.normal([3, -1, 0, 2], [1, 2, 0.5, 1], (120, 4))
    return A, A @ [1, -0.5, 0, 0.2] + 4 + random.normal(0, 1, 120)


def test_lasso_over_sites_with_their_columns_in_different_orders(tmp_path, rows):
    A, b = rows
    lasso = Lasso(alpha=0.1, tol=1e-14).fit(A, b)
    table = np.vstack([["p", "q", "r", "s", "y"], np.c_[A, b]])
    orders = [0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [1, 4, 0, 3, 2]
    texts = [
        csv_text(np.vstack([table[0], table[1:][site]])[:, order], delimiter)
        for site, order, delimiter in zip(SITES, orders, ",;\t", strict=True)
    ]
    cost = {"kind": "least_squares", "target": "y", "intercept": True}
    result = solve(tmp_path, cost, {"kind": "l1", "radius": np.abs(lasso.coef_).sum()}, texts)

    assert result["names"] == ["p", "q", "r", "s", "intercept"]
    np.testing.assert_allclose(result["x"], [*lasso.coef_, lasso.intercept_], atol=1e-3)
    assert result["objective"] == pytest.approx(np.mean((lasso.predict(A) - b) ** 2) / 2, rel=1e-8)


def test_logistic_over_sites_that_lack_a_label_or_the_highest_index(tmp_path, rows):
    A, b = rows
    A, labels = A[np.argsort(b)], np.repeat([1, 2], [80, 40])
    A[:40, 3] = 0
    assert set(labels[:40]) == {1}
    standardized = (A - A.mean(axis=0)) / A.std(axis=0)
    ridge = LogisticRegression(C=0.1, tol=1e-12, solver="newton-cg").fit(standardized, labels)
    cost = {"kind": "logistic", "standardize": True, "intercept": True}
    texts = [libsvm_text(A[site], labels[site]) for site in SITES]
    result = solve(tmp_path, cost, {"kind": "l2", "radius": np.linalg.norm(ridge.coef_)}, texts)

    np.testing.assert_allclose(result["x"], [*ridge.coef_[0], *ridge.intercept_], atol=1e-3)
    [warning] = result["warnings"]  # The last site alone holds the rarer label.
    assert warning.startswith("at agent 2, the model fits its rows far worse")


def test_huber_with_an_intercept_and_outliers_at_one_site(tmp_path, rows):
    A, b = rows
    b[:5] += 50
    design = np.c_[A, np.ones(len(b))]
    bounds = np.array([0.6] * 4 + [np.inf])
    robust = least_squares(
        lambda x: design @ x - b, np.zeros(5), bounds=(-bounds, bounds), loss="huber", ftol=1e-15
    )
    cost = {"kind": "huber", "threshold": 1, "intercept": True}
    texts = [csv_text(np.c_[A, b][site]) for site in SITES]
    result = solve(tmp_path, cost, {"kind": "box", "radius": 0.6}, texts)

    np.testing.assert_allclose(result["x"], robust.x, atol=2e-3)
    assert result["objective"] == pytest.approx(robust.cost / len(b), rel=1e-7)


def constrained_fit(A, b, size, radius):
    """Least squares by SLSQP, subject to size(x) ≤ radius."""
    constraint = {"type": "ineq", "fun": lambda x: radius - size(x)}
    start = np.full(A.shape[1], 0.1)
    return minimize(
        lambda x: np.mean((A @ x - b) ** 2) / 2, start, constraints=constraint, tol=1e-13
    )


def test_the_group_lasso_follows_column_names_and_leaves_a_group_at_zero(tmp_path, rows):
    A, b = rows
    A, b = A - A.mean(axis=0), b - b.mean()
    reference = constrained_fit(A[:, :2], b, np.linalg.norm, 0.8)
    slopes = A.T @ (A[:, :2] @ reference.x - b)
    assert np.linalg.norm(slopes[2:]) < np.linalg.norm(slopes[:2]), "so the other group stays at 0"
    texts = [csv_text([["p", "q", "r", "s", "y"], *np.c_[A, b][site]]) for site in SITES]
    set_keys = {"kind": "group_l1", "groups": [["s", "R"], ["q", "p"]], "radius": 0.8}
    result = solve(tmp_path, {"kind": "least_squares"}, set_keys, texts)

    assert result["names"] == ["s", "r", "q", "p"]
    np.testing.assert_allclose(result["x"], [0, 0, *reference.x[::-1]], atol=1e-4)


def test_an_lp_ball_that_binds(tmp_path, rows):
    A, b = rows
    reference = constrained_fit(A, b, lambda x: np.linalg.norm(x, 3), 1)
    texts = [csv_text(np.c_[A, b][site]) for site in SITES]
    result = solve(tmp_path, {"kind": "least_squares"}, {"kind": "lp", "p": 3, "radius": 1}, texts)

    assert np.linalg.norm(result["x"], 3) == pytest.approx(1)
    assert result["objective"] == pytest.approx(reference.fun, rel=1e-8)
