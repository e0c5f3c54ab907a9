"""Searching a digraph, making it strongly connected, and balancing its weights.

Every result depends on the order of the input alone, so agents that start alike agree.
"""

from collections import deque
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import TypeAlias

Link: TypeAlias = tuple[int, int]
Neighbours: TypeAlias = Mapping[int, Collection[int]]


def neighbours(members: Sequence[int], links: Iterable[Link]) -> tuple[Neighbours, Neighbours]:
    """Each member's receivers, and each member's senders."""
    receivers: dict[int, list[int]] = {member: [] for member in members}
    senders: dict[int, list[int]] = {member: [] for member in members}
    for sender, receiver in links:
        receivers[sender].append(receiver)
        senders[receiver].append(sender)
    return receivers, senders


def explore(onward: Neighbours, start: int, seen: set[int] | None = None) -> Iterator[Link]:
    """Breadth first, each member not yet `seen` with the one it was reached from; `start` first."""
    seen = set() if seen is None else seen
    seen.add(start)
    queue = deque([(start, start)])
    while queue:
        member, previous = queue.popleft()
        yield member, previous
        for neighbour in onward[member]:
            if neighbour not in seen:
                seen.add(neighbour)
                queue.append((neighbour, member))


def _origins(onward: Neighbours) -> list[int]:
    """One member of each strong component that no other component leads to."""
    origins = list(onward)
    # A sweep keeps those that no earlier member reaches; the second runs the other way.
    for _ in range(2):
        seen: set[int] = set()
        kept = []
        for member in origins:
            if member not in seen:
                kept.append(member)
                deque(explore(onward, member, seen), maxlen=0)
        origins = kept[::-1]
    return origins


def missing_links(members: Sequence[int], links: Sequence[Link]) -> list[Link]:
    """The fewest links that make the graph strongly connected, after Eswaran and Tarjan."""
    receivers, senders = neighbours(members, links)
    sources, sinks = _origins(receivers), set(_origins(senders))
    if len(sources) == 1 and len(list(explore(senders, sources[0]))) == len(members):
        return []
    heads, tails, spare_sources = [], [], []
    for source in sources:
        sink = next((member for member, _ in explore(receivers, source) if member in sinks), None)
        if sink is None:
            spare_sources.append(source)
        else:
            sinks.remove(sink)
            heads.append(source)
            tails.append(sink)
    # The paired paths join into one cycle, which each spare source reaches and each spare sink
    # is reached from.
    cycle = zip(tails, heads[1:] + heads[:1], strict=True)
    spare = zip_longest(sorted(sinks), spare_sources)
    joins = ((tails[0] if a is None else a, heads[0] if b is None else b) for a, b in spare)
    return [*cycle, *joins]


def balancing_weights(members: Sequence[int], links: Sequence[Link]) -> dict[Link, int]:
    """Whole weights, 1 or more, with which every member of a strong digraph sends what it gets.

    Each member's excess is carried along shortest paths to the nearest members that lack. No
    weight then exceeds the number of links, where a random walk's flow can fall exponentially.
    """
    receivers, senders = neighbours(members, links)
    excess = {member: len(senders[member]) - len(receivers[member]) for member in members}
    if sum(e > 0 for e in excess.values()) > sum(e < 0 for e in excess.values()):
        # There is one search for each member in excess, and the mirror image has fewer.
        mirrored = balancing_weights(members, [link[::-1] for link in links])
        return {link: mirrored[link[::-1]] for link in links}
    weights = dict.fromkeys(links, 1)
    for source in members:
        if excess[source] <= 0:
            continue
        tree, carried = [], {}
        for member, previous in explore(receivers, source):
            tree.append((previous, member))
            carried[member] = min(excess[source], max(0, -excess[member]))
            excess[member] += carried[member]
            excess[source] -= carried[member]
            if not excess[source]:
                break
        for previous, member in reversed(tree[1:]):
            weights[previous, member] += carried[member]
            carried[previous] += carried[member]
    return weights
