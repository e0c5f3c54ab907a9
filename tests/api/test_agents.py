"""Agents and a coordinator inside one program, solving one problem after another."""

import asyncio
import contextlib
import json
import logging
import os
import signal
import threading
from types import SimpleNamespace

import aiohttp
import numpy as np
import pandas as pd
import psutil
import pytest
from commands import free_address
from known.studies import FEATURES, KEYS, pooled, sites_of, study
from problem_files import write_problem

import wolfepack as wp
from wolfepack.coordinator.series import Series
from wolfepack.protocol.transport.keys import write_keys
from wolfepack.protocol.transport.relay.server import Relay
from wolfepack.protocol.transport.sockets import Network

BALL = wp.L2Ball(2, 100)


class Swarm:
    def __init__(self, stack, agents, options):
        self.stack, self.options, self.agents = (
            stack,
            {"agents": agents, "tol": 1e-9, **options},
            {},
        )

    async def coordinate(self, listen="127.0.0.1:0", **options):
        party = wp.Coordinator(listen, agents=self.options["agents"], **options)
        self.coordinator = await self.stack.enter_async_context(party)

    async def add(self, agent, **options):
        party = wp.Agent(self.coordinator.address, id=agent, **(self.options | options))
        self.agents[agent] = await party.__aenter__()

    async def remove(self, agent):
        """As if its program had failed."""
        await self.agents.pop(agent).__aexit__(RuntimeError, None, None)

    def call(self, agent, shift=0, feasible_set=BALL, **options):
        cost = wp.SquaredDistance(np.full(feasible_set.shape, agent + shift))
        return asyncio.ensure_future(self.agents[agent].solve(cost, feasible_set, **options))

    async def expect(self, centre, *calls, **options):
        """The answer is the mean of the agents' ids, plus their shift."""
        results = await asyncio.gather(
            *calls or (self.call(agent, **options) for agent in self.agents)
        )
        for result in results:
            assert result.status == "converged", result.message
            np.testing.assert_allclose(result.x, centre, atol=1e-4)
            assert result.x.tolist() == results[0].x.tolist()
        return results[0]


@pytest.fixture
async def make():
    async def make(agents=3, coordinator=(), present=None, **options):
        swarms.append(swarm := Swarm(stack, agents, options))
        await swarm.coordinate(**dict(coordinator))
        await asyncio.gather(*map(swarm.add, range(present or agents)))
        return swarm

    swarms = []
    async with contextlib.AsyncExitStack() as stack:
        yield make
        await asyncio.gather(
            *(swarm.remove(agent) for swarm in swarms for agent in [*swarm.agents])
        )


async def eventually(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)


def gated(centre):
    """A cost that waits at a gate from its third call on, and tells that it has got there."""
    reached, gate, calls = threading.Event(), threading.Event(), []

    def cost(x):
        calls.append(x)
        if len(calls) > 2:
            reached.set()
            gate.wait()
        return 0.5 * float((x - centre) @ (x - centre)), x - centre

    return cost, reached, gate


async def test_calls_of_any_size_and_method_share_the_same_connections(make, monkeypatch):
    swarm = await make()
    await swarm.expect(1)
    monkeypatch.setattr(Network, "dial", None)
    await swarm.expect(6, shift=5, feasible_set=wp.L2Ball(5000, 1e4))
    await swarm.expect(
        0.5, feasible_set=wp.Box(np.full((2, 2), 0.49999), 0.5), method="frank_wolfe", tol=1e-6
    )
    last = await swarm.expect(0.5, feasible_set=wp.Simplex(2), leaps=False)
    assert [agent.next_solve for agent in swarm.agents.values()] == [4] * 3
    await eventually(lambda: swarm.coordinator.result)
    assert swarm.coordinator.result.x.tolist() == last.x.tolist()


