"""Who hears whom. Every graph is strongly connected, and each agent's weights in and out are equal.

The mixing matrix I − δL/d therefore has rows and columns that sum to 1.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.lanczos import generic_vector, top_eigenpair
from ...common.limits import MAX_AGENTS
from ...common.options import as_count, as_number
from ...common.text import listed
from .wiring import Link, Neighbours, balancing_weights, explore, missing_links, neighbours

Edge: TypeAlias = tuple[int, int, float]

MAX_COMPLETE = 1_000
MAX_DENSE = 500


@dataclass(frozen=True)
class Graph:
    """Made by `build_graph`. An edge is (sender, receiver, weight)."""

    members: tuple[int, ...]
    edges: tuple[Edge, ...] = field(repr=False)
    family: str | None = field(default=None, compare=False)

    def senders(self, agent: int) -> tuple[int, ...]:
        return tuple(self._heard[agent])

    def receivers(self, agent: int) -> tuple[int, ...]:
        return self._receivers[agent]

    def mixing(self, agent: int, delta: float | None = None) -> tuple[float, dict[int, float]]:
        """The agent's row of the mixing matrix: its own weight, and each sender's."""
        rate = self._rate(delta)
        weights = {sender: rate * weight for sender, weight in self._heard[agent].items()}
        return max(0.0, 1.0 - math.fsum(weights.values())), weights

    def laplacian(self) -> Array:
        """Rows are receivers and columns senders, both in the order of `members`."""
        senders, receivers, weights = self._arrays()
        adjacency = np.zeros((len(self.members),) * 2)
        adjacency[receivers, senders] = weights
        laplacian: Array = np.diag(adjacency.sum(axis=1)) - adjacency
        return laplacian

    def mixing_matrix(self, delta: float | None = None) -> Array:
        return np.maximum(np.eye(len(self.members)) - self._rate(delta) * self.laplacian(), 0.0)

    def spectral_gap(self, delta: float | None = None) -> float:
        """The share of any disagreement that one round of mixing is sure to remove.

        That is 1 less the second singular value. On an irregular graph of more than `MAX_DENSE`
        members it is estimated from above.
        """
        size = len(self.members)
        if size <= MAX_DENSE:
            return max(0.0, 1.0 - float(np.linalg.norm(self.mixing_matrix(delta) - 1 / size, 2)))
        senders, receivers, weights = self._arrays()
        weights = self._rate(delta) * weights
        own = 1.0 - np.bincount(receivers, weights)

        def mix(values: Array, source: Any = senders, target: Any = receivers) -> Array:
            mixed: Array = own * values + np.bincount(target, weights * values[source])
            return mixed - float(values.mean())

        if self.family in CIRCULANT:
            return max(0.0, 1.0 - float(np.abs(np.fft.fft(mix(np.eye(1, size)[0]))).max()))
        squared, _ = top_eigenpair(
            lambda values: mix(mix(values), receivers, senders), generic_vector(size), 400, 1e-7
        )
        return max(0.0, 1.0 - math.sqrt(max(squared, 0.0)))

    @cached_property
    def parents(self) -> dict[int, int]:
        """For each member but the lowest, its receiver on a shortest path to the lowest."""
        tree = explore(self._heard, self.members[0])
        return {member: parent for member, parent in tree if member != parent}

    @cached_property
    def sources(self) -> dict[int, int]:
        """For each member but the lowest, its sender on a shortest path from the lowest."""
        tree = explore(self._receivers, self.members[0])
        return {member: source for member, source in tree if member != source}

    @cached_property
    def depth(self) -> int:
        """The longest of the shortest paths to or from the lowest member."""
        return max(_height(onward, self.members[0]) for onward in (self._heard, self._receivers))

    @cached_property
    def is_undirected(self) -> bool:
        return all(self._heard[s].get(r) == weight for s, r, weight in self.edges)

    def among(self, members: Iterable[int]) -> "Graph":
        """The graph that these members use once the others are gone."""
        left = set(members)
        if not left or not left.issubset(self.members):
            raise ProblemError(f"{sorted(left)} is not a group of the graph's members")
        survivors = tuple(sorted(left))
        if survivors == self.members:
            return self
        if self.family:
            return _named(self.family, survivors)
        links = [(s, r) for s, r, _ in self.edges if s in left and r in left]
        return _balanced(survivors, links + missing_links(survivors, links))

    @cached_property
    def _heard(self) -> dict[int, dict[int, float]]:
        heard: dict[int, dict[int, float]] = {member: {} for member in self.members}
        for sender, receiver, weight in self.edges:
            heard[receiver][sender] = weight
        return heard

    @cached_property
    def _receivers(self) -> dict[int, tuple[int, ...]]:
        receivers, _ = neighbours(self.members, (edge[:2] for edge in self.edges))
        return {member: tuple(hearers) for member, hearers in receivers.items()}

    @cached_property
    def _largest_degree(self) -> float:
        return max(math.fsum(heard.values()) for heard in self._heard.values())

    @cached_property
    def _default_delta(self) -> float:
        most = max(map(len, self._heard.values()))
        return most / (most + 1)

    def _rate(self, delta: float | None) -> float:
        """δ / d."""
        if delta is None:
            delta = self._default_delta
        elif as_number(delta, "delta") > 1:
            raise ProblemError(f"delta must be at most 1, not {delta}")
        return delta / self._largest_degree if self.edges else 0.0

    def _arrays(self) -> tuple[Any, Any, Array]:
        """The edges' senders and receivers, as places in `members`, and their weights."""
        table = np.array(self.edges, dtype=np.float64).reshape(-1, 3)
        senders, receivers = np.searchsorted(self.members, table[:, :2].T)
        return senders, receivers, table[:, 2]


