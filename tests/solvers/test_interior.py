"""The method `interior`, against Clarabel on the pooled problem or against a closed form."""

import runpy

import numpy as np
import pytest
import scipy.sparse as sp
from known.allocations import awkward, block_of, check_plans, depots, part_of, pooled

import wolfepack as wp
from wolfepack.solvers.allocation.interior import leader, systems


def allocate(parts, *limits, **options):
    parts = [part_of(part) if isinstance(part, dict) else part for part in parts]
    options = {"method": "interior", "tol": 1e-7, "launcher": "simulator", "seed": 0, **options}
    return wp.allocate(parts, *limits, **options)


def check(blocks, lower, upper, result, optimum, unit=1.0):
    assert (result.status, result.method) == ("converged", "interior"), result.message
    assert check_plans(blocks, result.plans, result) == pytest.approx(result.objective, rel=1e-11)
    assert abs(result.objective - optimum) <= result.gap + 1e-8 * unit
    terms = sum(abs(block["A"]) @ abs(x) for block, x in zip(blocks, result.plans, strict=True))
    assert (np.maximum(lower - result.usage, result.usage - upper) <= 2e-7 * terms).all()


@pytest.mark.parametrize("seed", range(12))
def test_rows_and_limits_may_repeat_pin_or_leave_no_interior(seed):
    blocks, lower, upper = awkward(seed)
    result = allocate(blocks, lower, upper, private=seed % 4 == 0)
    check(blocks, lower, upper, result, pooled(blocks, lower, upper)[0])
    assert result.audits < 60


def test_the_prices_are_those_of_the_pooled_problem():
    blocks, upper = depots(3)
    optimum, prices = pooled(blocks, -np.inf, upper)
    result = allocate(blocks, None, upper, tol=1e-10)
    check(blocks, -np.inf, upper, result, optimum)
    assert prices[0] > 0.5 and result.prices == pytest.approx(prices, abs=1e-5)


@pytest.mark.parametrize(("money", "energy"), [(1e-7, 1e6), (1e9, 1e-5)])
def test_units_need_no_tuning(money, energy):
    blocks, upper = depots(3)
    optimum, plain = pooled(blocks, -np.inf, upper)[0], allocate(blocks, None, upper)
    units = energy ** np.linspace(0, 1, len(upper))
    blocks = [b | {"c": money * b["c"], "A": sp.diags_array(units) @ b["A"]} for b in blocks]
    result = allocate(blocks, None, units * upper)
    check(blocks, -np.inf, units * upper, result, money * optimum, money)
    assert abs(result.audits - plain.audits) <= 3


@pytest.mark.parametrize("bound", [1e3, 1e12])
def test_a_limit_is_made_soft_by_a_part_that_buys_more(bound):
    maker = block_of([-5.0], 0, 10, [[1.0]], P=1)
    seller = block_of([2.0], 0, bound, [[-1.0]])
    result = allocate([maker, seller], None, 1.0)
    assert result.status == "converged" and result.audits < 40
    assert np.r_[*result.plans, result.prices] == pytest.approx([3, 2, 2], abs=1e-3)


def test_a_limit_of_zero_is_met_exactly():
    parts = [wp.Part(wp.Linear([-2.0, -1.0]), wp.Simplex(2)) for _ in range(2)]
    result = allocate(parts, None, [0, None])
    assert result.status == "converged" and result.usage[0] == 0
    assert result.objective == pytest.approx(-2)


def test_a_grid_whose_angles_are_far_from_their_bounds_needs_the_whole_system(monkeypatch):
    """A line of buses in two areas, which must agree on the angles at the ends of their tie."""
    buses, stiff, made = 12, 300.0, []
    flows = stiff * (np.eye(buses - 1, buses) - np.eye(buses - 1, buses, 1))
    laplacian, blocks = flows.T @ flows / stiff, []
    for area, own in enumerate([slice(0, -1), slice(1, None)]):
        rows = np.hstack([np.eye(buses - 1), -laplacian[own]])
        tie = np.eye(2 * buses - 1)[[buses - 1, buses] if area else [-2, -1]] * (1 - 2 * area)
        costs = np.r_[np.linspace(10, 30, buses - 1) + 9 * area, np.zeros(buses)]
        upper = np.r_[np.full(buses - 1, 2.0), np.full(buses, np.pi)]
        lower = np.r_[np.zeros(buses - 1), np.full(buses, -np.pi)]
        blocks.append(block_of(costs, lower, upper, tie, costs, rows, 1, 1))
    whole = systems.Whole.__init__
    monkeypatch.setattr(systems.Whole, "__init__", lambda *given: made.append(whole(*given)))
    result = allocate(blocks, 0, 0, tol=1e-9)
    check(blocks, 0, 0, result, pooled(blocks, 0, 0)[0], 100)
    assert made


