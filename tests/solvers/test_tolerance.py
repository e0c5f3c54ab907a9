"""`converged` is true near an optimum of 0, and at any scale. Each rule is also taken out once."""

import re
from functools import partial

import numpy as np
import pytest
from known.random_problems import forgive_the_descent

import wolfepack as wp
from wolfepack.optim.checked import Oracle
from wolfepack.solvers.certificate import certifier as certificate
from wolfepack.solvers.certificate.convexity import Convexity
from wolfepack.solvers.certificate.rounding import Tangent
from wolfepack.solvers.steps.active_set import ActiveSet
from wolfepack.solvers.steps.nearest import Metric

solve = partial(wp.solve, launcher="simulator", seed=0, max_steps=20_000)
METHODS = ["frank_wolfe", "sliding", "projected"]
TRUTH = np.array([1, 1, -2, 0.5])
BOX = wp.Box(np.full(4, -3.0), 3)
SQUARE = wp.Box([-1, -1], 1)


def regression(units=1.0, noise=0.0):
    """Two agents' least squares, and its optimum where no constraint binds."""
    chance = np.random.default_rng(1)
    rows, errors = chance.normal(size=(40, 4)), noise * chance.normal(size=40)
    targets = (rows * units) @ TRUTH + errors
    costs = [wp.LeastSquares(rows[i::2] * units, targets[i::2]) for i in range(2)]
    return costs, np.linalg.lstsq(rows, errors)[1][0] / 80


def expect_allowance(result, optimum=0.0, most=1e-4):
    assert result.status == "converged", result.message
    named = re.search(r"(\S+), the allowance for an optimum of 0", result.message)
    assert named, result.message
    assert abs(result.objective - optimum) <= float(named[1]) <= most


def expect_stall(result, cause):
    assert result.status == "stalled", result.message
    assert cause in result.message


def one_large_column():
    costs, optimum = regression([1e8, 1, 1, 1], noise=1)
    result = solve(costs, wp.L1Ball(4, 10), method="projected")
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    expect_stall(result, "rounding error keeps the gap")


def the_same_in_small_units():
    costs, optimum = regression([1, 1e-8, 1e-8, 1e-8], noise=1e-8)
    result = solve(costs, wp.L1Ball(4, 10), method="projected", leaps=False)
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=0)


def a_small_optimum_far_from_the_start():
    costs, optimum = regression(noise=1e-3)
    result = solve(costs, wp.L2Ball(4, 1e3), x0=[1e3, 0, 0, 0], leaps=False)
    assert result.message.endswith("within the tolerance")
    assert result.objective == pytest.approx(optimum, rel=1e-4)


def frank_wolfe_in_a_huge_set():
    costs = [wp.SquaredDistance([0.3, 1]), wp.SquaredDistance([0.3, -1])]
    options = {"x0": [3e7, 5e7], "method": "frank_wolfe", "tol": 1e-2, "max_steps": 3000}
    result = solve(costs, wp.L1Ball(2, 1e8), **options)
    assert result.status in ("stalled", "max_steps")
    assert 1 < result.objective - 0.5 <= result.gap


def an_objective_of_zero_above_a_negative_optimum():
    # Its steps are too short for the second coordinate, in which the optimum is -0.5.
    costs = [wp.Quadratic(np.diag([1e16, 1]), [0, -1])]
    result = solve(costs, wp.KSparse(2, 2, 2), x0=[1, 0], method="projected", leaps=False)
    expect_stall(result, "too slowly to tell the optimum from 0")
    assert 0.4 < result.objective + 0.5 <= result.gap


def a_wrong_gradient_far_from_the_start():
    def cost(x):  # The slope in x[1] is that of a bowl around 0.5, not -0.5.
        wall = max(x[0] - 2, 0)
        return 1 + (x[1] + 0.5) ** 2 + 1e9 * wall**2, np.array([2e9 * wall + 1e-9, 2 * x[1] - 1])

    box = wp.Box([0, -1], [3, 1])
    result = solve([cost], box, x0=[3, 0], method="frank_wolfe", max_steps=500)
    assert (result.status, result.gap) == ("failed", None), result.message


def a_concave_cost_beside_a_large_constant():
    result = solve([lambda x: (1e7 - x @ x, -2 * x)] * 2, SQUARE, tol=1e-10)
    expect_stall(result, "audits contradict each other")


def a_convex_cost_whose_terms_cancel_at_the_start():
    start = TRUTH + 1e-9

    def bowl(x):  # As if multiplied out: terms near 100 cancel, and leave their last digit.
        error = -np.spacing(100.0) if (x == start).all() else 0.0
        return 20 * np.sum((x - TRUTH) ** 2) + error, 40 * (x - TRUTH)

    result = solve([bowl] * 2, BOX, x0=start, atol=1e-13)
    assert result.status in ("converged", "stalled"), result.message
    assert abs(result.objective) < 1e-12


def gradients_that_cancel_between_agents():
    costs = [lambda x, c=c: (c * x[0], np.array([c])) for c in (1e17, 1.0, -1e17)]
    result = solve(costs, wp.Box(-1, 1), graph="complete")
    assert result.x[0] / 3 + 1 / 3 <= result.gap


def an_objective_made_of_rounding():
    def squares(x):  # At 0.1 the residual is 0.006, but the product is rounded to 1e14.
        residual = 1e15 * float(x[0]) - 1e14
        return 0.5 * residual**2, np.array([1e15 * residual])

    squares.curvature = lambda x: 1e30
    result = solve([squares], wp.Box(0, 0.1), x0=[0.1])
    assert result.objective == 0
    expect_stall(result, "rounding error keeps the gap")


