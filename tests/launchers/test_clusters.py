"""Agents that a scheduler places: their ids, a real `mpiexec`, and a local Ray."""

import contextlib
import json
import os
import re
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest
from commands import free_address, until
from parties.braked import Braked
from parties.hosts import Lab

import wolfepack as wp
from wolfepack.agents.config import RANK_VARIABLES
from wolfepack.cli import main as cli
from wolfepack.launchers.cores import THREAD_VARIABLES, cores
from wolfepack.protocol.transport.keys import write_keys

DEPLOY = Path(__file__).parents[2] / "docs/guides/deploy.md"
# Slurm's, Open MPI's, MPICH's, and that of a Kubernetes indexed Job.
RANKS = ("SLURM_PROCID", "OMPI_COMM_WORLD_RANK", "PMI_RANK", "JOB_COMPLETION_INDEX")

ON_A_CLUSTER = """
import json, time
import numpy as np, psutil, ray, wolfepack as wp

def living_actors():
    ours = psutil.Process().children(recursive=True)
    named = psutil.process_iter(["name"])
    return [p for p in named if "AgentActor" in p.info["name"] and p in ours]

def cost(centre):
    def squared_distance(x):
        assert any("AgentActor" in parent.name() for parent in psutil.Process().parents())
        return 0.5 * float((x - centre) @ (x - centre)), x - centre
    return squared_distance

def broken(x):
    raise ArithmeticError("no gradient here")

ray.init(num_cpus=1, include_dashboard=False, object_store_memory=80_000_000)
centres = np.array([[3.0, 0.0], [1.0, 1.0], [2.0, -0.4]])
box = wp.Box(-np.ones(2), np.ones(2))
result = wp.solve([cost(centre) for centre in centres], box, launcher="ray", tol=1e-9)
try:
    wp.solve([cost(centres[0]), broken], box, launcher="ray")
except wp.AgentError as error:
    failure = [error.agent, error.traceback]
deadline = time.monotonic() + 30
while living_actors() and time.monotonic() < deadline:
    time.sleep(0.05)
print(json.dumps([result.x.tolist(), failure, len(living_actors()), ray.is_initialized()]))
"""

ON_TWO_NODES = """
import json, os, sys
import numpy as np, ray, wolfepack as wp

def cost(agent, centre):
    def squared_distance(x):
        with open(f"{folder}/{agent}", "w") as file:
            file.write(os.readlink("/proc/self/ns/net"))
        return 0.5 * float((x - centre) @ (x - centre)), x - centre
    return squared_distance

folder, centres = sys.argv[1], np.array([[3.0, 0.0], [1.0, 1.0], [2.0, -0.4], [2.0, 0.2]])
costs = [cost(*pair) for pair in enumerate(centres)]
result = wp.solve(costs, wp.Box(-np.ones(2), 1), launcher="ray", private=True, tol=1e-9)
print(json.dumps([result.status, result.x.tolist()]))
"""

SHARING_A_NODE = """
import json, os, sys
import ray, wolfepack as wp

def variables(agents):
    def cost(x):
        seen = [os.environ.get(f"{name}_NUM_THREADS") for name in ("OMP", "OPENBLAS")]
        raise RuntimeError(f"seen {json.dumps(seen)} here")
    try:
        wp.solve([cost] * agents, wp.Box(0, 1), launcher="ray")
    except wp.AgentError as error:
        return json.loads(str(error).partition("seen ")[2].partition(" here")[0])

ray.init(num_cpus=int(sys.argv[1]), include_dashboard=False, object_store_memory=80_000_000)
os.environ.pop("OMP_NUM_THREADS", None)  # Only the node has it now.
alone, shared = variables(1), variables(2)
os.environ["OMP_NUM_THREADS"] = "5"
print(json.dumps([alone, shared, variables(1)]))
"""


@pytest.fixture
def id_given(tmp_path, monkeypatch):
    """The id that `wolfepack agent` would take part with."""
    configs, problem = [], Braked(tmp_path, 4).path
    monkeypatch.setattr(
        "wolfepack.cli.commands.agent.take_part", lambda config, *_: configs.append(config)
    )
    monkeypatch.setattr(cli, "log_to_stderr", lambda: None)
    for name in (*RANK_VARIABLES, "SLURM_JOB_ID", "SLURM_STEP_ID"):
        monkeypatch.delenv(name, raising=False)

    def id_given(*options, **environment):
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        cli.app(["agent", str(problem), *options], standalone_mode=False)
        return configs[-1].agent

    return id_given


