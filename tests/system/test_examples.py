"""The examples, run through the real command and held against independent answers."""

import csv
import json
import re
import runpy
import shutil
import subprocess
import sys
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from commands import wolfepack
from problem_files import write_problem
from scipy.optimize import brentq, minimize
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from sklearn.datasets import load_breast_cancer

import wolfepack as wp

EXAMPLES = Path(__file__).parents[2] / "examples"


def copy_of(name, folder):
    return shutil.copytree(EXAMPLES / name, folder / name) / "problem.toml"


def run(problem, *options):
    done = wolfepack("run", problem, "--json", *options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_hospitals(tmp_path):
    problem = copy_of("hospitals", tmp_path)
    runpy.run_path(problem.with_name("make_data.py"))
    result = run(problem, "--method", "frank_wolfe", "--tol", "1e-4")

    data, x = load_breast_cancer(), np.array(result["x"])
    A = (data.data - data.data.mean(axis=0)) / data.data.std(axis=0)
    A = np.c_[A, np.ones(len(A))]
    A[data.target_names[data.target] == "benign"] *= -1
    gradient = -A.T @ (1 / (1 + np.exp(A @ x))) / len(A)
    assert result["names"] == [*data.feature_names, "intercept"] and not result["warnings"]
    assert result["objective"] == pytest.approx(np.logaddexp(0, -A @ x).mean(), rel=1e-10)
    assert np.abs(x[:-1]).sum() <= 2 + 1e-9
    reach = 2 * np.abs(gradient[:-1]).max() + 2 * abs(gradient[-1])
    assert gradient @ x + reach < 1e-2 * result["objective"]


@pytest.mark.slow
def test_movies_predicts_the_ratings_that_were_held_back(tmp_path):
    problem = copy_of("movies", tmp_path)
    shipped = problem.with_name("ratings.csv").read_text()
    stars = runpy.run_path(problem.with_name("make_data.py"))["stars"]
    assert problem.with_name("ratings.csv").read_text() == shipped
    result = run(problem)

    viewers, films = result["axes"]
    unseen = np.ones(stars.shape, dtype=bool)
    for viewer, film, _ in csv.reader(shipped.splitlines()[2:]):
        unseen[viewers.index(viewer), films.index(film)] = False
    errors = np.array(result["x"]) - stars
    assert result["objective"] == pytest.approx(np.mean(errors[~unseen] ** 2) / 2, rel=1e-10)
    assert np.linalg.norm(result["x"], "nuc") <= 110 + 1e-6
    assert np.sqrt(np.mean(errors[unseen] ** 2)) < 0.8 * stars[unseen].std()


@pytest.mark.slow
def test_traffic_leaves_no_driver_a_faster_route():
    folder = EXAMPLES / "traffic"
    flows = np.array(run(folder / "problem.toml")["x"])

    tntp = runpy.run_path(folder / "traffic.py")
    tails, heads, capacity, _, free_time, b, power = tntp["read_links"](folder / "town_net.tntp").T
    ends = tails.astype(np.int32), heads.astype(np.int32)
    times = free_time * (1 + b * (flows / capacity) ** power)
    fastest = dijkstra(csr_array((times, ends)))
    trips = np.zeros(fastest.shape)
    for origin, demand in tntp["read_trips"](folder / "town_trips.tntp").items():
        trips[origin, list(demand)] = list(demand.values())
    arrivals = np.bincount(ends[1], flows) - np.bincount(ends[0], flows)
    assert trips.sum() == 9000
    np.testing.assert_allclose(arrivals, trips.sum(axis=0) - trips.sum(axis=1), atol=1e-6)
    assert times @ flows == pytest.approx(trips[1:, 1:].ravel() @ fastest[1:, 1:].ravel(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("town", "optimum"), [("SiouxFalls", 4231335.28710744), ("Winnipeg", 827911.494629963)]
)
def test_traffic_reaches_the_published_objective(town, optimum, tmp_path, public_data):
    problem = copy_of("traffic", tmp_path)
    problem.write_text(problem.read_text().replace("town", (public_data / town).as_posix()))
    result = run(problem)
    assert -1e-6 <= result["objective"] - optimum <= result["gap"] <= 1.01e-5 * optimum


@pytest.mark.parametrize(("toll", "distance"), [(0.02, 0), (0, 0.5), (0.01, 0.25)])
def test_traffic_counts_tolls_and_lengths_at_the_files_factors(toll, distance, tmp_path):
    problem = copy_of("traffic", tmp_path)
    problem.with_name("town_trips.tntp").write_text("<END OF METADATA>\nOrigin 1\n 2 : 1000;")
    problem.with_name("town_net.tntp").write_text(
        f"<TOLL FACTOR> {toll}\n<Distance Factor>\t{distance}\n<END OF METADATA>\n"
        "1 2 500 5 5 0.15 4 0 100 1 ;\n1 2 1 1 8 0 0;\n"
    )
    flows = wp.solve_file(problem, tol=1e-10, launcher="simulator", seed=0).x

    def advantage(flow):
        return 5 * (1 + 0.15 * (flow / 500) ** 4) + 100 * toll + 5 * distance - (8 + distance)

    assert flows[0] == pytest.approx(brentq(advantage, 0, 1000), abs=0.1)


def test_traffic_takes_parallel_links_and_never_passes_through_a_zone(tmp_path):
    links = [(1, 2), (2, 3), (1, 70), (70, 3), (70, 3)]
    rows = "".join(f"{tail} {head} 1 1 1 0 0;\n" for tail, head in links)
    (tmp_path / "net").write_text(f"<FIRST THRU NODE> 4\n<END OF METADATA>\n{rows}")
    (tmp_path / "trips").write_text("<END OF METADATA>\nOrigin 1\n1 : 9; 2 : 1; 3 : 5;")
    flows = runpy.run_path(EXAMPLES / "traffic/traffic.py")["Flows"]
    files = tmp_path / "net", tmp_path / "trips"
    assert flows(files).lmo(np.array([0.0, 0, 0, 9, 8])).tolist() == [1, 0, 5, 0, 5]
    (tmp_path / "trips").write_text("<END OF METADATA>\nOrigin 3\n1 : 2;")
    with pytest.raises(ValueError, match="no route leads from 3 to 1"):
        flows(files).lmo(np.ones(5))


@pytest.mark.slow
def test_movies_on_real_ratings_thinned_by_a_minimum_count(tmp_path, public_data):
    path = public_data / "movietweetings_10K_ratings.dat"
    cost = {"kind": "matrix_completion", "data": path, "min_count": 15}
    result = run(write_problem(tmp_path, cost, {"kind": "nuclear", "radius": 100}, 4, tol=1e-3))

    users, movies, stars, _ = zip(
        *(line.split("::") for line in path.read_text().split()), strict=True
    )
    common = [{name for name, n in Counter(ids).items() if n >= 15} for ids in (users, movies)]
    assert list(map(set, result["axes"])) == common
    x, gradient, (rows, columns) = np.array(result["x"]), np.zeros_like(result["x"]), result["axes"]
    for user, movie, rating in zip(users, movies, stars, strict=True):
        if user in common[0] and movie in common[1]:
            place = rows.index(user), columns.index(movie)
            gradient[place] = x[place] - float(rating)
    squares = np.sum(gradient**2) / 2
    assert result["objective"] == pytest.approx(squares / len(stars), rel=1e-10)
    assert np.vdot(gradient, x) + 100 * np.linalg.norm(gradient, 2) < 2e-2 * squares


def script(path, folder):
    """What it prints, once it has drawn its plot."""
    printed = subprocess.check_output([sys.executable, path, folder / "plot.png"], text=True)
    assert (folder / "plot.png").read_bytes().startswith(b"\x89PNG")
    return printed


@pytest.mark.slow
def test_sensors_track_the_target_through_a_crash(tmp_path):
    printed = script(EXAMPLES / "sensors/track.py", tmp_path)
    sensor = runpy.run_path(EXAMPLES / "sensors/sensor.py")
    converged = re.compile(r"tick (\d+): converged at \((.*), (.*)\)")
    found, after = converged.findall(printed), printed.partition("killing")[2]
    assert printed.count(" at (") == 40 and converged.search(after) and "no answer" in after
    yard = {"type": "ineq", "fun": lambda x: 1 - sensor["WALLS"] @ x}
    for reading, *place in found:
        A, b = map(
            np.array, zip(*(sensor["measure"](i, int(reading)) for i in range(4)), strict=True)
        )
        best = minimize(
            lambda x, A=A, b=b: np.sum((A @ x - b) ** 2), [0, 0], constraints=yard, tol=1e-12
        )
        np.testing.assert_allclose(np.array(place, float), best.x, atol=2e-3)


@pytest.mark.slow
def test_a_rule_of_ones_own_is_compared_with_the_papers(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "own_rule")
    printed = script(EXAMPLES / "own_rule/compare.py", tmp_path)
    costs = runpy.run_path(EXAMPLES / "own_rule/compare.py")["sites"]()
    optimum = minimize(
        lambda parts: np.mean([cost(parts[:30] - parts[30:])[0] for cost in costs]),
        np.zeros(60),
        bounds=[(0, None)] * 60,
        constraints={"type": "ineq", "fun": lambda parts: 1 - parts.sum()},
        tol=1e-10,
    ).fun
    found = re.findall(r"(\w+) ring, (\w+): converged at (\S+), in \S+ steps and \S+ MB", printed)
    assert [row[:2] for row in found] == list(
        product(("fixed", "flickering"), ("FrankWolfe", "RelaxedADMM"))
    )
    assert [float(row[2]) for row in found] == pytest.approx([optimum] * 4, rel=1e-3)
