"""The depots plan again every half hour, as their cars arrive: python night.py

No depot knows of a car before it is there. Each carries out only the first half hour of its plan.
They share one process here, but `operate` would be the same in a program at each depot.
"""

import asyncio
from pathlib import Path

from depot import HOURS, charging, read_cars, read_rows, read_tariff, since_noon

import wolfepack as wp

HERE, DEPOTS = Path(__file__).parent, 4
TARIFF = read_tariff(HERE / "tariff.csv")
FEEDER = {slot: float(kw) for slot, _, kw in read_rows(HERE / "feeder.csv")}


async def operate(coordinator, depot):
    """Returns what the depot has paid by the morning."""
    fleet, slots, bill = read_cars(HERE / f"depot-{depot}.csv"), list(FEEDER), 0.0
    async with wp.Agent(coordinator, id=depot, agents=DEPOTS, tol=1e-6, atol=1e-6) as agent:
        for tick, now in enumerate(slots):
            cars = [car for car in fleet if since_noon(car.arrives) <= since_noon(now)]
            ahead = {slot: FEEDER[slot] for slot in slots[tick:]}
            result = await agent.allocate(charging(cars, TARIFF, list(ahead)), upper=ahead)
            if result.status != "converged":
                raise RuntimeError(f"at {now}: {result.message}")
            for car, kw in zip(cars, result.x.reshape(len(cars), -1)[:, 0], strict=True):
                room = HOURS * sum(map(car.power_at, slots[tick + 1 :]))
                car.kwh = min(max(car.kwh - HOURS * kw, 0.0), room)  # Rounding may pass either.
                bill += HOURS * kw * TARIFF[now]
            if depot == 0:
                use, price = result.usage[0], result.prices[0]
                print(f"{now}  {use:z5.1f} of {FEEDER[now]:3.0f} kW, at a price of {price:z.3f}")
    return bill


async def main():
    async with wp.Coordinator("127.0.0.1:0", agents=DEPOTS) as coordinator:
        bills = await asyncio.gather(*(operate(coordinator.address, i) for i in range(DEPOTS)))
    for depot, bill in enumerate(bills):
        print(f"depot {depot} pays {bill:.2f}")


if __name__ == "__main__":
    asyncio.run(main())
