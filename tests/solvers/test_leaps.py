"""Leaps solve awkward problems in few audits, and hand over to steps when they gain nothing."""

import collections
from functools import partial

import numpy as np
import pytest
from faults import schedules
from known.bowls import Bowls
from scipy.optimize import lsq_linear, minimize

import wolfepack as wp
from wolfepack.launchers.simulator import Simulation
from wolfepack.optim.sets.polytope.linear_program import LinearProgram
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.problems.given_site import GivenSite
from wolfepack.protocol.messages import Tally
from wolfepack.solvers.consensus import proximal
from wolfepack.solvers.leaps.newton import NewtonLeaps

solve = partial(wp.solve, launcher="simulator", seed=0, tol=1e-6, max_steps=2000)


def split(rows, targets, kind=wp.LeastSquares):
    return [kind(rows[i::4], targets[i::4]) for i in range(4)]


def correlated(n):
    chance = np.random.default_rng(0)
    rows = chance.normal(30, 1, (3 * n, n)) + 3 * chance.normal(size=(3 * n, 1))
    return rows, rows @ chance.normal(size=n) / 3 + chance.normal(size=len(rows))


def unconstrained(rows, targets):
    return np.linalg.lstsq(rows, targets)[1][0] / (2 * len(targets))


def expect(result, optimum, audits):
    assert result.status == "converged", result.message
    assert -1e-9 * abs(optimum) <= result.objective - optimum <= result.gap + 1e-10 * abs(optimum)
    assert result.gap <= 1e-6 * abs(result.objective)
    assert result.audits <= audits


@pytest.mark.parametrize("method", ["sliding", "projected"])
@pytest.mark.parametrize("n", [160, 164, 400])
def test_raw_correlated_columns(n, method):
    rows, targets = correlated(n)
    optimum = lsq_linear(rows, targets, (-0.7, 0.7), method="bvls", tol=1e-14).cost / len(rows)
    result = solve(split(rows, targets), wp.Box(np.full(n, -0.7), 0.7), method=method)
    expect(result, optimum, audits=10)


def test_the_same_as_plain_functions():
    rows, targets = correlated(80)
    costs = [lambda x, cost=cost: cost(x) for cost in split(rows, targets)]
    expect(solve(costs, wp.Box(np.full(80, -9), 9)), unconstrained(rows, targets), audits=30)


def test_a_product_whose_parts_are_correlated():
    rows, targets = correlated(40)
    parts = wp.L1Ball(20, 50), wp.L2Ball(10, 50), wp.Box(np.full(10, -50), 50)
    expect(solve(split(rows, targets), wp.Product(*parts)), unconstrained(rows, targets), audits=4)


@pytest.mark.parametrize("ball", [wp.L1Ball, wp.L2Ball])
@pytest.mark.parametrize(("largest", "status"), [(1e3, "converged"), (1e12, "stalled")])
def test_columns_of_wildly_different_sizes(ball, largest, status):
    chance, units = np.random.default_rng(0), np.geomspace(1, largest, 12)
    rows = chance.normal(size=(80, 12)) + 1
    targets = rows @ chance.normal(size=12) + chance.normal(size=80)
    result = solve(split(rows * units, targets), ball(12, 100))
    np.testing.assert_allclose(result.x * units, np.linalg.lstsq(rows, targets)[0], atol=1e-6)
    assert result.status == status and result.audits < 60
    assert status == "converged" or "rounding error keeps the gap" in result.message


@pytest.mark.parametrize("n", [20, 120])
@pytest.mark.parametrize("is_inside", [True, False])
def test_a_quadratic_over_a_polytope(n, is_inside):
    chance, (rows, targets) = np.random.default_rng(1), correlated(n)
    best, walls = np.linalg.lstsq(rows, targets)[0], chance.normal(size=(10, n))
    sides, optimum = walls @ best + 1, unconstrained(rows, targets)
    if not is_inside:  # The first wall alone binds, at a cost that has a closed form.
        sides = walls @ best + np.r_[-1, np.full(9, 100)]
        optimum += 0.5 / (walls[0] @ np.linalg.solve(rows.T @ rows / len(rows), walls[0]))
    polytope = wp.Polytope(A_ub=walls, b_ub=sides, lower=-9, upper=9)
    result = solve(split(rows, targets), polytope)
    expect(result, optimum, audits=6)
    assert polytope.contains(result.x)


