"""Slow, distant and lossy links in the simulator, whose seconds are virtual."""

import collections

import numpy as np
import pytest
from known.bowls import Bowls

import wolfepack as wp
from wolfepack.agents.core.outbox import Outbox
from wolfepack.agents.io.fault_injection import FaultInjector
from wolfepack.problems.config.faults import parse_faults
from wolfepack.protocol.codec import Malformed
from wolfepack.protocol.messages import Ack, Audit, Heartbeat, State, Tally
from wolfepack.protocol.packets import HEADER, Assembler, Packet, frames_of

METHODS = {
    "leaps": {"tol": 1e-6},
    "sliding": {"method": "sliding", "leaps": False, "tol": 1e-3},
    "projected": {"method": "projected", "leaps": False, "tol": 1e-6},
    "frank_wolfe": {"method": "frank_wolfe", "tol": 3e-2},
}


def run(bowls, seed=0, **options):
    simulation = bowls.simulation(seed, **options)
    simulation.run()
    assert len(simulation.results) == bowls.agents
    for result in simulation.results.values():
        bowls.check_result(result, options["tol"])
    return simulation


@pytest.fixture
def sent(monkeypatch):
    """Each packet that is sent, with its receiver."""
    packets, arrivals = [], FaultInjector.arrivals

    def recording(self, packet, receiver, *times):
        packets.append((packet, receiver))
        return arrivals(self, packet, receiver, *times)

    monkeypatch.setattr(FaultInjector, "arrivals", recording)
    return packets


def logistic(agents=4):
    chance = np.random.default_rng(0)
    rows = chance.normal(size=(400, 20))
    labels = np.sign(rows @ chance.normal(size=20) + 3 * chance.normal(size=400))
    return [wp.Logistic(rows[i::agents], labels[i::agents]) for i in range(agents)], wp.L1Ball(
        20, 3
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("agents", "bandwidth"), [(2, 2e4), (4, 2e5)])
def test_a_narrow_link_costs_little_more_than_its_bytes(method, agents, bandwidth, sent):
    bowls = Bowls(agents, n=400, kind="l2")
    run(bowls, **METHODS[method])
    needed = sum(len(packet.body) for packet, _ in sent)
    if method != "leaps":  # Steps use all links at once.
        needed /= len(bowls.simulation().settings.graph.edges)
    slow = run(bowls, faults={"bandwidth": bandwidth}, **METHODS[method])
    assert 0.1 < slow.best.seconds / (needed / bandwidth) <= 1.5


def test_a_distant_swarm_needs_few_latencies_and_loss_costs_little():
    def seconds(seed=0, **faults):
        result = wp.solve(*logistic(), tol=1e-6, launcher="simulator", seed=seed, faults=faults)
        assert result.status == "converged"
        return result.seconds

    assert 8 <= seconds(latency=0.1) / 0.1 <= 40
    clean = seconds(latency=0.04)
    assert all(seconds(seed, latency=0.04, loss=0.3) <= 3 * clean for seed in range(5))


@pytest.mark.parametrize("bandwidth", [1e5, 3e5])
def test_loss_does_not_jam_a_narrow_link_with_small_states(bandwidth):
    options = {"method": "frank_wolfe", "tol": 1e-2, "graph": "complete", "max_steps": 1000}
    run(Bowls(3, n=4, kind="box", seed=1), faults={"loss": 0.3, "bandwidth": bandwidth}, **options)


def test_nothing_is_sent_twice_over_a_link_that_loses_nothing(sent):
    run(Bowls(4, n=2000), faults={"bandwidth": 2e4, "latency": 0.1}, **METHODS["projected"])
    large = [(packet, receiver) for packet, receiver in sent if len(packet.body) > 1000]
    copies = collections.Counter((packet.body, receiver) for packet, receiver in large)
    assert {type(packet.message) for packet, _ in large} >= {State, Audit, Tally}
    assert set(copies.values()) == {1}


def test_a_message_that_outlasts_patience_on_its_link_is_no_silence():
    simulation = run(Bowls(3, n=2000), patience=1, faults={"bandwidth": 3000}, tol=1e-6)
    assert simulation.best.seconds > 10


