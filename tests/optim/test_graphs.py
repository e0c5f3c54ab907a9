"""Graphs against SciPy's graph routines and closed forms."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components, shortest_path

from wolfepack.common.errors import ProblemError
from wolfepack.common.limits import MAX_AGENTS
from wolfepack.optim.graphs.graph import GRAPHS, MAX_DENSE, build_graph


def adjacency(members, edges):
    """Entry (i, j) is 1 if the ith member sends to the jth."""
    matrix = np.zeros((len(members),) * 2)
    for sender, receiver, *_ in edges:
        matrix[members.index(sender), members.index(receiver)] = 1
    return matrix


def assert_sound(graph):
    members, links = graph.members, adjacency(graph.members, graph.edges)
    mixing, hops = graph.mixing_matrix(), shortest_path(links)
    assert np.isfinite(hops).all()
    np.testing.assert_allclose([mixing.sum(axis=0), mixing.sum(axis=1)], 1)
    np.testing.assert_array_equal(mixing > 0, links.T + np.eye(len(members)))
    assert graph.is_undirected == np.array_equal(mixing, mixing.T)
    assert graph.depth == max(hops[0].max(), hops[:, 0].max())
    assert set(graph.parents) == set(members[1:])
    for place, agent in enumerate(members):
        own, weights = graph.mixing(agent, None)
        row = [{agent: own, **weights}.get(member, 0) for member in members]
        np.testing.assert_allclose(row, mixing[place])
        assert graph.senders(agent) == tuple(np.compress(links[:, place], members))
        assert graph.receivers(agent) == tuple(np.compress(links[place], members))
        if place:
            parent = graph.parents[agent]
            assert parent in graph.receivers(agent)
            assert hops[members.index(parent), 0] == hops[place, 0] - 1


@st.composite
def strong_digraphs(draw):
    """Any strongly connected digraph can be grown by adding paths that start and end in it."""
    size, links = 1, set()
    for length in draw(st.lists(st.integers(0, 3), max_size=10)):
        ends = st.integers(0, size - 1)
        path = [draw(ends), *range(size, size + length), draw(ends)]
        links |= {link for link in pairwise(path) if link[0] != link[1]}
        size += length
    return sorted(links), size


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("agents", [1, 2, 3, 8, 13])
def test_named_graphs_are_balanced_and_connected(name, agents):
    assert_sound(build_graph(name, agents))


def test_the_families_have_their_shapes():
    neighbours = {name: build_graph(name, 9).receivers(4) for name in GRAPHS}
    assert neighbours["directed_ring"] == (5,)
    assert neighbours["ring"] == (3, 5)
    assert neighbours["exponential"] == (3, 5, 6, 8)
    assert neighbours["grid"] == (1, 3, 5, 7)
    assert neighbours["complete"] == (0, 1, 2, 3, 5, 6, 7, 8)


def test_the_random_graph_is_sparse_repeatable_and_mixes_well():
    graph = build_graph("random", 200)
    assert graph == build_graph("random", 200)
    assert len(graph.edges) <= 4 * 200
    # A random 4-regular graph's second eigenvalue is near 2√3, for a gap of (4 − 2√3) / 5.
    assert graph.spectral_gap() == pytest.approx(0.107, abs=0.03)


@given(strong_digraphs())
def test_any_strong_digraph_is_balanced_on_its_own_edges(digraph):
    links, size = digraph
    graph = build_graph(links, size)
    assert [edge[:2] for edge in graph.edges] == links
    assert graph == build_graph(links[::-1], size)
    assert_sound(graph)


@pytest.mark.parametrize("direction", [1, -1])
def test_weights_grow_only_linearly_along_a_chain_with_returns(direction):
    size = MAX_AGENTS
    links = [(i, i + 1) for i in range(size - 1)] + [(i, 0) for i in range(1, size)]
    graph = build_graph([link[::direction] for link in links], size)
    weights = [weight for *_, weight in graph.edges]
    assert (min(weights), max(weights)) == (1, size - 1)


def test_given_weights_are_kept():
    graph = build_graph([[0, 1, 0.3], [1, 0, 0.1], [1, 2, 0.2], [2, 0, 0.2]], 3)
    expected = [[0.3, -0.1, -0.2], [-0.3, 0.3, 0], [0, -0.2, 0.2]]
    np.testing.assert_allclose(graph.laplacian(), expected)
    assert graph.mixing(2, 0.75) == (pytest.approx(0.5), {1: pytest.approx(0.5)})
    assert graph.mixing(1, 1.0) == (pytest.approx(0), {0: pytest.approx(1)})


@pytest.mark.parametrize("agents", [8, MAX_AGENTS])
def test_the_spectral_gaps_of_rings(agents):
    angle = math.pi / agents
    directed, undirected = build_graph("directed_ring", agents), build_graph("ring", agents)
    assert directed.spectral_gap() == pytest.approx(1 - math.cos(angle), rel=1e-6)
    assert undirected.spectral_gap(0.5) == pytest.approx(math.sin(angle) ** 2, rel=1e-6)


def test_the_spectral_gap_of_a_large_grid():
    side = math.isqrt(MAX_DENSE) + 1
    expected = 2 * (1 - math.cos(math.pi / side)) / 5
    assert build_graph("grid", side**2).spectral_gap() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", GRAPHS)
def test_survivors_rebuild_their_family(name):
    graph = build_graph(name, 8)
    smaller = graph.among([7, 1, 4, 2, 5])
    assert smaller.members == (1, 2, 4, 5, 7)
    np.testing.assert_array_equal(smaller.laplacian(), build_graph(name, 5).laplacian())
    assert_sound(smaller)
    assert graph.among(range(8)) is graph


@given(strong_digraphs(), st.data())
def test_survivors_keep_their_edges_and_add_the_fewest(digraph, data):
    links, size = digraph
    survivors = sorted(data.draw(st.sets(st.integers(0, size - 1), min_size=1)))
    kept = {link for link in links if set(link) <= set(survivors)}
    graph = build_graph(links, size).among(survivors)
    assert_sound(graph)
    assert kept <= {edge[:2] for edge in graph.edges}

    count, labels = connected_components(adjacency(survivors, kept), connection="strong")
    component = dict(zip(survivors, labels, strict=True))
    between = [(component[s], component[r]) for s, r in kept if component[s] != component[r]]
    sinks, sources = (count - len({link[end] for link in between}) for end in (0, 1))
    assert len(graph.edges) - len(kept) == (max(sinks, sources) if count > 1 else 0)


@pytest.mark.parametrize(
    ("spec", "agents", "message"),
    [
        ("rnig", 3, "unknown graph 'rnig'.* ring"),
        (None, 3, "unknown graph"),
        ("ring", 0, "1 or more"),
        ("ring", MAX_AGENTS + 1, "the limit is"),
        ("complete", MAX_AGENTS, "exponential"),
        ([0, 1], 2, r"must be \[sender, receiver\]"),
        ([[0, 2]], 2, "names agent 2, but ids run from 0 to 1"),
        ([[0, 0.5]], 2, "names agent 0.5"),
        ([[0, "1"]], 2, "names agent '1'"),
        ([[1, 1]], 2, "agent 1 to itself"),
        ([[0, 1], [1, 0], [0, 1]], 2, "agent 0 to agent 1 is given twice"),
        ([[0, 1, -1], [1, 0, -1]], 2, r"weight of edge \[0, 1\]"),
        ([[0, 1, 1], [1, 0]], 2, r"edge \[1, 0\] has no weight"),
        ([[0, 1], [1, 0]], 4, "nothing from agent 0 reaches agents 2, 3"),
        ([[0, 1], [1, 0], [1, 2]], 3, r"nothing from agent 2 reaches agent 0; adding \[2, 0\]"),
        ([[0, 1, 1], [1, 2, 2], [2, 0, 1]], 3, "balance: agent 1 sends 2 but receives 1, agent 2"),
    ],
)
def test_a_faulty_graph_is_refused_naming_the_agents(spec, agents, message):
    with pytest.raises(ProblemError, match=message):
        build_graph(spec, agents)


@pytest.mark.parametrize("delta", [0, 1.5, math.nan])
def test_delta_outside_its_range_is_refused(delta):
    with pytest.raises(ProblemError, match="delta"):
        build_graph("ring", 3).mixing(0, delta)
