"""Solving again and again, with each of three agents in a program of its own."""

import asyncio
import json
import sys
import time

import numpy as np
import psutil

import wolfepack as wp
from common import table

AGENTS, SOLVES = 3, 10_000
MARKS = 1000, SOLVES  # the solves after which memory is read


def memory():
    return psutil.Process().memory_info().rss / 2**20


async def site(address, agent_id):
    chance, seconds, sizes = np.random.default_rng(agent_id), np.zeros(SOLVES), []
    last = psutil.Process().create_time()
    async with wp.Agent(address, id=agent_id, agents=AGENTS, tol=1e-6) as agent:
        for solve in range(SOLVES):
            cost = wp.LeastSquares(chance.normal(size=(20, 5)), chance.normal(size=20))
            assert (await agent.solve(cost, wp.L1Ball(5, 0.2))).status == "converged"
            seconds[solve], last = time.time() - last, time.time()
            if solve + 1 in MARKS:
                sizes.append(memory())
                print(
                    json.dumps([seconds[0], np.median(seconds[1 : solve + 1]), *sizes]), flush=True
                )


async def swarm():
    async with wp.Coordinator("127.0.0.1:0", agents=AGENTS) as coordinator:
        commands = [(sys.executable, __file__, coordinator.address, str(i)) for i in range(AGENTS)]
        sites = [
            await asyncio.create_subprocess_exec(*c, stdout=asyncio.subprocess.PIPE)
            for c in commands
        ]
        sizes = []
        async for line in sites[0].stdout:
            figures = json.loads(line)
            sizes.append(memory())
        await asyncio.gather(*(each.communicate() for each in sites))
    first, later, *own = figures
    shown = ("; ".join(f"{size:.1f}" for size in each) for each in (own, sizes))
    return f"{first:.2g}", f"{later:.2g}", f"1/{first / later:.0f}", *shown


def main(out, repeats):
    header = ["First, with start-up", "Later", "Ratio", "Agent's MiB", "Coordinator's MiB"]
    table(f"Seconds a solve, and memory after {MARKS}", header, [asyncio.run(swarm())])


if __name__ == "__main__":
    asyncio.run(site(sys.argv[1], int(sys.argv[2])))
