"""The relay and slow lines, on loopback."""

import asyncio
import contextlib
import json
import socket
from dataclasses import replace

import numpy as np
import pytest
import zmq
from commands import free_address, until, wolfepack
from parties.braked import Braked
from parties.proxy import Proxy
from problem_files import write_problem

from wolfepack import ProblemError
from wolfepack.protocol.transport import addresses
from wolfepack.protocol.transport.keys import Keys, generate_keys, write_keys
from wolfepack.protocol.transport.relay import tunnels
from wolfepack.protocol.transport.relay.server import Relay
from wolfepack.protocol.transport.sockets import Network

KEYS, SECRET = generate_keys(2), b"the gradient of agent 0. " * 4000


@pytest.fixture
async def relay():
    async with (relay := Relay(KEYS["coordinator"])).serving("127.0.0.1:0"):
        yield relay


async def publishing(network, relay):
    """The relayed address of an agent that tells each subscriber its secret."""

    def greet(socket):
        socket.recv()
        socket.send(SECRET)

    await network.listen(zmq.XPUB, network.tunnels.inner_address, greet, 100, agents_only=True)
    return addresses.relayed(relay, await network.tunnels.listen(relay, patience=30))


def subscribe(network, address):
    heard = asyncio.Queue()
    line = network.dial(zmq.XSUB, address, "agent-0", lambda s: heard.put_nowait(s.recv()), 1 << 20)
    line.send(b"\x01")
    return line, heard


async def test_the_relay_carries_only_ciphertext(relay):
    tap = Proxy(relay.address, records=True)
    with tap, Network(KEYS["agent-0"]) as hidden, Network(KEYS["agent-1"]) as caller:
        _, heard = subscribe(caller, await publishing(hidden, tap.address))
        assert await asyncio.wait_for(heard.get(), 30) == SECRET
    carried = [bytes(stream) for stream in tap.streams if len(stream) > len(SECRET)]
    assert len(carried) == 2  # into the relay, and out of it
    for stream in carried:
        assert b"CURVE" in stream and b"gradient" not in stream
        assert np.bincount(np.frombuffer(stream, np.uint8)).max() < 0.01 * len(stream)


async def test_the_relay_serves_listed_agents_only(relay):
    public, secret = (key.decode() for key in zmq.curve_keypair())
    listed = KEYS["agent-1"]
    unlisted = Keys("agent-1", secret, listed.public | {"agent-1": public})
    without_the_secret = replace(listed, secret=secret)
    with Network(KEYS["agent-0"]) as hidden:
        address = await publishing(hidden, relay.address)
        for keys in (unlisted, without_the_secret, KEYS["coordinator"]):
            with Network(keys) as outsider:
                line, heard = subscribe(outsider, address)
                async with asyncio.timeout(30):
                    while not line.trouble():
                        await asyncio.sleep(0.005)
                assert "turns away the key" in line.trouble() and heard.empty()
                with pytest.raises(ProblemError, match="turns away the key"):
                    await outsider.tunnels.listen(relay.address, patience=30)
    as_another = Keys(
        "agent-0", listed.secret, listed.public | {"agent-0": listed.public["agent-1"]}
    )
    with Network(as_another) as network, pytest.raises(ProblemError, match="turns away the key"):
        await network.tunnels.listen(relay.address, patience=30)


async def test_what_is_not_the_trusted_relay_is_named(relay):
    own = KEYS["agent-0"]
    with Network(replace(own, public=own.public | {"relay": own.public["agent-1"]})) as network:
        _, other = await network.listen(zmq.ROUTER, "127.0.0.1:0", print, 100, False)
        with pytest.raises(ProblemError, match="does not hold the key that we trust"):
            await network.tunnels.listen(relay.address, patience=30)
        with pytest.raises(ProblemError, match="is not a relay"):
            await network.tunnels.listen(other, patience=30)
        with pytest.raises(TimeoutError, match="no answer from the relay"):
            await network.tunnels.listen(free_address(), patience=0.1)


