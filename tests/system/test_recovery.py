"""Separate agents on real sockets, killed, frozen and started again in the middle of a run."""

import json
import os
import resource
import signal

import pytest
from commands import free_address, wolfepack
from parties.braked import Braked
from parties.swarm import Swarm


def restarted(*agents):
    return lambda status: all(status.agents[agent].restarts for agent in agents)


@pytest.mark.slow
def test_the_root_and_another_come_back_with_nothing_at_new_addresses(tmp_path, start):
    swarm = Swarm(tmp_path, start)
    before = swarm.status()
    swarm.kill(0, 1)
    swarm.start_agent(0)
    swarm.start_agent(1)
    after = swarm.wait_for(restarted(0, 1))
    assert after.phase == "running"
    assert after.agents[0].address != before.agents[0].address
    swarm.finish()


@pytest.mark.slow
def test_with_no_coordinator_an_agent_comes_back_from_its_folder(tmp_path, start):
    swarm = Swarm(tmp_path, start, out=True)
    swarm.coordinator.kill()
    swarm.kill(1)
    swarm.start_agent(1)
    swarm.agents[1].says("agent 1 resumes from step")
    answer = swarm.finish(coordinator=False)
    for agent in range(3):
        assert json.loads((tmp_path / f"out-{agent}/result.json").read_text())["x"] == answer["x"]


@pytest.mark.slow
def test_a_restarted_coordinator_picks_the_run_up(tmp_path, start):
    swarm = Swarm(tmp_path, start)
    run = swarm.status().run
    swarm.coordinator.kill()
    swarm.start_coordinator()
    assert swarm.wait_for(lambda status: status.progress).run == run
    swarm.finish()


@pytest.mark.slow
def test_everything_is_killed_at_once_and_resumes(tmp_path, start):
    swarm = Swarm(tmp_path, start, out=True)
    run = swarm.status().run
    swarm.wait_until_saved()
    swarm.coordinator.kill()
    swarm.kill(0, 1, 2)
    for agent in range(3):
        swarm.start_agent(agent)
    swarm.start_coordinator()
    assert swarm.wait_for(lambda status: status.run).run == run
    swarm.finish()
    assert not any("from step 0" in agent.stderr for agent in swarm.agents.values())
    assert all("resumes from step" in agent.stderr for agent in swarm.agents.values())


@pytest.mark.slow
def test_a_frozen_agent_carries_on(tmp_path, start):
    swarm = Swarm(tmp_path, start)
    swarm.agents[2].process.send_signal(signal.SIGSTOP)
    swarm.agents[0].says("agent 0 does not hear agent 2")
    swarm.agents[2].process.send_signal(signal.SIGCONT)
    swarm.finish()


@pytest.mark.slow
def test_waiting_fails_after_patience_with_the_best_answer(tmp_path, start):
    swarm = Swarm(tmp_path, start, patience=3)
    swarm.kill(2)
    for party in (swarm.agents[0], swarm.agents[1], swarm.coordinator):
        result = party.result(exit_status=1)
        assert result["status"] == "failed"
        assert result["message"].startswith("agent 2 did not answer for 3 s")
        assert result["gap"] > 0 and len(result["x"]) == 4


@pytest.mark.slow
def test_survivors_go_on_and_a_latecomer_gets_their_result(tmp_path, start):
    swarm = Swarm(tmp_path, start, on_loss="continue", patience=3)
    swarm.coordinator.kill()
    swarm.start("coordinator", swarm.problem.path, "--listen", swarm.address, "--stay")
    swarm.kill(0)
    answer = swarm.finish(members=[1, 2], coordinator=False)
    assert answer["missing"] == [0]
    assert "leaves out agent 0" in swarm.agents[1].stderr
    late = swarm.command(0).result()
    assert (late["x"], late["missing"]) == (answer["x"], [0])


@pytest.mark.slow
def test_a_minority_never_succeeds(tmp_path, start):
    swarm = Swarm(tmp_path, start, on_loss="continue", patience=3)
    swarm.kill(1, 2)
    swarm.problem.release()
    result = swarm.agents[0].result(exit_status=1)
    assert "found nobody" in result["message"] and "no majority" in result["message"]


@pytest.mark.slow
def test_a_duplicate_and_another_problem_are_turned_away(tmp_path, start):
    swarm = Swarm(tmp_path, start, agents=2)
    twin, other = swarm.command(1), swarm.command(1, "--tol", "0.5")
    assert (twin.wait(), other.wait()) == (2, 2)
    assert "agent 1 is already running" in twin.stderr
    assert "solve.tol is 0.5 at the agent" in other.stderr
    swarm.finish()


@pytest.mark.slow
def test_stopped_parties_give_their_best_and_the_swarm_goes_on(tmp_path, start):
    swarm = Swarm(tmp_path, start, agents=2, out=True)
    swarm.wait_until_saved()
    for party in (swarm.coordinator, swarm.agents[1]):
        party.process.terminate()
        result = party.result(exit_status=130)
        assert result["status"] == "interrupted" and result["gap"] > 0
    swarm.start_agent(1)
    swarm.finish(coordinator=False)


@pytest.mark.slow
def test_the_coordinator_says_who_is_missing(tmp_path, start):
    problem, address = Braked(tmp_path, 3), free_address()
    coordinator = start("coordinator", problem.path, "--listen", address)
    start("agent", problem.path, "--coordinator", address, "--id", 1)
    coordinator.says("waiting for agents 0 and 2")


@pytest.mark.slow
def test_a_full_disk_does_not_lose_the_answer(tmp_path):
    def leave_no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40, 40))

    problem = Braked(tmp_path / "problem", 2)
    problem.release()
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    done = wolfepack(
        "run", problem.path, "--out", tmp_path / "out", preexec_fn=leave_no_room, env=environment
    )
    assert done.returncode == 0 and "cannot write the result" in done.stderr
    problem.check([json.loads(done.stdout.splitlines()[-1])])
    assert not [
        path for path in (tmp_path / "out").rglob("*") if path.is_file() and path.stat().st_size
    ]