def test_a_full_hessian_and_a_product_of_sets():
    Q = np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 1]])
    feasible_set = wp.Product(wp.Box([-9, -9], 9), wp.Polytope([[1.0]], [9], lower=-9))
    parts = [wp.Part(wp.Quadratic(Q), feasible_set), wp.Part(wp.Quadratic(2 * Q), feasible_set)]
    result = allocate(parts, [3, 0, 6], [3, 0, 6])
    assert result.plans[0] == pytest.approx([2, 0, 4], abs=1e-3)
    assert result.prices == pytest.approx(-Q @ [2, 0, 4], abs=1e-3)


class Utility:
    """−weight · log(x − floor), which is infinite on a part of the line."""

    def __init__(self, weight, floor=0.0, sign=1):
        self.weight, self.floor, self.sign = weight, floor, sign

    def __call__(self, x):
        room = self.sign * (x - self.floor)
        return -self.weight * np.log(room).sum() if room > 0 else np.inf, -self.weight / (
            x - self.floor
        )

    def curvature(self, x):
        return self.weight / (x - self.floor) ** 2


def test_fair_shares_under_a_limit_or_under_a_cost_of_congestion():
    parts = [wp.Part(Utility(weight), wp.Box([0], 50)) for weight in (1, 2, 3)]
    assert np.ravel(allocate(parts, None, 12).plans) == pytest.approx([2, 4, 6], abs=1e-2)
    result = allocate(parts, None, None, Utility(6, floor=12, sign=-1))
    assert result.status == "converged"
    assert np.r_[*result.plans, result.prices] == pytest.approx([1, 2, 3, 1], abs=1e-2)


def test_a_curvature_that_is_only_a_stand_in():
    parts = [wp.Part(wp.Huber(np.ones((2, 1)), [y, y]), wp.Box([-20], 20)) for y in (5, 9)]
    result = allocate(parts, 4, 4)  # Both stay where the loss is linear, 10 short in all.
    assert result.status == "converged" and result.objective == pytest.approx(9)


@pytest.mark.parametrize("method", ["interior", "columns"])
def test_only_the_resources_in_conflict_are_named(method):
    """Each car needs 1 in the first two hours."""
    early = [block_of(np.ones(4), 0, 1, np.eye(4), None, [[1, 1, 0, 0]], 1, 1) for _ in range(3)]
    upper = {"22:00": 1.4, "23:00": 1.5, "0:00": 1, "1:00": 9}
    result = allocate(early, {**dict.fromkeys(upper), "1:00": 2}, upper, method=method)
    assert (result.status, result.plans, result.objective) == ("infeasible", None, None)
    assert result.message.endswith('the upper limits of "22:00", "23:00" together')


def test_equations_that_contradict_each_other_and_a_demand_that_nobody_meets():
    twice = [block_of([1.0], 0, 5, [[1], [2], [0]]) for _ in range(2)]
    result = allocate(twice, [3, 7, 0], [3, 7, 0])
    assert result.status == "infeasible"
    assert "upper limit of resource 0 and the lower limit of resource 1" in result.message
    assert allocate(twice, [3, 6, 1], [3, 6, 1]).message.endswith("lower limit of resource 2")


def test_a_tolerance_of_zero_stalls_with_plans_that_fit():
    blocks, upper = depots(2)
    result = allocate(blocks, None, upper, tol=0, atol=0, method="auto")
    assert (result.status, result.method) == ("stalled", "interior")
    assert result.message.endswith("the plans fit the limits") and result.gap < 1e-9


def test_auto_goes_on_by_columns_if_interior_stalls(monkeypatch):
    monkeypatch.setattr(leader, "SHORT_OF_THE_WALL", 0.0)
    blocks, upper = depots(3)
    result = allocate(blocks, None, upper, method="auto")
    assert (result.status, result.method) == ("converged", "columns")
    assert result.objective == pytest.approx(pooled(blocks, -np.inf, upper)[0], rel=1e-6)


@pytest.mark.slow
def test_the_public_problems_take_under_150_private_audits(public_data):
    cases = runpy.run_path(public_data.parent / "cases/sharing.py")
    for name, build in cases["PROBLEMS"].items():
        if not name.endswith("month"):
            blocks, lower, upper = build()
            optimum = cases["pooled"](blocks, lower, upper)[1]["optimum"]
            blocks = cases["group"](blocks, min(8, len(blocks)))
            result = allocate(blocks, lower, upper, tol=1e-6, private=True)
            check(blocks, lower, upper, result, optimum, optimum / 10)
            assert result.audits <= 150, name
