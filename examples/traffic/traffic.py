"""Traffic equilibrium from TNTP files, as a cost and a set for a problem file.

x is the flow on each link. Projecting on the flows that carry every trip is a large quadratic
program, but minimizing a linear function over them only takes shortest paths.
"""

import re

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra


def read_tntp(path):
    """A file's metadata by name, and the rest of its text without comments."""
    head, _, body = path.read_text(encoding="utf-8-sig").partition("<END OF METADATA>")
    metadata = re.findall(r"^[ \t]*<(.+?)>[ \t]*([^\s~]*)", head, re.MULTILINE)
    return {name.upper(): value for name, value in metadata}, re.sub(r"~.*", "", body)


def read_columns(path):
    """Each link's row, up to its toll. A link whose time is infinite is closed, and left out."""
    rows = [line.replace(";", " ").split()[:9] for line in read_tntp(path)[1].splitlines()]
    # The speed limit and the toll may be left out.
    links = np.array([[*row, 0, 0][:9] for row in rows if row], dtype=float)
    return links[np.isfinite(links[:, 4])]


def read_links(path):
    """A row for each link: tail, head, capacity, length, free-flow time, b and power."""
    return read_columns(path)[:, :7]


def read_charges(path):
    """What each link's toll and length are worth in time, by the file's factors."""
    metadata, links = read_tntp(path)[0], read_columns(path)
    toll, distance = (float(metadata.get(f"{name} FACTOR") or 0) for name in ("TOLL", "DISTANCE"))
    charges = toll * links[:, 8] + distance * links[:, 3]
    for tail, head in links[links[:, 4] + charges < 0, :2]:  # Dijkstra's method would fail.
        raise ValueError(f"with its toll and length, link {tail:g} to {head:g} costs less than 0")
    return charges


def read_trips(path):
    """trips[origin][destination]."""
    trips = {}
    for block in read_tntp(path)[1].split("Origin")[1:]:
        pairs = re.findall(r"(\d+)\s*:\s*([^;\s]+)", block)
        trips[int(block.split()[0])] = {int(to): float(n) for to, n in pairs if float(n)}
    return trips


class Delays:
    """Beckmann's potential on this agent's links. Its gradient is their times plus charges."""

    def __init__(self, agent, agents, data):
        _, _, capacity, _, free_time, self.b, self.power = read_links(data).T
        self.capacity = np.where(self.b > 0, capacity, 1.0)  # With no delay it may be given as 0.
        # The swarm minimizes the mean of the agents' costs; this makes it the sum over all links.
        ours = agents * (np.arange(len(capacity)) % agents == agent)
        self.free_time, self.charges = ours * free_time, ours * read_charges(data)

    def jam(self, flows):
        return self.b * (np.maximum(flows, 0) / self.capacity) ** self.power

    def __call__(self, flows):
        jam = self.jam(flows)
        mean_time = self.free_time * (1 + jam / (self.power + 1))
        return (mean_time + self.charges) @ flows, self.free_time * (1 + jam) + self.charges

    def curvature(self, flows):
        """The Hessian's diagonal, which is all of it: a link's time depends on its own flow."""
        flows = np.maximum(flows, 1e-9 * self.capacity)
        return self.free_time * self.power * self.jam(flows) / flows


def delays(agent, agents, data):
    return Delays(agent, agents, data)


class Flows:
    """The link flows that take every trip from its origin to its destination."""

    def __init__(self, data):
        network, trips = data
        tails, heads = read_links(network)[:, :2].astype(int).T
        self.shape = (len(tails),)
        self.names = [f"{tail} to {head}" for tail, head in zip(tails, heads, strict=True)]
        rows = [(a, b, n) for a, to in read_trips(trips).items() for b, n in to.items() if a != b]
        origins, destinations, self.trips = map(np.array, zip(*rows, strict=True))
        self.ids = np.unique(np.concatenate([tails, heads, origins, destinations]))
        # No route passes through a zone, so links leave it from a copy that no link enters.
        first_through = int(read_tntp(network)[0].get("FIRST THRU NODE", 1))
        self.nodes = len(self.ids) + int(np.sum(self.ids < first_through))
        tails, origins = (
            self.ids.searchsorted(ids) + len(self.ids) * (ids < first_through)
            for ids in (tails, origins)
        )
        self.pairs = tails * self.nodes + self.ids.searchsorted(heads)
        self.origins, self.tree_of = np.unique(origins, return_inverse=True)
        self.destinations = self.ids.searchsorted(destinations)

    def lmo(self, direction):
        """Send every trip along its shortest path."""
        # An agent's running estimate of the times may dip below 0, where Dijkstra's method fails.
        # Clipping only changes a step: the gap is proven with the true times, which are positive.
        times = np.maximum(direction, 0)
        order = np.lexsort([times, self.pairs])
        pairs, first = np.unique(self.pairs[order], return_index=True)
        links = order[first]  # the quickest between each two nodes
        ends = np.array(np.divmod(pairs, self.nodes), dtype=np.int32)
        roads = csr_array((times[links], tuple(ends)), shape=(self.nodes, self.nodes))
        before = dijkstra(roads, indices=self.origins, return_predecessors=True)[1].ravel()
        # All trips walk back from their destinations at once, and count at each node of their tree.
        places, trips = self.tree_of * self.nodes + self.destinations, self.trips
        self.require_routes(before[places] >= 0)
        loads = np.zeros(len(before))
        while len(places):
            np.add.at(loads, places, trips)
            places = places - places % self.nodes + before[places]
            is_on_the_way = before[places] >= 0
            places, trips = places[is_on_the_way], trips[is_on_the_way]
        used = np.flatnonzero(loads)
        taken = pairs.searchsorted(before[used].astype(int) * self.nodes + used % self.nodes)
        return np.bincount(links[taken], loads[used], len(times))

    def require_routes(self, has_route):
        for trip in np.flatnonzero(~has_route)[:1]:
            origin = self.ids[self.origins[self.tree_of[trip]] % len(self.ids)]
            raise ValueError(f"no route leads from {origin} to {self.ids[self.destinations[trip]]}")