async def test_a_solve_starts_from_the_last_answer_if_the_set_holds_it(make):
    swarm = await make(1)
    await swarm.expect(7, shift=7)
    assert (await swarm.expect(8, shift=8)).history[0].objective == pytest.approx(1)
    small = await swarm.expect(1, shift=1, feasible_set=wp.Box(np.zeros(2), 2))
    given = await swarm.expect(1, shift=1, x0=[1, 4])
    assert [small.history[0].objective, given.history[0].objective] == pytest.approx([1, 4.5])


SQUARE = [[1, 0], [0, 1], [-1, 0], [0, -1]]


def own_set(radius):
    return SimpleNamespace(shape=(2,), lmo=wp.L1Ball(2, radius).lmo)


@pytest.mark.parametrize(
    ("ours", "theirs", "named"),
    [
        (
            {},
            {"feasible_set": wp.L2Ball(2, 5)},
            "set.radius is 100.0 at agent 0 but 5.0 at agent 2",
        ),
        ({}, {"feasible_set": wp.L2Ball(3, 100)}, r"set.shape is \[2\] at agent 0 but \[3\]"),
        ({}, {"tol": 0.5}, "solve.tol is 1e-09 at agent 0 but 0.5"),
        ({}, {"weights": 3}, "solve.weights is not set at agent 0"),
        ({"feasible_set": own_set(1)}, {"feasible_set": own_set(2)}, "set.extent"),
        (*({"feasible_set": wp.Polytope(SQUARE, [1, 1, 1, b])} for b in (1, 2)), "set.constraints"),
    ],
)
async def test_all_are_told_what_differs_and_can_go_on(make, ours, theirs, named):
    swarm = await make()
    for call in swarm.call(0, **ours), swarm.call(1, **ours), swarm.call(2, **theirs):
        with pytest.raises(wp.ProblemError, match=named):
            await call
    assert [agent.next_solve for agent in swarm.agents.values()] == [1] * 3
    await swarm.expect(1)


async def test_names_are_matched_and_weights_count(make):
    swarm = await make(2)
    first, second = swarm.agents[0], swarm.agents[1]
    costs = [
        wp.SquaredDistance(pd.Series(v, list(names)))
        for v, names in [([4, 0], "ab"), ([8, 0], "ba"), ([1, 1], "bc")]
    ]
    result = await swarm.expect(
        [3, 2], first.solve(costs[0], BALL, weights=3), second.solve(costs[1], BALL, weights=1)
    )
    assert result.names == ["a", "b"]
    errors = await asyncio.gather(
        first.solve(costs[0], BALL), second.solve(costs[2], BALL), return_exceptions=True
    )
    assert all('only agent 1 has "c"' in str(error) for error in errors)
    await swarm.expect(0.5)


async def test_each_agent_fits_its_own_table_and_gets_the_same_model(make):
    swarm = await make()
    tables = [
        {"ward": [ward, "c"] * 8, "y": [y, 0] * 8} for ward, y in (("a", 1), ("b", 2), ("a", 1))
    ]
    calls = (swarm.agents[i].fit(pd.DataFrame(table), folds=2) for i, table in enumerate(tables))
    for result in await asyncio.gather(*calls):
        found = result.model.predict({"ward": ["a", "b", "c"]})
        np.testing.assert_allclose(found, [1, 2, 0], atol=1e-3)
    rows = study()
    for kind in ("cox", "logistic", "poisson"):
        keys = {"set": "none", "features": FEATURES, **KEYS[kind]}
        calls = (swarm.agents[i].fit(own, kind, **keys) for i, own in enumerate(sites_of(rows)))
        for result in await asyncio.gather(*calls):
            pooled(rows, kind).check(result)


async def test_an_agents_callback_can_stop_the_search_for_a_radius(make):
    swarm, seen = await make(2, faults={"delay": 0.05}), []
    table = {"a": np.arange(20.0), "y": np.arange(20.0) % 7}
    watching = swarm.agents[1].fit(table, callback=lambda progress: seen.append(progress) or True)
    for result in await asyncio.gather(swarm.agents[0].fit(table), watching):
        assert result.status == "interrupted" and result.model is None
    assert [progress.gap for progress in seen] == [np.inf]