@pytest.mark.parametrize("bound", [9, 900])
def test_an_optimum_inside_a_polytope_takes_no_linear_program(bound, monkeypatch):
    rows, targets = correlated(40)
    best, walls = np.linalg.lstsq(rows, targets)[0], np.random.default_rng(1).normal(size=(60, 40))
    monkeypatch.setattr(LinearProgram, "propose", lambda *_: pytest.fail("a linear program"))
    polytope = wp.Polytope(walls, np.abs(walls @ best) + 10, lower=-bound, upper=bound)
    expect(solve(split(rows, targets), polytope), unconstrained(rows, targets), audits=3)


@pytest.mark.parametrize("is_inside", [True, False])
def test_a_product_of_polytopes_and_a_box_is_solved_as_one_polytope(is_inside, monkeypatch):
    chance, (rows, targets) = np.random.default_rng(1), correlated(84)
    best, optimum = np.linalg.lstsq(rows, targets)[0], unconstrained(rows, targets)
    walls = chance.normal(size=(10, 40))
    first, second = walls @ best[:40] + 100, walls @ best[44:] + 100
    if not is_inside:  # One wall of the second part binds.
        second[0] -= 101
        wall = np.r_[np.zeros(44), walls[0]]
        optimum += 0.5 / (wall @ np.linalg.solve(rows.T @ rows / len(rows), wall))
    parts = [wp.Polytope(walls, sides, lower=-9, upper=9) for sides in (first, second)]
    product = wp.Product(parts[0], wp.Box(np.full((2, 2), -9), 9), parts[1])
    if is_inside:
        monkeypatch.setattr(LinearProgram, "propose", lambda *_: pytest.fail("a linear program"))
    result = solve(split(rows, targets), product)
    expect(result, optimum, audits=6)
    assert product.contains(result.x)


def test_a_run_in_a_polytope_does_not_start_where_a_norm_has_no_gradient():
    def norm(x):
        return np.linalg.norm(x), x / np.linalg.norm(x)

    centre = np.array([3.0, 4.0])  # The sum is least at 4/5 of the way there, where it is 4.5.
    result = solve(
        [wp.SquaredDistance(centre), norm], wp.Polytope([[1, 1]], [20], lower=-9, upper=9)
    )
    expect(result, 4.5 / 2, audits=20)


def test_a_wide_lasso_sends_hessians_of_its_working_set_alone():
    chance, sides = np.random.default_rng(0), []
    rows = chance.normal(size=(60, 3000))
    signs = np.sign(rows[:, :5].sum(axis=1) + chance.normal(size=60))
    sites = [GivenSite(cost, wp.L1Ball(3000, 3)) for cost in split(rows, signs, wp.Logistic)]

    def observe(core):
        if tally := core.outbox.entries.get(Tally):
            sides.append(tally.message.terms.sums[-1].shape)

    simulation = Simulation(parse_settings({"agents": 4, "tol": 1e-8}), sites, 0, observe=observe)
    simulation.run()
    x = simulation.best.x
    gradient = rows.T @ (-signs / (1 + np.exp(signs * (rows @ x)))) / 60
    assert np.abs(x).sum() <= 3 + 1e-12 and gradient @ x + 3 * np.abs(gradient).max() < 1e-8
    assert simulation.best.effort.audits <= 12
    assert {len(shape) for shape in sides} == {2} and max(sides)[0] <= 200


