"""A table means the same in every format, to `fit` and to `predict`."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from table_formats import FORMATS, TYPED

import wolfepack as wp

EXACT = {"intercept": True, "radius": 1000, "atol": 1e-14, "launcher": "simulator", "seed": 0}
CODES = ["0389", "389", "250.1", "250.10", "250", "250.0", "1E3", "1000", "V30", "NA", "#1", "# 2"]
CODES += ["900000000000207008", "900000000000207009"]
ROWS = 36

pytestmark = pytest.mark.filterwarnings("ignore:.*(but fits the table|this line is empty)")

KINDS = {
    "code": CODES,
    "word": ["north", "New York", "a,b", 'say "x"', "#red", "Zürich", "none", "10-19"],
    "count": [0, 1, 7, -3, 1250],
    "number": [0.5, 1.25, -2.125, 1e-5, 300.0],
    "numbered level": [1.0, 2.0, 2.5, 10.0],
    "flag": [True, False],
    "answer": ["yes", "no"],
}
LEVELLED = "code", "word", "numbered level"


@st.composite
def tables(draw):
    """Every value is in several rows of each half, as the levels of a category are."""
    random, columns = np.random.default_rng(draw(st.integers(0, 999))), {}
    for kind in draw(st.lists(st.sampled_from(list(KINDS)), min_size=1, max_size=4, unique=True)):
        values = draw(st.lists(st.sampled_from(KINDS[kind]), min_size=2, max_size=3, unique=True))
        cells = values + [None] * draw(st.booleans())
        halves = (random.permutation(np.resize(np.array(cells, object), ROWS // 2)) for _ in "ab")
        columns[kind] = np.concatenate(list(halves)).tolist()
    return pd.DataFrame(columns).assign(y=random.normal(size=ROWS).round(2))


def fitted_by_numpy(rows):
    coded = [np.ones(len(rows))]
    for kind in rows.columns.drop("y"):
        if kind in LEVELLED:
            coded.append(pd.get_dummies(rows[kind], dummy_na=True))
        else:
            numbers = rows[kind].map(lambda cell: {"yes": 1, "no": 0}.get(cell, cell)).astype(float)
            coded.append(numbers.fillna(numbers.mean()))
    A = np.column_stack(coded).astype(float)
    return A @ np.linalg.lstsq(A, rows["y"], rcond=None)[0]


def check_every_format(rows, folder):
    declared = [kind for kind in ("code", "numbered level") if kind in rows]
    keys = {"categorical": declared, "not_na": ["NA"], "missing": "mean", "standardize": True}
    expected, models = fitted_by_numpy(rows), []
    for name, form in FORMATS.items():
        sites = [form(rows[: ROWS // 2], folder), form(rows[ROWS // 2 :], folder)]
        models.append(model := wp.fit(sites, target="y", **keys, **EXACT).model)
        assert model.categories == models[0].categories, name
        assert model.coefficients == pytest.approx(models[0].coefficients, rel=1e-5, abs=1e-6), name
        found = model.predict(form(rows, folder))
        np.testing.assert_allclose(found, expected, atol=1e-5, err_msg=name)


@settings(max_examples=4, phases=[Phase.generate])
@given(tables())
def test_a_random_table_gives_the_same_model_in_every_format(tmp_path_factory, rows):
    check_every_format(rows, tmp_path_factory.mktemp("formats"))


@pytest.mark.slow
@settings(max_examples=25, phases=[Phase.generate])
@given(tables())
def test_many_random_tables(tmp_path_factory, rows):
    check_every_format(rows, tmp_path_factory.mktemp("formats"))


@pytest.mark.parametrize("private", [False, True])
def test_codes_are_text_at_sites_of_every_format(tmp_path, private):
    rows = pd.DataFrame({"dx": CODES * 3, "y": list(range(len(CODES))) * 3})
    sites = [form(rows, tmp_path) for form in FORMATS.values()]
    result = wp.fit(sites, categorical=["dx"], not_na={"dx": ["NA"]}, private=private, **EXACT)
    assert sorted(result.model.categories["dx"]) == sorted(CODES)
    for site in sites:
        np.testing.assert_allclose(result.model.predict(site), rows["y"], atol=1e-5)


@pytest.fixture(scope="module")
def models():
    rows = pd.DataFrame({"a": [0, 1, 0, 1.0], "b": [0, 0, 1, 1.0], "y": [0, 1, 2, 3]})
    return {
        (width, missing): wp.fit(
            [rows], features=["a", "b"][:width], missing=missing, **EXACT
        ).model
        for width, missing in [(1, "mean"), (2, "mean"), (2, "drop"), (2, "refuse")]
    }


@pytest.mark.parametrize("name", FORMATS)
def test_a_blank_row_has_its_line(models, tmp_path, name):
    rows = pd.DataFrame({"a": [None, 2, None, 4, None], "b": [None, 0, None, 1, None]})
    both, alone = FORMATS[name](rows, tmp_path), FORMATS[name](rows[["a"]], tmp_path)
    np.testing.assert_allclose(models[2, "mean"].predict(both), [1.5, 2, 1.5, 6, 1.5], atol=1e-6)
    np.testing.assert_allclose(models[1, "mean"].predict(alone), [1.5, 3, 1.5, 5, 1.5], atol=1e-6)
    with pytest.warns(UserWarning, match="3 of 5 rows lack a value"):
        found = models[2, "drop"].predict(both)
    np.testing.assert_allclose(found, [np.nan, 2, np.nan, 6, np.nan], atol=1e-6)


@pytest.mark.parametrize(
    "text, expected, note",
    [
        ("a,b\n1,0\n,\n2,0\n,\n", [1, np.nan, 2, np.nan], "2 of 4 rows lack a value"),
        ("a,b\n1,0\n\n2,0\n\n", [1, 2], "line 3: this line has no cells"),
        ("a,b\n1,0\n# 7,0\n2,0\n", [1, 2], "line 3: this line starts with #"),
        ("a,b\n1,0\n# see above\n#note\n2,0\n", [1, 2], None),
        ("a,b\n,\n", [np.nan], "1 of 1 rows lack a value"),
        ("id,a,b\n#x,1,0\n# ward 2, east, new\nz,3,0\n", [1, 3], "line 3: this line starts"),
        ("id,a,b\n#x,1,0\n# 7,2,0\n", [1, 2], "line 3: this line starts with #, but fits"),
        ("id,a,b\nw,1,0,\n# 7,2,0,\n", [1, 2], "line 3: this line starts with #, but fits"),
        ("id,a,b\naverage,1,0\naverage,2,0\n", [1, 2], None),
    ],
)
def test_a_line_is_a_row_or_is_pointed_out(models, tmp_path, text, expected, note):
    (path := tmp_path / "new.csv").write_text(text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        np.testing.assert_allclose(models[2, "refuse"].predict(path), expected, atol=1e-6)
    assert [note in str(each.message) for each in caught] == [True] * bool(note)


def test_a_row_with_little_in_it_is_no_title_or_comment(models, tmp_path):
    (path := tmp_path / "rows.csv").write_text("id,a,b\n1,1,0\n#2,,\n3,2,0\n")
    np.testing.assert_allclose(models[2, "mean"].predict(path), [1, 1.5, 2], atol=1e-6)
    path.write_text("p,1,1\nq,2,5\np,3,1\nq,3,5\n")
    model = wp.fit([path], missing="mean", **EXACT).model
    path.write_text(",\np,\nq,2\nq,3\n")
    np.testing.assert_allclose(model.predict(path), [3, 1, 5, 5], atol=1e-6)


@pytest.mark.parametrize("name", FORMATS)
def test_rows_of_text_alone_may_start_with_a_hash(tmp_path, name):
    rows = pd.DataFrame({"tag": ["#a", "# b"] * 4, "y": list("nynynnyy")})
    model = wp.fit([FORMATS[name](rows, tmp_path)], "logistic", **EXACT).model
    for new in (rows, rows[["tag"]]):
        found = model.probability(FORMATS[name](new, tmp_path))
        np.testing.assert_allclose(found, [0.25, 0.75] * 4, atol=1e-5)


@pytest.mark.parametrize("name", FORMATS)
def test_a_code_for_a_gap_matches_in_single_precision(tmp_path, name):
    rows = pd.DataFrame({"x": np.float32([1, 2, -99.9, 4]), "y": [2, 4, 0, 8]})
    table = FORMATS[name](rows, tmp_path)
    model = wp.fit([table], na=[-99.9], missing="drop", **EXACT).model
    with pytest.warns(UserWarning, match="1 of 4 rows"):
        np.testing.assert_allclose(model.predict(table), [2, 4, np.nan, 8], atol=1e-5)


@pytest.mark.parametrize("name", FORMATS)
def test_dates_are_levels_only_when_asked(tmp_path, name):
    rows = pd.DataFrame({"day": pd.to_datetime(["2021-03-01", "2021-03-08"] * 3), "y": [1, 2] * 3})
    table = FORMATS[name](rows, tmp_path)
    with pytest.raises(wp.ProblemError, match=r'column "day" .*(date|time|Timestamp)'):
        wp.fit([table], **EXACT)
    model = wp.fit([table, rows], categorical=["day"], **EXACT).model
    assert model.categories["day"] == ["2021-03-01", "2021-03-08"]
    np.testing.assert_allclose(model.predict({"day": ["2021-03-08"]}), [2], atol=1e-6)


@pytest.mark.parametrize("name", ["pandas", "parquet", "csv", "excel"])
def test_a_comma_that_may_be_either_mark_is_asked_about(tmp_path, name):
    rows = pd.DataFrame({"dose": ["1,250", "2,500", "3,000"], "y": [5, 10, 12]})
    table = FORMATS[name](rows, tmp_path)
    with pytest.raises(wp.ProblemError, match=r'"1,250".* a decimal mark or a thousands mark'):
        wp.fit([table], **EXACT)
    for mark, slope in (",", 4), (".", 0.004):
        model = wp.fit([table], decimal=mark, **EXACT).model
        assert model.coefficients["dose"] == pytest.approx(slope)
        np.testing.assert_allclose(model.predict(table, decimal=mark), rows["y"], atol=1e-5)
    with pytest.raises(wp.ProblemError, match=r'set decimal="\." or decimal=","$'):
        model.predict(table)


def ordered(labels, order):
    y = pd.Categorical(labels, order, ordered=True)
    return pd.DataFrame({"x": np.arange(len(y)) % 2, "y": y})


ILL = ["control"] * 6 + ["case", "control"] + ["control", "case"] * 2 + ["case"] * 4


@pytest.mark.parametrize("name", TYPED)
@pytest.mark.parametrize("private", [False, True])
def test_an_ordered_targets_last_level_is_positive(tmp_path, name, private):
    rows = ordered(ILL, ["control", "unsure", "case"])
    sites = [FORMATS["csv"](rows, tmp_path), *[TYPED[name](rows, tmp_path)] * 2]
    result = wp.fit(sites, "logistic", private=private, **EXACT)
    shares = (rows["y"] == "case").groupby(rows["x"]).mean()
    np.testing.assert_allclose(result.model.probability({"x": [0, 1]}), shares, atol=1e-5)
    assert result.positive == result.model.positive == ["case"]
    for shown in (repr(result), repr(result.model)):
        assert 'of "case"' in shown