async def test_bad_input_raises_at_the_call_and_does_not_count(make):
    with pytest.raises(wp.ProblemError, match="agents is missing"):
        wp.Agent()
    with pytest.raises(wp.ProblemError, match="not an address"):
        wp.Coordinator("nowhere", agents=2)
    with pytest.raises(wp.ProblemError, match="inside `async with`"):
        await wp.Agent(agents=1).solve(wp.SquaredDistance([0, 0]), BALL)
    swarm = await make(2)
    timing = {"number": -1}, {"number": 0.5}, {"deadline": -1}, {"deadline": "1 s"}, {"callback": 1}
    problem = {"tol": -1}, {"x0": [999, 0]}, {"agents": 3}, {"weights": 0}, {"tool": 1}
    for options in (*timing, *problem):
        with pytest.raises(wp.ProblemError, match=next(iter(options))):
            await swarm.call(0, **options)
    first = swarm.call(0)
    with pytest.raises(wp.ProblemError, match="solving already"):
        await swarm.call(0)
    await swarm.expect(0.5, first, swarm.call(1))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [({"id": 1}, "duplicate id"), ({}, "ids are taken"), ({"agents": 5}, "5 here but 2")],
)
async def test_an_agent_too_many_is_turned_away(make, options, complaint):
    swarm = await make(2)
    with pytest.raises(wp.ProblemError, match=complaint):
        async with wp.Agent(swarm.coordinator.address, **{"agents": 2, **options}):
            pass
    await swarm.expect(0.5)


async def test_a_failing_cost_is_an_error_for_all_and_the_series_goes_on(make):
    swarm = await make(2)
    for call in swarm.call(0), asyncio.ensure_future(swarm.agents[1].solve(lambda x: 1 / 0, BALL)):
        with pytest.raises(wp.AgentError, match="agent 1 failed: ZeroDivisionError"):
            await call
    await swarm.expect(0.5)


@pytest.mark.slow
@pytest.mark.parametrize("lost", [0, 2])
async def test_an_agent_that_returns_learns_the_solve_and_takes_part_in_it(make, lost):
    swarm = await make()
    await swarm.expect(1)
    cost, reached, gate = gated(np.zeros(2))
    others = [swarm.call(agent, 3) for agent in swarm.agents if agent != lost]
    call = asyncio.ensure_future(swarm.agents[lost].solve(cost, BALL))
    await eventually(reached.is_set)  # This loop runs on, though the cost does not return.
    call.cancel()
    with pytest.raises(asyncio.CancelledError):
        await call
    await swarm.remove(lost)
    await swarm.add(lost)
    assert swarm.agents[lost].next_solve == 1
    await swarm.expect(4, *others, swarm.call(lost, 3))
    gate.set()
    await swarm.expect(1)


async def test_a_call_that_all_cancel_does_not_count(make):
    swarm = await make(2)
    waiting = [swarm.call(0, feasible_set=wp.Simplex(3))]
    crawling = {"method": "frank_wolfe", "tol": 0, "atol": 0}
    for calls, has_begun in (
        (lambda: waiting, lambda: True),
        (lambda: [swarm.call(a, **crawling) for a in (0, 1)], lambda: swarm.agents[1].progress),
    ):
        calls = calls()
        await asyncio.sleep(0)
        await eventually(has_begun)
        for call in calls:
            call.cancel()
        assert not any(not call.cancelled() for call in (await asyncio.wait(calls))[0])
    await swarm.expect(0.5)
    assert swarm.agents[0].next_solve == 1


