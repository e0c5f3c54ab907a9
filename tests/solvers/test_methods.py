"""Every method on every kind of set, and the edge cases, in the simulator."""

from functools import partial

import numpy as np
import pytest
from known.bowls import SETS, Bowls, nearest_in_simplex
from scipy.optimize import lsq_linear, minimize

import wolfepack as wp
from wolfepack.solvers.steps import active_set

solve = partial(wp.solve, launcher="simulator", seed=0, max_steps=20_000)
CHANCE = partial(np.random.default_rng, 0)
EVERY_SET = [
    wp.Box([-1, 0], [1, 2]),
    wp.L1Ball(3, 2),
    wp.L2Ball(3, 2),
    wp.Simplex(3),
    wp.KSparse(4, 2),
    wp.Birkhoff(3),
    wp.NuclearBall((3, 2), 2),
    wp.Spectrahedron(3),
    wp.Product(wp.Simplex(2), wp.L2Ball(2)),
    wp.Polytope(A_ub=[[1, 1]], b_ub=[1], lower=[0, 0]),
]


class OracleOnly:
    def __init__(self, inner):
        self.shape, self.lmo = inner.shape, inner.lmo


def expect(result, optimum, tol):
    assert result.status == "converged", result.message
    rounding = 1e-12 * abs(optimum)
    assert -1e-9 * abs(optimum) <= result.objective - optimum <= result.gap + rounding
    assert result.gap <= tol * abs(result.objective)


def around(centre, agents=3):
    """Costs whose mean is ½‖x − centre‖² plus the returned constant."""
    offsets = CHANCE().normal(size=(agents, *centre.shape))
    offsets -= offsets.mean(axis=0)
    return [wp.SquaredDistance(centre + o) for o in offsets], 0.5 * (offsets**2).sum() / agents


@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize("method", ["frank_wolfe", "sliding", "projected"])
def test_each_method_certifies_the_closed_form(method, kind):
    bowls, tol = Bowls(4, n=6, kind=kind), 1e-3 if method == "frank_wolfe" else 1e-9
    result = solve(bowls.costs, bowls.feasible_set, method=method, tol=tol)
    bowls.check_result(result, tol)
    assert result.method == method


@pytest.mark.parametrize("feasible_set", EVERY_SET, ids=repr)
def test_a_zero_gradient(feasible_set):
    result = solve([lambda x: (3.0, np.zeros_like(x))] * 2, feasible_set)
    expect(result, 3.0, 1e-14)
    assert feasible_set.contains(result.x)
    assert result.method == (
        "projected" if type(feasible_set) in (wp.Box, wp.L2Ball) else "sliding"
    )


@pytest.mark.parametrize("method", ["sliding", "projected"])
def test_the_nuclear_ball(method):
    centre = CHANCE().normal(size=(12, 9))
    costs, constant = around(centre)
    values = np.linalg.svd(centre, compute_uv=False)
    optimum = constant + 0.5 * ((values - 6 * nearest_in_simplex(values / 6)) ** 2).sum()
    result = solve(costs, wp.NuclearBall((12, 9), 6), method=method, tol=1e-8)
    expect(result, optimum, 1e-8)
    assert result.x.shape == (12, 9)


def test_the_spectrahedron():
    centre = CHANCE().normal(size=(8, 8)) / 8
    centre += centre.T
    costs, constant = around(centre)
    values = np.linalg.eigvalsh(centre)
    optimum = constant + 0.5 * ((values - nearest_in_simplex(values)) ** 2).sum()
    expect(solve(costs, wp.Spectrahedron(8), tol=1e-8), optimum, 1e-8)


def test_the_birkhoff_polytope():
    centre = CHANCE().uniform(size=(4, 4))
    costs, constant = around(centre)
    sums = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])[:-1]
    reference = minimize(
        wp.SquaredDistance(centre.ravel()),
        np.full(16, 0.25),
        jac=True,
        bounds=[(0, 1)] * 16,
        constraints={"type": "eq", "fun": lambda x: sums @ x - 1},
        tol=1e-14,
    )
    expect(solve(costs, wp.Birkhoff(4), tol=1e-8), constant + reference.fun, 1e-8)


