"""`examples/charging`, held against the optimum of all depots' cars in one linear program."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import wolfepack as wp

EXAMPLE = Path(__file__).parents[2] / "examples" / "charging"
CARS = pd.concat(pd.read_csv(EXAMPLE / f"depot-{depot}.csv") for depot in range(4))
FEEDER, TARIFF = (pd.read_csv(EXAMPLE / name) for name in ("feeder.csv", "tariff.csv"))


def chargers():
    """The most kilowatts for each car and half hour."""
    times = [*FEEDER["name"], "08:00"]
    most = np.zeros((len(CARS), len(FEEDER)))
    for row, car in zip(most, CARS.itertuples(), strict=True):
        row[times.index(car.arrives) : times.index(car.leaves)] = car.kw
    return most


@pytest.fixture(scope="module")
def pooled():
    cars, slots = (most := chargers()).shape
    return linprog(
        np.tile(TARIFF["per_kwh"] / 2, cars),
        A_ub=np.tile(np.eye(slots), cars),
        b_ub=FEEDER["upper"],
        A_eq=np.repeat(np.eye(cars), slots, axis=1) / 2,
        b_eq=CARS["kwh"],
        bounds=[(0, kw) for kw in most.flat],
    )


def test_the_depots_reach_the_pooled_optimum_and_its_prices(pooled, tmp_path):
    result = wp.solve_file(EXAMPLE / "problem.toml", launcher="simulator", out=tmp_path)
    assert result.status == "converged"
    assert result.objective == pytest.approx(pooled.fun, rel=1e-6)

    plans = pd.concat(pd.read_csv(tmp_path / f"plan-{depot}.csv") for depot in range(4))
    assert list(plans["name"]) == [f"{car} at {t}" for car in CARS["car"] for t in FEEDER["name"]]
    kw = plans["value"].to_numpy().reshape(len(CARS), -1)
    np.testing.assert_allclose(kw, kw.clip(0, chargers()), atol=1e-7)
    np.testing.assert_allclose(kw.sum(axis=1) / 2, CARS["kwh"])
    assert kw.sum(axis=0) @ TARIFF["per_kwh"] / 2 == pytest.approx(result.objective)

    totals = pd.read_csv(tmp_path / "prices.csv")
    np.testing.assert_allclose(totals["usage"], kw.sum(axis=0), atol=1e-7)
    np.testing.assert_allclose(totals["price"], -pooled.ineqlin.marginals, atol=1e-4)
    assert (totals["usage"] <= FEEDER["upper"] + 1e-4).all() and (totals["price"] > 0.01).sum() > 8


@pytest.mark.slow
def test_planning_as_the_cars_arrive_charges_them_all_for_a_little_more(pooled):
    printed = subprocess.check_output([sys.executable, EXAMPLE / "night.py"], text=True)
    use = np.array(re.findall(r"(\S+) of +\d+ kW", printed), float)
    paid = sum(map(float, re.findall(r"pays (\S+)", printed)))
    assert (use <= FEEDER["upper"]).all()
    assert use.sum() / 2 == pytest.approx(CARS["kwh"].sum(), abs=0.7)
    assert paid == pytest.approx(use @ TARIFF["per_kwh"] / 2, abs=0.2)
    assert pooled.fun < paid < 1.1 * pooled.fun
