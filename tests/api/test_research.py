"""Traces, graphs as researchers have them, flickering links, and costs in SciPy's form."""

import json

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from known.bowls import Bowls
from problem_files import write_problem

import wolfepack as wp
from wolfepack.agents.io.fault_injection import FaultInjector
from wolfepack.optim.graphs.adjacency import graph_of
from wolfepack.optim.graphs.graph import build_graph
from wolfepack.problems.config.faults import parse_faults
from wolfepack.protocol import trace as tracing
from wolfepack.protocol.messages import Heartbeat
from wolfepack.protocol.packets import Packet
from wolfepack.results.folder import read_folder

BOWLS = Bowls(4, kind="l2")
FLICKER = {"flicker": {"up": 0.05, "down": 0.1}}


def solve(costs=BOWLS.costs, feasible_set=BOWLS.feasible_set, **options):
    options = {"launcher": "simulator", "seed": 0, "method": "frank_wolfe", "tol": 1e-3, **options}
    return wp.solve(costs, feasible_set, **options)


def test_traces_hold_each_agents_steps_and_change_nothing():
    starts = np.eye(4, 3) / 2
    result, plain = (solve(x0=starts, tol=1e-5, record=record) for record in (True, False))
    assert (result.history, plain.traces) == (plain.history, [])
    for agent, trace in enumerate(result.traces):
        assert trace.steps.tolist() == list(range(len(trace.x))) and len(trace.x) > 10
        assert (np.diff(trace.seconds) > 0).all() and trace.x[0].tolist() == starts[agent].tolist()
        np.testing.assert_allclose(trace.gradient, [BOWLS.gradient(agent, x) for x in trace.x])
    mean = np.mean([trace.gradient[-1] for trace in result.traces], axis=0)
    errors = np.linalg.norm(result.traces[0].tracked - mean, axis=1)
    assert errors[-1] < 0.1 * errors[0]

    paths, consensus, tracking = result.plot(kind="traces").axes
    assert len(paths.lines) == 4
    spread = np.linalg.norm(starts - starts.mean(axis=0), axis=1)
    assert [line.get_ydata()[0] for line in consensus.lines] == pytest.approx(spread)
    first = np.array([trace.gradient[0] for trace in result.traces])
    assert tracking.lines[0].get_ydata()[0] == pytest.approx(
        np.linalg.norm(first[0] - first.mean(0))
    )


def test_a_trace_is_thinned_evenly_to_its_memory(monkeypatch):
    monkeypatch.setattr(tracing, "MOST_BYTES", 2000)
    result = solve(record=True, tol=0, max_steps=200)
    for trace in result.traces:
        assert 1000 <= trace.x.nbytes + trace.tracked.nbytes + trace.gradient.nbytes <= 2000
        assert set(np.diff(trace.steps[:-1])) == {8} and trace.steps[0] == 0
    assert max(trace.steps[-1] for trace in result.traces) == 200


@pytest.mark.parametrize("method", ["frank_wolfe", "auto"])
@pytest.mark.parametrize("shape", [(1,), (2, 3)])
def test_traces_have_the_shape_of_x_and_are_drawn_after_a_restart(shape, method):
    costs = [wp.SquaredDistance(np.full(shape, centre)) for centre in (0.1, 0.2, 0.9)]
    events = [
        {"at": 0.001, "kind": "crash", "agent": 1},
        {"at": 0.1, "kind": "restart", "agent": 1},
    ]
    box = wp.Box(np.zeros(shape), 1)
    result = solve(
        costs, box, method=method, record=True, faults={"events": events, "delay": 0.002}
    )
    for trace in result.traces:
        assert trace.x.shape == trace.tracked.shape == (len(trace.steps), *shape)
        np.testing.assert_allclose(trace.x[-1], 0.4, atol=0.1)
    assert len(result.plot("traces").axes[0].lines) == 3


def test_traces_are_saved_and_make_way_with_their_result(tmp_path):
    cost, out = {"kind": "squared_distance", "center": [3, 0]}, tmp_path / "out"
    path = write_problem(tmp_path, cost, agents=2, method="frank_wolfe")
    result = wp.solve_file(path, record=True, out=out)
    for agent, trace in enumerate(result.traces):
        with np.load(out / f"trace-{agent}.npz") as saved:
            np.testing.assert_equal(dict(saved), {"version": 1, **vars(trace)})
    assert "traces" not in json.loads((out / "result.json").read_text())
    assert read_folder(out).result.objective == result.objective
    wp.solve_file(path, launcher="simulator", out=out)
    assert [file.parent.name for file in out.rglob("trace-*")] == ["earlier-1"] * 2