@pytest.mark.parametrize("first", ["refuses", "drops packets", "says nothing", "is no relay"])
async def test_every_address_of_a_relay_is_tried(first, relay, monkeypatch):
    async def resolve(host):
        return ["127.0.0.2"] * 2 + ["127.0.0.1"]

    monkeypatch.setattr(tunnels, "resolve", resolve)
    monkeypatch.setattr(tunnels, "HEAD_START", 0.01)
    port = addresses.split(relay.address)[1]
    with contextlib.ExitStack() as stack:
        other = stack.enter_context(socket.socket())
        try:
            other.bind(("127.0.0.2", port))
        except OSError:
            pytest.skip("loopback has only one address here")
        if first == "drops packets":  # as a port does once its queue is full
            other.listen(0)
            stack.enter_context(socket.create_connection(other.getsockname()))
        elif first == "says nothing":
            other.listen(100)
        elif first == "is no relay":
            server = await asyncio.start_server(lambda _, line: line.write(b"220 "), sock=other)
            stack.callback(server.close)
        with Network(KEYS["agent-0"]) as hidden, Network(KEYS["agent-1"]) as caller:
            _, heard = subscribe(caller, await publishing(hidden, f"hub.test:{port}"))
            assert await asyncio.wait_for(heard.get(), 30) == SECRET


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "complaint"),
    [(["--relay", "127.0.0.1:1"], "--relay needs --keys"), ([], "private = true needs --keys")],
)
def test_keys_are_asked_for(options, complaint, tmp_path):
    path = write_problem(tmp_path, {"kind": "squared_distance", "center": [1]}, agents=3)
    path.write_text(path.read_text().replace("[swarm]", "[swarm]\nprivate = true"))
    done = wolfepack("agent", path, "--coordinator", free_address(), *options)
    assert done.returncode == 2 and complaint in done.stderr


@pytest.mark.slow
def test_a_restarted_relay_costs_only_time(tmp_path, start):
    def links():
        shown = wolfepack("status", "--coordinator", address, *keys, "--json").stdout
        status = json.loads(shown or '{"links": []}')
        return [link["health"] for link in status["links"]]

    problem, address, relayed = Braked(tmp_path, 3), free_address(), free_address()
    write_keys(tmp_path / "keys", 3)
    keys = "--keys", tmp_path / "keys"
    joining = "agent", problem.path, "--coordinator", address, *keys, "--json", "--id"
    parties = [start(*joining, 0), *(start(*joining, i, "--relay", relayed) for i in (1, 2))]
    parties.append(start("coordinator", problem.path, "--listen", address, *keys, "--json"))
    relay = start("relay", "--listen", relayed, *keys)
    parties[-1].says("objective")
    relay.kill()
    until(lambda: links() == ["up", "down", "down"])
    parties[0].says(f"no answer from the relay at {relayed}")
    start("relay", "--listen", relayed, *keys)
    problem.release()
    problem.check([party.result() for party in parties])


@pytest.mark.slow
@pytest.mark.parametrize(("method", "tol"), [("auto", 1e-6), ("frank_wolfe", 0.3)])
def test_a_slow_line_carries_one_state_a_step(method, tol, tmp_path, start):
    def run(**line):
        address, ports = free_address(), [free_address(), free_address()]
        options = "--json", "--method", method, "--tol", tol
        with contextlib.ExitStack() as stack:
            proxies = [stack.enter_context(Proxy(port, **line)) for port in ports]
            parties = [start("coordinator", path, "--listen", address, *options)]
            for agent, (port, proxy) in enumerate(zip(ports, proxies, strict=True)):
                where = "--id", agent, "--listen", port, "--advertise", proxy.address
                parties.append(start("agent", path, "--coordinator", address, *where, *options))
            results = [party.result() for party in parties]
        assert results[0]["x"] == results[1]["x"] == results[2]["x"]
        error = 0.5 * np.sum((results[0]["x"] - centres) ** 2) / 2 - optimum
        assert -1e-9 <= error <= results[0]["gap"] + 1e-9
        return sum(proxy.bytes for proxy in proxies) / (results[0]["steps"] + results[0]["audits"])

    centres = 2 * np.random.default_rng(0).normal(size=(2, 5000))
    optimum = 0.5 * np.sum((centres.mean(axis=0).clip(-1, 1) - centres) ** 2) / 2
    np.save(tmp_path / "centres.npy", centres)
    path = write_problem(
        tmp_path,
        {"kind": "squared_distance", "data": "centres.npy"},
        {"kind": "box", "radius": 1},
        2,
    )
    assert run(latency=0.02, bandwidth=1.25e6) <= 1.2 * 16 * 5000
