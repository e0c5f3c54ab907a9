"""Cores driven by hand: in lockstep, and in any order that Hypothesis likes."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known.bowls import SETS, Bowls, mass_error

from wolfepack.agents.core.core import Core, Entry
from wolfepack.optim.checked import Oracle
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.protocol.history import CAPACITY, History
from wolfepack.protocol.messages import Endpoint, Farewell, Roster, State, Verdict
from wolfepack.protocol.packets import NEIGHBOURS, Packet
from wolfepack.protocol.roles import SavedState
from wolfepack.protocol.roster import epoch_of, merged, with_endpoint
from wolfepack.protocol.tracker import Tracker
from wolfepack.solvers.consensus.task import Task


def make_cores(bowls, starts=None, **options):
    settings = parse_settings(
        {"agents": bowls.agents, "tol": 0, "atol": 0, "leaps": False, **options}
    )
    roster = Roster(0, settings.graph.members, (Endpoint(1, "host:1"),) * bowls.agents)
    starts = [None] * bowls.agents if starts is None else starts
    tasks = [Task(cost, bowls.feasible_set, x) for cost, x in zip(bowls.costs, starts, strict=True)]
    weights = np.ones(bowls.agents)
    cores = {
        i: Core(Entry(i, "run", roster, weights), settings, {}, partial(task.member, settings), 0.0)
        for i, task in enumerate(tasks)
    }
    for sender, receiver, _ in settings.graph.edges:
        cores[sender].greet(receiver, 0.0)
    return cores


def receivers_of(packet, core):
    return core.outbox.receivers if packet.to == NEIGHBOURS else [packet.to]


def unnumbered(message):
    return Packet(NEIGHBOURS, message, b"")


def next_state(core, now):
    """Advance until the core publishes a new state, ignoring its audits."""
    sequence = core.member.tracker.sequence
    while core.member.tracker.sequence == sequence:
        core.outbox.links.clear()  # Nothing acknowledges them, so they would fill up.
        core.advance(now)
    return core.outbox.entries[State].message


@pytest.mark.parametrize(
    ("graph", "laplacian"),
    [
        ("directed_ring", [[1, 0, 0, -1], [-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1]]),
        (
            [[0, 1, 3], [1, 2, 1], [1, 0, 2], [2, 3, 1], [3, 0, 1]],
            [[3, -2, 0, -1], [-3, 3, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1]],
        ),
    ],
)
def test_lockstep_is_the_papers_recurrence(graph, laplacian):
    bowls, delta = Bowls(4, n=5), 0.4
    mixing = np.eye(4) - delta * np.array(laplacian) / np.max(laplacian)
    x = np.random.default_rng(0).uniform(-1, 1, (4, 5))
    cores = make_cores(bowls, x, graph=graph, delta=delta, method="frank_wolfe")

    def gradients(x):
        return bowls.stiffness[:, None] * (x - bowls.centres)

    z = gradients(x)
    for k in range(1, 200):
        states = [next_state(core, now=0.0) for core in cores.values()]
        np.testing.assert_allclose([state.x for state in states], x, atol=1e-12)
        for core in cores.values():
            for sender in core.senders:
                core.receive(unnumbered(states[sender]), 0.0)
        mix, vertices = mixing @ x, -np.sign(z)
        moved = mix + 2 / (k + 1) * (vertices - mix)
        x, z = moved, mixing @ z + gradients(moved) - gradients(x)


@settings(max_examples=40)
@given(
    agents=st.integers(1, 4),
    kind=st.sampled_from(SETS),
    graph=st.sampled_from(["directed_ring", "ring", "complete"]),
    method=st.sampled_from(["frank_wolfe", "sliding", "projected"]),
    moves=st.lists(
        st.tuples(st.sampled_from(["turn", "deliver", "lose", "repeat"]), st.integers(0, 99)),
        max_size=150,
    ),
)
def test_any_interleaving_keeps_x_in_the_set_and_conserves_mass(agents, kind, graph, method, moves):
    bowls = Bowls(agents, kind=kind)
    cores, in_flight, now = make_cores(bowls, graph=graph, method=method), [], 0.0

    def turn(core):
        for packet in core.advance(now):
            in_flight.extend((cores[receiver], packet) for receiver in receivers_of(packet, core))

    def exchange():
        for core in cores.values():
            turn(core)
        while in_flight:
            core, packet = in_flight.pop(0)
            core.receive(packet, now)

    while not all(core.has_begun and not core.member.tracker.is_idle for core in cores.values()):
        exchange()
    assert mass_error(cores, bowls) < 1e-10
    for move, choice in moves:
        now += 0.005
        if move == "turn" or not in_flight:
            turn(cores[choice % agents])
        else:
            index = choice % len(in_flight)
            core, packet = in_flight[index] if move == "repeat" else in_flight.pop(index)
            if move != "lose":
                core.receive(packet, now)
        assert all(bowls.contains(core.member.x) for core in cores.values())
        if len({core.member.tracker.anchor for core in cores.values()}) == 1:
            assert mass_error(cores, bowls) < 1e-10
    # A restart of the trackers may be half done, and until it is, there is no sum to check.
    while (error := mass_error(cores, bowls)) is None:
        now += 0.05
        exchange()
    assert error < 1e-10


def test_a_message_of_another_run_is_dropped_and_counted():
    core = make_cores(Bowls(2))[0]
    verdict = replace(core.verdict_now("converged", "", 0.0), sender=1)
    core.receive(unnumbered(replace(verdict, run="another")), 0.0)
    assert (core.verdict, core.dropped) == (None, 1)
    core.receive(unnumbered(verdict), 0.0)
    assert core.verdict.status == "converged"


@pytest.mark.parametrize("kind", SETS)
@pytest.mark.parametrize("has_contains", [True, False])
def test_a_saved_point_is_kept_only_as_far_as_the_set_holds_it(kind, has_contains):
    def resumed_at(saved):
        core = make_cores(bowls)[0]
        if not has_contains:
            bare = SimpleNamespace(shape=(3,), lmo=bowls.feasible_set.lmo)
            core.member.oracle = Oracle(bare)
        core.member.begin(SavedState(saved, 10, ()))
        return core.member.x

    bowls = Bowls(1, kind=kind)
    inside = np.array([0.2, 0.3, 0.5]) * (1 if kind == "simplex" else 0.9)
    np.testing.assert_allclose(resumed_at(inside), inside, atol=1e-7)
    assert bowls.contains(resumed_at(4 * inside))


def test_the_farewell_of_an_earlier_process_does_not_cost_the_next_its_verdict():
    core = make_cores(Bowls(2), max_time=1)[0]
    core.receive(Packet(0, Farewell(core.run, 1), b""), 0.0)
    core.learn(with_endpoint(core.membership.roster, 1, Endpoint(2, "host:2")), 0.0)
    sent = [type(packet.message) for packet in core.advance(1.0)]
    assert Verdict in sent and not core.is_finished(1.0)


def test_a_huge_running_sum_rounds_no_mass_away():
    left, right = Tracker(0.5, {1: 0.5}), Tracker(0.5, {0: 0.5})
    left.start(np.array([0.1]))
    right.start(np.array([0.7]))
    left.running_sum = right.absorbed[0] = right.running_sum = left.absorbed[1] = np.full(2, 1e9)
    for _ in range(1000):
        for sender, (giver, taker) in enumerate([(left, right), (right, left)]):
            giver.give()
            taker.hear(State("run", sender, 0, 0, giver.sequence, 0, giver.mass, giver.running_sum))
            taker.absorb()
    np.testing.assert_allclose(left.mass + right.mass, [0.8, 2.0], rtol=1e-13)


def test_simultaneous_restarts_merge_into_one_new_epoch():
    first = Roster(0, (0, 1, 2), (Endpoint(1, "a:1"), Endpoint(1, "b:1"), Endpoint(1, "c:1")))
    one, other = (
        with_endpoint(first, 0, Endpoint(2, "d:1")),
        with_endpoint(first, 2, Endpoint(2, "e:1")),
    )
    both = merged(one, other)
    assert both == merged(other, one) == merged(both, first)
    assert [endpoint.address for endpoint in both.endpoints] == ["d:1", "b:1", "e:1"]
    assert len({epoch_of(roster) for roster in (first, one, other, both)}) == 4


def test_history_is_bounded_and_spans_the_run():
    history = History()
    for row in range(1, 100_001):
        history.add(row)
    rows = history.rows()
    assert CAPACITY // 2 <= len(rows) <= CAPACITY + 1
    assert (rows[0], rows[-1]) == (1, 100_000)
    assert len(set(np.diff(rows[:-1]))) == 1