@pytest.mark.parametrize("variable", RANKS)
def test_an_agent_takes_its_id_from_the_scheduler(id_given, variable):
    assert id_given() is None
    assert id_given(**{variable: "3"}) == 3
    assert id_given("--id", "1") == 1


def test_mpiexec_inside_a_slurm_job_decides(id_given):
    assert id_given(SLURM_PROCID="0", PMI_RANK="2") == 2


@pytest.mark.parametrize("step", [{}, {"SLURM_STEP_ID": "4294967290"}, {"SLURM_STEP_ID": "-5"}])
def test_only_a_task_of_srun_has_a_rank_in_a_slurm_job(id_given, step):
    assert id_given(SLURM_JOB_ID="7", SLURM_PROCID="0", **step) is None
    assert id_given(SLURM_STEP_ID="0") == 0


def test_the_only_key_in_a_folder_decides_before_any_rank(id_given, tmp_path):
    keys = tmp_path / "keys"
    write_keys(keys, 4)
    with pytest.raises(wp.ProblemError, match="say whose key"):
        id_given("--keys", str(keys))
    assert id_given("--keys", str(keys), SLURM_PROCID="0") == 0
    assert id_given("--keys", str(keys / "agent-2")) == 2
    for other in (0, 1, 2):
        shutil.rmtree(keys / f"agent-{other}")
    assert id_given("--keys", str(keys), PMI_RANK="9") == 3
    with pytest.raises(wp.ProblemError, match="not that of agent-1"):
        id_given("--keys", str(keys / "agent-3"), "--id", "1")
    with pytest.raises(wp.ProblemError, match="the coordinator's key"):
        id_given("--keys", str(keys / "coordinator"))


@pytest.mark.parametrize(("rank", "complaint"), [("4", "ids are 0 to 3"), ("x", "SLURM_PROCID")])
def test_a_rank_that_is_no_id_is_refused(id_given, rank, complaint):
    with pytest.raises(wp.ProblemError, match=complaint):
        id_given(SLURM_PROCID=rank)


@pytest.mark.system
def test_mpiexec_starts_a_swarm(tmp_path, start):
    problem, keys, address = Braked(tmp_path, 3), tmp_path / "keys", free_address()
    problem.release()
    write_keys(keys, 3)  # With everyone's keys in one folder, only the rank says whose is whose.
    coordinator = start("coordinator", problem.path, "--listen", address, "--keys", keys, "--json")
    mpiexec = Path(sys.executable).with_name("mpiexec"), "-hosts", "127.0.0.1", "-n", "3"
    labelled = "-outfile-pattern", str(tmp_path / "rank-%r.json")
    joining = "agent", problem.path, "--coordinator", address, "--keys", keys, "--json"
    agents = start(*joining, prefix=(*mpiexec, *labelled), stdin=subprocess.DEVNULL)
    assert agents.wait() == 0, agents.stderr
    ranks = [json.loads((tmp_path / f"rank-{rank}.json").read_text()) for rank in range(3)]
    problem.check([coordinator.result(), *ranks])


@pytest.mark.system
def test_the_recipe_for_mpiexec_lets_the_others_outlive_a_rank(tmp_path, start):
    recipe = re.search(r"^mpiexec -n 16 (.*?)wolfepack agent", DEPLOY.read_text(), re.M | re.S)[1]
    problem, address = Braked(tmp_path, 3, on_loss="continue", patience=5), free_address()
    coordinator = start("coordinator", problem.path, "--listen", address, "--json")
    coordinator.says(address)
    mpiexec = Path(sys.executable).with_name("mpiexec"), "-hosts", "127.0.0.1", "-n", "3"
    prefix = *mpiexec, *shlex.split(recipe.replace("\\\n", ""))
    joining = "agent", problem.path, "--coordinator", address
    agents = start(*joining, prefix=prefix, stdin=subprocess.DEVNULL)
    until(lambda: agents.stderr.count("is running at") == 3, explain=lambda: agents.stderr)
    [victim] = [
        process
        for process in psutil.Process(agents.process.pid).children(recursive=True)
        if process.cmdline()[0] == sys.executable and process.environ().get("PMI_RANK") == "1"
    ]
    victim.kill()
    problem.release()
    problem.check([coordinator.result()], members=[0, 2])
    assert agents.wait() == 0


def test_a_missing_ray_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    monkeypatch.delitem(sys.modules, "wolfepack.launchers.ray", raising=False)
    with pytest.raises(wp.ProblemError, match=r"wolfepack\[ray\]"):
        wp.solve([lambda x: (0.0, x)], wp.Simplex(2), launcher="ray")


