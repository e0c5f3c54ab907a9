"""Any format in the registry serves for fitting, predicting, points and ratings alike."""

import ast

import numpy as np
import pandas as pd
import pytest

import wolfepack as wp
from wolfepack.readers import formats
from wolfepack.readers.formats import Format
from wolfepack.readers.grid.frames import Frame

ROWS = pd.DataFrame({"a": [1, 1, 2, 2], "b": [1, 2, 1, 2], "y": [-1.0, -4.0, 1.0, -2.0]})
EXACT = {"launcher": "simulator", "seed": 0, "atol": 1e-14}


def toy_content(source):
    return ast.literal_eval("".join(source.lines()).partition(" ")[2])


def toy_grid(source, wanted):
    columns = toy_content(source)
    return Frame(columns, source.path.name, source.block(len(columns["a"])))


def toy_arrays(source):
    return {"rows": np.array(toy_content(source), float)}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    toys = [
        Format(lambda source: source.head.startswith(b"GRID "), toy_grid),
        Format(lambda source: source.head.startswith(b"ARRAY "), arrays=toy_arrays),
    ]
    monkeypatch.setattr(formats, "FORMATS", toys + formats.FORMATS)


GRIDS = {
    "toy": lambda rows, path: path.write_text(f"GRID {rows.to_dict('list')}"),
    "parquet": lambda rows, path: rows.to_parquet(path),
    "xlsx": lambda rows, path: rows.to_excel(path, index=False),
}
WRITERS = GRIDS | {"array": lambda rows, path: path.write_text(f"ARRAY {rows.values.tolist()}")}


def solved(path, kind, set_kind):
    (problem := path.with_name("problem.toml")).write_text(
        f'cost = {{kind = "{kind}", data = "{path.name}"}}\n'
        f'set = {{kind = "{set_kind}", radius = 20}}\n'
    )
    return wp.solve_file(problem, agents=2, **EXACT)


@pytest.mark.parametrize("name", WRITERS)
def test_a_model_is_fitted_to_a_shared_file_and_predicts_from_another(name, tmp_path):
    WRITERS[name](ROWS, path := tmp_path / f"rows.{name}")
    result = solved(path, "least_squares", "l2")
    np.testing.assert_allclose(result.x, [2, -3], atol=1e-6)
    WRITERS[name](pd.DataFrame({"a": [5, 0], "b": [1, 7]}), path)
    np.testing.assert_allclose(result.model.predict(path), [7, -21], atol=1e-5)


@pytest.mark.parametrize("name", WRITERS)
def test_points_are_read(name, tmp_path):
    WRITERS[name](ROWS, path := tmp_path / f"rows.{name}")
    np.testing.assert_allclose(solved(path, "squared_distance", "l2").x, [1.5, 1.5, -1.5])


@pytest.mark.parametrize("name", GRIDS)
def test_ratings_are_completed_and_predicted(name, tmp_path):
    GRIDS[name](ROWS, path := tmp_path / f"rows.{name}")
    result = solved(path, "matrix_completion", "nuclear")
    np.testing.assert_allclose(result.x, [[-1, -4], [1, -2]], atol=1e-6)
    GRIDS[name](pd.DataFrame({"b": [1, 2], "a": [2, 1]}), path)
    np.testing.assert_allclose(result.model.predict(path), [1, -4], atol=1e-6)
