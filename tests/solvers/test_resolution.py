"""No choice of units makes the rounding of private sums prove what is false."""

from fractions import Fraction
from functools import partial
from itertools import product

import numpy as np
import pytest

import wolfepack as wp
from wolfepack.protocol.private.fixed_point import UNIT

solve = partial(wp.solve, private=True, launcher="simulator", seed=0, tol=1e-6, max_steps=999)
# The agents' slopes, in units. Each of the first three adds up to a fall that rounding hides.
SLOPES = [(1e-9, 1e-9, -0.9), (1e-9, 0, -0.9), (3.1, -1.9, -1.9), (-1e6, 0.5, 7), (1e3, -1, 0)]


class Segment:
    """From 0 to `end`, and known by its oracle alone."""

    def __init__(self, end):
        self.end, self.shape = np.array(end, float), (len(end),)

    def lmo(self, direction):
        return self.end * (direction @ self.end < 0)


class InexactSegment(Segment):
    def lower_bound(self, direction):
        return 1.001 * min(direction @ self.end, 0)


# In each, the first coordinate goes from 0 to the given length.
SETS = {
    "box": lambda length: wp.Box([0, -1], [length, 1]),
    "simplex": lambda length: wp.Simplex(2, length),
    "simplex of many coordinates": lambda length: wp.Simplex(99, length),
    "hull": lambda length: wp.ConvexHull(np.outer([0, length], np.ones(99))),
    "polytope": lambda length: wp.Polytope([[1, 1]], [length], lower=0),
    "product": lambda length: wp.Product(wp.Box([0], [length]), wp.L1Ball(99)),
    "oracle": lambda length: Segment([length, 1]),
    "inexact oracle": lambda length: InexactSegment([length, 1]),
    "oracle of many coordinates": lambda length: Segment([length, -length] + [0] * 98),
}


def parabola(constant, slope, bend=0.0):
    """In the first coordinate."""

    def cost(x):
        axis = np.eye(1, len(x))[0]
        return constant + (slope + bend * x[0] / 2) * x[0], (slope + bend * x[0]) * axis

    cost.curvature = lambda x: np.r_[bend, np.zeros(len(x) - 1)]
    return cost


def solve_and_check(kind, length, constant, slopes, bend=0.0):
    """Holds what the run claims against the closed form, in exact arithmetic."""
    result = solve([parabola(constant, slope, bend) for slope in slopes], SETS[kind](length))
    slope, bend = sum(map(Fraction, slopes)) / 3, Fraction(bend)
    best = min(max(-slope / bend, 0), Fraction(length)) if bend else Fraction(length) * (slope < 0)
    found, optimum = ((slope + bend * x / 2) * x for x in (Fraction(result.x[0]), best))
    assert result.status in ("converged", "stalled"), result.message
    assert found - optimum <= result.gap
    assert Fraction(result.objective) - Fraction(result.gap) <= Fraction(constant) + optimum
    if "allowance" in result.message:
        assert found - optimum <= float(result.message.partition("within ")[2].partition(",")[0])
    return result


@pytest.mark.parametrize("kind", SETS)
def test_a_slope_that_rounding_turns_round_counts_across_the_set(kind):
    result = solve_and_check(kind, 1e25, 1e-14, UNIT * np.array(SLOPES[0]))
    assert "the rounding of private sums keeps the gap" in result.message
    assert solve_and_check(kind, 1e3, 1e-14, UNIT * np.array(SLOPES[0])).status == "converged"


@pytest.mark.parametrize("slopes", SLOPES)
def test_a_rounded_slope_is_not_taken_for_an_optimum_of_zero_or_a_concave_cost(slopes):
    solve_and_check("box", 1e30, 0.0, UNIT * np.array(slopes))


def test_a_rounded_curvature_does_not_swell_the_allowance():
    cost = wp.Quadratic(np.diag([1e-60, 1]), [-1e-33, 0])
    result = solve([cost] * 3, wp.Box([0, -1], [1e25, 1]), x0=[0, 1])
    assert result.objective == pytest.approx(1e-60 * 1e25**2 / 2 - 1e-33 * 1e25, abs=result.gap)
    assert "optimum of 0" not in result.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "length"),
    [*product(SETS, [1e25]), *product(["box", "inexact oracle"], [1e-30, 1e-8, 1, 1e12, 1e36])],
)
def test_a_sweep_of_units(kind, length):
    chance, solved = np.random.default_rng(0), 0
    for unit in (1e-170, 1e-50, UNIT, 1e-30, 1e-15, 1, 1e20, 1e40):
        for slopes in SLOPES:
            constant = chance.choice([0, 1e-14, -unit * length])
            bend = chance.choice([0, unit / length])
            try:
                solve_and_check(kind, length, constant, unit * np.array(slopes), bend)
                solved += 1
            except wp.AgentError as error:
                assert "private sums cannot" in str(error)
                assert not (1e-15 < unit * length < 1e20 and unit < 1e20 and length < 1e20)
    assert solved


@pytest.mark.parametrize(
    ("cost", "feasible_set", "x0"),
    [
        (lambda x: (x.sum(), np.ones(2)), wp.Box([0, 0], 1), None),
        (wp.SquaredDistance(np.zeros(500)), wp.L2Ball(500, 1e3), None),
        (wp.Quadratic(1e-20 * np.eye(2), [0, 0]), wp.Box([-1, -1], 1), [1, 0.5]),
    ],
    ids=["at a vertex", "at the start", "in small units"],
)
def test_an_optimum_of_zero_is_reached_though_no_gap_of_zero_is_proven(cost, feasible_set, x0):
    result = solve([cost] * 3, feasible_set, x0=x0, tol=1e-10)
    assert result.status == "converged", result.message
    assert 0 <= result.objective <= result.gap < 1e-22


def test_a_large_set_is_measured_with_few_calls_of_its_oracle():
    calls = []

    class Watched(Segment):
        def lmo(self, direction):
            calls.append(direction)
            return super().lmo(direction)

    result = solve([parabola(1, -1, 2)] * 3, Watched(np.ones(1000)))
    assert result.objective == pytest.approx(0.75) and 0 < len(calls) < 100


def test_a_set_too_large_to_measure_is_refused():
    with pytest.raises(wp.AgentError, match=r"private sums cannot hold.*a smaller set"):
        solve([wp.SquaredDistance([1, 2])] * 3, wp.Box([0, 0], 1e40))
