"""Costs that are scaled and added, and weights."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import wolfepack as wp

CHANCE = np.random.default_rng(0)
A, B, X = CHANCE.normal(size=(60, 3)), CHANCE.normal(size=60), CHANCE.normal(size=3)


def solve(costs, feasible_set, **options):
    return wp.solve(costs, feasible_set, launcher="simulator", seed=0, tol=1e-10, **options)


def test_a_sum_has_the_value_gradient_and_curvature_of_its_terms():
    def quartic(x):
        return float((x**4).sum()), 4 * x**3

    quartic.curvature = lambda x: 12 * x**2
    cost = (
        quartic + np.float64(3) * wp.LeastSquares(A, B) + sum([wp.SquaredDistance(0 * X) / 2]) + 7
    )
    value, gradient = cost(X)
    assert value == pytest.approx((X**4).sum() + 1.5 * np.mean((A @ X - B) ** 2) + X @ X / 4 + 7)
    np.testing.assert_allclose(gradient, 4 * X**3 + 3 * (A @ X - B) @ A / 60 + X / 2)
    hessian = np.diag(12 * X**2 + 0.5) + 3 * A.T @ A / 60
    np.testing.assert_allclose(cost.curvature(X), hessian)
    np.testing.assert_allclose(cost.hessian_block(X, np.array([0, 2])), hessian[::2, ::2])


def test_ridge_regression_in_unlike_units_takes_one_leap():
    rows = A * [1e3, 1, 1e-1]
    costs = [2 * wp.LeastSquares(rows[i::2], B[i::2]) + wp.SquaredDistance(0 * X) for i in (0, 1)]
    result = solve(costs, wp.L2Ball(3, 1))
    np.testing.assert_allclose(
        result.x, np.linalg.solve(rows.T @ rows / 30 + np.eye(3), B @ rows / 30)
    )
    assert result.audits <= 3


def test_names_and_labels_survive_a_sum():
    frame, labels = pd.DataFrame(A, columns=["a", "b", "c"]), np.where(B > 0, 2, 1)
    centre = pd.Series([3.0, 2, 1], index=["c", "b", "a"])
    sites = [
        (frame[labels == 1], labels[labels == 1]),
        (frame[labels == 2][["b", "c", "a"]], labels[labels == 2]),
    ]
    result = solve(
        [wp.Logistic(*site) + 0.1 * wp.SquaredDistance(centre) for site in sites],
        wp.L2Ball(3, 99),
        weights="rows",
    )
    signed = A * (2 * labels - 3)[:, None]
    gradient = -expit(-signed @ result.x) @ signed / 60 + 0.1 * (result.x - [1, 2, 3])
    assert result.names == ["a", "b", "c"] and np.abs(gradient).max() < 1e-8


def test_scaled_ratings_are_still_held_as_factors():
    costs = [2 * wp.MatrixCompletion((2, 2), [i], [i], [3.0]) for i in (0, 1)]
    result = solve(costs, wp.NuclearBall((2, 2), 2))
    assert result.factors and result.objective == pytest.approx(4)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: -1 * wp.SquaredDistance(X), "no convex cost"),
        (lambda: np.nan * wp.SquaredDistance(X), "no convex cost"),
        (lambda: wp.SquaredDistance(X) + wp.SquaredDistance(B), "cannot be added"),
        (lambda: sum(wp.SquaredDistance(pd.Series([1.0], [name])) for name in "ab"), "the names"),
    ],
)
def test_what_makes_no_cost_is_refused(make, complaint):
    with pytest.raises(wp.ProblemError, match=complaint):
        make()


@pytest.mark.parametrize("weights", [None, "rows", [5, 1], np.array([1e-3, 1e-3])])
@pytest.mark.parametrize("method", ["auto", "frank_wolfe"])
def test_weights_set_each_agents_share(weights, method):
    costs = [wp.LeastSquares(A[:50], B[:50]), wp.LeastSquares(A[50:], B[50:])]
    options = {"weights": weights, "method": method, "launcher": "simulator", "tol": 1e-2}
    result = wp.solve(costs, wp.L2Ball(3, 1), **options)
    shares = [1, 1] if weights is None else [50, 10] if isinstance(weights, str) else weights
    roots = np.sqrt(np.repeat(np.divide(shares, [50, 10]) / np.sum(shares), [50, 10]))
    optimum = np.linalg.lstsq(A * roots[:, None], B * roots, rcond=None)[1][0] / 2
    assert -1e-12 <= result.objective - optimum <= result.gap + 1e-12
    assert any("10 to 50 rows" in warning for warning in result.warnings) == (weights is None)


@pytest.mark.parametrize("weights", ["row", [1], [1, 0], [1, np.inf], 3, "rows"])
def test_bad_weights_are_refused(weights):
    with pytest.raises(wp.ProblemError, match="weights"):
        solve([wp.SquaredDistance(X)] * 2, wp.L2Ball(3), weights=weights)
