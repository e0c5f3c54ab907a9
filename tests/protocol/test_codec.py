"""The decoder lets through what fits the problem, and nothing else."""

import asyncio
import contextlib
import functools
import struct
import tracemalloc
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st
from imagined.records import AGENTS, PEER_MESSAGES, ROSTER, SCHEMA, STATE, VERDICT, spoiled

from wolfepack.agents.io.peers import SUBSCRIBE, Peers
from wolfepack.protocol import messages as m
from wolfepack.protocol import notes
from wolfepack.protocol.codec import Decoder, Malformed, OtherVersion, encode
from wolfepack.protocol.packets import HEADER, TOPIC, Packet, frames_of
from wolfepack.protocol.roster import with_endpoint
from wolfepack.protocol.transport.sockets import Network
from wolfepack.solvers.consensus.records import schema_of

DECODER = Decoder(m.PUBLISHED + m.CONTROL, AGENTS, SCHEMA)
# As msgpack, which a state is only if it has a note.
FRAMES = [encode(replace(STATE, note=b"\1") if each is STATE else each) for each in PEER_MESSAGES]


@pytest.mark.parametrize("message", PEER_MESSAGES, ids=lambda message: type(message).__name__)
def test_every_message_survives_the_wire(message):
    assert repr(DECODER.decode(encode(message))) == repr(message)


def test_a_state_is_sent_lean_and_read_in_either_form():
    x, running_sum = struct.pack("<2d", 0.5, -0.25), struct.pack("<3d", 1, 2, 1)
    head = struct.pack("<BBHI4q", 0xC1, 3, 1, 2, 7, 0, 1, 0)
    assert encode(STATE) == head + x + running_sum + b"run"
    general = msgpack.packb([3, "State", "run", 1, 7, 0, 1, 0, x, running_sum, b""])
    assert repr(DECODER.decode(general)) == repr(STATE)


@settings(max_examples=200)
@given(st.integers(0, 82), st.integers(0, 3), st.binary(max_size=8))
def test_a_lean_frame_passes_only_if_its_general_form_would(place, cut, other):
    frame = encode(STATE)
    with contextlib.suppress(Malformed):
        state = DECODER.decode(frame[:place] + other + frame[place + cut * len(other) :])
        general = replace(state, note=notes.pack(1))
        assert repr(DECODER.decode(encode(general))) == repr(general)


def test_a_note_keeps_its_structure_and_its_types():
    note = {1: [np.eye(2, dtype=np.float32), np.arange(3)], "on": (True, None, np.float64(0.5))}
    heard = notes.read(DECODER.decode(encode(replace(STATE, note=notes.pack(note)))).note)
    np.testing.assert_equal(heard, {1: [np.eye(2), [0, 1, 2]], "on": [True, None, 0.5]})
    assert [array.dtype for array in heard[1]] == [float, int] and heard[1][0].flags.writeable


@pytest.mark.parametrize(
    "note",
    [
        float("nan"),
        {"a": 1},
        ["set", 1],
        ["dict", 1],
        ["dict", ["list"], 1],
        ["array", "O", bytes(8), 1],
        ["array", "<f8", bytes(8), 2],
        ["array", "<f8", bytes(8), -1],
        ["array", "<f8", b"", 0, 2**63],
        ["array", "<f8", struct.pack("<d", np.inf), 1],
        msgpack.ExtType(1, b""),
        functools.reduce(lambda inner, _: ["list", inner], range(20), 1),
        ["list", *[0] * 20_000],
    ],
    ids=lambda note: str(note)[:30],
)
def test_a_note_is_held_to_the_rules_of_any_field(note):
    with pytest.raises(Malformed):
        DECODER.decode(encode(replace(STATE, note=msgpack.packb(note))))


@pytest.mark.parametrize(
    "message",
    [
        replace(STATE, x=np.array([0.0, np.nan])),
        replace(STATE, x=np.array([0.0, np.inf])),
        replace(STATE, x=np.array([0.0, 1e200])),
        replace(STATE, x=np.zeros(3)),
        replace(STATE, running_sum=np.zeros(2)),
        replace(STATE, sender=3),
        replace(STATE, sequence=-1),
        replace(STATE, run="r" * 100_000),
        replace(VERDICT, status="won"),
        replace(VERDICT, seconds=float("nan")),
        m.Call("run", 1, replace(ROSTER, members=()), 0.0, True),
        m.Call("run", 1, replace(ROSTER, members=(1, 1)), 0.0, True),
        m.Call("run", 1, replace(ROSTER, endpoints=ROSTER.endpoints[:2]), 0.0, True),
        m.Audit("run", 1, 7, 2, b"not the solver's question", False, None),
        m.Tally("run", 1, 7, 2, m.Terms(m.Effort(), False, (None,) * 17)),
        m.Tally("run", 1, 7, 2, m.Terms(m.Effort(), False, (np.zeros(10**6),))),
        ROSTER,
    ],
)
def test_what_does_not_fit_is_refused(message):
    with pytest.raises(Malformed):
        DECODER.decode(encode(message))


