"""`wolfepack.solve` with real processes."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from commands import until
from known.bowls import Bowls

import wolfepack as wp
from wolfepack.launchers.cores import THREAD_VARIABLES

ENDLESS = {"method": "frank_wolfe", "tol": 1e-14, "atol": 0}


@pytest.fixture(autouse=True)
def no_process_is_left():
    before = set(psutil.Process().children(recursive=True))
    yield
    assert set(psutil.Process().children(recursive=True)) <= before


def test_the_papers_four_agents_reach_the_origin():
    def cost(j):
        return lambda x: (((x - 5 / 3 + 2 * j / 3) ** 2).sum(), 2 * (x - 5 / 3 + 2 * j / 3))

    corners = [[-1.8, 1.8], [-1.8, -1.8], [1.8, 1.8], [1.8, -1.8]]
    costs, box = [cost(j) for j in (1, 2, 3, 4)], wp.Box([-2, -2], [2, 2])
    result = wp.solve(costs, box, x0=corners, graph="directed_ring", method="frank_wolfe", tol=1e-2)
    assert result.status == "converged"
    assert result.x @ result.x == pytest.approx(result.objective - 10 / 9)
    assert result.x @ result.x <= result.gap <= 1e-2 * result.objective


@pytest.mark.parametrize("agents", [1, 2])
def test_each_agent_is_a_process_with_one_blas_thread(agents, tmp_path, monkeypatch):
    def telling(cost):
        def wrapped(x):
            (tmp_path / str(os.getpid())).write_text(os.environ["OPENBLAS_NUM_THREADS"])
            return cost(x)

        return wrapped

    for name in THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("wolfepack.launchers.local.cores", lambda: agents)
    bowls = Bowls(agents)
    result = wp.solve(list(map(telling, bowls.costs)), bowls.feasible_set, tol=1e-8)
    bowls.check_result(result, 1e-8)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["1"] * agents
    assert not (tmp_path / str(os.getpid())).exists()
    assert result.bytes > result.messages >= result.steps > 0
    assert (result.history[-1].objective, result.missing) == (result.objective, [])


def test_a_script_needs_no_main_guard_and_keeps_its_output(tmp_path):
    (tmp_path / "helper.py").write_text(
        "def cost(x):\n    print('noise')\n    return x[0], x * 0 + 1"
    )
    (tmp_path / "script.py").write_text(
        "import helper, wolfepack as wp\n"
        "print(wp.solve([helper.cost, lambda x: (x[0], x * 0 + 1)], wp.Box(3, 4)).objective)"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout == "3.0\n", done.stderr


async def test_solving_inside_a_running_loop():
    bowls = Bowls(2)
    bowls.check_result(wp.solve(bowls.costs, bowls.feasible_set), 1e-4)
    bowls.check_result(await wp.solve_async(bowls.costs, bowls.feasible_set), 1e-4)


async def test_cancelling_ends_the_agents():
    bowls, is_running = Bowls(2), asyncio.Event()
    solving = wp.solve_async(
        bowls.costs, bowls.feasible_set, callback=lambda _: is_running.set(), **ENDLESS
    )
    task = asyncio.create_task(solving)
    await is_running.wait()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


def numpys_true(progress):
    return np.float64(progress.gap) >= 0


def press_control_c(progress):
    raise KeyboardInterrupt


@pytest.mark.parametrize("callback", [lambda progress: True, numpys_true, press_control_c])
def test_stopping_yields_the_best_answer(callback):
    bowls = Bowls(2)
    result = wp.solve(bowls.costs, bowls.feasible_set, callback=callback, **ENDLESS)
    assert result.status == "interrupted"
    bowls.check(result.x, result.objective, result.gap)


@pytest.mark.slow
def test_a_cost_that_hangs_does_not_hold_up_max_time():
    result = wp.solve(
        [lambda x: threading.Event().wait()] * 2, wp.Box(0, 1), max_time=0.2, patience=2
    )
    assert (result.status, result.x) == ("max_time", None)


@pytest.mark.slow
def test_a_slow_gradient_is_not_taken_for_a_crash():
    bowls, calls = Bowls(2), []
    quick = bowls.costs[1]

    def slow_once(x):
        calls.append(x)
        if len(calls) == 4:
            time.sleep(3)  # twice the patience
        return quick(x)

    result = wp.solve([bowls.costs[0], slow_once], bowls.feasible_set, tol=1e-8, patience=1.5)
    bowls.check_result(result, 1e-8)
    assert result.seconds > 3


@pytest.mark.slow
def test_agents_whose_every_gradient_is_slow_still_hear_each_other(tmp_path):
    def note(letter):
        with open(tmp_path / str(os.getpid()), "a") as diary:
            diary.write(letter)

    class Noting(wp.FrankWolfe):
        def step(self, *arguments):
            note("s")
            return super().step(*arguments)

    bowls = Bowls(2)
    costs = [lambda x, cost=cost: note("c") or time.sleep(0.7) or cost(x) for cost in bowls.costs]
    result = wp.solve(costs, bowls.feasible_set, method=Noting(), max_steps=6, patience=2)
    assert {event.kind for event in result.events} == {"start", "end"}
    # A call of the cost that follows no step is an audit's. The last one counts the steps so far.
    diaries = [path.read_text().replace("sc", "S") for path in tmp_path.iterdir()]
    counted = [diary.rpartition("c")[0].count("S") for diary in diaries]
    assert (result.status, len(counted), max(counted)) == ("max_steps", 2, 6)
    assert result.steps == sum(counted) and max(diary.count("S") for diary in diaries) == 6


def test_a_failing_cost_ends_the_run_with_its_traceback():
    def broken_cost(x):
        raise OSError("the sensor is gone")

    bowls = Bowls(3)
    with pytest.raises(
        wp.AgentError, match="agent 2 failed: OSError: the sensor is gone"
    ) as caught:
        wp.solve([*bowls.costs[:2], broken_cost], bowls.feasible_set, graph="directed_ring")
    assert caught.value.agent == 2
    assert "in broken_cost" in caught.value.traceback


def test_a_cost_that_takes_its_process_down_is_named():
    costs = [wp.SquaredDistance([1.0]), lambda x: os.kill(os.getpid(), signal.SIGKILL)]
    with pytest.raises(wp.AgentError, match="agent 1 was killed by SIGKILL"):
        wp.solve(costs, wp.Box(0, 1))


def test_a_cost_that_cannot_be_sent_is_refused():
    lock = threading.Lock()
    with pytest.raises(wp.ProblemError, match="cannot be sent to an agent's process"):
        wp.solve([lambda x: (lock.locked(), x)], wp.Box(0, 1))


def test_half_of_all_messages_lost():
    bowls, faults = Bowls(4), {"loss": 0.5, "duplicate": 0.1, "delay": 0.002, "slow": {1: 5}}
    result = wp.solve(bowls.costs, bowls.feasible_set, graph="ring", tol=1e-6, faults=faults)
    bowls.check_result(result, 1e-6)
    assert result.messages > 1.5 * result.steps


def held_back(costs, gate):
    """Agent 0 does not answer at all until `gate` exists, so the run cannot end before."""

    def waiting(x):
        until(gate.exists)
        return costs[0](x)

    return [waiting, *costs[1:]]


def test_scripted_crashes_are_real_kills(tmp_path):
    bowls, gate = Bowls(3), tmp_path / "gate"

    def counting_starts(x, cost=bowls.costs[2]):
        (tmp_path / f"{os.getpid()}.started").touch()
        if len(list(tmp_path.glob("*.started"))) == 2:
            gate.touch()
        return cost(x)

    events = [
        {"at": 1.0, "kind": "crash", "agent": "coordinator"},
        {"at": 1.0, "kind": "crash", "agent": 2},
        {"at": 1.1, "kind": "restart", "agent": 2},
        {"at": 1.2, "kind": "restart", "agent": "coordinator"},
    ]
    costs = held_back([*bowls.costs[:2], counting_starts], gate)
    result = wp.solve(costs, bowls.feasible_set, tol=1e-8, faults={"events": events})
    bowls.check_result(result, 1e-8)
    assert (result.agents, gate.exists()) == ([0, 1, 2], True)


@pytest.mark.slow
def test_a_scripted_pause_is_a_real_stop(tmp_path):
    bowls = Bowls(2)

    def watching(x, cost=bowls.costs[0]):
        def is_stopped():
            siblings = psutil.Process().parent().children()
            return any(sibling.status() == psutil.STATUS_STOPPED for sibling in siblings)

        if not (tmp_path / "seen").exists():
            until(is_stopped)
            (tmp_path / "seen").touch()
        return cost(x)

    events = [{"at": 0, "kind": "pause", "agent": 1, "seconds": 1.0}]
    result = wp.solve([watching, bowls.costs[1]], bowls.feasible_set, faults={"events": events})
    bowls.check_result(result, 1e-4)


@pytest.mark.parametrize("one_way", [False, True])
@pytest.mark.slow
def test_a_scripted_partition_heals(one_way):
    cut = {"at": 0, "kind": "partition", "agents": [1], "one_way": one_way}
    bowls, faults = Bowls(3), {"events": [cut, {"at": 1.0, "kind": "heal"}]}
    result = wp.solve(bowls.costs, bowls.feasible_set, graph="directed_ring", faults=faults)
    bowls.check_result(result, 1e-4)
    assert result.seconds >= 1.0


@pytest.mark.slow
def test_the_majority_answers_for_a_partitioned_swarm():
    bowls, faults = Bowls(3), {"events": [{"at": 0, "kind": "partition", "agents": [0]}]}
    result = wp.solve(
        bowls.costs, bowls.feasible_set, on_loss="continue", patience=2, faults=faults
    )
    bowls.check_result(result, 1e-4)
    assert (result.agents, result.missing) == ([1, 2], [0])
    assert "MISSING" in repr(result)


@pytest.mark.slow
def test_many_more_agents_than_cores():
    bowls = Bowls(60)
    bowls.check_result(wp.solve(bowls.costs, bowls.feasible_set, tol=1e-2), 1e-2)


@pytest.mark.slow
def test_a_large_vector():
    bowls = Bowls(3, n=200_000)
    result = wp.solve(bowls.costs, bowls.feasible_set, tol=1e-6)
    assert result.status == "converged"
    assert result.objective == pytest.approx(bowls.value(result.x), rel=1e-12)
    assert result.objective - bowls.value(bowls.minimizer()) <= result.gap
    assert np.abs(result.x).max() <= 1
