"""A problem with a known answer, whose run crawls until the test lets it go.

So a fault lands while the run is under way, however fast or slow the machine is.
"""

import os

import numpy as np

TOLERANCE = 1e-3

COST = """\
import itertools
import time

import numpy as np


def cost(data):
    centre, brake = np.loadtxt(data[0]), data[1]
    calls = itertools.count()

    def squared_distance(x):
        if brake.stat().st_mtime == 0:
            time.sleep(min(0.5, 0.03 * next(calls)))
        return 0.5 * float((x - centre) @ (x - centre)), x - centre

    return squared_distance
"""

PROBLEM = """\
[cost]
kind = "python"
factory = "cost.py:cost"
data = ["centre-{{agent}}.txt", "brake"]

[set]
kind = "box"
lower = [-1, -1, -1, -1]
upper = [1, 1, 1, 1]

[swarm]
agents = {agents}
graph = "directed_ring"
on_loss = "{on_loss}"
patience = {patience}

[solve]
method = "frank_wolfe"
tol = {tolerance}
"""


class Braked:
    """The mean squared distance to a centre for each agent, over a box."""

    def __init__(self, folder, agents, on_loss="wait", patience=120):
        folder.mkdir(exist_ok=True)
        self.folder, self.path = folder, folder / "problem.toml"
        self.centres = np.random.default_rng(1).normal([3, -3, 0.3, -0.4], 0.4, (agents, 4))
        for agent, centre in enumerate(self.centres):
            np.savetxt(folder / f"centre-{agent}.txt", centre)
        (folder / "cost.py").write_text(COST)
        settings = {"agents": agents, "on_loss": on_loss, "patience": patience}
        self.path.write_text(PROBLEM.format(**settings, tolerance=TOLERANCE))
        (folder / "brake").touch()
        os.utime(folder / "brake", (0, 0))  # Its content would count as the agents' data.

    def hand_to(self, agent, folder):
        """The problem file, in a folder with no other agent's data."""
        folder.mkdir()
        for name in ("problem.toml", "cost.py", "brake", f"centre-{agent}.txt"):
            (folder / name).hardlink_to(self.folder / name)
        return folder / "problem.toml"

    def release(self):
        os.utime(self.folder / "brake")

    def check(self, results, members=None):
        """Every result is the same one, and is true for the members."""
        members = list(range(len(self.centres))) if members is None else members
        centres, first = self.centres[members], results[0]

        def objective(x):
            return 0.5 * np.mean(np.sum((x - centres) ** 2, axis=1))

        optimum, x = objective(np.clip(centres.mean(axis=0), -1, 1)), np.array(first["x"])
        assert (first["status"], first["agents"]) == ("converged", members)
        assert all(result["x"] == first["x"] for result in results)
        assert np.abs(x).max() <= 1 + 1e-12
        assert abs(first["objective"] - objective(x)) < 1e-9
        assert objective(x) - optimum <= first["gap"] + 1e-12
        assert first["gap"] <= TOLERANCE * first["objective"] + 1e-6
