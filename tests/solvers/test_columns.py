"""The method `columns`, against closed forms and SciPy's linprog."""

import runpy

import numpy as np
import pytest
from known.allocations import part_of
from scipy.optimize import brentq, linprog

import wolfepack as wp
from wolfepack.solvers.allocation.columns.member import ColumnsMember
from wolfepack.solvers.allocation.columns.pool import SPARE

TOL = 1e-6


def allocate(parts, *limits, **options):
    options = {"method": "columns", "launcher": "simulator", "seed": 0, "tol": TOL, **options}
    return wp.allocate(parts, *limits, **options)


def expect(result, optimum, size=0.0):
    """`size` is that of the costs, for an optimum of 0."""
    assert result.status == "converged", result.message
    assert result.violation <= 1e-7
    assert abs(result.objective - optimum) <= result.gap + 1e-9 * (abs(optimum) + size)


class Producer:
    """Makes x in [0, 1] of each good, at the cost ½ steepness |x|²."""

    def __init__(self, steepness):
        self.steepness = steepness

    def respond(self, prices):
        x = (-prices / self.steepness).clip(0, 1)
        return x, self.steepness * (x @ x) / 2, x


class Noisy(Producer):
    def __init__(self, steepness, noise):
        super().__init__(steepness)
        self.noise, self.random = noise, np.random.default_rng(0)

    def respond(self, prices):
        x, cost, usage = super().respond(prices)
        return x, cost + self.noise * self.random.random(), usage


class OracleOnly:
    def __init__(self, feasible_set):
        self.shape, self.lmo = feasible_set.shape, feasible_set.lmo


DEMAND = np.array([0.3, 1.2, 0.8])


def cost_of_demand(*steepnesses):
    """While no producer is at its bound."""
    return DEMAND @ DEMAND / (2 * sum(1 / each for each in steepnesses))


class Program:
    """Boxes with linear costs, under an equality, its double, a range, one-sided limits, a limit of
    0, a resource that has no limit and one that nobody uses.
    """

    def __init__(self, seed, agents=3):
        random = np.random.default_rng(seed)
        self.costs, self.usages = random.normal(size=(agents, 6)), random.random((agents, 8, 6))
        self.usages[:, 1], self.usages[:, 5, 1:], self.usages[:, 7] = 2 * self.usages[:, 0], 0, 0
        use = self.usages[:, :, 1:].sum(axis=(0, 2)) / 3
        self.lower = use - [0, 0, 0.1, np.inf, 0, np.inf, np.inf, 1]
        self.upper = use + np.array([0, 0, 0.1, 0, np.inf, 0, np.inf, 0])
        usage, sides = np.hstack(self.usages), np.append(self.upper, -self.lower)
        rows = np.vstack([usage, -usage])[np.isfinite(sides)]
        self.optimum = linprog(self.costs.ravel(), rows, sides[sides < np.inf], bounds=(0, 1)).fun

    def allocate(self, money=1.0, units=1.0, **options):
        box, units = wp.Box(np.zeros(6), 1), units * np.ones(8)
        pairs = zip(money * self.costs, units[:, None] * self.usages, strict=True)
        parts = [wp.Part(wp.Linear(cost), box, usage) for cost, usage in pairs]
        return allocate(parts, units * self.lower, units * self.upper, **options)


@pytest.mark.parametrize(
    ("seed", "agents", "private"), [(0, 3, False), (1, 3, True), (2, 1, False)]
)
def test_the_plans_are_optimal_and_fit_every_kind_of_limit(seed, agents, private):
    program = Program(seed, agents)
    result = program.allocate(private=private)
    expect(result, program.optimum)
    plans = np.array(result.plans)
    assert plans.min() >= 0
    assert plans.max() <= 1
    assert np.vdot(program.costs, plans) == pytest.approx(result.objective)
    use = np.hstack(program.usages) @ plans.ravel()
    assert use == pytest.approx(use.clip(program.lower, program.upper), abs=1e-6)


@pytest.mark.parametrize("money", [1e-6, 1e9])
def test_units_need_no_tuning(money):
    program = Program(3)
    expect(program.allocate(money, np.geomspace(1e-6, 1e9, 8)), money * program.optimum)


def test_parts_of_every_kind_mix():
    box = wp.Box(np.zeros(3), 1)
    parts = [
        Producer(1.0),
        wp.Part(wp.Quadratic(2 * np.eye(3)), wp.Polytope(np.ones((1, 3)), [3], lower=0, upper=1)),
        wp.Part(lambda x: (2 * x @ x, 4 * x), OracleOnly(box)),
    ]
    result = allocate(parts, DEMAND, DEMAND)
    expect(result, cost_of_demand(1, 2, 4))
    assert result.prices == pytest.approx(-DEMAND / 1.75, abs=1e-2)


def test_plans_may_be_matrices_of_a_set_with_an_inexact_oracle():
    # Its use is the trace of its first two rows; the rest goes to the cheapest eigenvalue.
    cost, usage = wp.Linear(np.diag([1.0, 2.0, 5.0, 4.0])), np.diag([1.0, 1, 0, 0]).ravel()
    result = allocate([wp.Part(cost, wp.Spectrahedron(4), usage)] * 2, None, 0.5)
    expect(result, 0.5 * 1 + 1.5 * 4)
    assert result.plans[0].shape == (4, 4)


def test_a_cost_may_be_infinite_on_the_edge_of_its_set():
    def utility(weight):
        return lambda x: (-weight * np.log(x).sum(), -weight / x)

    result = allocate([wp.Part(utility(w), wp.Box([0.0], 1)) for w in (1, 3)], None, 0.8)
    expect(result, -np.log(0.2) - 3 * np.log(0.6))


