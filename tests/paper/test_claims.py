"""The paper's claims, checked on its own schemes."""

import numpy as np
import pytest
from scipy.optimize import minimize

from wolfepack.optim.costs.least_squares import LeastSquares
from wolfepack.optim.costs.quadratic import Quadratic
from wolfepack.optim.costs.squared_distance import SquaredDistance
from wolfepack.optim.graphs.graph import build_graph
from wolfepack.optim.sets.box import Box
from wolfepack.optim.sets.l1_ball import L1Ball
from wolfepack.optim.sets.l2_ball import L2Ball
from wolfepack.optim.sets.simplex import Simplex
from wolfepack.paper.experiments import theorem_constants, theorem_errors
from wolfepack.paper.problems import Quadratics
from wolfepack.paper.trajectory import SCHEMES, trajectory

# Two cycles that share agents 0 and 2, with no edge running both ways at one weight.
LOPSIDED = [[0, 1, 1], [1, 2, 1], [2, 0, 0.5], [2, 3, 0.5], [3, 0, 0.5]]

RNG = np.random.default_rng(0)
TABLES = RNG.normal(size=(4, 12, 3))
TARGETS = TABLES @ [1.5, -1.0, 0.2] + RNG.normal(size=(4, 12))
COSTS = list(map(LeastSquares, TABLES, TARGETS))


@pytest.fixture(scope="module")
def optimum():
    """The minimizer of `COSTS` over the unit l1 ball, by SLSQP on x = plus − minus."""
    A, b = TABLES.reshape(-1, 3), TARGETS.ravel()
    found = minimize(
        lambda parts: np.mean((A @ (parts[:3] - parts[3:]) - b) ** 2) / 2,
        np.zeros(6),
        method="SLSQP",
        bounds=[(0, 1)] * 6,
        constraints={"type": "ineq", "fun": lambda parts: 1 - parts.sum()},
        tol=1e-14,
    )
    x = found.x[:3] - found.x[3:]
    assert np.abs(x).sum() == pytest.approx(1), "the constraint is active"
    assert np.count_nonzero(x.round(6)) == 2, "and the optimum is not a vertex"
    return x


@pytest.mark.parametrize("feasible_set", [Box(0, [1, 1, 1]), L1Ball(3), L2Ball(3), Simplex(3)])
@pytest.mark.parametrize("beta", [lambda t: 1 / t, lambda t: 500 / (t + 1) ** 0.5])
def test_lemma_1_the_flow_stays_in_the_set(feasible_set, beta):
    starts = [feasible_set.lmo(direction) for direction in TABLES[0, :4]]
    run = trajectory(
        COSTS, feasible_set, scheme="dcpf", graph=LOPSIDED, x0=starts, beta=beta, dt=1, until=60
    )
    assert all(feasible_set.contains(x) for x in run.x.reshape(-1, 3))


def test_theorem_1_consensus_tracking_and_optimality_on_a_lopsided_digraph(optimum):
    assert not build_graph(LOPSIDED, 4).is_undirected
    starts = [[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, 0, -1]]
    run = trajectory(COSTS, L1Ball(3), scheme="dcpf", graph=LOPSIDED, x0=starts, dt=0.2, until=600)

    def errors(x, z):
        mean_gradient = np.mean([cost(own)[1] for cost, own in zip(COSTS, x, strict=True)], axis=0)
        return [np.abs(gap).max() for gap in (x - x.mean(axis=0), z - mean_gradient, x - optimum)]

    early, late = (
        np.max([errors(*state) for state in zip(run.x[span], run.z[span], strict=True)], axis=0)
        for span in (slice(200, 300), slice(2000, 3000))
    )
    assert (late < early / 5).all()
    assert (late < 0.02).all()


def test_theorem_2s_constants_in_a_case_worked_by_hand():
    # λ = 1/2 first passes at k₀ = 9, as 56/110 ≥ 1/2 > 41/90. So C_x = 30 and C_z = 6,300.
    constants = theorem_constants(0.5, agents=4, diameter=3, lipschitz=5)
    assert constants == {"consensus": 60, "tracking": 12_600, "objective": 154_890}


@pytest.mark.parametrize("scheme", ["discrete_as_printed", "discrete"])
def test_theorem_2_the_three_errors_obey_their_bounds_and_fall_as_one_over_k(scheme):
    problem = Quadratics(6, agents=5)
    starts = np.random.default_rng(1).uniform(-2, 2, (5, 6))
    run = trajectory(problem.costs, problem.box, scheme=scheme, x0=starts, until=3000)
    second_eigenvalue = (1 + 2 * np.cos(2 * np.pi / 5)) / 3
    constants = theorem_constants(second_eigenvalue, 5, 4 * 6**0.5, problem.stiffness.max())
    for measure, errors in theorem_errors(problem, run).items():
        scaled = errors * (run.t + 2)
        assert 0 < scaled.max() <= constants[measure]
        assert scaled[1500:].max() <= 1.5 * scaled[50:100].max()


def test_theorem_2s_tracking_bound_overlooks_how_far_the_first_gradients_differ():
    costs = [Quadratic([[1.0]], [1000.0]), Quadratic([[1.0]], [-1000.0])]
    run = trajectory(costs, Box(-1, 1), scheme="discrete_as_printed", until=0)
    bound = theorem_constants(0.0, agents=2, diameter=2, lipschitz=1)["tracking"] / 2
    assert np.linalg.norm(run.z[0] - run.z[0].mean()) > bound


def test_the_printed_step_leaves_the_set_and_the_swarms_does_not():
    costs = [SquaredDistance([1.0]), SquaredDistance([1.0])]
    printed, feasible = (
        trajectory(costs, Box(-1, 1), scheme=scheme, x0=[[-1], [0.5]], until=1).x[1, 0, 0]
        for scheme in ("discrete_as_printed", "discrete")
    )
    assert (printed, feasible) == (1.75, 1.0)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_finds_the_constrained_optimum(scheme, optimum):
    rounds, tolerance = (400, 1e-6) if scheme in ("yang", "zeng") else (1500, 5e-3)
    options = {"dt": 0.2, "until": 0.2 * rounds} if "dt" in SCHEMES[scheme] else {"until": rounds}
    run = trajectory(COSTS, L1Ball(3), scheme=scheme, every=1000, **options)
    np.testing.assert_allclose(run.x[-1], np.tile(optimum, (4, 1)), atol=tolerance)
