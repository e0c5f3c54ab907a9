"""An agent written from docs/internals/protocol.md alone: `foreign_agent.py HOST:PORT ID POINT`.

Its cost is ½ ‖x − POINT‖², for a JSON list POINT. It joins a `frank_wolfe` swarm over an `l1` ball,
on a `directed_ring`, with an ID of 2 or more. It survives no faults, and reads no pieces or calls.
"""

import hashlib
import itertools
import json
import secrets
import struct
import sys
import time

import msgpack
import numpy as np
import zmq

HEADER, ALL, NOTICES, HEARTBEAT = struct.Struct(">HQ?BB"), 0xFFFE, 0xFFFF, 0.25
LEAN = struct.Struct("<BBHI4q")


def pack(*fields):
    return msgpack.packb([3, *fields], default=np.ndarray.tobytes)


def vector(field):
    if isinstance(field, bytes):
        return np.frombuffer(field)
    _, length, places, numbers = field
    return np.bincount(np.frombuffer(places, "<u4"), np.frombuffer(numbers), length)


def unpack(body):
    if body[0] != 0xC1:
        return msgpack.unpackb(body)
    _, version, sender, n, *counts = LEAN.unpack_from(body)
    middle, end = LEAN.size + 8 * n, LEAN.size + 16 * n + 8
    vectors = body[LEAN.size : middle], body[middle:end]
    return version, "State", body[end:].decode(), sender, *counts, *vectors


def ask(*request):
    coordinator.send(pack(*request))
    return msgpack.unpackb(coordinator.recv())[1:]


def publish(topic, kind, *fields):
    newest[kind] = topic, kind, *fields
    port.send(HEADER.pack(topic, next(serials), False, 0, 0) + pack(kind, run, me, *fields))


def lmo(direction):
    largest = np.arange(len(direction)) == np.abs(direction).argmax()
    return -float(terms["set.radius"]) * np.sign(direction) * largest


def add_ours(candidate, effort, is_exhausted, sums, masked):
    """The child's `Terms` with ours added. We start at 0, and count no effort but steps."""
    (values, gradient, outside), offset = sums, candidate - point
    scale = np.linalg.norm(point) * np.linalg.norm(lmo(-point))
    ours = [offset @ offset / 2, point @ point / 2, scale, 0, 0]
    values = vector(values) + share * np.array(ours)
    effort[0] += count
    return effort, is_exhausted, (values, vector(gradient) + share * offset, outside), masked


me, point = int(sys.argv[2]), np.array(json.loads(sys.argv[3]), float)
coordinator, port, line = map(zmq.Context.instance().socket, (zmq.DEALER, zmq.XPUB, zmq.XSUB))
coordinator.connect(f"tcp://{sys.argv[1]}")
port.xpub_verbose = True
address = f"127.0.0.1:{port.bind_to_random_port('tcp://127.0.0.1')}"
terms, incarnation = dict(ask("Query", False)[3]), time.time_ns() // 10**6
unused = "", False, None, None, [], False, False, 0, [], [], [], None, False, None, []
summary = pack("Summary", hashlib.sha256(point).hexdigest(), 1.0, point.shape, *unused)
hello = secrets.token_hex(16), me, list(terms.items()), incarnation, address, summary
while (reply := ask("Hello", *hello, None, None, False, None))[0] != "Welcome":
    assert reply[0] in ("Wait", "Noted"), reply
    time.sleep(HEARTBEAT)

plan, layout, _, (revision, members, endpoints, _) = reply[2]
incarnations, addresses, tokens = zip(*endpoints, strict=True)
roster = np.array([revision, *incarnations, *members], "<u8").tobytes() + "".join(tokens).encode()
epoch = int.from_bytes(hashlib.sha256(roster).digest()[:7], "big")
terms["the hash of the set's files"] = "none"
text = "\n".join(f"{key} = {value}" for key, value in sorted(terms.items()))
run = f"{plan}:{hashlib.sha256(text.encode()).hexdigest()[:12]}"
weights, (scale, shift, power) = vector(msgpack.unpackb(layout)[2]), json.loads(terms["solve.step"])
share, parent = weights[me] / weights.sum(), (me + 1) % len(members)
line.connect(f"tcp://{addresses[me - 1]}")  # Our one in-neighbour, which is also our child.
for topic in (ALL, NOTICES, me):
    line.send(struct.pack(">BH", 1, topic))

serials, newest, held = itertools.count(1), {}, dict.fromkeys(("Audit", "Tally", "State"), 0)
x, their_x, count, their_sequence, audit, due = np.zeros_like(point), None, 0, 0, (0, True), 0
offered = np.append(len(members) * share * (x - point), 1)
mass, their_sum, absorbed = offered / 2, 0 * offered, 0 * offered  # Here a_ii = a_ij = 1/2.
publish(ALL, "State", epoch, 0, 1, count, x, offered, b"")
while True:
    if line.poll(5):
        frame = line.recv()
        _, serial, wants_ack, _, _ = HEADER.unpack_from(frame)
        _, kind, _, _, *fields = unpack(frame[HEADER.size :])
        if kind == "Verdict":
            break
        if kind in held:
            held[kind] = serial
        if wants_ack:
            line.send(pack("Ack", run, me, epoch, serial, list(held.values())))
        if kind == "Audit" and (fields[1], fields[2] is None) > audit:
            audit, question = (fields[1], fields[2] is None), fields[2]  # Number, and is closed.
            publish(ALL, "Audit", *fields)
        if kind == "Tally" and (fields[1], False) == audit:
            publish(parent, "Tally", epoch, fields[1], add_ours(vector(question[0]), *fields[2]))
        if kind != "State" or fields[2] <= their_sequence:
            continue
        their_sequence, their_x, their_sum = fields[2], vector(fields[4]), vector(fields[5])
    if mass[-1] + (their_sum[-1] - absorbed[-1]) / 2 >= 0.02:
        count += 1
        mean = x if their_x is None else (x + their_x) / 2
        moved = mean + min(1, scale / (count + shift) ** power) * (lmo(mass[:-1]) - mean)
        mass += (their_sum - absorbed) / 2 + np.append(len(members) * share * (moved - x), 0)
        x, absorbed, offered, mass = moved, their_sum, offered + mass, mass / 2
        publish(ALL, "State", epoch, 0, count + 1, count, x, offered, b"")
    if (port.poll(0) and port.recv() == struct.pack(">BH", 1, parent)) or time.monotonic() > due:
        due = time.monotonic() + HEARTBEAT
        for message in newest.values():
            publish(*message)
        metrics = 0.0, [count, 0, 0, 0], 0, 0, None, [], None, 0.0, [], None  # only the steps
        coordinator.send(pack("Report", plan, me, incarnation, epoch, *metrics))

line.send(pack("Farewell", run, me))
for _ in range(12):
    publish(ALL, "Verdict", *fields)
    if port.poll(1000 * HEARTBEAT) and port.recv() == pack("Farewell", run, parent):
        break
status, _, answer, *_ = fields
print(json.dumps({"status": status, "x": answer and vector(answer[1]).tolist(), "steps": count}))
zmq.Context.instance().destroy(linger=1000)
