"""Four sensors track a target, and one is killed on the way: python track.py [PLOT]"""

import asyncio
import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sensor import LAP, SENSORS, WALLS, target

import wolfepack as wp

KILLED_AT = 15


async def start(address, sensor):
    command = sys.executable, Path(__file__).with_name("sensor.py"), address, str(sensor)
    output = asyncio.subprocess.DEVNULL if sensor else asyncio.subprocess.PIPE
    return await asyncio.create_subprocess_exec(*command, stdout=output)


async def track():
    async with wp.Coordinator("127.0.0.1:0", agents=SENSORS) as coordinator:
        sensors = [await start(coordinator.address, sensor) for sensor in range(SENSORS)]
        estimates = []
        try:
            while len(estimates) < LAP:
                tick, status, place = json.loads(await sensors[0].stdout.readline())
                if place is None:
                    print(f"tick {tick}: {status}, with no answer")
                    continue
                print(f"tick {tick}: {status} at ({place[0]:.3f}, {place[1]:.3f})")
                estimates.append(place)
                if len(estimates) == KILLED_AT + 1:
                    print("killing sensor 2, and starting it again")
                    sensors[2].kill()
                    await sensors[2].wait()
                    sensors[2] = await start(coordinator.address, 2)
        finally:
            for sensor in sensors:
                sensor.terminate()
            await asyncio.gather(*(sensor.communicate() for sensor in sensors))
    return np.array(estimates)


def plot(estimates, path):
    corners = -WALLS[[0, 1, 2, 3, 4, 0]] / np.cos(np.pi / 5)
    figure = Figure(figsize=(5, 5), layout="constrained")
    axes = figure.subplots(subplot_kw={"aspect": "equal", "title": "Tracking by four sensors"})
    axes.plot(*corners.T, color="grey", label="yard")
    axes.plot(*np.transpose([target(k / 10) for k in range(10 * LAP)]), label="target")
    axes.plot(*estimates.T, "o", label="estimates")
    axes.plot(*estimates[KILLED_AT], "kx", markersize=14, label="sensor 2 killed")
    axes.legend(loc="lower right")
    figure.savefig(path)


if __name__ == "__main__":
    plot(asyncio.run(track()), sys.argv[1] if sys.argv[1:] else "track.png")
