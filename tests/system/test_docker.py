"""The image and the Compose files on a real engine, in good times and through faults."""

import contextlib
import http.client
import json
import os
import shutil
import stat

import numpy as np
import pytest
from commands import until, wolfepack
from parties.braked import Braked
from parties.containers import ROOT, Project, base_image, call, succeeds
from scipy.optimize import minimize

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1500)]

IMAGE = "wolfepack-test:latest"


@pytest.fixture(scope="module")
def variables():
    assert succeeds("docker", "info"), "these tests need a running Docker engine"
    return {"WOLFEPACK_BASE": base_image(), "WOLFEPACK_IMAGE": IMAGE}


@pytest.fixture
def clone(tmp_path):
    """The files that a fresh clone has, as they stand in this checkout."""
    for name in call("git", "ls-files", "-z", cwd=ROOT).strip("\0").split("\0"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    return tmp_path


def check_lasso(result, folder, method="frank_wolfe"):
    """Compare with SLSQP on the pooled rows, writing x as the difference of two positive parts."""
    files = sorted(folder.glob("site-*.csv"))
    rows = np.vstack([np.loadtxt(file, delimiter=",", skiprows=1) for file in files])
    rows -= rows.mean(axis=0)
    features, target = rows[:, :-1] / rows[:, :-1].std(axis=0), rows[:, -1]

    def objective(x):
        return 0.5 * np.mean((features @ x - target) ** 2)

    reference = minimize(
        lambda parts: objective(parts[:8] - parts[8:]),
        np.zeros(16),
        method="SLSQP",
        bounds=[(0, None)] * 16,
        constraints={"type": "ineq", "fun": lambda parts: 2.0 - parts.sum()},
        tol=1e-12,
    )
    x = np.array(result["x"])
    assert (result["status"], result["method"]) == ("converged", method)
    assert np.abs(x).sum() <= 2.0 + 1e-9
    assert result["objective"] == pytest.approx(objective(x), abs=1e-9)
    assert -1e-7 <= objective(x) - reference.fun <= result["gap"] <= 1.001e-3 * objective(x)


def test_up_in_a_fresh_clone_solves_the_example_and_a_second_up_runs_again(clone, variables):
    answer, example = clone / "out" / "result.json", clone / "examples" / "compose"
    succeeds("docker", "image", "rm", "--no-prune", IMAGE)  # `up` itself must build it.
    owner = os.geteuid() or 1234  # A user whom the image does not know.
    os.chown(example / "problem.toml", owner, -1)
    with Project(clone, **variables) as project:
        project.compose("up", "--detach")
        results = [project.result_of(agent) for agent in range(4)]
        first = project.status_when(lambda status: status["phase"] == "ended")
        until(answer.exists)
        results.append(json.loads(answer.read_text()))
        check_lasso(results[0], example)
        assert all(result["x"] == results[0]["x"] for result in results)
        assert answer.stat().st_mode & stat.S_IROTH and answer.parent.stat().st_uid == owner
        until(lambda: "yeast" in project.logs("coordinator"))
        until(lambda: project.inspect("coordinator")["State"]["Health"]["Status"] == "healthy")
        [port] = project.inspect("coordinator")["NetworkSettings"]["Ports"]["8000/tcp"]
        assert port["HostIp"] == "127.0.0.1"

        coordinator = project.container("coordinator")
        with (example / "site-3.csv").open("a") as file:
            file.write("5,5,5,5,5,5,5,5,20\n")
        project.compose("up", "--detach")
        project.status_when(lambda s: s["phase"] == "ended" and s["run"] != first["run"])
        until(answer.exists)
        check_lasso(json.loads(answer.read_text()), example)
        assert project.container("coordinator") == coordinator
        assert [project.exit_status(f"agent-{agent}") for agent in range(4)] == [0] * 4
        earlier = json.loads((clone / "out" / "earlier-1" / "result.json").read_text())
        assert earlier["x"] == results[0]["x"]

        project.compose("stop")
        assert project.exit_status("coordinator") == 0


@pytest.fixture
def swarm(tmp_path, variables):
    """A user's own problem, outside the checkout and under an awkward name, and under way."""
    problem = Braked(tmp_path / "my $HOME: 'é' #1", 3)
    printed = wolfepack("compose", problem.path, cwd=tmp_path)
    (tmp_path / "docker-compose.yml").write_text(printed.stdout)
    with Project(tmp_path, **variables) as project:
        project.compose("up", "--detach")
        project.problem = problem
        project.status_when(is_all_well)
        yield project


def is_all_well(status):
    agents = status["agents"]
    return status["phase"] == "running" and all(a["health"] == "up" and a["steps"] for a in agents)


def health(status):
    return status["phase"], *(agent["health"] for agent in status["agents"])


def finish(swarm):
    swarm.problem.release()
    swarm.problem.check([swarm.result_of(agent) for agent in range(3)])


def test_containers_are_healthy_kept_apart_and_stop_promptly_and_resume(swarm):
    def look(service, script):
        return call("docker", "exec", swarm.container(service), "sh", "-c", script).split()

    private = "find / -xdev -name 'centre-*' 2>/dev/null; find /party -name secret.json"
    assert look("agent-1", private) == ["/problem/centre-1.txt", "/party/secret.json"]
    assert look("coordinator", private) == ["/party/secret.json"]
    for service in ("agent-1", "coordinator"):
        assert f'"{service}",' in look(service, "cat /party/secret.json")
        assert look(service, "id -u") != ["0"]
    until(lambda: swarm.inspect("agent-1")["State"]["Health"]["Status"] == "healthy")

    run = swarm.status_when(is_all_well)["run"]
    for host, code in {"localhost": 200, "coordinator": 200, "rebound.invalid": 403}.items():
        with contextlib.closing(http.client.HTTPConnection(swarm.address, timeout=30)) as line:
            line.request("GET", "/status.json", headers={"Host": host})
            assert line.getresponse().status == code
    swarm.compose("stop")
    # A container that had to be killed would have exited with 137.
    assert [swarm.exit_status(f"agent-{agent}") for agent in range(3)] == [130] * 3
    swarm.compose("up", "--detach")
    assert swarm.status_when(is_all_well)["run"] == run
    finish(swarm)


def test_the_swarm_outlasts_a_kill_a_disconnect_and_the_loss_of_its_coordinator(swarm):
    root, other = swarm.container("agent-0"), swarm.container("agent-1")
    network = f"{swarm.name}_swarm"

    call("docker", "kill", root)
    assert swarm.exit_status("agent-0") == 137
    swarm.status_when(lambda s: health(s)[:3] == ("running", "silent", "waiting"))
    call("docker", "start", root)
    swarm.status_when(lambda status: is_all_well(status) and status["epochs"] > 1)
    assert "agent 0 resumes from step" in swarm.logs("agent-0")

    call("docker", "network", "disconnect", network, other)
    swarm.status_when(lambda s: health(s) == ("running", "up", "silent", "waiting"))
    until(lambda: "agent 2 does not hear agent 1 at agent-1:7701" in swarm.logs("agent-2"))
    call("docker", "network", "connect", network, other)
    swarm.status_when(is_all_well)

    call("docker", "rm", "--force", swarm.container("coordinator"))
    assert all(swarm.inspect(f"agent-{agent}")["State"]["Running"] for agent in range(3))
    assert not any("converged" in swarm.logs(f"agent-{agent}") for agent in range(3))
    finish(swarm)


def test_a_private_swarm_comes_up(tmp_path, variables):
    example = shutil.copytree(ROOT / "examples" / "compose", tmp_path / "study")
    text = (example / "problem.toml").read_text().replace("frank_wolfe", "sliding")
    (example / "problem.toml").write_text(text.replace("[swarm]", "[swarm]\nprivate = true"))
    printed = wolfepack("compose", example / "problem.toml", cwd=tmp_path)
    (tmp_path / "docker-compose.yml").write_text(printed.stdout)
    with Project(tmp_path, **variables) as project:
        project.compose("up", "--detach")
        check_lasso(project.result_of(3), example, "sliding")
        assert (
            project.status_when(lambda s: s["phase"] == "ended")["terms"]["swarm.private"] == "true"
        )
