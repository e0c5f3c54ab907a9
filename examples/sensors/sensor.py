"""One sensor, as a program of its own: python sensor.py COORDINATOR ID

It measures only how far along its own bearing the target is. No sensor can place the target alone.
All take a reading at each tick of the clock, and must have its answer before the next.
"""

import asyncio
import json
import sys
import time

import numpy as np

import wolfepack as wp

SENSORS, LAP = 4, 40  # The target goes round once in that many ticks.
TICK = 0.2  # seconds
# The yard is a pentagon, and the target cannot leave it.
WALLS = np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(5) * 2 * np.pi / 5])
YARD = wp.Polytope(WALLS, np.ones(5))


def target(tick):
    """It runs in a figure of eight, and slides along the walls where that would leave the yard."""
    angle = 2 * np.pi * (tick % LAP) / LAP
    place = np.array([1.3 * np.sin(angle), 0.7 * np.sin(2 * angle)])
    return place / max(1, (WALLS @ place).max())


def measure(sensor, tick):
    bearing = np.array([np.cos(sensor * np.pi / SENSORS), np.sin(sensor * np.pi / SENSORS)])
    noise = np.random.default_rng([sensor, tick]).normal(0, 0.05)
    return bearing, bearing @ target(tick) + noise


async def main(coordinator, sensor):
    async with wp.Agent(coordinator, id=sensor, agents=SENSORS, tol=1e-6, atol=1e-9) as agent:
        while True:
            await asyncio.sleep(TICK - time.time() % TICK)
            tick = round(time.time() / TICK)  # The clock numbers the solves, even after a crash.
            bearing, distance = measure(sensor, tick)
            cost = wp.LeastSquares([bearing], [distance])
            result = await agent.solve(cost, YARD, number=tick, deadline=0.8 * TICK)
            place = None if result.x is None else result.x.tolist()
            print(json.dumps([tick, result.status, place]), flush=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], int(sys.argv[2])))
