"""An agent written from docs/internals/protocol.md alone takes part in a swarm of real commands."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import free_address

SCRIPT = Path(__file__).parents[1] / "support" / "foreign_agent.py"
# On the ring, agent 1's tallies reach the root, and the root's audits reach agent 3, through this.
FOREIGN = 2
POINTS = {0: [2, 0, -1, 0, 0, 0], 1: [1, 1, -2, 0, 0.4, 0], 3: [1.8, -1, 0, 0, 0, 0.4]}
FOREIGN_POINT = [-1.6, 4, 0.6, 0, 0, 0]
# The mean of all four points is (0.8, 1, -0.6, 0, 0.1, 0.1). Its projection on the unit l1 ball
# moves each entry 7/15 towards 0. Without the foreign point, the second entry would be 0.
OPTIMUM = np.array([5, 8, -2, 0, 0, 0]) / 15

PROBLEM = """
cost = { kind = "python", factory = "cost.py:make_cost" }
set = { kind = "l1", radius = 1.0, n = 6 }
swarm = { agents = 4, graph = "directed_ring" }
solve = { method = "frank_wolfe", tol = 1e-3, max_time = 60 }
"""
COST = f"""
def make_cost(agent):
    point = {POINTS}[agent]
    return lambda x: (((x - point) ** 2).sum() / 2, x - point)
"""


def objective(x):
    return np.mean([np.sum((x - point) ** 2) / 2 for point in [*POINTS.values(), FOREIGN_POINT]])


def libraries(script):
    for node in ast.walk(ast.parse(script.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.slow
def test_an_agent_written_from_the_protocol_page_has_its_cost_in_the_answer(start, tmp_path):
    assert set(libraries(SCRIPT)) - sys.stdlib_module_names == {"msgpack", "numpy", "zmq"}

    problem, address, out = tmp_path / "problem.toml", free_address(), tmp_path / "out"
    problem.write_text(PROBLEM)
    (tmp_path / "cost.py").write_text(COST)
    coordinator = start("coordinator", problem, "--listen", address, "--out", out, "--json")
    agents = [
        start("agent", problem, "--coordinator", address, "--id", i, "--json") for i in POINTS
    ]
    command = [sys.executable, SCRIPT, address, str(FOREIGN), json.dumps(FOREIGN_POINT)]
    foreign = json.loads(subprocess.check_output(command, timeout=120))

    assert foreign["status"] == "converged"
    assert foreign["steps"] > 0
    for party in (coordinator, *agents):
        result = party.result()
        x = np.array(result["x"])
        assert (result["status"], result["agents"]) == ("converged", [0, 1, 2, 3])
        assert result["x"] == foreign["x"]
        assert np.abs(x).sum() <= 1 + 1e-9
        assert result["objective"] == pytest.approx(objective(x), rel=1e-12)
        assert objective(x) - objective(OPTIMUM) <= result["gap"] <= 1e-3 * objective(x)
        assert np.sum((x - OPTIMUM) ** 2) / 2 <= result["gap"]
        assert "dropped" not in party.stderr
    status = json.loads((out / "status.json").read_text())
    assert [agent["dropped"] for agent in status["agents"]] == [0, 0, 0, 0]