def test_a_stalled_neighbour_is_sent_a_bounded_amount_and_audits_pass_states():
    outbox, x, received = Outbox(0.25), np.ones(1000), collections.defaultdict(list)
    outbox.start_epoch(Heartbeat("run", 0, 1), [1, 2])
    outbox.greet(1)
    outbox.greet(2)
    for step in range(100):
        outbox.post(State("run", 0, 1, 0, step, step, x, x), others=[1, 2])
        if step == 50:
            outbox.post(Audit("run", 0, 1, 1, x, False, None), urgent=[1, 2])
        for packet in outbox.take(now := step / 100):
            for receiver in [packet.to] if packet.to in (1, 2) else [1, 2]:
                received[receiver].append(type(packet.message))
            if packet.to != 2 and packet.wants_ack:
                outbox.hear(Ack("run", 1, 1, packet.serial, (packet.serial,) * 3), now + 0.001)
        assert outbox.has_room
    assert (received[1].count(State), received[1].count(Audit)) == (100, 1)
    assert (received[2].count(State), received[2].count(Audit)) == (1, 1)


def test_a_fast_link_on_a_busy_machine_asks_for_few_acks_and_sends_no_pieces():
    outbox, x, packets = Outbox(0.25), np.ones(4096), []
    outbox.start_epoch(Heartbeat("run", 0, 1), [1])
    outbox.greet(1)
    for step in range(200):
        outbox.post(State("run", 0, 1, 0, step, step, x, x), others=[1])
        packets += outbox.take(now := 0.005 * step)
        if packets[-1].wants_ack:  # Only the first comes back without waiting for a core.
            serial = packets[-1].serial
            outbox.hear(Ack("run", 1, 1, serial, (0, 0, serial)), now + (0.004 if step else 0.0003))
    states = [packet for packet in packets if isinstance(packet.message, State)]
    assert len(states) == 200 and sum(packet.wants_ack for packet in packets) <= 30
    assert [len(list(frames_of(states[i]))) for i in (0, -1)] == [3, 1]


def test_small_states_to_a_neighbour_that_is_slow_to_answer_all_go_and_need_few_acks():
    outbox, x, packets, acks = Outbox(1.25), np.ones(10), [], collections.deque()
    outbox.start_epoch(Heartbeat("run", 0, 1), [1])
    outbox.greet(1)
    for tick in range(1000):
        now = tick / 100
        while acks and acks[0][0] <= now:
            outbox.hear(acks.popleft()[1], now)
        if tick % 10 == 0:
            outbox.post(State("run", 0, 1, 0, tick, tick, x, x), others=[1])
        if tick % 200 == 50:
            outbox.post(Audit("run", 0, 1, tick, x, False, None), urgent=[1])
        for packet in outbox.take(now):
            packets.append(packet)
            if packet.wants_ack:  # The first is answered at once, and the rest wait for a core.
                ack = Ack("run", 1, 1, packet.serial, (packet.serial,) * 3)
                acks.append((now + (0.25 if tick else 0.01), ack))
    kinds = collections.Counter(type(packet.message) for packet in packets)
    assert (kinds[State], kinds[Audit]) == (100, 5)
    assert kinds[Heartbeat] <= 3 and sum(packet.wants_ack for packet in packets) <= 12


def test_each_link_shows_its_round_trip_and_rate():
    faults = {"latency": 0.05, "bandwidth": 1e5}
    simulation = run(Bowls(3, n=1000), faults=faults, **METHODS["projected"])
    links = simulation.status(full=True).links
    assert len(links) == 6
    assert [link.round_trip for link in links] == pytest.approx([0.1] * 6, rel=0.1)
    assert [link.rate for link in links] == pytest.approx([1e5] * 6, rel=0.3)


def test_an_injected_link_keeps_its_order_and_sends_one_message_at_a_time():
    injector = FaultInjector(parse_faults({"latency": 0.5, "bandwidth": 1000}, 3), seed=0)
    large, small = (Packet(1, Heartbeat("run", 0, 1), bytes(size)) for size in (50, 10))
    arrivals = [
        injector.arrivals(*sending, 0.0, 0.0) for sending in [(large, 1), (small, 1), (small, 2)]
    ]
    assert [when for [(when, _)] in arrivals] == pytest.approx([0.55, 0.56, 0.51])


@pytest.mark.parametrize("size", [1, 1 << 15, (1 << 15) + 1, 3_000_001])
def test_a_message_is_whole_again_unless_a_piece_is_lost(size):
    body, pieces = np.random.default_rng(0).bytes(size), Assembler()
    frames = list(frames_of(Packet(3, None, body, 7, True)))
    assert not any(map(pieces.add, frames[:-1])) and not any(map(pieces.add, frames[2:]))
    *_, whole = map(pieces.add, frames)
    assert whole == (3, body, 7, True)
    with pytest.raises(Malformed):
        pieces.add(HEADER.pack(3, 8, False, 5, 4))
