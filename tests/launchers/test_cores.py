"""How many threads an agent gets."""

import json
import os
import subprocess
import sys

import pytest
from commands import free_address
from parties.braked import Braked

import wolfepack as wp
from wolfepack.launchers import cores

V2 = "30 23 0:26 {root} {folder} rw shared:4 - cgroup2 cgroup2 rw"
V1 = "33 32 0:30 {root} {folder} rw - cgroup cgroup rw,cpu,cpuacct"

SHARING = """
import json, os, numpy, threadpoolctl
from wolfepack.launchers import cores

def threads():
    return [each["num_threads"] for each in threadpoolctl.threadpool_info()]

threadpoolctl.threadpool_limits(8)
cores.cores = lambda: 6
cores.share_cores(["a:1", "b:1", "a:2", "b:2", "b:3"], 2)
print(json.dumps([threads(), os.environ.get("OPENBLAS_NUM_THREADS")]))
"""


@pytest.fixture(autouse=True)
def nothing_is_chosen(monkeypatch):
    for name in cores.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("mount", "root", "groups", "files", "expected"),
    [
        (V2, "/", "0::/", {"cpu.max": "250000 100000"}, 2),
        (V2, "/", "0::/", {"cpu.max": "50000 100000"}, 1),
        (V2, "/", "0::/", {"cpu.max": "max 100000"}, 64),
        (V2, "/", "0::/", {"cpu.max": "9900000 100000"}, 64),
        (V2, "/", "0::/a/b", {"a/cpu.max": "150000 50000", "a/b/cpu.max": "800000 100000"}, 3),
        (V1, "/", "3:cpu,cpuacct:/a\n2:cpuset:/b", v1("a", "400000") | v1("b", "100000"), 4),
        (V1, "/docker/c", "3:cpu,cpuacct:/docker/c", v1(".", "500000"), 5),
        (V1, "/", "3:cpu,cpuacct:/", v1(".", "-1"), 64),
    ],
)
def test_a_quota_limits_the_cores(tmp_path, monkeypatch, mount, root, groups, files, expected):
    files = {f"tree/{name}": text for name, text in files.items()}
    files |= {"cgroup": groups, "mountinfo": mount.format(root=root, folder=tmp_path / "tree")}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "THIS_PROCESS", tmp_path)
    assert cores.cores() == expected
    (tmp_path / "cgroup").unlink()
    assert cores.cores() == 64


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        ({}, ["4", "4", "4", "4"]),
        ({"OMP_NUM_THREADS": ""}, ["4", "4", "4", "4"]),
        ({"OMP_NUM_THREADS": "2,1"}, [None, None, None, "2"]),
        ({"MKL_NUM_THREADS": "1"}, ["4", "4", None, "4"]),
        ({"GOTO_NUM_THREADS": "1"}, ["4", None, "4", "4"]),
    ],
)
def test_no_variable_is_added_that_would_override_the_users(chosen, expected):
    names = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
    assert list(map(cores.thread_variables(4, chosen).get, names)) == expected


def test_a_launchers_agent_obeys_omp_num_threads(monkeypatch):
    def cost(x):
        import threadpoolctl

        return float(max(each["num_threads"] for each in threadpoolctl.threadpool_info())), 0 * x

    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr("wolfepack.launchers.local.cores", lambda: 8)
    assert wp.solve([cost], wp.Box(0, 1)).objective == 1


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [({"MKL_NUM_THREADS": "1"}, [[3], "3"]), ({"OMP_NUM_THREADS": "8"}, [[8], None])],
)
def test_a_running_agent_limits_the_blas_that_it_has_loaded(chosen, expected):
    printed = subprocess.check_output([sys.executable, "-c", SHARING], env=os.environ | chosen)
    assert json.loads(printed) == expected


@pytest.mark.slow
def test_separate_agents_on_one_host_share_its_cores(tmp_path, start):
    problem, address = Braked(tmp_path, 2), free_address()
    (tmp_path / "cost.py").write_text(
        "import threadpoolctl\n"
        "def cost(data):\n"
        "    pools = threadpoolctl.threadpool_info\n"
        "    return lambda x: (float(max(each['num_threads'] for each in pools())), 0 * x)\n"
    )
    coordinator = start("coordinator", problem.path, "--listen", address, "--json")
    for _ in range(2):
        start("agent", problem.path, "--coordinator", address)
    assert coordinator.result()["objective"] == max(1, cores.cores() // 2)
