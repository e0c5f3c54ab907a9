"""Keys, addresses and `status`, on loopback."""

import asyncio
import json
import logging
import os
import shutil
import socket
import stat
from pathlib import Path

import msgpack
import psutil
import pytest
import zmq
from commands import free_address, until, wolfepack
from parties.braked import Braked

from wolfepack import ProblemError
from wolfepack.agents.config import AgentConfig
from wolfepack.agents.io.peers import SUBSCRIBE, Peers
from wolfepack.coordinator.handler import Handler
from wolfepack.coordinator.server import CoordinatorConfig, Server, new_run_id
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.protocol.codec import VERSION, encode
from wolfepack.protocol.coordination.reports import Hello, Query, Refusal, Wait, Welcome
from wolfepack.protocol.coordination.status import Status
from wolfepack.protocol.coordination.summaries import Summary
from wolfepack.protocol.messages import Farewell
from wolfepack.protocol.packets import TOPIC, Packet
from wolfepack.protocol.transport import addresses
from wolfepack.protocol.transport.client import Client
from wolfepack.protocol.transport.keys import Keys, generate_keys, load_keys, write_keys
from wolfepack.protocol.transport.sockets import Network
from wolfepack.solvers.consensus.records import schema_of

SETTINGS = parse_settings({"agents": 3})
KEYS = generate_keys(3)


def hello(agent, address="127.0.0.1:1", token=None):
    terms, summary = tuple(SETTINGS.terms().items()), encode(Summary("data", shape=(2,)))
    return Hello(token or f"token-{agent}", agent, terms, 1, address, summary, None, None)


