"""`trajectory` against its equations, and its answers to bad input."""

import numpy as np
import pytest
from scipy.linalg import expm

from wolfepack.common.errors import AgentError, ProblemError
from wolfepack.optim.costs.quadratic import Quadratic
from wolfepack.optim.costs.squared_distance import SquaredDistance
from wolfepack.optim.sets.birkhoff import Birkhoff
from wolfepack.optim.sets.box import Box
from wolfepack.optim.sets.l2_ball import L2Ball
from wolfepack.optim.sets.nuclear_ball import NuclearBall
from wolfepack.paper.trajectory import SCHEMES, trajectory

CENTERS = np.array([[3.0, 0.5], [-1.0, 1.0], [0.5, -2.0], [1.0, 2.0]])
COSTS = list(map(SquaredDistance, CENTERS))
STARTS = np.array([[0.5, 0.1], [-0.3, 0.8], [0.0, -0.6], [0.7, 0.7]])
PREDECESSOR = np.roll(np.eye(4), 1, axis=0)
RING_LAPLACIAN = 2 * np.eye(4) - PREDECESSOR - PREDECESSOR.T


def on_the_sphere(z):
    return -z / np.linalg.norm(z, axis=1, keepdims=True)


@pytest.mark.parametrize("scheme", ["discrete", "discrete_as_printed"])
@pytest.mark.parametrize(
    ("options", "eta"),
    [
        ({}, lambda k: 2 / (k + 1)),
        ({"step": {"scale": 3, "shift": 0, "power": 0.7}}, lambda k: min(1, 3 / k**0.7)),
        ({"beta": lambda k: 1 / k}, lambda k: 0.4 / k),
    ],
)
def test_the_discrete_schemes_follow_their_recurrence(scheme, options, eta):
    settings = {"graph": "directed_ring", "x0": STARTS, "delta": 0.4, "until": 12}
    run = trajectory(COSTS, L2Ball(2), scheme=scheme, **settings, **options)
    mixing = 0.6 * np.eye(4) + 0.4 * PREDECESSOR
    x, z = STARTS, STARTS - CENTERS
    for k in range(1, 14):
        np.testing.assert_allclose([run.x[k - 1], run.z[k - 1]], [x, z], atol=1e-12)
        anchor = x if scheme == "discrete_as_printed" else mixing @ x
        moved = mixing @ x + eta(k) * (on_the_sphere(z) - anchor)
        x, z = moved, mixing @ z + moved - x


def test_defw_tracks_the_gradient_at_the_mixed_points():
    run = trajectory(COSTS, L2Ball(2), scheme="defw", x0=STARTS, until=10)
    mixing = np.eye(4) - RING_LAPLACIAN / 3
    mixes = mixing @ run.x
    np.testing.assert_allclose(run.z[0], mixing @ (mixes[0] - CENTERS))
    np.testing.assert_allclose(run.z[1:], mixing @ (run.z[:-1] + np.diff(mixes, axis=0)))
    for k in range(1, 11):
        vertices, mix = on_the_sphere(run.z[k - 1]), mixes[k - 1]
        np.testing.assert_allclose(run.x[k], mix + 2 / (k + 1) * (vertices - mix))


def test_dcpf_approaches_its_flow_as_the_step_shrinks():
    # With one linear cost for all, v is constant and the flow has a closed form.
    costs, vertex = [Quadratic(np.zeros((2, 2)), [1, -1])] * 4, np.array([-1, 1])
    exact = vertex + expm(-2 * (np.eye(4) - PREDECESSOR)) @ (STARTS - vertex) / (2 + 1)
    settings = {"scheme": "dcpf", "graph": "directed_ring", "x0": STARTS, "until": 2}
    coarse, fine = (
        trajectory(costs, Box(-1, [1, 1]), beta=lambda t: 1 / (t + 1), dt=dt, **settings).x[-1]
        for dt in (0.1, 0.01)
    )
    assert np.abs(fine - exact).max() < min(np.abs(coarse - exact).max() / 8, 1e-3)


