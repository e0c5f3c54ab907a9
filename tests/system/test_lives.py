"""Separate parties whose files, flags and fellows change between one start and the next."""

import json
import signal

import numpy as np
import pytest
from commands import free_address, until
from parties.braked import Braked
from parties.swarm import Swarm

pytestmark = pytest.mark.slow

BOX = 'kind = "box"\nlower = [-1, -1, -1, -1]\nupper = [1, 1, 1, 1]'


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def cube(radius):
    """An MPS file of the cube [−radius, radius]⁴."""
    columns = "".join(f" x{i} cost 1\n" for i in range(4))
    bounds = "".join(f" LO b x{i} {-radius}\n UP b x{i} {radius}\n" for i in range(4))
    return f"NAME cube\nROWS\n N cost\nCOLUMNS\n{columns}RHS\nBOUNDS\n{bounds}ENDATA\n"


def stop_all_and_start_again(swarm, change):
    swarm.wait_until_saved()
    swarm.coordinator.kill()
    swarm.kill(*swarm.agents)
    change()
    swarm.problem.release()
    for agent in swarm.agents:
        swarm.start_agent(agent)
    swarm.start_coordinator()
    return [agent.result() for agent in swarm.agents.values()]


def test_agents_that_resume_keep_to_a_tightened_set(tmp_path, start):
    problem, mps = Braked(tmp_path / "problem", 2), tmp_path / "problem/cube.mps"
    edit(problem.path, BOX, 'kind = "polytope"\nfile = "cube.mps"')
    mps.write_text(cube(1))
    swarm = Swarm(tmp_path, start, agents=2, out=True, problem=problem)
    for result in stop_all_and_start_again(swarm, lambda: mps.write_text(cube(0.1))):
        assert np.abs(result["x"]).max() <= 0.1 + 1e-12
        np.testing.assert_allclose(result["x"][:2], [0.1, -0.1], atol=0.01)


def test_agents_that_resume_trust_no_bound_from_before_a_module_was_corrected(tmp_path, start):
    problem, module = Braked(tmp_path / "problem", 2), tmp_path / "problem/bias.py"
    edit(problem.folder / "cost.py", "return 0.5", "return __import__('bias').BIAS + 0.5")
    module.write_text("BIAS = -2.5")
    swarm = Swarm(tmp_path, start, agents=2, out=True, problem=problem)
    problem.check(stop_all_and_start_again(swarm, lambda: module.write_text("BIAS = 0")))
    assert all("resumes from step" in agent.stderr for agent in swarm.agents.values())


def test_a_coordinator_that_stays_solves_each_problem_and_writes_each_result(tmp_path, start):
    problem, address, out = Braked(tmp_path / "problem", 2), free_address(), tmp_path / "out"
    problem.release()
    start("coordinator", problem.path, "--listen", address, "--stay", "--out", out)
    answers = []
    for _ in range(4):
        problem.centres[1] += 0.1
        np.savetxt(problem.folder / "centre-1.txt", problem.centres[1])
        joining = "agent", problem.path, "--coordinator", address, "--json", "--id"
        (first := start(*joining, 0)).says("waiting for agent 1")
        problem.check([start(*joining, 1).result(), result := first.result()])
        answers.append(result["x"])
    until(lambda: len(list(out.rglob("result.json"))) == 4)
    folders = [*sorted(out.glob("earlier-*")), out]
    assert [json.loads((each / "result.json").read_text())["x"] for each in folders] == answers


@pytest.mark.parametrize("is_killed", [False, True], ids=["frozen", "restarted"])
def test_an_excluded_agent_leaves_the_shared_result_alone(tmp_path, start, is_killed):
    swarm = Swarm(tmp_path, start, out=tmp_path / "out", on_loss="continue", patience=3)
    swarm.wait_until_saved()
    swarm.agents[2].process.send_signal(signal.SIGKILL if is_killed else signal.SIGSTOP)
    answer = swarm.finish(members=[0, 1])
    if is_killed:
        swarm.start_agent(2)
    swarm.agents[2].process.send_signal(signal.SIGCONT)
    swarm.agents[2].wait()
    kept = json.loads((tmp_path / "out/result.json").read_text())
    assert (kept["status"], kept["x"]) == ("converged", answer["x"])


def test_with_no_coordinator_the_peers_turn_away_another_tolerance(tmp_path, start):
    swarm = Swarm(tmp_path, start, out=True)
    swarm.wait_until_saved()
    swarm.coordinator.kill()
    swarm.kill(0)
    swarm.start_agent(0, "--tol", 0.5)
    assert swarm.agents[0].wait() == 2
    assert "solve.tol is 0.5 here but 0.001 at agent" in swarm.agents[0].stderr
    swarm.start_agent(0)
    swarm.finish(coordinator=False)


def test_an_agent_in_a_long_gradient_shows_as_busy_and_counts_as_present(tmp_path, start):
    problem = Braked(tmp_path / "problem", 3, on_loss="continue", patience=3)
    stall = "while data[0].with_suffix('.stall').exists():\n            time.sleep(0.05)"
    edit(problem.folder / "cost.py", "if brake", f"{stall}\n        if brake")
    swarm = Swarm(tmp_path, start, problem=problem)
    (flag := problem.folder / "centre-1.stall").touch()
    swarm.wait_for(lambda status: status.agents[1].health == "busy")
    swarm.coordinator.says("agent 1 has been inside its cost or oracle")
    swarm.kill(2)
    swarm.wait_for(lambda status: status.agents[2].health == "excluded")
    flag.unlink()
    swarm.finish(members=[0, 1])


def test_every_party_is_told_of_one_sites_bad_file(tmp_path, start):
    (tmp_path / "site-0.csv").write_text("a,y\n1,2\n2,3\n")
    (tmp_path / "site-1.csv").write_text("a,y\n1,2\nprivate,3\n")
    (path := tmp_path / "problem.toml").write_text(
        '[cost]\nkind = "least_squares"\ndata = "site-{agent}.csv"\ntarget = "y"\n'
        '[set]\nkind = "l1"\nradius = 1\n[swarm]\nagents = 2\npatience = 3\n'
    )
    joining = "agent", path, "--coordinator", (address := free_address()), "--id"
    others = start("coordinator", path, "--listen", address), start(*joining, 0)
    others[1].says("waiting for agent 1")
    culprit = start(*joining, 1)
    assert culprit.wait() == 2 and "private" in culprit.stderr
    for party in others:
        assert party.wait() == 2
        assert "agent 1 cannot take part" in party.stderr and "site-1.csv" in party.stderr
        assert "private" not in party.stderr