def test_a_users_oracle_is_called_sparingly():
    class Counted:
        shape, calls = (30,), collections.Counter()

        def __deepcopy__(self, memo):
            return self

        def lmo(self, direction):
            self.calls["lmo"] += 1
            return 1.0 * (np.arange(30) == direction.argmin())

    weights = np.linspace(1, 3, 30)

    def cost(x):
        return weights @ np.exp(5 * x), 5 * weights * np.exp(5 * x)

    cost.curvature, costs = lambda x: 5 * cost(x)[1], [cost] * 4
    tied = {"type": "eq", "fun": lambda x: x.sum() - 1}
    start, bounds = np.full(30, 1 / 30), [(0, 1)] * 30
    best = minimize(costs[0], start, jac=True, bounds=bounds, constraints=tied, tol=1e-13)
    expect(solve(costs, Counted()), best.fun, audits=60)
    assert Counted.calls["lmo"] < 3 * np.count_nonzero(best.x > 1e-6)


def test_agents_hold_their_steps_while_leaps_pay():
    bowls, ready = Bowls(4), set()
    simulation = bowls.simulation(
        observe=lambda core: ready.add(not core.member.tracker.is_idle), tol=1e-9
    )
    simulation.run()
    bowls.check_result(simulation.best, 1e-9)
    assert ready == {False}


def test_without_leaps_every_move_is_a_step(monkeypatch):
    monkeypatch.setattr(NewtonLeaps, "propose", None)
    bowls = Bowls(4)
    result = solve(bowls.costs, bowls.feasible_set, leaps=False)
    bowls.check_result(result, 1e-6)
    assert result.steps > 4 * 10 * result.audits


@pytest.mark.parametrize("method", ["sliding", "projected"])
def test_steps_finish_what_useless_leaps_cannot(method, monkeypatch):
    monkeypatch.setattr(NewtonLeaps, "propose", lambda self, calls: self.base.x)
    bowls = Bowls(4, n=5, kind="l1")
    bowls.check_result(solve(bowls.costs, bowls.feasible_set, method=method, tol=1e-9), 1e-9)


@pytest.mark.parametrize("count", [10, pytest.param(100, marks=pytest.mark.slow)])
def test_changing_between_leaps_and_steps_survives_faults(count, monkeypatch):
    def timid(self, calls, propose=NewtonLeaps.propose):
        seen["leaps"] += 1
        return self.oracle.between(self.base.x, propose(self, calls), seen["leaps"] % 2 / 2)

    def draw(*arguments, draw=schedules.draw_swarm):
        bowls, options = draw(*arguments)
        return bowls, options | {
            "method": "projected",
            "leaps": True,
            "tol": 1e-5,
            "private": False,
        }

    seen = collections.Counter()
    monkeypatch.setattr(NewtonLeaps, "propose", timid)
    monkeypatch.setattr(schedules, "draw_swarm", draw)
    monkeypatch.setattr(proximal, "FRUITLESS_LEAPS", 1)
    monkeypatch.setattr(proximal, "FIRST_REST", 2)
    for seed in range(count):
        seen.update(schedules.play_events(seed))
    assert min(seen["leaps"], seen["mass checks"], 3 * seen["hit by an event"]) >= count


def test_a_limit_on_steps_counts_leaps():
    rows, targets = correlated(80)
    costs = [lambda x, cost=cost: cost(x) for cost in split(rows, targets)]
    result = solve(costs, wp.Box(np.full(80, -9), 9), max_steps=3)
    assert (result.status, result.steps, result.audits) == ("max_steps", 12, 4)


def test_slow_steps_are_audited_within_seconds():
    faults = {"slow": dict.fromkeys(range(3), 5000)}  # Each evaluation takes a second.
    bowls = Bowls(3)
    result = solve(bowls.costs, bowls.feasible_set, leaps=False, max_time=30, faults=faults)
    assert np.diff([0, *(row.seconds for row in result.history)]).max() < 12
    assert result.history[-1].gap < result.history[0].gap