def test_what_cannot_be_traced_is_refused():
    with pytest.raises(wp.ProblemError, match="private cannot go with record"):
        solve(method="auto", private=True, record=True)
    with pytest.raises(wp.ProblemError, match="not an allocation"):
        wp.allocate([wp.Part(None, wp.Box([0], 1))], upper=1, record=True)
    with pytest.raises(wp.ProblemError, match="solve with record=True"):
        solve(max_steps=1).plot(kind="traces")


@pytest.mark.parametrize("agents", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sp.coo_array, lambda a: a > 0])
def test_row_i_of_a_matrix_shows_whom_agent_i_hears(agents, form):
    hears = np.roll(np.eye(agents, dtype=int), 1, axis=0)
    for matrix in hears, hears / 2 + np.eye(agents) / 2:
        assert graph_of(form(matrix), agents) == build_graph("directed_ring", agents)


def test_a_square_list_of_edges_keeps_its_meaning():
    edges = [[0, 1, 2], [1, 2, 2], [2, 0, 2]]
    assert graph_of(np.array(edges), 3).edges == tuple(map(tuple, edges))
    assert graph_of([[1, 0], [0, 1]], 2) == build_graph("ring", 2)
    with pytest.raises(wp.ProblemError, match="joins agent 2 to itself"):
        graph_of([[0, 1, 1], [1, 2, 1], [2, 2, 1]], 3)


def test_a_networkx_graph_gives_its_directions_and_weights():
    ring = nx.DiGraph([(2, 0), (0, 1), (1, 2), (1, 1)])
    assert graph_of(ring, 3) == build_graph("directed_ring", 3)
    assert graph_of(nx.grid_2d_graph(2, 2), 4) == build_graph("grid", 4)
    path = nx.MultiGraph([("b", "a"), ("a", "c", {"weight": 3}), ("b", "a")])
    assert graph_of(path, 3).edges == ((0, 1, 2), (1, 0, 2), (1, 2, 3), (2, 1, 3))
    BOWLS.check_result(solve(graph=nx.star_graph(3)), 1e-3)


@pytest.mark.parametrize(
    ("graph", "complaint"),
    [
        (np.ones((5, 5)), "matrix is 5 × 5, but there are 4 agents"),
        (np.eye(4), "not strongly connected.*adjacency matrix"),
        (np.arange(16).reshape(4, 4), "balanc.*row i shows whom agent i hears"),
        (-np.ones((4, 4)), "weight.*adjacency matrix"),
        (np.full((4, 4), np.nan), "weight.*adjacency matrix"),
        (nx.path_graph(3), "3 nodes, but there are 4 agents"),
        (nx.path_graph(4, nx.DiGraph), "not strongly connected"),
    ],
)
def test_a_graph_that_will_not_do_is_refused(graph, complaint):
    with pytest.raises(wp.ProblemError, match=complaint):
        solve(graph=graph)


def test_each_link_flickers_by_itself_with_the_given_means():
    injector, times = FaultInjector(parse_faults(FLICKER, 3), seed=0), np.arange(0, 100, 0.005)
    packet = Packet(1, Heartbeat("run", 0, 1), b"")
    is_up = np.array([[bool(injector.arrivals(packet, to, t, t)) for to in (1, 2)] for t in times])
    assert is_up.mean(axis=0) == pytest.approx([1 / 3] * 2, rel=0.1)
    assert is_up.all(axis=1).mean() == pytest.approx(1 / 9, rel=0.2)
    spells = np.count_nonzero(is_up[1:, 0] & ~is_up[:-1, 0])
    assert spells == pytest.approx(100 / 0.15, rel=0.15)
    with pytest.raises(wp.ProblemError, match=r"faults\.flicker\.down is missing"):
        solve(faults={"flicker": {"up": 1}})


@pytest.mark.parametrize("method", ["frank_wolfe", "auto"])
def test_a_swarm_converges_on_links_that_flicker(method):
    BOWLS.check_result(solve(method=method, faults=FLICKER), 1e-3)


def test_a_cost_may_be_a_function_and_its_gradient():
    def fun(x):
        return -np.log(x).sum() if (x > 0).all() else np.inf

    def jac(x):
        assert (x > 0).all()
        return -1 / x

    both = (lambda x: (x @ [1, 0], np.array([1, 0])), True)
    result = solve([(fun, jac), both], wp.Simplex(2), method="auto", tol=1e-10)
    assert result.x[0] == pytest.approx((3 - 5**0.5) / 2, abs=1e-4)  # 1/x − 1/(1 − x) = 1
    part = wp.Part((fun, jac), wp.Box([0.1], 5))
    assert wp.allocate([part], upper=2, launcher="simulator").prices == pytest.approx([0.5], 0.05)
    with pytest.raises(wp.ProblemError, match=r"costs\[0\] must be .*\(fun, jac\)"):
        solve([(fun, "2-point")])