async def test_a_new_call_may_be_the_first_news_that_all_have_cancelled(make, monkeypatch):
    swarm = await make(2)
    calls = [swarm.call(agent, method="frank_wolfe", tol=0, atol=0) for agent in (0, 1)]
    await eventually(lambda: swarm.agents[1].progress)
    monkeypatch.setattr(Series, "_attend", lambda *_: [])  # as if no idle agent were ever heard
    for call in calls:
        call.cancel()
    await asyncio.wait(calls)
    await swarm.expect(0.5)


@pytest.mark.parametrize("how", ["cost", "weight", "table"])
async def test_a_call_after_a_cancelled_one_is_solved_with_its_own_data(make, how):
    swarm = await make(2)
    first, second = swarm.agents.values()

    def call(agent, y, weight=1, **options):
        if how == "table":
            table = {"a": [1.0] * weight, "y": [y] * weight}
            return agent.fit(table, radius=9, intercept=False, standardize=False, **options)
        return agent.solve(wp.SquaredDistance([y]), wp.Box(-9, 9), weights=weight, **options)

    other = asyncio.ensure_future(call(first, 0.0))
    cancelled = asyncio.ensure_future(call(second, -8.0, faults={"latency": 1000}))
    await eventually(lambda: swarm.coordinator._server.status().phase == "running")
    cancelled.cancel()
    await asyncio.wait([cancelled])
    weight = 1 if how == "cost" else 3
    await swarm.expect(4 * weight / (1 + weight), other, call(second, 4.0, weight))


async def test_numbers_keep_calls_apart_and_bring_the_swarm_back_in_step(make):
    swarm = await make()
    early = swarm.call(0, number=3)
    await asyncio.sleep(0)
    await eventually(lambda: swarm.agents[0].next_solve == 3)
    ahead = swarm.call(1, 5, number=10**12)
    for call in early, swarm.call(2, number=3):
        result = await call
        assert (result.status, result.x, result.objective) == ("missed", None, None)
    assert [agent.next_solve for agent in swarm.agents.values()] == [10**12] * 3
    await swarm.expect(6, ahead, swarm.call(0, 5), swarm.call(2, 5))
    await swarm.coordinator.__aexit__()
    assert (await swarm.call(0, number=10**12)).status == "missed"
    assert (await swarm.call(0, deadline=0.01)).status == "max_time"
    assert swarm.agents[0].next_solve == 10**12 + 2


async def test_a_deadline_holds_whatever_the_peers_do(make):
    swarm = await make(2)
    waited = await swarm.call(0, deadline=0.05)
    assert (waited.status, waited.x, swarm.agents[0].next_solve) == ("max_time", None, 1)
    assert (await swarm.call(1, number=0)).status == "missed"

    cost, _, gate = gated(np.ones(2))
    crawling = {"method": "frank_wolfe", "tol": 0, "atol": 0, "number": 1}
    hanging = swarm.agents[1].solve(cost, BALL, deadline=0.4, **crawling)
    results = await asyncio.gather(swarm.call(0, **crawling), hanging)
    assert [result.status for result in results] == ["max_time"] * 2
    await swarm.expect(2.5, shift=2, number=2, deadline=30)  # The cost has still not returned.
    gate.set()


async def test_a_deadline_holds_while_the_agent_is_stuck_or_reads_its_table(make, monkeypatch):
    swarm = await make(1)
    cost, reached, gate = gated(np.ones(2))
    stuck = asyncio.ensure_future(swarm.agents[0].solve(cost, BALL, method="frank_wolfe"))
    await eventually(reached.is_set)
    stuck.cancel()
    await asyncio.wait([stuck])
    assert (await swarm.call(0, deadline=0)).status == "max_time"
    assert (await swarm.call(0, deadline=0.05)).status == "max_time"
    monkeypatch.setattr("wolfepack.agents.agent.site_of", lambda *_: gate.wait())
    assert (await swarm.agents[0].fit("slow.csv", deadline=0.01)).status == "max_time"
    gate.set()
    await swarm.expect(0, number=3)


