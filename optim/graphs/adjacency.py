"""A graph that is given as an adjacency matrix, or as a NetworkX graph.

As in the paper, entry [i, j] of a matrix is above 0 if agent i hears agent j. An agent always hears
itself, so the diagonal and a graph's loops are passed over.
"""

from collections import defaultdict
from typing import Any

from ...common.errors import ProblemError
from ..arguments import as_floats, is_sparse
from .graph import Graph, build_graph
from .wiring import Link

READING = "the graph was read as an adjacency matrix, in which row i shows whom agent i hears"


def graph_of(spec: Any, agents: int) -> Graph:
    """From either of those, or from a name or a list of edges."""
    if hasattr(spec, "is_directed"):
        return build_graph(_edges(_of_networkx(spec, agents)), agents)
    if not (is_sparse(spec) or _is_matrix(spec, agents)):
        return build_graph(spec, agents)
    edges = _edges(_of_matrix(spec, agents))
    try:
        return build_graph(edges, agents)
    except ProblemError as error:
        raise ProblemError(f"{error} ({READING})") from None


def _edges(weights: dict[Link, float]) -> list[tuple[float, ...]]:
    """Weights that are all alike are left out, so that ones that balance take their place."""
    weights = {link: weight for link, weight in weights.items() if weight and link[0] != link[1]}
    if len(set(weights.values())) == 1 and min(weights.values()) > 0:
        return list(weights)
    return [(*link, weight) for link, weight in weights.items()]


def _is_matrix(spec: Any, agents: int) -> bool:
    """A square of side 2 or 3 may also be a list of edges, and is one if it can be."""
    try:
        square = as_floats(spec, "the graph")
    except ProblemError:
        return False
    if square.ndim != 2 or len(square) != square.shape[1]:
        return False
    if len(square) == 2:  # [[0, 1], [1, 0]] means the same either way.
        is_joined = agents == 2 and square[0, 1] and square[1, 0]
        return bool(is_joined and (square.max() <= 1 or not square.trace()))
    # Three edges must name agent 2, and the last must have a weight.
    return len(square) != 3 or square[2, 2] == 0 or square[:, :2].max() < 2


def _of_matrix(spec: Any, agents: int) -> dict[Link, float]:
    matrix = spec.tocsr() if is_sparse(spec) else as_floats(spec, "the graph")
    if matrix.shape != (agents, agents):
        rows, columns = matrix.shape
        raise ProblemError(
            f"the graph's adjacency matrix is {rows} × {columns}, but there are {agents} agents"
        )
    receivers, senders = matrix.nonzero()
    links = zip(senders.tolist(), receivers.tolist(), strict=True)
    return {(sender, receiver): float(matrix[receiver, sender]) for sender, receiver in links}


def _of_networkx(graph: Any, agents: int) -> dict[Link, float]:
    """Nodes are the agents' ids, or else they stand for the agents in the graph's own order."""
    if len(graph) != agents:
        raise ProblemError(f"the graph has {len(graph)} nodes, but there are {agents} agents")
    nodes = range(agents) if set(graph) == set(range(agents)) else graph
    ids = {node: agent for agent, node in enumerate(nodes)}
    weights: dict[Link, float] = defaultdict(float)
    for sender, receiver, weight in graph.to_directed().edges(data="weight", default=1.0):
        weights[ids[sender], ids[receiver]] += float(as_floats(weight, "an edge's weight"))
    return weights