def test_a_face_with_more_vertices_than_the_store_holds(monkeypatch):
    monkeypatch.setattr(active_set, "MAX_VERTICES", 5)
    centre = 1 / 12 + CHANCE().normal(size=12) / 100
    costs, constant = around(centre)
    optimum = constant + 0.5 * ((centre - nearest_in_simplex(centre)) ** 2).sum()
    expect(solve(costs, OracleOnly(wp.Simplex(12)), tol=1e-4), optimum, 1e-4)


def test_a_wide_simplex_is_projected():
    centre = CHANCE().normal(size=2000) / 1000
    costs, constant = around(centre)
    result = solve(costs, wp.Simplex(2000), tol=1e-9)
    expect(result, constant + 0.5 * ((centre - nearest_in_simplex(centre)) ** 2).sum(), 1e-9)
    assert result.method == "projected"


@pytest.mark.parametrize("method", ["sliding", "projected"])
def test_the_scale_of_the_costs_changes_little(method):
    bowls, steps = Bowls(4, n=6, kind="l1"), []
    for scale in (1e-6, 1, 1e6):
        costs = [lambda x, c=c, s=scale: (s * c(x)[0], s * c(x)[1]) for c in bowls.costs]
        result = solve(costs, bowls.feasible_set, method=method, tol=1e-8)
        expect(result, scale * bowls.value(bowls.minimizer()), 1e-8)
        steps.append(result.steps)
    assert max(steps) <= 1.5 * min(steps)


@pytest.mark.parametrize("as_closures", [False, True])
def test_columns_of_very_different_sizes(as_closures):
    chance = CHANCE()
    rows = (chance.normal(size=(120, 6)) + 3) * np.logspace(-2, 3, 6)
    targets = rows @ chance.normal(size=6) + chance.normal(size=120)
    costs = [wp.LeastSquares(rows[i::4], targets[i::4]) for i in range(4)]
    if as_closures:
        costs = [lambda x, cost=cost: cost(x) for cost in costs]
    optimum = lsq_linear(rows, targets, (-0.7, 0.7), method="bvls", tol=1e-15).cost / 120
    result = solve(costs, wp.Box(np.full(6, -0.7), 0.7), tol=1e-6, max_steps=2000)
    expect(result, optimum, 1e-6)


@pytest.mark.parametrize("method", ["frank_wolfe", "auto"])
def test_an_optimum_of_zero_ends(method):
    costs = [wp.SquaredDistance([0.3, -0.2])] * 2
    result = solve(costs, wp.Box([-1, -1], 1), method=method, tol=1e-2)
    assert result.status == "converged"
    assert 0 <= result.objective <= result.gap < 1e-3


@pytest.mark.parametrize("method", ["frank_wolfe", "sliding", "projected"])
@pytest.mark.parametrize(("lower", "upper"), [(0, 1), (1, 1)])
def test_one_coordinate_with_the_optimum_at_its_end(lower, upper, method):
    result = solve([wp.SquaredDistance([10.0])] * 2, wp.Box(lower, upper), method=method, tol=1e-3)
    expect(result, 40.5, 1e-3)


@pytest.mark.parametrize("method", ["frank_wolfe", "sliding", "projected"])
def test_a_cost_defined_only_on_the_set(method):
    def cost(x):
        return (x**2.5).sum() + 9 * x[0], 2.5 * x**1.5 + [9, 0, 0, 0]

    expect(solve([cost] * 3, wp.Simplex(4), method=method, tol=1e-2), 3**-1.5, 1e-2)


def test_a_linear_cost():
    costs = [lambda x, c=c: (c @ x, c) for c in np.array([[1.0, -4, 2], [1, 2, -2]])]
    expect(solve(costs, wp.L2Ball(3), tol=1e-9), -(2**0.5), 1e-9)


def test_a_cost_may_reuse_its_arrays():
    def careless(centre):
        buffer = np.empty(2)

        def cost(x):
            x -= centre
            buffer[:] = x
            return 0.5 * x @ x, buffer

        return cost

    expect(solve([careless([3, 0]), careless([3, 1])], wp.Box([-1, -1], 1), tol=1e-8), 2.125, 1e-8)