async def test_one_callback_stops_the_solve_for_all_with_the_best_answer(make):
    swarm, seen = await make(2), []
    crawling = {"method": "frank_wolfe", "tol": 0, "atol": 0}
    calls = (
        swarm.call(0, **crawling),
        swarm.call(1, callback=lambda progress: np.float64(progress.gap) >= 0, **crawling),
    )
    for result in await asyncio.gather(*calls):
        assert result.status == "interrupted"
        assert result.objective == pytest.approx(0.25 + np.sum((result.x - 0.5) ** 2) / 2)
        assert result.objective - result.gap <= 0.25
    last = await swarm.expect(0.5, callback=seen.append)
    assert last.history[-1] in seen
    assert swarm.agents[0].next_solve == 2


@pytest.mark.slow
async def test_a_cancelled_call_counts_once_the_next_has_another_set(make, caplog):
    swarm = await make(2)
    calls = [swarm.call(agent, method="frank_wolfe", tol=0, atol=0) for agent in (0, 1)]
    await eventually(lambda: swarm.agents[1].progress)
    calls[1].cancel()
    await asyncio.wait(calls[1:])
    moved_on = swarm.call(1, 2)
    assert (await calls[0]).status == "missed"
    await swarm.expect(2.5, moved_on, swarm.call(0, 2))
    assert "taken to be for solve 1" in caplog.text


@pytest.mark.slow
async def test_a_majority_starts_without_those_who_do_not_come(make, caplog):
    swarm = await make(4, present=3, patience=0.5)
    waiting = [swarm.call(agent) for agent in swarm.agents]
    await eventually(lambda: "solve 0: waiting for agent 3" in caplog.text)
    for call in waiting:
        call.cancel()
    await asyncio.wait(waiting)
    assert (await swarm.expect(1, on_loss="continue")).missing == [3]

    cost, reached, gate = gated(np.zeros(2))
    options = {"on_loss": "continue", "leaps": False}
    calls = [asyncio.ensure_future(swarm.agents[0].solve(cost, BALL, **options))]
    calls += [swarm.call(agent, **options) for agent in (1, 2)]
    await eventually(reached.is_set)
    await swarm.add(3)
    calls.append(swarm.call(3, **options))
    await eventually(lambda: swarm.coordinator._server.handler.solves[-1].recalled)
    gate.set()
    await swarm.expect(1.5, *calls)

    cost, reached, gate = gated(np.zeros(2))
    calls = [swarm.call(agent, **options) for agent in range(3)]
    calls.append(asyncio.ensure_future(swarm.agents[3].solve(cost, BALL, **options)))
    await eventually(reached.is_set)
    for call in calls[:3]:
        call.cancel()
    await asyncio.wait(calls[:3])
    timed = [swarm.call(agent, number=9, deadline=30, **options) for agent in range(3)]
    assert (await swarm.expect(1, *timed)).missing == [3]  # It is alive, but makes no call.
    gate.set()
    assert (await calls[3]).status == "missed"


@pytest.mark.slow
async def test_a_lost_agent_fails_a_solve_or_is_left_out_until_it_returns(make):
    swarm = await make(patience=1)
    await swarm.expect(1)
    await swarm.remove(0)
    for result in await asyncio.gather(swarm.call(1), swarm.call(2)):
        assert (result.status, result.message) == (
            "failed",
            "agent 0 did not answer for 1 s (patience)",
        )
    for _ in range(3):
        assert (await swarm.expect(1.5, on_loss="continue")).missing == [0]
    await swarm.add(0)
    assert swarm.agents[0].next_solve == 5
    await swarm.expect(1, on_loss="continue")