@pytest.mark.parametrize(("scheme", "coupling"), [("yang", np.eye(4)), ("zeng", RING_LAPLACIAN)])
def test_the_baselines_follow_their_linear_flows_inside_the_set(scheme, coupling):
    flow = np.zeros((12, 12))
    flow[:4] = np.hstack([-np.eye(4) - RING_LAPLACIAN, -coupling, np.eye(4)])
    flow[4:8, :4] = RING_LAPLACIAN
    exact = expm(flow) @ np.vstack([STARTS, np.zeros((4, 2)), CENTERS])
    run = trajectory(COSTS, L2Ball(2, 100), scheme=scheme, x0=STARTS, dt=0.002, until=1)
    np.testing.assert_allclose(run.x[-1], exact[:4], atol=2e-3)
    assert run.z is None


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_lone_agent_may_seek_a_matrix(scheme):
    cost = SquaredDistance([[3.0, 0, 0], [0, 1, 0]])
    run = trajectory([cost], NuclearBall((2, 3)), scheme=scheme, until=20, every=1000)
    np.testing.assert_allclose(run.x[-1], [[[1, 0, 0], [0, 0, 0]]], atol=0.02)


def test_the_record_is_thinned_but_keeps_its_end():
    whole, thinned = (
        trajectory(COSTS, L2Ball(2), scheme="dcpf", dt=0.1, until=0.7, every=every)
        for every in (1, 3)
    )
    np.testing.assert_allclose(thinned.t, [0, 0.3, 0.6, 0.7])
    np.testing.assert_array_equal(thinned.x, whole.x[[0, 3, 6, 7]])


def test_time_in_subproblems_is_counted_apart(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("time.process_time", lambda: clock[0])

    def taking(seconds, function):
        def timed(argument):
            clock[0] += seconds
            return function(argument)

        return timed

    ball = L2Ball(2)
    ball.lmo = taking(10, ball.lmo)
    run = trajectory([taking(1, cost) for cost in COSTS], ball, until=2)
    assert run.subproblem_seconds.tolist() == [0, 40, 80]
    assert run.seconds.tolist() == [4, 48, 92]


def test_a_failing_cost_names_its_agent():
    with pytest.raises(AgentError, match=r"agent 1.*NaN") as caught:
        trajectory([COSTS[0], lambda x: (0.0, x * np.nan)], L2Ball(2), until=1)
    assert caught.value.agent == 1


@pytest.mark.parametrize("scheme", ["yang", "zeng"])
def test_a_projected_scheme_says_that_it_lacks_a_projection(scheme):
    with pytest.raises(ProblemError, match="needs a projection, and Birkhoff has no"):
        trajectory([SquaredDistance(np.eye(2))], Birkhoff(2), scheme=scheme, until=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "defw", "graph": "directed_ring"}, "needs an undirected graph"),
        ({"scheme": "yang", "graph": "directed_ring"}, "needs an undirected graph"),
        ({"scheme": "zeng", "graph": "directed_ring"}, "needs an undirected graph"),
        ({"scheme": "euler"}, "unknown scheme 'euler'"),
        ({"scheme": "dcpf", "delta": 0.5}, "no use for delta"),
        ({"scheme": "dcpf", "dt": 0.6}, "at most 0.5"),
        ({"scheme": "dcpf", "beta": 0.1}, "beta must be a function"),
        ({"scheme": "dcpf", "beta": lambda t: -1}, r"beta\(0.025\)"),
        ({"beta": lambda k: 1 / k}, "give beta with delta"),
        ({"step": {"size": 1}}, "scale, shift and power"),
        ({"step": {"scale": 0}}, "step's scale"),
        ({"x0": 2 * STARTS}, r"x0\[0\] is outside the set"),
        ({"x0": [0, 0, 0]}, r"x0 has shape \(3,\)"),
        ({"until": 2.5}, "whole rounds"),
        ({"until": -1}, "until"),
        ({"until": 10**12}, "raising `every`"),
        ({"costs": []}, "one function for each agent"),
        ({"feasible_set": L2Ball(3)}, r"costs\[0\] takes x of shape \(2,\)"),
    ],
)
def test_bad_input_is_refused_with_the_cause(options, message):
    with pytest.raises(ProblemError, match=message):
        trajectory(**{"costs": COSTS, "feasible_set": L2Ball(2), "until": 1} | options)
