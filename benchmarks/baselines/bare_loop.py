"""The least that an agent could do: the same sockets, payload and arithmetic, and nothing else.

Usage: bare_loop.py AGENTS N STEPS. Prints the CPU seconds that a step takes.
"""

import asyncio
import multiprocessing
import os
import statistics
import sys
import tempfile
import time

import msgpack
import numpy as np
import zmq

from common import Problem


async def agent(me, problem, steps, folder, barrier, results):
    loop, context = asyncio.get_running_loop(), zmq.Context()
    publisher = context.socket(zmq.XPUB)
    publisher.set(zmq.XPUB_VERBOSE, 1)
    publisher.bind(f"ipc://{folder}/{me}")
    cost, n, inbox, fresh = problem.cost(me), problem.n, {}, asyncio.Event()

    def drain(sender, socket):
        while socket.get(zmq.EVENTS) & zmq.POLLIN:
            *_, x, running_sum = msgpack.unpackb(socket.recv())
            inbox[sender] = np.frombuffer(x), np.frombuffer(running_sum)
            fresh.set()

    ring = [(me - 1) % problem.agents, (me + 1) % problem.agents]
    for sender in ring:
        socket = context.socket(zmq.XSUB)
        socket.connect(f"ipc://{folder}/{sender}")
        socket.send(b"\x01")
        loop.add_reader(socket.fileno(), drain, sender, socket)
        loop.call_soon(drain, sender, socket)  # A socket signals only once it has been found empty.
    for _ in ring:
        publisher.recv()
    barrier.wait()

    x, running_sum = np.zeros(n), np.zeros(n + 1)
    gradient, absorbed = cost(x)[1], dict.fromkeys(ring, running_sum)
    mass, began = np.append(gradient, 1.0), time.process_time()
    for k in range(1, steps + 1):
        running_sum = running_sum + mass
        mass /= 3
        publisher.send(msgpack.packb([1, "State", "run", me, k, x.data, running_sum.data]))
        timer = loop.call_later(0.002, fresh.set)
        await fresh.wait()
        timer.cancel()
        fresh.clear()
        mix = (x + sum(inbox[j][0] if j in inbox else x for j in ring)) / 3
        x = mix + 2 / (k + 1) * (np.where(mass[:-1] > 0, -2.0, 2.0) - mix)
        for sender, (_, total) in inbox.items():
            mass += (total - absorbed[sender]) / 3
            absorbed[sender] = total
        previous, gradient = gradient, cost(x)[1]
        mass[:-1] += gradient - previous
    assert len(inbox) == len(ring)
    results.put((time.process_time() - began) / steps)
    os._exit(0)  # Ending the context can hang while a neighbour is leaving too.


def main(agents, n, steps):
    forks = multiprocessing.get_context("fork")
    barrier, results = forks.Barrier(agents), forks.SimpleQueue()
    with tempfile.TemporaryDirectory() as folder:

        def live(me):
            asyncio.run(agent(me, Problem(agents, n), steps, folder, barrier, results))

        for me in range(agents):
            forks.Process(target=live, args=(me,)).start()
        print(statistics.mean(results.get() for _ in range(agents)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