def _height(onward: Neighbours, root: int) -> int:
    hops: dict[int, int] = {}
    for member, previous in explore(onward, root):
        hops[member] = hops.get(previous, -1) + 1
    return max(hops.values())


def _circulant(size: int, strides: Sequence[int]) -> Iterator[Link]:
    return ((place, (place + stride) % size) for place in range(size) for stride in strides)


def _complete(size: int) -> Iterator[Link]:
    if size > MAX_COMPLETE:
        raise ProblemError(
            f"a complete graph takes at most {MAX_COMPLETE:,} agents, not {size:,}; "
            'use graph = "exponential"'
        )
    return _circulant(size, range(1, size))


def _grid(size: int) -> Iterator[Link]:
    width = math.isqrt(size - 1) + 1
    for place in range(size):
        if place % width:
            yield from ((place, place - 1), (place - 1, place))
        if place >= width:
            yield from ((place, place - width), (place - width, place))


def _random(size: int) -> Iterator[Link]:
    """Two shuffled rings, laid over each other."""
    # A hash, since no random number generator promises the same shuffle in every version.
    from hashlib import sha256

    for ring in range(2):
        lots = [sha256(f"{size} {ring} {place}".encode()).digest() for place in range(size)]
        order = sorted(range(size), key=lots.__getitem__)
        yield from ((order[s], order[r]) for s, r in _circulant(size, (1, -1)))


_FAMILIES: dict[str, Callable[[int], Iterator[Link]]] = {
    "exponential": lambda size: _circulant(size, [2**j for j in range((size - 1).bit_length())]),
    "ring": lambda size: _circulant(size, (1, -1)),
    "directed_ring": lambda size: _circulant(size, (1,)),
    "complete": _complete,
    "grid": _grid,
    "random": _random,
}
GRAPHS = tuple(_FAMILIES)
CIRCULANT = ("exponential", "ring", "directed_ring", "complete")


