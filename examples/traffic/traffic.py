"""Traffic equilibrium from TNTP files, as a cost and a set for a problem file.

x is the flow on each link. Projecting on the flows that carry every trip is a large quadratic
program, but minimizing a linear function over them only takes shortest paths.
"""

import heapq
import re
from collections import defaultdict

import numpy as np


def read_tntp(path):
    """A file's metadata by name, and the rest of its text without comments."""
    head, _, body = path.read_text(encoding="utf-8-sig").partition("<END OF METADATA>")
    return dict(re.findall(r"<(.+?)>[ \t]*(\S*)", head)), re.sub(r"~.*", "", body)


def read_links(path):
    """A row for each link: tail, head, capacity, length, free-flow time, b and power."""
    rows = [line.replace(";", " ").split()[:7] for line in read_tntp(path)[1].splitlines()]
    return np.array([row for row in rows if row], dtype=float)


def read_trips(path):
    """trips[origin][destination]."""
    trips = {}
    for block in read_tntp(path)[1].split("Origin")[1:]:
        pairs = re.findall(r"(\d+)\s*:\s*([^;\s]+)", block)
        trips[int(block.split()[0])] = {int(to): float(n) for to, n in pairs if float(n)}
    return trips


def delays(agent, agents, data):
    """Beckmann's potential on this agent's links. Its gradient is their travel times."""
    links = read_links(data)
    own = slice(agent, None, agents)
    _, _, capacity, _, free_time, b, power = links[own].T

    def cost(flows):
        jam = b * (np.maximum(flows[own], 0) / capacity) ** power
        times = np.zeros(len(links))
        times[own] = free_time * (1 + jam)
        potential = free_time * flows[own] @ (1 + jam / (power + 1))
        # The swarm minimizes the mean of the agents' costs; this makes it the sum over all links.
        return agents * potential, agents * times

    return cost


class Flows:
    """The link flows that take every trip from its origin to its destination."""

    def __init__(self, data):
        network, trips = data
        self.ends = read_links(network)[:, :2].astype(int).tolist()
        self.trips = read_trips(trips)
        self.first_through = int(read_tntp(network)[0].get("FIRST THRU NODE", 1))
        self.shape = (len(self.ends),)
        self.names = [f"{tail} to {head}" for tail, head in self.ends]
        self.leaving = defaultdict(list)
        for link, (tail, head) in enumerate(self.ends):
            self.leaving[tail].append((link, head))

    def lmo(self, direction):
        """Send every trip along its shortest path."""
        # An agent's running estimate of the times may dip below 0, where Dijkstra's method fails.
        # Clipping only changes a step: the gap is proven with the true times, which are positive.
        times = np.maximum(direction, 0).tolist()
        flows = [0.0] * len(times)
        for origin, demand in self.trips.items():
            tree = self.shortest_paths(origin, times)
            if stranded := demand.keys() - tree.keys():
                raise ValueError(f"no route leads from {origin} to {min(stranded)}")
            load = defaultdict(float, demand)
            for node, link in reversed(tree.items()):
                if node != origin:
                    flows[link] += load[node]
                    load[self.ends[link][0]] += load[node]
        return np.array(flows)

    def shortest_paths(self, origin, times):
        """The link by which each node is best reached, nearest node first."""
        tree, frontier = {}, [(0.0, origin, -1)]
        while frontier:
            time, node, link = heapq.heappop(frontier)
            if node in tree:
                continue
            tree[node] = link
            if node == origin or node >= self.first_through:
                for onward, head in self.leaving[node]:
                    if head not in tree:
                        heapq.heappush(frontier, (time + times[onward], head, onward))
        return tree