def unlisted(party):
    """Keys that know every listed public key, but whose own is not among them."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    return Keys(party, secret, KEYS[party].public | {party: public})


async def eventually(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)


async def reply_to(request, keys, address):
    with Network(keys) as network:
        return await Client(network, address).ask(request, timeout=30)


def test_leaving_does_not_wait_for_ever_on_libzmq(monkeypatch):
    monkeypatch.setattr("wolfepack.protocol.transport.sockets.LONGEST_ENDING", 0.01)
    with Network(None) as network:
        stuck = network.context.socket(zmq.XSUB)  # While it is open, the context cannot end.
    assert not network.context.closed
    stuck.close()


@pytest.fixture
async def coordinator():
    coordinator = Server(
        Handler(SETTINGS, SETTINGS.terms(), new_run_id),
        CoordinatorConfig("127.0.0.1:0", KEYS["coordinator"]),
    )
    async with coordinator.serving():
        yield coordinator


@pytest.fixture
async def agent_0():
    """The port of agent 0, which greets each subscriber and keeps what it is sent."""
    with Network(KEYS["agent-0"]) as network:
        peers = Peers(network, 3)
        await peers.listen("127.0.0.1:0")
        peers.join(0, schema_of(2))
        peers.heard = []
        peers.deliver = lambda packet: peers.heard.append(packet.message)
        peers.greet = lambda agent: peers.port.send(TOPIC.pack(agent) + b"gradient")
        yield peers


def dial(network, port, claiming):
    """Subscribe to agent 0, and send it a message in the name of agent `claiming`."""
    read = []
    line = network.dial(zmq.XSUB, port.address, "agent-0", lambda s: read.append(s.recv()), 1000)
    line.watch()
    line.send(SUBSCRIBE + TOPIC.pack(claiming))
    line.send(encode(Farewell("run", claiming)))
    return line, read


# Key files.


def test_each_party_gets_its_own_secret_which_only_its_owner_can_read(tmp_path):
    assert wolfepack("keys", tmp_path, "--agents", 2, umask=0).returncode == 0
    parties = ["agent-0", "agent-1", "coordinator"]
    assert sorted(path.name for path in tmp_path.iterdir()) == parties
    for party in parties:
        secret = load_keys(tmp_path / party, party).secret
        holders = [path for path in tmp_path.glob("*/*") if secret in path.read_text()]
        assert holders == [tmp_path / party / "secret.json"]
        assert stat.S_IMODE(holders[0].stat().st_mode) == 0o600
        assert stat.S_IMODE(holders[0].parent.stat().st_mode) == 0o700


def test_keys_are_never_overwritten(tmp_path):
    write_keys(tmp_path, 2)
    before = load_keys(tmp_path, "agent-1")
    with pytest.raises(ProblemError, match="holds keys already"):
        write_keys(tmp_path, 3)
    assert load_keys(tmp_path, "agent-1") == before


def test_keys_that_do_not_fit_are_refused(tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    write_keys(ours, 2)
    write_keys(theirs, 2)
    with pytest.raises(ProblemError, match="holds the key of agent-0, not that of agent-1"):
        load_keys(ours / "agent-0", "agent-1")
    with pytest.raises(ProblemError, match="are for 2 agents, not 3"):
        load_keys(ours, "agent-0", 3)
    with pytest.raises(ProblemError, match="holds no key for agent-0"):
        load_keys(tmp_path / "nowhere", "agent-0")
    shutil.copy(theirs / "agent-0" / "secret.json", ours / "agent-0")
    with pytest.raises(ProblemError, match="does not belong with"):
        load_keys(ours, "agent-0")
    (ours / "agent-1" / "public.json").write_text("[")
    with pytest.raises(ProblemError, match="damaged"):
        load_keys(ours, "agent-1")


def test_a_secret_that_others_can_read_draws_a_warning(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("wolfepack"), "handlers", [caplog.handler])
    write_keys(tmp_path, 1)
    (tmp_path / "agent-0" / "secret.json").chmod(0o644)
    load_keys(tmp_path, "agent-0")
    assert "chmod 600" in caplog.text


# The allow-list.


@pytest.mark.parametrize(
    "keys",
    [unlisted("agent-2"), None, KEYS["coordinator"]],
    ids=["unlisted", "none", "coordinator"],
)
async def test_only_listed_agents_can_read_from_or_send_to_an_agent(agent_0, keys):
    with Network(keys) as outsider, Network(KEYS["agent-1"]) as member:
        refused, outsider_read = dial(outsider, agent_0, claiming=2)
        await eventually(refused.trouble)
        _, member_read = dial(member, agent_0, claiming=1)
        await eventually(lambda: member_read and agent_0.heard)
        refused.drain()
    assert (member_read, outsider_read) == ([TOPIC.pack(1) + b"gradient"], [])
    assert (agent_0.heard, agent_0.dropped) == ([Farewell("run", 1)], 0)


async def test_one_agent_cannot_speak_as_another(agent_0):
    with Network(KEYS["agent-1"]) as member:
        dial(member, agent_0, claiming=2)
        await eventually(lambda: agent_0.dropped or agent_0.heard)
    assert agent_0.heard == []


async def test_one_agents_key_does_not_register_another(coordinator):
    refusal = await reply_to(hello(2), KEYS["agent-1"], coordinator.address)
    assert refusal == Refusal("the key of agent-1 cannot speak for agent 2")
    assert await reply_to(hello(1), KEYS["agent-1"], coordinator.address) == Wait(1, (0, 2))


async def test_the_coordinator_names_a_wrong_or_missing_key(coordinator):
    async def complaint(keys):
        with Network(keys) as network, pytest.raises(ProblemError) as raised:
            client = Client(network, coordinator.address)
            client.send(hello(1))
            await client.status(full=False, patience=30)
        return str(raised.value)

    wrong = [unlisted("agent-1"), generate_keys(3)["agent-1"], None]
    not_listed, other_set, none = await asyncio.gather(*map(complaint, wrong))
    assert coordinator.address in not_listed and "refuses our key" in not_listed
    assert "same `wolfepack keys`" in other_set
    assert "wants --keys" in none
    status = await reply_to(Query(False), KEYS["agent-2"], coordinator.address)
    assert [agent.health for agent in status.agents] == ["absent"] * 3


@pytest.mark.slow
async def test_a_mapped_port_with_nothing_behind_it_is_not_taken_for_a_wrong_key():
    async with await asyncio.start_server(
        lambda _, writer: writer.close(), "127.0.0.1", 0
    ) as mapped:
        with Network(KEYS["agent-0"]) as network:
            client = Client(network, addresses.join(*mapped.sockets[0].getsockname()))
            while client.connection.attempt < 3:
                await client.ask(hello(0))
                await client.raise_if_refused()
    assert "check that it is running" in client.describe_silence()


async def test_a_publisher_holds_few_large_frames_for_a_reader_that_stalls():
    size, sent, greeted = 250_000, 60, []
    with Network(None) as network, zmq.Context() as context, context.socket(zmq.SUB) as reader:
        peers = Peers(network, 2)
        await peers.listen("127.0.0.1:0")
        peers.greet = greeted.append
        reader.rcvhwm, reader.rcvtimeo, reader.linger = 1, 30_000, 0
        reader.subscribe(TOPIC.pack(1))
        reader.connect(f"tcp://{peers.address}")
        await eventually(lambda: greeted)
        for _ in range(sent):
            peers.publish(Packet(1, None, bytes(16 * size)))
        held = 0
        while (
            len(frame := reader.recv()) > 2
        ):  # All that was not dropped precedes the first marker.
            held += len(frame)
            peers.port.drain()
            peers.port.send(TOPIC.pack(1))
    assert 0 < held < 16 * size * sent / 3


# Versions.


def test_the_coordinator_names_a_request_in_another_version():
    frame = msgpack.packb([VERSION + 1, "Query", False])
    [(_, refusal)] = Handler(SETTINGS, {}, str).handle(b"route", frame, None, 0.0)
    assert f"version {VERSION + 1} differs from the coordinator's, {VERSION}" in refusal.reason


async def test_a_coordinator_in_another_version_is_named():
    def answer(socket):
        socket.send_multipart([socket.recv_multipart()[0], msgpack.packb([VERSION + 1, "News"])])

    with Network(None) as network:
        _, address = await network.listen(zmq.ROUTER, "127.0.0.1:0", answer, 1000, False)
        with pytest.raises(ProblemError, match=f"{address} speaks protocol version {VERSION + 1}"):
            await Client(network, address).status(full=False, patience=30)


# Addresses.


@pytest.mark.parametrize("text", ["host", "host:", ":80", "::1:80", "a:65536", "a b:1", "a:-1"])
def test_what_is_not_an_address_is_refused(text):
    with pytest.raises(ProblemError, match="HOST:PORT"):
        addresses.split(text)


@pytest.mark.parametrize("host", ["localhost", "[::1]"])
async def test_host_names_and_ipv6_work(host):
    coordinator = Server(
        Handler(SETTINGS, SETTINGS.terms(), new_run_id), CoordinatorConfig(f"{host}:0")
    )
    async with coordinator.serving():
        address = f"{host}:{addresses.split(coordinator.address)[1]}"
        assert isinstance(await reply_to(Query(False), None, address), Status)


@pytest.mark.parametrize(
    ("listen", "advertise", "own_host", "binds", "gives"),
    [
        (None, None, "192.0.2.1", "192.0.2.1:0", "192.0.2.1:5"),
        ("0.0.0.0:5", None, "192.0.2.1", "0.0.0.0:5", "192.0.2.1:5"),
        ("[::]:5", None, "2001:db8::1", "[::]:5", "[2001:db8::1]:5"),
        (None, "gateway:5", "192.0.2.1", "0.0.0.0:5", "gateway:5"),
        (None, "[2001:db8::1]:5", "192.0.2.1", "[::]:5", "[2001:db8::1]:5"),
        ("192.0.2.1:5", "gateway:9", "192.0.2.1", "192.0.2.1:5", "gateway:9"),
        (None, "gateway:0", "192.0.2.1", "0.0.0.0:0", "gateway:5"),
    ],
)
def test_where_an_agent_listens_and_what_it_advertises(listen, advertise, own_host, binds, gives):
    config = AgentConfig("coordinator:1", 3, listen=listen, advertise=advertise)
    assert (listen or config.default_listen(own_host)) == binds
    assert config.advertised(f"{binds.rpartition(':')[0]}:5", own_host) == gives


def test_an_address_that_no_peer_could_use_is_not_advertised():
    with pytest.raises(ProblemError, match="names no machine"):
        AgentConfig("", 3, advertise="0.0.0.0:5").advertised("0.0.0.0:5", "192.0.2.1")
    with pytest.raises(ProblemError, match="IPv4 alone"):
        AgentConfig("", 3, listen="0.0.0.0:5").advertised("0.0.0.0:5", "2001:db8::1")


def test_the_coordinator_hands_out_no_wildcard_and_no_loopback_to_a_remote_agent():
    def reply(request, now=0.0):
        return handler.handle(b"route", encode(request), None, now)[0][1]

    handler = Handler(SETTINGS, SETTINGS.terms(), lambda: "run")
    assert "names no machine" in reply(hello(0, "0.0.0.0:5")).reason
    assert isinstance(reply(hello(0, "192.0.2.1:5")), Wait)
    assert "agent 0 at 192.0.2.1:5 cannot reach" in reply(hello(1)).reason

    handler = Handler(SETTINGS, SETTINGS.terms(), lambda: "run")
    assert isinstance([reply(hello(agent)) for agent in range(3)][-1], Welcome)
    reply(hello(0), now=10.0)
    assert "on loopback" in reply(hello(2, "192.0.2.1:5", token="restarted"), now=10.0).reason


@pytest.mark.parametrize("address", ["0.0.0.0:0", "[::]:0", "*:0"])
async def test_listening_beyond_loopback_needs_keys_or_insecure(address):
    with Network(None) as network, pytest.raises(ProblemError, match=r"--keys DIR.*--insecure"):
        await network.listen(zmq.ROUTER, address, print, 1000, False)


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        address = f"127.0.0.1:{holder.getsockname()[1]}"
        done = wolfepack("coordinator", Braked(tmp_path, 2).path, "--listen", address)
    assert done.returncode == 2
    assert f"{address}: that port is already in use" in done.stderr


# Whole swarms.


@pytest.mark.slow
def test_status_shows_every_agent_and_link_of_a_swarm_with_keys(tmp_path, start):
    def status(*options):
        return wolfepack("status", "--coordinator", address, "--keys", keys, *options).stdout

    problem, keys, address = Braked(tmp_path, 2), tmp_path / "keys", free_address()
    write_keys(keys, 2)
    coordinator = start("coordinator", problem.path, "--listen", address, "--keys", keys, "--json")
    joining = "agent", problem.path, "--coordinator", address, "--json"
    agents = [start(*joining, "--keys", keys / f"agent-{agent}") for agent in range(2)]
    coordinator.says("2/2 agents up")

    shown = until(lambda: (text := status()).count("  up") == 4 and text)
    assert "0 -> 1  up" in shown and "1 -> 0  up" in shown
    for agent, row in zip(agents, json.loads(status("--json"))["agents"], strict=True):
        assert f"is running at {row['address']}" in agent.stderr and row["address"] in shown

    problem.release()
    problem.check([party.result() for party in (coordinator, *agents)])


def test_run_opens_no_port_and_keeps_its_sockets_from_other_users(tmp_path, start):
    run = start("run", Braked(tmp_path, 2).path, umask=0)
    run.says("agents are running")
    family = [launcher := psutil.Process(run.process.pid), *launcher.children(recursive=True)]
    assert not [c for process in family for c in process.net_connections("inet")]
    names = {c.laddr for process in family for c in process.net_connections("unix") if c.laddr}
    [folder] = {Path(name).parent for name in names}
    assert len(names) == 3
    assert (folder.stat().st_uid, stat.S_IMODE(folder.stat().st_mode)) == (os.getuid(), 0o700)
