"""`allocate` as its user meets it: bad input, unfinished runs, lost agents, and solving again."""

import asyncio
import contextlib
import threading

import msgpack
import numpy as np
import pandas as pd
import pytest
from known.allocations import check_plans, depots, part_of, pooled

import wolfepack as wp
from wolfepack.common.limits import MAX_HESSIAN, MAX_RESOURCES

BLOCKS, UPPER = depots(3)
PARTS = [part_of(block) for block in BLOCKS]
OPTIMUM = pooled(BLOCKS, -np.inf, UPPER)[0]
SQUARE = wp.Box([0, 0], 1)


def allocate(parts=PARTS, lower=None, upper=UPPER, **options):
    return wp.allocate(parts, lower, upper, **{"launcher": "simulator", "seed": 0, **options})


class Buyer:
    """It wants 1 of each resource, and pays half the square of what it lacks."""

    def respond(self, prices):
        x = (1 - prices).clip(0, 1)
        return x, (1 - x) @ (1 - x) / 2, x


class Short:
    def respond(self, prices):
        return np.zeros(2), 0.0, np.zeros(3)


def test_auto_chooses_what_all_parts_support():
    buyer = wp.Part(wp.SquaredDistance([1, 1]), SQUARE)
    in_a_ball = wp.Part(wp.SquaredDistance([1, 1]), wp.L2Ball(2, 5))
    for other, method in (buyer, "interior"), (Buyer(), "columns"), (in_a_ball, "columns"):
        result = allocate([other, buyer], upper=1, tol=1e-7)
        assert (result.status, result.method, result.x) == ("converged", method, None)
        assert np.r_[*result.plans, result.prices] == pytest.approx(0.5, abs=2e-3)


def test_limits_usages_and_costs_are_matched_by_name():
    usage = pd.DataFrame({"b": [1.0, 0], "a": [0, 2.0]}, index=["gas", "coal"])
    part = wp.Part(wp.Linear(pd.Series({"a": -1.0, "b": 1.0})), wp.Box([0, 0], 9), usage)
    lower, upper = pd.Series({"coal": -np.inf, "gas": 3}), pd.Series({"gas": 5, "coal": 8})
    result = allocate([part], lower, upper, tol=1e-8)
    assert result.resources == ["coal", "gas"]
    assert np.r_[result.plans[0], result.prices] == pytest.approx([4, 3, 0.5, -1], abs=1e-5)


def test_a_named_shared_cost_follows_the_limits_order():
    wanted = wp.SquaredDistance(pd.Series({"c": 3.0, "a": 1.0, "b": 2.0}))
    part = wp.Part(None, wp.Box(np.zeros(3), 9))
    result = allocate([part], upper={"a": 9, "b": 9, "c": 2.5}, shared_cost=wanted, tol=1e-8)
    assert result.usage == pytest.approx([1, 2, 2.5], abs=1e-3)


def concave(x):
    return -float(x @ x), -2 * x


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: wp.Part(None, SQUARE, np.ones((2, 3))), r"shape \(2, 3\).*plan's 2 entries"),
        (lambda: wp.Part(None, SQUARE, [[1, np.nan]]), r"usage\[0, 1\] is NaN"),
        (lambda: wp.Part(wp.Linear([1]), SQUARE), r"takes x of shape \(1,\)"),
        (lambda: wp.Part(3, SQUARE), "must be a function"),
        (lambda: allocate([]), "one part for each agent"),
        (lambda: allocate([SQUARE]), r"parts\[0\] is a Box; give a Part"),
        (lambda: allocate(upper=[1, 2]), r"usage of parts\[0\] is of 4 resources, but .* has 2"),
        (lambda: allocate([*PARTS, wp.Part(None, SQUARE)], upper=1), r"parts\[3\] is of 2"),
        (lambda: allocate([Short()], upper=[1, 1]), r"parts\[0\]: .*usage of shape \(3,\)"),
        (lambda: allocate([Buyer()], upper=1), "number of resources is unknown"),
        (lambda: allocate(lower=[0, 0, 99, 0]), "limits of resource 2 are crossed"),
        (lambda: allocate(upper=[1, 1, np.nan, 1]), "upper holds NaN"),
        (lambda: allocate(lower=[0, 0]), r"lower has shape \(2,\), upper has shape \(4,\)"),
        (lambda: allocate(lower={"a": 0}, upper={"b": 1}), 'upper names the resources "b"'),
        (lambda: allocate([wp.Part(concave, SQUARE)], upper=1), r"parts\[0\]: .* not convex"),
        (lambda: allocate(method="sliding"), "does not allocate"),
        (lambda: allocate(method="frank_wolfe"), "is for a shared_cost and no limits"),
        (lambda: allocate([*PARTS, Buyer()], method="interior"), "not so for agent 3"),
        (lambda: allocate(upper=np.ones(MAX_RESOURCES + 1)), "resources; the limit is"),
        (lambda: wp.solve([wp.Linear([1, 1])], SQUARE, method="columns"), "only allocates"),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(call, complaint, frames):
    with pytest.raises(wp.ProblemError, match=complaint):
        call()
    assert not frames


def test_interior_gives_way_to_columns_beyond_its_number_of_resources():
    part = wp.Part(wp.Linear([-1.0]), wp.Box([0], 1), np.ones((MAX_HESSIAN + 1, 1)))
    assert allocate([part], upper=2).method == "columns"
    with pytest.raises(wp.ProblemError, match="takes up to 2,500 resources"):
        allocate([part], upper=2, method="interior")


