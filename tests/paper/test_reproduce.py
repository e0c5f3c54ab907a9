"""`wolfepack reproduce`, and the problems behind its figures."""

import csv
import sys

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import minimize

from wolfepack.cli.commands.reproduce import reproduce
from wolfepack.common.errors import ProblemError
from wolfepack.paper.problems import GeneralSolver, Quadratics


def test_the_quadratics_know_their_optimum():
    problem = Quadratics(16)

    def objective(x):
        return np.mean([cost(x)[0] for cost in problem.costs])

    found = minimize(objective, np.zeros(16), bounds=[(-2, 2)] * 16, tol=1e-14)
    np.testing.assert_allclose(problem.optimum, found.x, atol=1e-5)
    assert 0 < np.sum(np.abs(problem.optimum) == 2) < 16
    assert problem.excess(np.ones(16)) == pytest.approx(objective(np.ones(16)) - found.fun)


def test_the_general_solvers_match_the_closed_forms():
    point = np.array([3.0, -0.5, 1.0])
    np.testing.assert_allclose(GeneralSolver(3).lmo(point), [-2, 2, -2])
    np.testing.assert_allclose(GeneralSolver(3).project(point), [2, -0.5, 1], atol=1e-6)
    cut = GeneralSolver(3, scipy.sparse.csr_array([[0.0, 0.0, 4.0]]))
    np.testing.assert_allclose(cut.project(point), [2, -0.5, 0.25], atol=1e-6)


def test_without_matplotlib_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ProblemError, match=r"wolfepack\[plots\]"):
        reproduce(tmp_path, quick=True)


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(ProblemError, match=r"cannot write to the folder .*taken"):
        reproduce(tmp_path / "taken", quick=True)


@pytest.mark.slow
def test_a_quick_run_writes_every_picture_with_its_numbers(tmp_path):
    from matplotlib.image import imread

    reproduce(tmp_path, quick=True)
    tables = {}
    for name in ("figure1", "figure2", "table1", "theorem2"):
        assert imread(tmp_path / f"{name}.png").std() > 0.05
        tables[name] = list(
            csv.DictReader((tmp_path / f"{name}.csv").read_text("utf-8").split("\n"))
        )

    points = np.array([[row["x1"], row["x2"]] for row in tables["figure1"]], dtype=float)
    np.testing.assert_array_equal(points[:4], [[-1.8, 1.8], [-1.8, -1.8], [1.8, 1.8], [1.8, -1.8]])
    assert np.abs(points[-4:]).max() < 0.03

    ends = {(r["solver"], r["n"], r["scheme"]): float(r["error"]) for r in tables["figure2"]}
    assert len(ends) == 2 * 3 * 4
    assert all(error < 0.1 for (solver, *_), error in ends.items() if solver == "closed forms")

    assert all(float(row["error"]) <= float(row["bound"]) for row in tables["theorem2"])
    assert {row["n"] for row in tables["table1"]} == {"16", "64", "256", "1024", "4096"}
    assert "| DCPf | 11.5 | 12.0 | 12.6 | 13.3 | 14.1 |" in (tmp_path / "table1.md").read_text(
        "utf-8"
    )
