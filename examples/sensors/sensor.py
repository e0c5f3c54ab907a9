"""One sensor, as a program of its own: python sensor.py COORDINATOR ID

It measures only how far along its own bearing the target is. No sensor can place the target alone.
"""

import asyncio
import json
import sys

import numpy as np

import wolfepack as wp

SENSORS, READINGS = 4, 40
# The yard is a pentagon, and the target cannot leave it.
WALLS = np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(5) * 2 * np.pi / 5])
YARD = wp.Polytope(WALLS, np.ones(5))


def target(reading):
    """It runs in a figure of eight, and slides along the walls where that would leave the yard."""
    angle = 2 * np.pi * reading / READINGS
    place = np.array([1.3 * np.sin(angle), 0.7 * np.sin(2 * angle)])
    return place / max(1, (WALLS @ place).max())


def measure(sensor, reading):
    bearing = np.array([np.cos(sensor * np.pi / SENSORS), np.sin(sensor * np.pi / SENSORS)])
    noise = np.random.default_rng([sensor, reading]).normal(0, 0.05)
    return bearing, bearing @ target(reading) + noise


async def main(coordinator, sensor):
    async with wp.Agent(coordinator, id=sensor, agents=SENSORS, tol=1e-6, atol=1e-9) as agent:
        # After a crash this is not 0: the swarm tells us where it has got to.
        while (reading := agent.next_solve) < READINGS:
            bearing, distance = measure(sensor, reading)
            result = await agent.solve(wp.LeastSquares([bearing], [distance]), YARD)
            print(json.dumps([reading, result.status, result.x.tolist()]), flush=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], int(sys.argv[2])))
