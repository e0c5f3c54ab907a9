"""`model.json` stands alone, and predicts from rows in any form."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from commands import wolfepack
from problem_files import libsvm_text, write_problem
from table_formats import FORMATS

import wolfepack as wp
from wolfepack.optim.costs.table import TableCost
from wolfepack.problems.config.costs import COSTS
from wolfepack.results.exports import status_json
from wolfepack.results.folder import read_folder
from wolfepack.tables.spec import regression

RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame({"dose": RANDOM.uniform(0, 500, 40), "ward": ["=A1", "b", "b", "c"] * 10})
EFFECTS = {"=A1": 4.0, "b": 0.0, "c": -1.0}
EXACT = {"intercept": True, "radius": 100, "atol": 1e-14, "launcher": "simulator"}


def truth(rows):
    return 7 + 0.01 * rows["dose"] + rows["ward"].map(EFFECTS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    rows, out = ROWS.assign(y=truth(ROWS)), tmp_path_factory.mktemp("out")
    wp.fit([rows[:20], rows[20:]], standardize=True, missing="mean", out=out, **EXACT)
    return out


@pytest.mark.parametrize(
    "form",
    [
        lambda rows: rows[["ward", "dose"]].assign(other="text"),
        lambda rows: rows.rename(columns=str.upper),
        lambda rows: pl.DataFrame(rows.to_dict("list")),
        lambda rows: rows.to_dict("records"),
        lambda rows: rows.to_dict("list"),
        lambda rows: rows.to_numpy().tolist(),
    ],
)
def test_a_saved_model_predicts_from_any_form_of_rows(folder, tmp_path, form):
    with pytest.raises(FileNotFoundError, match=r"absent/copy\.json"):
        wp.Model.load(folder).save(tmp_path / "absent/copy.json")
    wp.Model.load(folder).save(tmp_path / "copy.json")
    found = wp.Model.load(tmp_path / "copy.json").predict(form(ROWS))
    np.testing.assert_allclose(found, truth(ROWS), atol=1e-5)


def test_gaps_and_unseen_categories_count_as_the_average(folder):
    model, rows = wp.Model.load(folder), [{"dose": None, "ward": "B"}, {"dose": 0, "ward": "z"}]
    with pytest.warns(UserWarning, match='unseen category "z"'):
        found = model.predict(rows)
    np.testing.assert_allclose(found, [7 + 0.01 * ROWS["dose"].mean(), 7.75], atol=1e-5)
    with pytest.raises(wp.ProblemError, match='no column "dose"'):
        model.predict({"dosage": 1, "ward": "b"})


def test_the_command_prints_labels_as_text_with_their_probability(tmp_path):
    rows = pd.DataFrame({"x": [0] * 4 + [1] * 4, "y": ["=ill"] + ["well"] * 4 + ["=ill"] * 3})
    wp.fit([rows], "logistic", positive="=ill", out=tmp_path, **EXACT)
    (tmp_path / "new.csv").write_text("id;x\nA;1,0\nB;0,0\n")
    done = wolfepack("predict", tmp_path, tmp_path / "new.csv")
    assert 'the probability is that of "=ill"' in done.stderr
    for name in ("result.json", "model.json"):
        assert json.loads((tmp_path / name).read_text())["positive"] == ["=ill"]
    assert json.loads(status_json(read_folder(tmp_path)))["result"]["positive"] == ["=ill"]
    printed = pd.read_csv(io.StringIO(done.stdout))
    assert printed["prediction"].tolist() == ["'=ill", "well"]
    np.testing.assert_allclose(printed["probability"], [0.75, 0.25], atol=1e-2)
    refused = wolfepack("predict", tmp_path / "new.csv", tmp_path / "new.csv")
    assert refused.returncode == 2 and "not a model.json" in refused.stderr


@pytest.mark.parametrize("name", FORMATS)
def test_a_released_model_predicts_as_it_did(tmp_path, name):
    """Both files were written by commit c58ed74, which took levels for numbers where it could."""
    stored = Path(__file__).parents[1] / "support/stored/version-2/codes"
    rows = pd.read_csv(stored / "predicted.csv", dtype={"dx": str}, keep_default_na=False)
    with pytest.warns(UserWarning, match='unseen category "(7|east)"'):
        found = wp.Model.load(stored).predict(FORMATS[name](rows, tmp_path))
    np.testing.assert_allclose(found, rows["prediction"], rtol=1e-12)


def test_a_model_of_a_libsvm_file(tmp_path):
    A = RANDOM.normal(size=(30, 3)) * (RANDOM.random((30, 3)) < 0.7)
    (path := tmp_path / "rows.svm").write_text(libsvm_text(A, b := A @ [1, -2, 3] + 5))
    model = wp.fit([path], standardize=True, **EXACT).model
    for rows in (path, A):
        np.testing.assert_allclose(model.predict(rows), b, atol=1e-5)


def test_a_model_of_ratings_predicts_any_pair(tmp_path):
    files = {"ratings.csv": "user,film,stars\nann,Up,1\nann,Jaws,2\n007,Up,2\n007,Jaws,4\n"}
    cost = {"kind": "matrix_completion", "data": "ratings.csv"}
    problem = write_problem(tmp_path, cost, {"kind": "nuclear", "radius": 2.5}, 2, files, tol=1e-9)
    wp.solve_file(problem, launcher="simulator", out=tmp_path / "out")
    model = wp.Model.load(tmp_path / "out")
    with pytest.warns(UserWarning, match='unseen row ids "new"'):
        found = model.predict({"film": ["Jaws", "Up", "Jaws"], "user": ["007", "ann", "new"]})
    np.testing.assert_allclose(found, [2, 0.5, 1.5], atol=1e-4)


@pytest.mark.parametrize(
    "change, complaint",
    [
        ({"version": 2}, "upgrade"),
        ({"intercept": "7"}, "finite numbers"),
        ({"coefficients": {}}, "damaged"),
        ({"unseen": {}}, "do not fit"),
    ],
)
def test_a_damaged_model_is_refused(folder, tmp_path, change, complaint):
    content = json.loads((folder / "model.json").read_text()) | change
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(wp.ProblemError, match=complaint):
        wp.Model.load(tmp_path)


def test_a_new_loss_predicts_through_its_own_link(tmp_path, monkeypatch):
    class Exponential(TableCost):
        inverse_link = staticmethod(np.exp)

        def _loss(self, predictions):
            ratios = self._targets * np.exp(-predictions)
            return predictions + ratios, 1 - ratios

        def _second_derivatives(self, predictions):
            return self._targets * np.exp(-predictions)

    (tmp_path / "rows.csv").write_text("x,y\n0,1\n0,3\n1,4\n1,10\n")
    cost = {"kind": "exponential", "data": "rows.csv", "intercept": True}
    with monkeypatch.context() as patch:
        patch.setitem(COSTS, "exponential", regression(Exponential))
        path = write_problem(tmp_path, cost, {"kind": "l2", "radius": 9}, agents=1, tol=1e-12)
        wp.solve_file(path, launcher="simulator", out=tmp_path / "out")
        found = wp.Model.load(tmp_path / "out").predict({"x": [0, 1]})
    np.testing.assert_allclose(found, [2, 7], rtol=1e-5)  # the mean of each group
    with pytest.raises(wp.ProblemError, match='no model of the kind "exponential"'):
        wp.Model.load(tmp_path / "out")