def trust_the_descent(monkeypatch):
    monkeypatch.setattr(certificate, "allowance_for", forgive_the_descent)


def trust_an_objective_near_zero(monkeypatch):
    monkeypatch.setattr(Tangent, "newton_gain", lambda self: 0.0)


def measure_noise_by_the_start(monkeypatch):
    def contradiction(self, best, now, start):
        before, self.previous = self.previous or now, now
        move, rise = now.x - before.x, now.value - before.value
        bulges = before.gradient @ move - rise, rise - now.gradient @ move
        excess = max(best.lower_bound - best.objective, *bulges)
        scale = abs(now.value) + abs(before.value) + abs(start.value)
        return excess if excess > 1e-6 * scale + 1e-10 * start.scale else 0

    monkeypatch.setattr(Convexity, "contradiction", contradiction)


def ignore_the_roots_gradient(monkeypatch):
    monkeypatch.setattr(Tangent, "_slopes", property(lambda self: np.abs(self.gradient)))


def trust_every_digit_of_the_value(monkeypatch):
    monkeypatch.setattr(Tangent, "value_error", 0.0)


CASES = {
    one_large_column: trust_the_descent,
    the_same_in_small_units: trust_the_descent,
    a_small_optimum_far_from_the_start: trust_the_descent,
    frank_wolfe_in_a_huge_set: trust_the_descent,
    an_objective_of_zero_above_a_negative_optimum: trust_an_objective_near_zero,
    a_wrong_gradient_far_from_the_start: measure_noise_by_the_start,
    a_concave_cost_beside_a_large_constant: measure_noise_by_the_start,
    a_convex_cost_whose_terms_cancel_at_the_start: measure_noise_by_the_start,
    gradients_that_cancel_between_agents: ignore_the_roots_gradient,
    an_objective_made_of_rounding: trust_every_digit_of_the_value,
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_verdict_is_true(case):
    case()


@pytest.mark.parametrize("case", CASES)
def test_without_its_rule_the_verdict_is_false(case, monkeypatch):
    CASES[case](monkeypatch)
    with pytest.raises(AssertionError):
        case()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("costs", "feasible_set", "x0"),
    [
        ([wp.SquaredDistance([0.3, -0.2])], SQUARE, None),
        ([wp.SquaredDistance([0, 0])], SQUARE, [1, 0.5]),
        ([wp.SquaredDistance([0.3, 0.7])], wp.L1Ball(2), None),
        ([lambda x: (x.sum() + 2, np.ones(2))] * 3, SQUARE, None),
        ([wp.SquaredDistance([0.3, -0.2])] * 2, SQUARE, [0.3, -0.2]),
        (regression()[0], BOX, TRUTH + 4e-16),
    ],
    ids=["inside", "origin", "on a face", "at a vertex", "at the start", "nearly at the start"],
)
def test_an_optimum_of_zero_ends_by_default(costs, feasible_set, x0, method):
    result = solve(costs, feasible_set, x0=x0, method=method)
    if result.gap:
        expect_allowance(result)
    assert result.status == "converged"
    assert abs(result.objective) < (1e-5 if method == "frank_wolfe" else 1e-20)


@pytest.mark.parametrize(
    ("method", "units", "status"),
    [
        ("projected", [1e8, 1, 1e-4, 1], "converged"),
        ("sliding", [1e3, 1, 1e-2, 1], "converged"),
        ("sliding", [1e8, 1, 1e-4, 1], "converged"),
        pytest.param("frank_wolfe", [1e8, 1, 1e-4, 1], "stalled", marks=pytest.mark.slow),
    ],
)
def test_consistent_columns_of_very_different_sizes_end(method, units, status):
    result = solve(regression(units)[0], BOX, method=method)
    assert result.status == status, result.message
    assert result.objective <= result.gap
    if status == "converged":
        expect_allowance(result)
        np.testing.assert_allclose(result.x * units, TRUTH * units, atol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(("long_run", "status"), [(None, "stalled"), (np.inf, "max_steps")])
def test_a_crawl_towards_zero_ends(long_run, status, monkeypatch):
    if long_run:
        monkeypatch.setattr(certificate, "LONG_RUN", long_run)
    costs = regression([1e3, 1, 1e-2, 1])[0][:1]
    result = solve(costs, wp.KSparse(4, 2, 3), method="projected", leaps=False, max_steps=25_000)
    assert result.status == status, result.message
    assert 0.01 < result.objective <= result.gap


def test_a_given_atol_replaces_the_allowance():
    costs = regression()[0]
    assert solve(costs, BOX, atol=1e-3).message.endswith("within the tolerance")
    expect_stall(solve(costs, BOX, atol=0), "rounding error keeps the gap")


def test_a_cost_in_single_precision_is_not_called_concave():
    costs, optimum = regression(noise=1)
    rounded = [lambda x, cost=cost: tuple(map(np.float32, cost(x))) for cost in costs]
    result = solve(rounded, BOX)
    assert result.status == "converged", result.message
    assert result.objective == pytest.approx(optimum, rel=1e-4)


def test_sliding_keeps_few_vertices_of_a_huge_ball():
    active, chance = ActiveSet(Oracle(wp.L2Ball(4, 1e8))), np.random.default_rng(0)
    active.measure_by(Metric(np.ones(1)))
    for size in np.logspace(8, -8, 100):
        pull = size * chance.normal(size=4)
        point = active(TRUTH, pull)
    assert len(active.weights) <= 20
    np.testing.assert_allclose(point, TRUTH - pull, atol=1e-3)