def build_graph(spec: str | Sequence[Sequence[float]], agents: int) -> Graph:
    """A graph over the ids 0 to `agents` − 1, from a name in `GRAPHS` or a list of edges.

    Edges are all [sender, receiver], and get balancing weights, or all [sender, receiver, weight].
    """
    if as_count(agents, "the number of agents") > MAX_AGENTS:
        raise ProblemError(f"{agents:,} agents are too many; the limit is {MAX_AGENTS:,}")
    members = tuple(range(agents))
    if isinstance(spec, str) and spec in _FAMILIES:
        return _named(spec, members)
    if isinstance(spec, str) or not isinstance(spec, Iterable):
        raise ProblemError(f"unknown graph {spec!r}; give edges, or one of {', '.join(GRAPHS)}")
    given = _read_edges(spec, agents)
    _require_connected(members, list(given))
    edges = tuple((*link, weight) for link, weight in sorted(given.items()) if weight is not None)
    if not edges:
        return _balanced(members, list(given))
    if len(edges) < len(given):
        bare = next(link for link, weight in given.items() if weight is None)
        raise ProblemError(f"edge {list(bare)} has no weight; weight every edge, or none")
    _require_balanced(edges, agents)
    return Graph(members, edges)


def _named(family: str, members: tuple[int, ...]) -> Graph:
    links = sorted(dict.fromkeys(_FAMILIES[family](len(members))))
    return Graph(members, tuple((members[s], members[r], 1.0) for s, r in links if s != r), family)


def _balanced(members: tuple[int, ...], links: list[Link]) -> Graph:
    weights = balancing_weights(members, sorted(links))
    return Graph(members, tuple((*link, float(weight)) for link, weight in weights.items()))


def _read_edges(spec: Iterable[Any], agents: int) -> dict[Link, float | None]:
    given: dict[Link, float | None] = {}
    for edge in spec:
        edge = edge.tolist() if isinstance(edge, np.ndarray) else edge
        if not isinstance(edge, list | tuple) or len(edge) not in (2, 3):
            raise ProblemError(
                f"edge {edge!r} must be [sender, receiver] or [sender, receiver, weight]"
            )
        for end in edge[:2]:
            is_number = isinstance(end, Real) and not isinstance(end, bool)
            if not (is_number and 0 <= end < agents and end == int(end)):
                raise ProblemError(
                    f"edge {list(edge)} names agent {end!r}, but ids run from 0 to {agents - 1}"
                )
        sender, receiver = link = int(edge[0]), int(edge[1])
        if sender == receiver:
            raise ProblemError(f"edge {list(link)} joins agent {sender} to itself; remove it")
        if link in given:
            raise ProblemError(f"the edge from agent {sender} to agent {receiver} is given twice")
        given[link] = as_number(edge[2], f"the weight of edge {list(link)}") if edge[2:] else None
    return given


def _require_connected(members: tuple[int, ...], links: list[Link]) -> None:
    faults = ("nothing from agent 0 reaches {}", "nothing from {} reaches agent 0")
    for onward, fault in zip(neighbours(members, links), faults, strict=True):
        if cut_off := sorted(set(members).difference(dict(explore(onward, 0)))):
            named = f"agent{'s' * (len(cut_off) > 1)} {listed(cut_off, 8)}"
            cure = listed(map(list, missing_links(members, links)), 8)
            raise ProblemError(
                f"the graph is not strongly connected: {fault.format(named)}; "
                f"adding {cure} would connect it"
            )


def _require_balanced(edges: tuple[Edge, ...], agents: int) -> None:
    sent, heard = [0.0] * agents, [0.0] * agents
    for sender, receiver, weight in edges:
        sent[sender] += weight
        heard[receiver] += weight
    if faults := [
        f"agent {agent} sends {sent[agent]:.15g} but receives {heard[agent]:.15g}"
        for agent in range(agents)
        if not abs(sent[agent] - heard[agent]) <= 1e-13 * heard[agent]
    ]:
        raise ProblemError(
            f"the weights do not balance: {listed(faults, 8, str)}; "
            "correct them, or leave them out to have them chosen"
        )