@pytest.mark.slow
async def test_the_series_outlasts_its_coordinator_and_resumes_from_folders(make, tmp_path):
    swarm = await make(2, out=tmp_path)
    await swarm.expect(0.5)
    await swarm.coordinator.__aexit__()
    calls = [swarm.call(agent, 1) for agent in (0, 1)]
    await swarm.coordinate(swarm.coordinator.address)
    await swarm.expect(1.5, *calls)
    assert json.loads((tmp_path / "result.json").read_text())["x"] == pytest.approx([1.5] * 2)
    await asyncio.gather(swarm.remove(0), swarm.remove(1))
    assert not list(tmp_path.glob("earlier-*"))
    again = await make(2, out=tmp_path)
    assert again.agents[1].next_solve == 2
    await again.expect(0.5)


async def test_keys_a_relay_private_sums_faults_and_the_dashboard(make, tmp_path):
    write_keys(tmp_path, 3)
    http, relay = free_address(), Relay(wp.Coordinator(agents=3, keys=tmp_path)._server.config.keys)
    async with relay.serving("127.0.0.1:0"):
        options = {
            "keys": tmp_path,
            "relay": relay.address,
            "private": True,
            "faults": {"loss": 0.2},
        }
        swarm = await make(3, {"keys": tmp_path, "http": http, "out": tmp_path / "out"}, **options)
        await swarm.expect(1)
        await swarm.expect(3, shift=2)
        await eventually(lambda: swarm.coordinator.result)
    async with aiohttp.ClientSession() as web, web.get(f"http://{http}/status.json") as page:
        status = await page.json()
    assert (status["terms"]["swarm.private"], status["result"]["status"]) == ("true", "converged")
    assert status["agents"][0]["address"].startswith("relay://")
    await eventually((tmp_path / "out/result.json").exists)


async def test_nothing_global_changes_and_nothing_is_left_behind(tmp_path):
    def state():
        log, numbers = logging.getLogger("wolfepack"), (signal.SIGINT, signal.SIGTERM)
        return [*map(signal.getsignal, numbers)], dict(os.environ), [*log.handlers], log.level

    async def site(address):
        async with wp.Agent(address, agents=2, out=tmp_path) as agent:
            await agent.solve(wp.SquaredDistance([1, agent.id]), BALL)
            return state()

    before, threads, files = state(), set(threading.enumerate()), psutil.Process().num_fds()
    async with wp.Coordinator("127.0.0.1:0", agents=2) as coordinator:
        assert (
            await asyncio.gather(site(coordinator.address), site(coordinator.address))
            == [before] * 2
        )
    await eventually(lambda: set(threading.enumerate()) <= threads)
    assert psutil.Process().num_fds() <= files


async def test_an_agent_that_waits_for_its_coordinator_can_be_cancelled():
    threads = set(threading.enumerate())
    with pytest.raises(TimeoutError):
        async with asyncio.timeout(0.1), wp.Agent(free_address(), agents=1):
            pass
    await eventually(lambda: set(threading.enumerate()) <= threads)


@pytest.mark.slow
async def test_the_commands_work_with_parties_in_python(tmp_path, start):
    coordinator = start(
        "coordinator", "--agents", 1, "--listen", address := free_address(), "--json"
    )
    async with wp.Agent(address, agents=1) as agent:
        for centre in (1, 2):
            await agent.solve(wp.SquaredDistance([centre, 0]) + 1, BALL)
    assert coordinator.wait() == 0
    assert [round(json.loads(line)["x"][0]) for line in coordinator.stdout.splitlines()] == [1, 2]

    path = write_problem(tmp_path, {"kind": "squared_distance", "center": [3, 0]})
    async with wp.Coordinator("127.0.0.1:0", problem=path) as served:
        agent = start("agent", path, "--coordinator", served.address, "--json")
        assert (await asyncio.to_thread(agent.result))["x"] == served.result.x.tolist() == [1, 0]
        with pytest.raises(wp.ProblemError, match="has a problem file"):
            await wp.Agent(served.address, agents=1).__aenter__()