@pytest.mark.parametrize("method", ["frank_wolfe", "sliding", "projected"])
@pytest.mark.parametrize(
    "cost",
    [
        lambda x: (-(x @ x), -2 * x),
        lambda x: (-((x - 0.1) @ (x - 0.1)), -2 * (x - 0.1)),
        lambda x: ((x - 0.5) @ (x - 0.5), -2 * (x - 0.5)),
    ],
    ids=["starts at the summit", "concave", "wrong sign"],
)
def test_contradictory_audits_never_converge(cost, method):
    result = solve([cost] * 2, wp.Box([-1, -1], 1), method=method)
    assert (result.status, result.gap) == ("failed", None)
    assert "not convex" in result.message


def test_an_inexact_oracle_cannot_falsify_the_bound():
    class HalfBlind:
        shape = (2,)

        def lmo(self, direction):
            return np.array([-np.sign(direction[0]), 0.0])

        def lower_bound(self, direction):
            return -np.abs(direction).max()

    result = solve([wp.SquaredDistance([0.1, 3.0])] * 2, HalfBlind())
    assert result.status == "stalled"
    assert 2 < result.objective - 2.005 <= result.gap


def test_a_tolerance_below_rounding_stalls():
    bowls = Bowls(2)
    result = solve(bowls.costs, bowls.feasible_set, tol=0, atol=0)
    assert result.status == "stalled"
    bowls.check(result.x, result.objective, result.gap)
    assert result.gap < 1e-12


@pytest.mark.parametrize("limit", [{"max_steps": 40}, {"max_time": 0.02}])
def test_a_limit_yields_the_best_audited_answer(limit):
    bowls = Bowls(3)
    result = solve(bowls.costs, bowls.feasible_set, method="frank_wolfe", tol=1e-9, **limit)
    assert result.status in limit
    assert 3 * 30 < result.steps <= 3 * limit.get("max_steps", 100)
    bowls.check(result.x, result.objective, result.gap)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda x: (np.nan, x), "the cost returned NaN"),
        (lambda x: (1.0, x * np.nan), "the gradient holds NaN"),
        (lambda x: (1.0, x[:1]), r"the gradient has shape \(1,\), but x has shape \(2,\)"),
        (lambda x: 1.0, "the cost must return a pair"),
        (lambda x: {}["rate"], "KeyError: 'rate'"),
    ],
)
def test_a_bad_cost_is_named(answer, cause):
    with pytest.raises(wp.AgentError, match=f"agent 1 failed: {cause}") as caught:
        solve([wp.SquaredDistance([1, 1]), answer], wp.L2Ball(2))
    assert caught.value.agent == 1


@pytest.mark.parametrize("feasible_set", [wp.L1Ball(3), OracleOnly(wp.L1Ball(3))])
def test_x0_must_be_in_the_set(feasible_set):
    costs = [wp.SquaredDistance([3.0, 0, 0])]
    expect(solve(costs, feasible_set, x0=[0.2, -0.3, 0.5]), 2.0, 1e-4)
    with pytest.raises(wp.ProblemError, match="x0 is outside the set"):
        solve(costs, feasible_set, x0=[0.2, -0.3, 0.51])


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"costs": []}, "one function for each agent"),
        ({"costs": wp.SquaredDistance([1, 1])}, "one function for each agent"),
        ({"costs": [3]}, r"costs\[0\] must be a function"),
        ({"feasible_set": [0, 1]}, "list is not a set"),
        ({"feasible_set": wp.L1Ball(3)}, r"takes x of shape \(2,\)"),
        ({"feasible_set": OracleOnly(wp.L1Ball(2)), "method": "projected"}, "needs a projection"),
        ({"x0": [0, 0, 0]}, r"x0 has shape \(3,\)"),
        ({"agents": 2}, "there are 1 costs"),
        ({"toll": 1}, "tol"),
        ({"launcher": "threads"}, "there is no launcher"),
    ],
)
def test_bad_input(changes, complaint):
    arguments = {"costs": [wp.SquaredDistance([1, 1])], "feasible_set": wp.L1Ball(2), **changes}
    with pytest.raises(wp.ProblemError, match=complaint):
        solve(**arguments)