def ray_environment(home):
    """One in which Ray looks for nothing beyond. `home` must be short, as it holds Unix sockets."""
    pytest.importorskip("ray")
    # Without this file Ray asks the clouds' metadata services where it is, even if not reporting.
    (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    environment = {name: value for name, value in os.environ.items() if name != "RAY_ADDRESS"}
    return environment | {"HOME": str(home), "TMPDIR": str(home), "RAY_USAGE_STATS_ENABLED": "0"}


@pytest.fixture
def island(tmp_path_factory):
    """A host with loopback alone, and an `environment` for Ray."""
    with Lab() as lab:
        island = lab.island()
        island.home = tmp_path_factory.mktemp("r")
        island.environment = ray_environment(island.home)
        # On Linux too, this keeps it to loopback.
        island.environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
        yield island
        for pid in island.processes():
            with contextlib.suppress(psutil.NoSuchProcess):
                psutil.Process(pid).kill()


@pytest.mark.system
def test_solve_uses_the_callers_ray_and_leaves_no_actor(island):
    command = [*island.prefix, sys.executable, "-c", ON_A_CLUSTER]
    done = subprocess.run(command, env=island.environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    x, (culprit, traceback), actors, is_still_up = json.loads(done.stdout.splitlines()[-1])
    assert np.allclose(x, [1.0, 0.2], atol=1e-4)
    assert culprit == 1 and "no gradient here" in traceback
    assert (actors, is_still_up) == (0, True)


@pytest.mark.system
@pytest.mark.parametrize(("cpus", "on_the_node"), [(2, None), (1, None), (2, "3")])
def test_agents_share_what_their_node_gave_ray_unless_the_user_chose(island, cpus, on_the_node):
    environment = {k: v for k, v in island.environment.items() if k not in THREAD_VARIABLES}
    expected = [[str(min(cores(), cpus))] * 2, ["1", "1"]]
    if on_the_node:
        environment["OMP_NUM_THREADS"], expected = on_the_node, [[on_the_node, None]] * 2
    command = [*island.prefix, sys.executable, "-c", SHARING_A_NODE, str(cpus)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == [*expected, ["5", None]]


@pytest.mark.system
def test_run_starts_a_ray_restarts_an_agent_and_leaves_nothing(island, tmp_path, start):
    problem = Braked(tmp_path, 2)
    with problem.path.open("a") as file:
        file.write('[faults]\nevents = [{at = 1.0, kind = "restart", agent = 1}]\n')
    options = {"prefix": island.prefix, "env": island.environment}
    run = start("run", problem.path, "--launcher", "ray", "--json", **options)
    until(lambda: "agent 1 restarted" in run.stderr or not run.is_running, 200, lambda: run.stderr)
    assert run.is_running, run.stderr
    problem.release()
    problem.check([run.result()])
    until(lambda: not island.processes(), explain=island.processes)
    assert not list(island.home.glob("wolfepack-*"))


@pytest.mark.system
def test_ray_spreads_a_swarm_over_two_nodes_that_have_no_way_out(tmp_path):
    def on(node, *command, **more):
        options = {"env": environment | more, "capture_output": True, "text": True}
        done = subprocess.run([*node.prefix, *map(str, command)], **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def end_all():
        for pid in (*head.processes(), *other.processes()):
            with contextlib.suppress(psutil.NoSuchProcess):
                psutil.Process(pid).kill()

    with Lab() as lab, tempfile.TemporaryDirectory() as short, contextlib.ExitStack() as cleanup:
        head, other = lab.host(), lab.host()
        cleanup.callback(end_all)
        assert "default" not in subprocess.check_output([*head.prefix, "ip", "route"], text=True)
        environment = ray_environment(Path(short)) | {"RAY_AUTH_TOKEN": secrets.token_hex(16)}
        starting = Path(sys.executable).with_name("ray"), "start", "--num-cpus=1"
        starting += ("--object-store-memory=80000000",)
        on(head, *starting, "--head", "--include-dashboard=false", f"--node-ip-address={head.ip}")
        on(other, *starting, f"--address={head.ip}:6379", f"--node-ip-address={other.ip}")
        printed = on(
            head, sys.executable, "-c", ON_TWO_NODES, tmp_path, RAY_ADDRESS=f"{head.ip}:6379"
        )
    status, x = json.loads(printed.splitlines()[-1])
    assert status == "converged" and np.allclose(x, [1.0, 0.2], atol=1e-4)
    nodes = [(tmp_path / str(agent)).read_text() for agent in range(4)]
    assert nodes[0] == nodes[2] != nodes[1] == nodes[3]
