"""The processes of the local launcher: how they start, and that none is left behind."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from commands import until
from known.bowls import Bowls

import wolfepack as wp
from wolfepack.launchers import local

# Each agent starts a program and a forked copy of itself, and writes down all three process ids.
# It then waits for the file `go`.
PROGRAM = """
import ctypes, json, os, pathlib, subprocess, sys, time, types
import wolfepack as wp
from wolfepack.launchers import local

platform, events = sys.argv[1], json.loads(sys.argv[2])
local.sys = types.SimpleNamespace(**vars(sys) | {"platform": platform})

def cost(agent):
    def square(x):
        if not os.path.exists(f"{agent}.pids"):
            program = subprocess.Popen(["sleep", "300"], close_fds=False)
            if not (copy := os.fork()):
                time.sleep(300)
                os._exit(0)
            pathlib.Path(f"{agent}.new").write_text(f"{os.getpid()} {program.pid} {copy}")
            os.rename(f"{agent}.new", f"{agent}.pids")
        while not os.path.exists("go"):
            if os.path.exists(f"{agent}.hold"):
                os.remove(f"{agent}.hold")
                ctypes.PyDLL(None).sleep(300)  # It keeps the interpreter's lock.
            time.sleep(0.01)
        return float(x @ x), 2 * x
    return square

faults = {"events": events}
wp.solve([cost(0), cost(1)], wp.Box(1, 2), on_loss="continue", patience=300, faults=faults)
"""


def have_ended(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


@pytest.fixture(params=["linux", pytest.param("darwin", marks=pytest.mark.slow)])
def launch(request, tmp_path):
    """Starts the program. Gives its process, and each agent's followed by those that it started."""
    launchers, everyone = [], []

    def launch(*events):
        command = [sys.executable, "-c", PROGRAM, request.param, json.dumps(events)]
        launchers.append(subprocess.Popen(command, cwd=tmp_path))
        families = []
        for record in (tmp_path / "0.pids", tmp_path / "1.pids"):
            until(record.exists)
            families.append([])
            for pid in map(int, record.read_text().split()):
                with contextlib.suppress(psutil.NoSuchProcess):
                    families[-1].append(psutil.Process(pid))
            everyone.extend(families[-1])
        return launchers[-1], *families

    yield launch
    for process in (*launchers, *everyone):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    for launcher in launchers:
        launcher.wait()


@pytest.mark.slow
def test_subprocesses_end_with_the_run(launch, tmp_path):
    launcher, first, second = launch()
    (tmp_path / "go").touch()
    assert launcher.wait(60) == 0
    until(lambda: have_ended(first + second))


def test_subprocesses_end_with_the_launcher(launch):
    launcher, first, second = launch()
    launcher.kill()
    until(lambda: have_ended(first + second))


@pytest.mark.slow
def test_subprocesses_end_with_the_fork_server_even_if_their_agent_is_busy(launch, tmp_path):
    _, first, second = launch()
    (tmp_path / "1.hold").touch()
    until(lambda: not (tmp_path / "1.hold").exists())
    first[0].parent().kill()
    until(lambda: have_ended(first + second))


@pytest.mark.slow
def test_subprocesses_end_with_the_launcher_and_the_fork_server_at_once(launch):
    launcher, first, second = launch()
    launcher.send_signal(signal.SIGSTOP)
    first[0].parent().kill()
    launcher.kill()
    until(lambda: have_ended(first + second))


def test_subprocesses_end_with_their_agent_alone(launch):
    _, first, second = launch()
    second[0].kill()
    until(lambda: have_ended(second))
    assert [have_ended([process]) for process in first] == [False] * 3


@pytest.mark.slow
def test_subprocesses_end_with_a_scripted_crash(launch):
    _, first, second = launch({"at": 3.0, "kind": "crash", "agent": 1})
    until(lambda: have_ended(second))
    assert [have_ended([process]) for process in first] == [False] * 3


@pytest.mark.slow
def test_on_macos_each_agent_is_a_new_interpreter(monkeypatch):
    def spawned(cost):
        ballast = np.ones(100_000)  # more than a pipe holds

        def checked(x):
            process = psutil.Process()
            assert process.cmdline() != process.parent().cmdline() and ballast.all()
            return cost(x)

        return checked

    monkeypatch.setattr(local, "sys", SimpleNamespace(**vars(sys) | {"platform": "darwin"}))
    bowls = Bowls(2)
    bowls.check_result(wp.solve(list(map(spawned, bowls.costs)), bowls.feasible_set), 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_large_arrays_reach_an_agent_whole_and_can_be_written_to(platform, monkeypatch):
    counted = np.arange(600_000.0).reshape(-1, 3)
    arrays = counted, np.asfortranarray(counted), counted[:, :2]

    def cost(x):
        for array in arrays:
            array += 0.0
        offset = x - [array[-1, 1] - array[1, 0] for array in arrays]
        return offset @ offset, 2 * offset

    monkeypatch.setattr(local, "sys", SimpleNamespace(**vars(sys) | {"platform": platform}))
    result = wp.solve([cost] * 2, wp.Box(np.zeros(3), 1e6), atol=1e-3)
    np.testing.assert_allclose(result.x, 599_995, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["é" * 35, os.fsdecode(b"\xff")], ids=["wide", "not text"])
def test_a_temporary_folder_that_cannot_hold_sockets_is_passed_over(name, monkeypatch):
    with tempfile.TemporaryDirectory(name, "", "/tmp") as folder:
        monkeypatch.setattr(tempfile, "tempdir", folder)
        bowls = Bowls(1)
        bowls.check_result(wp.solve(bowls.costs, bowls.feasible_set), 1e-4)
