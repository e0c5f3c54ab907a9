"""The public data sets reach their reference optima, with rows sorted by label."""

import json

import numpy as np
import problem_files
import pytest
from commands import wolfepack
from sklearn.datasets import load_svmlight_file

import wolfepack as wp
from wolfepack.launchers.simulator import Simulation
from wolfepack.problems.config.file import load_problem

LIBSVM = ["heart_scale_l1", "heart_scale_l2", "heart_scale_box", "agaricus_l1", "housing_scale_l1"]
CSV = ["winequality-red_l1", "winequality-red_l2", "winequality-red_box", "wisc_bc_data_l1"]
POLYTOPES = ["afiro_projection", "kb2_projection"]
SLOW = pytest.mark.slow


def write_problem(case, public_data, folder, more=""):
    source = public_data / case["file"]
    if case["set"] == "polytope":
        cost, set_keys = (
            'kind = "squared_distance"\ncenter = 1',
            f"file = {json.dumps(str(source))}",
        )
    else:
        lines, cost = source.read_text().splitlines(), f'kind = "{case["loss"]}"\ndata = "sorted"'
        if source.suffix != ".csv":
            lines.sort(key=lambda line: float(line.split()[0]))
        elif ";" in lines[0]:
            lines[1:] = sorted(lines[1:], key=lambda line: line.split(";")[-1])
            cost += "\nstandardize = true"
        else:
            lines[1:] = sorted(lines[1:], key=lambda line: line.split(",")[1])
            cost += '\nstandardize = true\ntarget = "diagnosis"\ndrop = ["id"]'
        (folder / "sorted").write_text("\n".join(lines))
        set_keys = f"radius = {case['radius']}"
        assert case["rows"] % 8
    path = folder / "problem.toml"
    path.write_text(
        f'[cost]\n{cost}\n[set]\nkind = "{case["set"]}"\n{set_keys}\n[swarm]\nagents = 8\n{more}'
    )
    return path


def expect(case, status, objective, gap, tol):
    assert status == "converged"
    assert -case["fw_gap"] - 1e-11 <= objective - case["optimum"] <= gap + 1e-13
    assert gap <= tol * objective


@pytest.mark.parametrize("name", [pytest.param(name, marks=SLOW) for name in LIBSVM])
def test_the_papers_scheme_in_real_processes(name, references, public_data, tmp_path):
    case = references[name]
    options = "--graph", "directed_ring", "--method", "frank_wolfe", "--tol", "1e-3", "--json"
    result = json.loads(
        wolfepack("run", write_problem(case, public_data, tmp_path), *options).stdout
    )
    expect(case, result["status"], result["objective"], result["gap"], 1e-3)
    rows, labels = load_svmlight_file(public_data / case["file"])
    scores = rows @ np.array(result["x"])
    losses = np.logaddexp(0, -np.where(labels > 0, 1, -1) * scores)
    if case["loss"] == "least_squares":
        losses = 0.5 * (scores - labels) ** 2
    assert result["objective"] == pytest.approx(losses.mean(), rel=1e-12)
    order = {"l1": 1, "l2": 2, "box": np.inf}[case["set"]]
    assert np.linalg.norm(result["x"], order) <= case["radius"] * (1 + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", LIBSVM + CSV)
def test_the_papers_scheme_stops_soon_after_it_is_right(name, references, public_data, tmp_path):
    case, options = references[name], {"method": "frank_wolfe", "agents": 3, "tol": 1e-3}
    path = write_problem(case, public_data, tmp_path)
    result = wp.solve_file(path, launcher="simulator", seed=0, **options)
    expect(case, result.status, result.objective, result.gap, 1e-3)
    met = next(row.steps for row in result.history if row.objective <= 1.001 * case["optimum"])
    assert result.steps <= 1.5 * met


@pytest.mark.parametrize("name", LIBSVM + CSV + POLYTOPES)
@pytest.mark.parametrize(
    ("graph", "loss", "tol", "leaps"),
    [
        ("directed_ring", 0.3, 1e-8, True),
        pytest.param("exponential", 0, 1e-8, False, marks=SLOW),
        pytest.param("directed_ring", 0.3, 1e-6, False, marks=SLOW),
    ],
)
def test_auto_needs_no_tuning(name, graph, loss, tol, leaps, references, public_data, tmp_path):
    case = references[name]
    path = write_problem(case, public_data, tmp_path, f"[faults]\nloss = {loss}")
    problem = load_problem(path, {"graph": graph, "tol": tol, "leaps": leaps})
    simulation = Simulation(problem.settings, [problem.site(agent) for agent in range(8)], seed=0)
    simulation.run()
    best = simulation.best
    expect(case, best.status, best.objective, best.gap, tol)
    assert best.effort.audits <= 10 or not leaps
    assert best.method == ("projected" if case["set"] in ("box", "l2") else "sliding")


@pytest.mark.slow
@pytest.mark.parametrize("name", LIBSVM + CSV + POLYTOPES)
def test_private_sums_are_as_exact(name, references, public_data, tmp_path):
    case, audits = references[name], []
    for private in (False, True):
        path = write_problem(case, public_data, tmp_path)
        problem = load_problem(path, {"tol": 1e-8, "private": private, "min_count": 1})
        sites = [problem.site(agent) for agent in range(8)]
        simulation = Simulation(problem.settings, sites, seed=0)
        simulation.run()
        best = simulation.best
        expect(case, best.status, best.objective, best.gap, 1e-8)
        audits.append(best.effort.audits)
    assert audits[1] <= 2 * audits[0]


@pytest.mark.parametrize(
    ("cost", "set_keys", "tol", "optimum", "audits", "megabytes"),
    [
        pytest.param(
            {"kind": "logistic", "data": "colon.csv.gz", "target": "label", "standardize": True},
            {"kind": "l1", "radius": 5},
            *(1e-6, 0.2008090232, 15, 10),
            id="colon",
        ),
        pytest.param(
            {"kind": "logistic", "data": "sofia_train.svm.gz"},
            {"kind": "l1", "radius": 50},
            *(1e-6, 0.03837807, 20, 40),
            id="sofia",
        ),
        pytest.param(
            {"kind": "matrix_completion", "data": "movielens_small.csv.gz"},
            {"kind": "nuclear", "radius": 5000},
            *(1e-3, 0.3923669, 200, 3000),
            id="movielens",
            marks=SLOW,
        ),
    ],
)
def test_real_sizes(cost, set_keys, tol, optimum, audits, megabytes, public_data, tmp_path):
    cost = cost | {"data": public_data / cost["data"]}
    problem = load_problem(problem_files.write_problem(tmp_path, cost, set_keys, 4, tol=tol))
    simulation = Simulation(problem.settings, [problem.site(agent) for agent in range(4)], seed=0)
    simulation.run()
    best = simulation.best
    assert best.status == "converged"
    assert -2e-7 * optimum <= best.objective - optimum <= best.gap + 2e-7 * optimum
    assert best.effort.audits <= audits and best.effort.bytes <= 1e6 * megabytes
