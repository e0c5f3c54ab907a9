"""Poisson's objective is mostly a constant where counts are large, so `tol` goes by the rest."""

import numpy as np
import pytest
from scipy.special import xlogy
from sklearn.metrics import mean_poisson_deviance

import wolfepack as wp

SIMULATED = {"launcher": "simulator", "seed": 0}
RANDOM = np.random.default_rng(0)
A = np.c_[RANDOM.normal(size=(90, 2)), np.ones(90)]
EXPECTED = np.exp(A @ [2, -1, 9])
COUNTS = RANDOM.poisson(EXPECTED)


def solve(counts, change=lambda cost: cost, **keys):
    costs = [change(wp.Poisson(A[site::3], counts[site::3])) for site in range(3)]
    return wp.solve(costs, wp.L1Ball(3, 15), **keys, **SIMULATED)


@pytest.mark.parametrize(("factor", "private"), [(1, False), (1, True), (7, False)])
def test_the_gap_is_a_share_of_the_deviance_and_the_objective_stays(factor, private):
    result = solve(COUNTS, lambda cost: factor * cost, tol=1e-2, private=private)
    predicted = np.exp(A @ result.x)
    assert result.status == "converged"
    assert result.gap <= 1e-2 * factor * mean_poisson_deviance(COUNTS, predicted) / 2
    assert result.objective == pytest.approx(factor * np.mean(predicted - xlogy(COUNTS, predicted)))


@pytest.mark.parametrize(("counts", "tol"), [(COUNTS, 1e-13), (EXPECTED, 1e-4)])
def test_neither_rounding_nor_a_perfect_fit_keeps_it_from_converging(counts, tol):
    result = solve(counts, tol=tol)
    assert result.status == "converged" and result.gap <= tol * abs(result.objective)
    found, truth = (mean_poisson_deviance(counts, y) for y in (np.exp(A @ result.x), EXPECTED))
    assert found <= truth + 1e-6