def test_a_vector_travels_in_its_smaller_form():
    decoder, x = Decoder(m.PUBLISHED, AGENTS, schema_of(1000)), np.zeros(1000)
    for used in 0, 3, 660, 670, 1000:
        x[:used] = 1 + np.arange(used)
        frame = encode(replace(STATE, x=x, running_sum=None))
        assert 0 < len(frame) - min(12 * used, 8000) < 50
        np.testing.assert_array_equal(decoder.decode(frame).x, x)


@pytest.mark.parametrize(
    "x",
    [
        ["sparse", 3, b"", b""],
        ["sparse", 2, struct.pack("<I", 2), struct.pack("<d", 1)],
        ["sparse", 2, struct.pack("<2I", 1, 1), struct.pack("<2d", 1, 1)],
        ["sparse", 2, struct.pack("<I", 0), struct.pack("<2d", 1, 1)],
        ["sparse", 2, struct.pack("<I", 0), struct.pack("<d", np.nan)],
        ["entries", 2, b"", b""],
        ["triangle", 2, struct.pack("<3d", 1, 0, 1)],
        ["factors", 2, 2, b"", b""],
        ["factors", 1, 2, struct.pack("<d", 1), struct.pack("<4d", 1, 1, 1, 1)],
    ],
)
def test_a_form_that_does_not_fit_its_field_is_refused(x):
    fields = msgpack.unpackb(encode(replace(STATE, running_sum=None)))
    assert DECODER.decode(msgpack.packb([*fields[:8], bytes(16), *fields[9:]]))
    with pytest.raises(Malformed):
        DECODER.decode(msgpack.packb([*fields[:8], x, *fields[9:]]))


def test_another_version_is_named():
    with pytest.raises(OtherVersion, match="version 4"):
        DECODER.decode(msgpack.packb([4, "State", "a new layout"]))


@settings(max_examples=300)
@given(st.binary(max_size=60) | spoiled(FRAMES, wrong_type=True))
def test_arbitrary_bytes_and_wrong_types_are_refused(frame):
    with pytest.raises(Malformed):
        DECODER.decode(frame)


@settings(max_examples=200)
@given(spoiled(FRAMES))
def test_whatever_is_accepted_can_be_sent_on(frame):
    with contextlib.suppress(Malformed):
        message = DECODER.decode(frame)
        assert repr(DECODER.decode(encode(message))) == repr(message)


@pytest.mark.parametrize("empty", [[], {}])
def test_a_small_frame_cannot_become_a_large_structure(empty):
    frame = msgpack.packb([3, "State", [[[[[empty] * 16] * 16] * 16] * 16] * 16])
    decoder = Decoder(m.PUBLISHED, AGENTS, schema_of(100_000))
    assert 1_000_000 < len(frame) < decoder.max_bytes
    tracemalloc.start()
    with pytest.raises(Malformed):
        decoder.decode(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(frame)


async def test_an_agent_drops_and_counts_what_a_neighbour_may_not_send():
    forbidden = [
        b"\xc1 no msgpack",
        encode(replace(STATE, sender=2)),
        encode(replace(STATE, x=np.zeros(5))),
        encode(m.Farewell("run", 1)),
    ]

    def publish(socket):
        if socket.recv() != SUBSCRIBE + TOPIC.pack(0):
            return
        socket.send(TOPIC.pack(0))
        socket.send(HEADER.pack(0, 1, False, 0, 200))
        for body in [*forbidden, encode(STATE)]:
            socket.send(*frames_of(Packet(0, None, body)))

    with Network(None) as theirs, Network(None) as ours:
        _, address = await theirs.listen(zmq.XPUB, "127.0.0.1:0", publish, 1000, agents_only=True)
        peers, heard = Peers(ours, AGENTS), asyncio.Queue()
        await peers.listen("127.0.0.1:0")
        peers.join(0, SCHEMA)
        peers.deliver = heard.put_nowait
        peers.subscribe([1], with_endpoint(ROSTER, 1, m.Endpoint(1, address)))
        assert repr((await asyncio.wait_for(heard.get(), 30)).message) == repr(STATE)
        assert peers.dropped == 2 + len(forbidden)
