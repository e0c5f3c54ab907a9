"""One depot's part: the kilowatts at which each of its cars charges in each half hour."""

import csv
from dataclasses import dataclass

import numpy as np

import wolfepack as wp

HOURS = 0.5  # in one slot


@dataclass
class Car:
    name: str
    arrives: str
    leaves: str
    kwh: float  # that it still needs
    kw: float  # the most that its charger gives

    def power_at(self, slot):
        is_here = since_noon(self.arrives) <= since_noon(slot) < since_noon(self.leaves)
        return self.kw if is_here else 0.0


def depot(data, resources):
    cars, tariff = data
    return charging(read_cars(cars), read_tariff(tariff), resources)


def charging(cars, tariff, slots):
    """A plan has a row for each car and a column for each slot, laid end to end."""
    cost = np.tile([HOURS * tariff[slot] for slot in slots], len(cars))
    energy = np.kron(np.eye(len(cars)), np.full(len(slots), HOURS))
    most = [car.power_at(slot) for car in cars for slot in slots]
    plans = wp.Polytope(A_eq=energy, b_eq=[car.kwh for car in cars], lower=0, upper=most)
    plans.names = [f"{car.name} at {slot}" for car in cars for slot in slots]
    usage = np.tile(np.eye(len(slots)), len(cars))
    return wp.Part(wp.Linear(cost), plans, usage)


def since_noon(time):
    hour, minute = map(int, time.split(":"))
    return (hour - 12) % 24 + minute / 60


def read_cars(path):
    return [Car(*words, float(kwh), float(kw)) for *words, kwh, kw in read_rows(path)]


def read_tariff(path):
    return {slot: float(price) for slot, price in read_rows(path)}


def read_rows(path):
    return list(csv.reader(path.read_text().splitlines()))[1:]
