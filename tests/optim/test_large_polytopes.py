"""Polytopes of many blocks or long chains, which must take few linear programs to build."""

import pickle
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from highspy import Highs
from scipy.optimize import linprog

from wolfepack.common.errors import ProblemError
from wolfepack.optim.sets.polytope import enclosure
from wolfepack.optim.sets.polytope.linear_program import LinearProgram
from wolfepack.optim.sets.polytope.polytope import Polytope


@pytest.fixture
def solves(monkeypatch):
    counts = Counter()

    def count(name, method):
        def counted(program, direction):
            counts[name] += 1
            return method(program, direction)

        monkeypatch.setattr(LinearProgram, name, counted)

    for name in "propose", "solve_precisely":
        count(name, getattr(LinearProgram, name))
    return counts


def sums(devices, slots):
    """A row for each device. Its columns are not side by side."""
    return sp.kron(np.ones((1, slots)), sp.eye(devices), format="csr")


def steps(length):
    return sp.eye(length - 1, length, k=1) - sp.eye(length - 1, length)


@pytest.mark.parametrize("upper", [np.inf, 1e9, 9])
def test_a_fleet_is_built_with_no_linear_program(upper, solves):
    needs, prices = np.linspace(1, 9, 1000), np.random.default_rng(0).normal(size=(10, 1000))
    fleet = Polytope(A_eq=sums(1000, 10), b_eq=needs, lower=0, upper=upper)
    assert not solves
    assert fleet.contains(pickle.loads(pickle.dumps(fleet))._inside)
    reach = fleet._box.upper.reshape(10, -1)
    assert (needs <= reach).all() and (reach <= (9 if upper == 9 else 1.1 * needs)).all()
    best = needs * (prices == prices.min(axis=0))
    np.testing.assert_allclose(fleet.lmo(prices.ravel()), best.ravel(), atol=1e-12)
    assert fleet.lower_bound(prices.ravel()) == pytest.approx(np.vdot(prices, best), rel=1e-10)
    assert not solves["solve_precisely"]


@pytest.mark.parametrize("huge", [np.inf, 1e9])
def test_a_state_of_charge_is_bounded_by_the_hours_before_it(huge, solves):
    hours = 1500
    rows = sp.hstack([-sp.eye(hours), sp.eye(hours) - sp.eye(hours, k=-1)])
    bound = np.repeat([1, huge], hours)
    battery = Polytope(A_eq=rows, b_eq=5 * np.eye(1, hours)[0], lower=-bound, upper=bound)
    assert solves == {"propose": 1} and battery.contains(battery._inside)
    most = 5 + np.arange(1, hours + 1)
    assert (most < battery._box.upper[hours:]).all()
    assert battery._box.upper[hours:] == pytest.approx(most, rel=0.02)


def test_huge_bounds_that_are_reached_are_not_measured_one_by_one(solves):
    rows = sp.hstack([sp.eye(500), -sp.eye(500)])
    soft = Polytope(rows, np.ones(500), lower=0, upper=np.repeat([2, 1e9], 500))
    assert solves.total() <= 3 and (soft._box.upper[500:] == 1e9).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_box_holds_every_column_at_its_extremes(seed, monkeypatch):
    monkeypatch.setattr(enclosure, "SMALL_BATCH", 10)
    rng = np.random.default_rng(seed)
    chains = [np.tril(rng.normal(size=(3, 3))) * 10.0 ** rng.integers(-2, 3, 3) for _ in range(2)]
    rows = sp.block_diag([*chains, rng.normal(size=(2, 2))]).toarray()[:, rng.permutation(8)]
    rows = np.vstack([rows, -rows])
    sides = rows @ rng.normal(size=8) + rng.uniform(0.1, 2, 16)
    polytope = Polytope(rows, sides)
    assert polytope.contains(polytope._inside)
    for direction in *np.eye(8), *-np.eye(8):
        least = linprog(direction, rows, sides, bounds=(None, None)).fun
        assert min(direction @ polytope._box.lower, direction @ polytope._box.upper) < least
        assert polytope.lower_bound(direction) == pytest.approx(least, rel=1e-7)


def test_a_fault_in_one_device_of_many_is_named(solves):
    rows, needs = sums(1000, 10), np.ones(1000)
    with pytest.raises(ProblemError, match="meets row 777 of A_eq; loosen"):
        Polytope(A_eq=rows, b_eq=needs + 10 * np.eye(1, 1000, 777)[0], lower=0, upper=1)
    rows[777, 4777] = 0
    with pytest.raises(ProblemError, match="unbounded in column 4777; give it an upper bound"):
        Polytope(rows, needs, lower=0)
    assert solves.total() <= 6


@pytest.mark.skipif(not hasattr(Highs, "getDualRay"), reason="this highspy gives no such duals")
def test_duals_prove_a_large_conflict_without_the_slow_method(solves):
    supplies, demands = sp.kron(sp.eye(40), np.ones((1, 40))), sums(40, 40)
    with pytest.raises(ProblemError, match=r"meets row 0 of A_ub, .* and 75 more"):
        Polytope(supplies, np.full(40, 0.99), demands, np.ones(40), lower=0)
    assert not solves["solve_precisely"]


@pytest.mark.skipif(not hasattr(Highs, "getPrimalRay"), reason="this highspy gives no rays")
def test_angles_with_no_reference_are_unbounded_although_their_rows_are_rounded(solves):
    lines = sp.vstack([sp.kron(steps(4), sp.eye(4)), sp.kron(sp.eye(4), steps(4))])
    flows = sp.diags(np.random.default_rng(0).uniform(5, 50, 24)) @ lines
    balance = sp.hstack([sp.eye(16), -lines.T @ flows])
    bound = np.repeat([1, np.inf], 16)
    with pytest.raises(ProblemError, match="unbounded in column 16"):
        Polytope(A_eq=balance, b_eq=np.full(16, 0.3), lower=-bound, upper=bound)
    assert not solves["solve_precisely"]


def test_evidence_that_proves_nothing_does_not_refuse_a_set(monkeypatch):
    monkeypatch.setattr(LinearProgram, "propose", lambda *_: None)
    monkeypatch.setattr(LinearProgram, "conflict", lambda own: -np.ones(len(own._row_units)))
    monkeypatch.setattr(LinearProgram, "ray", lambda _: np.ones(2))
    assert Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], np.ones(4)).contains([1, 0])
    rising = Polytope(-steps(4), np.full(3, -1 / 3), lower=0, upper=1)
    np.testing.assert_allclose(rising._inside, np.arange(4) / 3, atol=1e-12)
