"""`wolfepack run` as a user meets it."""

import json
import os
import pty
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from commands import WOLFEPACK, until, wolfepack
from parties.braked import Braked


@pytest.fixture
def problem(tmp_path):
    return Braked(tmp_path / "problem", agents=2)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_piped_output_is_plain_and_options_come_from_variables(problem):
    problem.release()
    done = wolfepack("run", problem.path, env={**os.environ, "WOLFEPACK_METHOD": "sliding"})
    assert done.returncode == 0
    assert done.stdout.startswith("converged") and "sliding" in done.stdout
    assert "\x1b" not in done.stdout + done.stderr


@pytest.mark.slow
def test_a_terminal_gets_live_progress(problem):
    screen, terminal = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    command = [*WOLFEPACK, "run", problem.path]
    with subprocess.Popen(command, stderr=terminal, stdout=subprocess.PIPE, env=environment) as run:
        os.close(terminal)
        seen = b""
        while not all(
            word in seen for word in (b"objective", b"gap", b"steps/s", b"2/2", b"\x1b[")
        ):
            seen += os.read(screen, 4096)
        run.terminate()
        assert run.stdout.read().startswith(b"interrupted")
    os.close(screen)


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_a_signal_yields_the_best_answer(problem, start, number):
    run = start("run", problem.path, "--json", start_new_session=True)
    run.says("gap")
    family = psutil.Process(run.process.pid).children(recursive=True)
    os.killpg(run.process.pid, number)
    result = run.result(exit_status=130)
    assert result["status"] == "interrupted" and result["gap"] > 0
    assert len(family) == 4 and all(map(is_gone, family))


@pytest.mark.parametrize("victim", ["launcher", "forkserver"])
@pytest.mark.slow
def test_nothing_outlives_a_kill(problem, start, victim, tmp_path_factory):
    temporary = tmp_path_factory.mktemp("t")
    run = start("run", problem.path, env={**os.environ, "TMPDIR": str(temporary)})
    run.says("agents are running")
    forkserver, *parties = psutil.Process(run.process.pid).children(recursive=True)
    folder = forkserver.cmdline()[-1]
    parties[-1].suspend()
    (run.process if victim == "launcher" else forkserver).kill()
    until(lambda: all(map(is_gone, [forkserver, *parties])) and not os.path.exists(folder))
    assert run.wait() == (-signal.SIGKILL if victim == "launcher" else 1)


@pytest.mark.slow
def test_an_unfinished_run_is_resumed_and_a_finished_one_kept_aside(problem, tmp_path):
    def run(*options):
        done = wolfepack("run", problem.path, "--out", out, "--json", *options)
        assert "warning: " + str(out) not in done.stderr
        assert json.loads((out / "result.json").read_text()) == json.loads(done.stdout)
        return done.returncode, json.loads(done.stdout)

    out = tmp_path / "out"
    problem.release()
    code, first = run("--tol", "1e-14", "--max-time", "1")
    assert (code, first["status"]) == (1, "max_time")
    run_id = json.loads((out / "status.json").read_text())["run"]
    code, second = run()
    problem.check([second])
    assert code == 0 and second["gap"] <= first["gap"]
    assert json.loads((out / "status.json").read_text())["run"] == run_id
    assert json.loads((out / "earlier-1/result.json").read_text()) == first
    problem.check([run()[1]])
    assert json.loads((out / "status.json").read_text())["run"] != run_id
    assert json.loads((out / "earlier-2/result.json").read_text()) == second


def test_a_cost_that_fails_exits_with_1_and_names_the_agent(problem):
    (problem.folder / "centre-1.txt").write_text("nan 0 0 0")
    problem.release()
    done = wolfepack("run", problem.path)
    assert done.returncode == 1
    assert done.stdout.startswith("failed: agent 1 failed: the cost returned NaN")


def test_the_simulator_prints_the_seed_that_replays_it(problem):
    problem.release()
    first = wolfepack("run", problem.path, "--launcher", "simulator", "--json")
    seed = first.stderr.split("--seed ")[1].split()[0]
    again = wolfepack("run", problem.path, "--launcher", "simulator", "--json", "--seed", seed)
    results = [{**json.loads(done.stdout), "startup_seconds": 0} for done in (first, again)]
    assert results[0] == results[1]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["run", "nowhere.toml"], "nowhere.toml"),
        (["run", "problem.toml", "--graph", "rink"], "ring"),
        (["run", "problem.toml", "--agents", "3"], "centre-2.txt"),
        (["run", "problem.toml", "--out", "cost.py"], "cannot use cost.py"),
        (["agent", "problem.toml", "--id", "2"], "there is no agent 2"),
        (["agent", "problem.toml", "--coordinator", "7700"], "write HOST:PORT"),
    ],
)
def test_bad_input_exits_with_2(problem, arguments, complaint):
    done = wolfepack(*arguments, cwd=problem.folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert complaint in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "launcher", ["simulator", pytest.param("processes", marks=pytest.mark.slow)]
)
def test_the_fault_example(launcher):
    example = Path(__file__).parents[2] / "examples/faults/problem.toml"
    done = wolfepack("run", example, "--launcher", launcher, "--seed", 1, "--json")
    result = json.loads(done.stdout)
    assert result["x"] == pytest.approx([1, -0.5, 0.25], abs=(2 * result["gap"]) ** 0.5)
    assert (result["status"], result["missing"]) == ("converged", [])
    assert result["seconds"] > 5 and "agent 2 restarted" in done.stderr