@pytest.mark.parametrize(("steps", "fits"), [(1, False), (25, True)])
def test_an_unfinished_run_says_whether_its_plans_fit(steps, fits):
    result = allocate(upper=UPPER * [0.3, 1, 1.2, 1.2], tol=1e-12, max_steps=steps)
    assert result.status == "max_steps"
    assert check_plans(BLOCKS, result.plans, result) == pytest.approx(result.objective)
    assert (result.violation <= 1e-7) == (result.gap is not None) == fits
    assert ("the plans fit" if fits else "the plans do not fit") in result.message


def test_a_run_that_is_interrupted_at_any_time_has_the_plans_of_one_audit():
    for seconds in np.linspace(0.003, 0.006, 7):
        result = allocate(max_time=seconds, graph="directed_ring", tol=1e-12)
        assert result.status == "max_time" and not result.warnings
        check_plans(BLOCKS, result.plans, result)


@pytest.mark.parametrize("on_loss", ["wait", "continue"])
def test_no_plans_silently_assume_the_share_of_a_lost_agent(on_loss):
    crash = {"events": [{"at": 0.005, "kind": "crash", "agent": 2}]}
    result = allocate(on_loss=on_loss, patience=1, faults=crash, tol=1e-8)
    assert result.plans[2] is None
    if on_loss == "wait":
        assert result.status == "failed" and "no plan from agent 2" in result.warnings[0]
    else:
        assert result.missing == [2] and "use of agent 2 counts as 0" in result.warnings[0]
        check_plans(BLOCKS[:2], result.plans[:2], result)
        assert result.objective == pytest.approx(pooled(BLOCKS[:2], -np.inf, UPPER)[0])


@pytest.mark.parametrize("method", ["interior", "columns"])
def test_no_plan_is_sent_and_the_bytes_do_not_depend_on_a_parts_size(method, frames):
    masked = []  # the bytes of each of the first audits
    for cars in 2, 50:
        blocks, upper = depots(3, cars=cars)
        frames.clear()
        result = allocate(list(map(part_of, blocks)), upper=upper, method=method, private=True)
        sent = b"".join(frames)
        numbers = np.setdiff1d(result.plans, result.usage)  # One car may be all of a total.
        assert not any(number.tobytes() in sent for number in numbers[numbers % 1 > 0][:50])
        tallies = [msgpack.unpackb(frame) for frame in frames if b"Tally" in frame[:12]]
        masked.append({number: len(terms[-1]) for *_, number, terms in tallies if number <= 4})
    assert masked[0] == masked[1] and min(masked[0].values()) > 0


@contextlib.asynccontextmanager
async def swarm(**options):
    async with contextlib.AsyncExitStack() as stack:
        coordinator = await stack.enter_async_context(wp.Coordinator("127.0.0.1:0", agents=3))
        agents = [wp.Agent(coordinator.address, id=i, agents=3, **options) for i in range(3)]
        yield await asyncio.gather(*map(stack.enter_async_context, agents))


async def test_agents_get_their_own_plans_solve_after_solve_and_are_told_how_they_differ():
    def calls(*limits, **keywords):
        each = zip(agents, PARTS, limits, strict=True)
        calls = (agent.allocate(part, upper=upper, **keywords) for agent, part, upper in each)
        return asyncio.gather(*calls, return_exceptions=True)

    async with swarm(tol=1e-7) as agents:
        for upper in UPPER, 0.9 * UPPER:
            results = await calls(upper, upper, list(upper))
            assert {(result.status, result.plans) for result in results} == {("converged", None)}
            cost = check_plans(BLOCKS, [result.x for result in results], results[0])
            assert cost == pytest.approx(pooled(BLOCKS, -np.inf, upper)[0], rel=1e-6)
        for result in await calls(1, 1, 1):
            assert (result.status, result.x, result.usage) == ("infeasible", None, None)
        named = dict(zip("abcd", UPPER, strict=True))
        for odd, complaint in [
            (named | {"c": 7.5}, 'the limits: the upper one of "c" is'),
            (dict(zip("abcx", UPPER, strict=True)), 'names of the resources: one has "d"'),
            (dict(reversed(named.items())), "the order of the resources"),
        ]:
            for error in await calls(named, named, odd):
                assert isinstance(error, wp.ProblemError)
                assert "agents 0 and 2 differ in" in str(error) and complaint in str(error)
        shared = (wp.SquaredDistance(np.full(4, i // 2)) for i in range(3))
        each = (a.allocate(PARTS[0], shared_cost=g) for a, g in zip(agents, shared, strict=True))
        for error in await asyncio.gather(*each, return_exceptions=True):
            assert "differ in the shared cost" in str(error)


async def test_calls_that_are_stopped_end_at_one_audit():
    """The root is held in a response, when it knows of an audit that the others do not."""
    is_held, release, calls = threading.Event(), threading.Event(), []

    class Held(Buyer):
        def respond(self, prices):
            calls.append(prices)
            if len(calls) > 25:
                is_held.set()
                release.wait()
            return super().respond(prices)

    async with swarm(tol=0, atol=0, callback=lambda _: is_held.is_set()) as agents:
        parts = zip(agents, (Held(), Buyer(), Buyer()), strict=True)
        results = await asyncio.gather(*(a.allocate(part, upper=[1, 2]) for a, part in parts))
        release.set()
    assert {(result.status, result.audit_id) for result in results} == {
        ("interrupted", results[0].audit_id)
    }
    assert sum(result.x for result in results) == pytest.approx(results[0].usage, rel=1e-12)


@pytest.mark.slow
async def test_real_processes_with_private_sums():
    result = await wp.allocate_async(PARTS, upper=UPPER, tol=1e-7, private=True)
    assert check_plans(BLOCKS, result.plans, result) == pytest.approx(OPTIMUM, rel=1e-6)