def test_an_optimum_of_zero_is_reached():
    free = wp.Part(None, wp.Box(np.zeros(3), 2))
    expect(allocate([free, free], DEMAND, DEMAND), 0.0, size=1.0)
    expect(allocate([free, Producer(1.0)], DEMAND, DEMAND), 0.0, size=1.0)


@pytest.mark.parametrize("cap", [np.inf, 0.5])
def test_a_shared_cost_needs_no_curvature_and_may_meet_limits(cap):
    coupling = np.eye(3) + 0.5

    def shared(use):
        return (use - DEMAND) @ coupling @ (use - DEMAND) / 2, coupling @ (use - DEMAND)

    use = np.linalg.solve(coupling + np.eye(3) / 2, coupling @ DEMAND)
    if use[1] > cap:
        rent = np.linalg.solve(coupling + np.eye(3) / 2, [0, 1, 0])
        use -= rent * (use[1] - cap) / rent[1]
    result = allocate([Producer(1.0), Producer(1.0)], None, [np.inf, cap, np.inf], shared)
    expect(result, use @ use / 4 + shared(use)[0])


def test_a_shared_cost_may_be_infinite_where_the_first_plans_are():
    def congestion(use):
        return (np.inf, None) if use[0] >= 1 else (1 / (1 - use[0]), (1 - use) ** -2)

    greedy = wp.Part(wp.SquaredDistance([3.0]), wp.Box([0.0], 4))
    use = brentq(lambda u: u / 2 - 3 + (1 - u) ** -2, 0, 0.99)
    result = allocate([greedy] * 2, shared_cost=congestion)
    expect(result, (use / 2 - 3) ** 2 + 1 / (1 - use))


@pytest.mark.parametrize("money", [1.0, 1e12])
def test_a_demand_that_cannot_be_met_is_proven_so_and_one_that_is_dear_is_met(money):
    parts = [Producer(money), Producer(money)]
    expect(allocate(parts, DEMAND), money * cost_of_demand(1, 1))
    result = allocate(parts, {"tea": 1.0, "milk": 2.5, "jam": 0.5})
    assert result.status == "infeasible"
    assert "milk" in result.message
    assert "tea" not in result.message


def test_a_first_cost_that_is_a_solvers_zero_sets_no_scale():
    class Maker:
        def respond(self, prices):
            made = (1 - prices / 2).clip(-5, 5)
            return made, (made[0] - 1) ** 2 + 1e-39, made

    result = wp.allocate([Maker(), Maker()], lower=[4], launcher="simulator")
    assert result.status == "converged" and result.objective == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("private", [False, True])
def test_a_respond_that_contradicts_itself_voids_the_proof(private):
    result = allocate([Producer(1), Producer(2), Noisy(1, 0.05)], DEMAND, private=private)
    assert result.status == "failed"
    assert "respond of agent 2" in result.message
    assert result.gap is None


def test_noise_as_small_as_a_solvers_is_taken_off_the_bound():
    parts = [Producer(1), Noisy(1, 1e-8)]
    assert allocate(parts, DEMAND).objective == pytest.approx(cost_of_demand(1, 1), rel=2 * TOL)
    assert allocate(parts, DEMAND, tol=1e-12).status == "stalled"


def test_a_hopeless_run_stalls_with_plans_that_fit_and_few_columns(monkeypatch):
    held, answer = [], ColumnsMember.sums_for

    def counting(member, audit):
        held.append(len(member.columns))
        return answer(member, audit)

    monkeypatch.setattr(ColumnsMember, "sums_for", counting)
    result = allocate([Producer(1), Producer(3)], DEMAND, tol=1e-17)
    assert result.status == "stalled"
    assert result.objective == pytest.approx(cost_of_demand(1, 3))
    assert max(held) < 3 * SPARE < 8 * result.audits


@pytest.mark.parametrize(("agent", "returns"), [(0, True), (1, True), (0, False)])
def test_each_epoch_starts_afresh(agent, returns):
    events = [{"at": 0.05, "kind": "crash", "agent": agent}]
    events += [{"at": 0.5, "kind": "restart", "agent": agent}] * returns
    faults = {"events": events, "latency": 0.005, "loss": 0.1}
    parts = [Producer(1)] * 3
    result = allocate(parts, DEMAND, faults=faults, on_loss="continue", patience=2)
    expect(result, cost_of_demand(*[1] * (2 + returns)))


@pytest.mark.slow
@pytest.mark.parametrize("private", [False, True])
def test_the_messages_of_a_long_run_with_one_resource_pass_the_decoder(private):
    parts = [wp.Part(wp.Quadratic([[steepness]]), wp.Box([0.0], 1)) for steepness in (1, 2, 4)]
    result = allocate(parts, 1.0, tol=1e-17, launcher="processes", private=private, seed=None)
    assert result.status == "stalled"
    assert result.objective == pytest.approx(1 / 3.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ev_tariff_night", "opf_areas_118", "opf_market_73"])
def test_public_problems_take_few_audits(public_data, name):
    cases = runpy.run_path(public_data.parent / "cases" / "sharing.py")
    blocks, lower, upper = cases["PROBLEMS"][name]()
    parts = [part_of(block) for block in cases["group"](blocks, min(8, len(blocks)))]
    result = allocate(parts, lower, upper, private=True)
    expect(result, cases["pooled"](blocks, lower, upper)[1]["optimum"])
    assert result.audits <= 150
