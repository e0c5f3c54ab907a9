"""What a column is taken for, what is said of a guess, and which cell an error blames."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from table_formats import FORMATS, TYPED

import wolfepack as wp
from wolfepack.problems.fitting import fitting_problem, site_of
from wolfepack.problems.layout import private_summary, rehearsed

EXACT = {"intercept": True, "radius": 100, "atol": 1e-14, "launcher": "simulator", "seed": 0}


def sites_of(*tables, kind="least_squares", **keys):
    problem = fitting_problem(kind, "l2", {"radius": 1, "agents": len(tables), **keys})
    return [site_of(problem, t, "t", agent) for agent, t in enumerate(tables)], problem.settings


def layout_of(*tables, **keys):
    return rehearsed(*sites_of(*tables, **keys))


def with_target(column):
    make = pl.DataFrame if isinstance(column, pl.Series) else dict
    return make({"a": column, "y": np.arange(len(column))})


def category(*sites, **keys):
    layout = layout_of(*(with_target(cells * 4) for cells in sites), categorical=["a"], **keys)
    return layout.features[0].levels, " ".join(layout.warnings)


@pytest.mark.parametrize(
    "sites, levels, warning",
    [
        ([[2, 3], ["2.0", "3.00"], ["+2", "3,0"]], ("2", "3"), ""),
        ([["2.0e+00", "-1.50"], [2, -1.5]], ("-1.5", "2"), ""),
        ([["07", "7"], ["7"]], ("07", "7"), ""),
        ([["07"], [7]], ("07", "7"), '"07", "7" are equal as numbers'),
        ([["250", "250.0"], ["250.0"]], ("250", "250.0"), "are equal as numbers"),
        ([[10**17 + 1], [10**17 + 2]], (str(10**17 + 1), str(10**17 + 2)), ""),
        ([[1e17 + 1, 1e17 + 2]], ("1e+17",), "long codes that lost digits"),
        ([["AA", "Aa", "b"]], ("AA", "b"), '"AA", "Aa" differ only in case'),
        ([["AA", "b"], ["aa", "b"]], ("AA", "b"), '"AA", "aa" differ only in case'),
        ([[True, False], ["true", "FALSE"]], ("False", "True"), ""),
    ],
)
def test_which_spellings_are_one_level(sites, levels, warning):
    found, said = category(*sites)
    assert found == levels
    assert warning in said and bool(warning) == bool(said)


def test_a_private_site_reports_a_merge_without_its_rare_spelling():
    rows = with_target(["north"] * 6 + ["NORTH"] + ["south"] * 6)
    warnings = " ".join(wp.fit([rows] * 3, private=True, **EXACT).warnings)
    assert "differ only in case" in warnings and "NORTH" not in warnings


def test_a_code_for_a_gap_is_text_in_a_category_and_not_na_overrules_it():
    cells = ["0389", "389", "NA", "-99.0", "9"]
    keys = {"missing": "drop", "na": ["0389", -99, 9]}
    assert category(cells, **keys)[0] == ("389",)
    assert category(cells, not_na={"a": ["NA", 9]}, **keys)[0] == ("9", "389", "NA")
    with pytest.raises(wp.ProblemError, match='not_na and na both list "9"'):
        category(cells, not_na=[9], **keys)


@pytest.mark.parametrize("dtype, rows", [("float32", 2), ("float64", 3), ("int64", 3)])
def test_a_whole_code_is_rounded_only_where_the_column_was(dtype, rows):
    table = with_target(np.array([1, 2, 10**8], dtype))
    assert layout_of(table, na=[99_999_999], missing="drop").weights.tolist() == [rows]


@pytest.mark.parametrize("name", TYPED)
def test_a_categorical_type_keeps_a_level_called_na(tmp_path, name):
    rows = pd.DataFrame({"a": pd.Categorical(["EU", "NA", None] * 2), "y": [1, 2, 3] * 2})
    result = wp.fit([TYPED[name](rows, tmp_path)], missing="mean", **EXACT)
    assert 'keeps "NA"' in result.warnings[0]
    found = result.model.predict(FORMATS["csv"](rows, tmp_path))
    np.testing.assert_allclose(found, rows["y"], atol=1e-6)
    assert layout_of(rows, missing="drop", na=["NA"]).features[0].levels == ("EU",)


def test_a_new_code_is_unseen_though_it_equals_a_level_as_a_number():
    model = wp.fit([with_target(["389", "2", "Aa"])], categorical=["a"], **EXACT).model
    with pytest.warns(UserWarning, match='unseen category "0389".* "aa", taken for the level'):
        found = model.predict({"a": ["0389", "389", "2.0", "aa"]})
    np.testing.assert_allclose(found, [1, 0, 1, 2], atol=1e-6)


def test_positive_labels_in_quotes_are_codes():
    rows = {"x": [1, 2, 3], "y": ["250.1", "250.10", "V30"]}
    for positive, expected in (["250.1"], [0, 1, 1]), ([250.1], [0, 0, 1]):
        [site], _ = sites_of(rows, kind="logistic", positive=positive)
        assert site.table.target.tolist() == expected


@pytest.mark.parametrize("name", ["pandas", "csv", "excel"])
def test_numbers_with_leading_zeros_get_a_note(tmp_path, name):
    table = FORMATS[name](pd.DataFrame(with_target(["02134", "10001"])), tmp_path)
    assert 'leading zeros, as in "02134"' in layout_of(table).warnings[0]


def test_a_code_is_no_proof_of_the_decimal_mark(tmp_path):
    (path := tmp_path / "rows.csv").write_text("dx;dose;y\n250.1;1,250;1\n250.100;2,500;2\n")
    with pytest.raises(wp.ProblemError, match='line 2: "1,250" may hold'):
        layout_of(path, categorical=["dx"])
    assert layout_of(path, categorical=["dx"], drop=["dose"]).columns.width == 2


def test_only_text_proves_the_decimal_mark_of_a_workbook(tmp_path):
    def read(*cells):
        table = FORMATS["excel"](pd.DataFrame(with_target(cells)), tmp_path)
        return sites_of(table)[0][0].table.features.ravel().tolist()

    assert read("1,250", "2,5", 0.125) == [1.25, 2.5, 0.125]
    assert read("1,250", "2.5", 0.125) == [1250, 2.5, 0.125]
    with pytest.raises(wp.ProblemError, match='line 2: "1,250" may hold'):
        read("1,250", 0.5)


def test_a_saved_index_is_a_column_only_by_name(tmp_path):
    rows = pd.DataFrame({"ward": [7, 8], "id": [3, 5], "x": [1, 2], "y": [0, 1]})
    rows.set_index(["ward", "id"]).to_parquet(path := tmp_path / "rows")
    for table in (path, pa.Table.from_pandas(rows.set_index(["ward", "id"]))):
        columns = layout_of(table).columns
        assert (columns.names, columns.target) == (("x",), "y")
        columns = layout_of(table, categorical=["ward"]).columns
        assert (columns.names, columns.target) == (("ward=7", "ward=8", "x"), "y")
    assert 'the index "ward" only names the rows' in layout_of(path).warnings[0]


def test_a_numbered_category_is_still_one_in_parquet(tmp_path):
    rows = pd.DataFrame(with_target(pd.Categorical([3, 5])))
    assert layout_of(TYPED["parquet"](rows, tmp_path)).columns.names == ("a=3", "a=5")


DAYS = pd.to_datetime(["2021-03-01", "2021-03-08"])
HALVES = [decimal.Decimal("1.5"), decimal.Decimal("NaN")]


@pytest.mark.parametrize(
    "column, expected",
    [
        (pd.Series([1, None], dtype="UInt8"), [1, np.nan]),
        (pd.Series([1.5, None], dtype="Sparse[float32]"), [1.5, np.nan]),
        (pd.Series([1.5, None], dtype="double[pyarrow]"), [1.5, np.nan]),
        (pd.Series(HALVES), [1.5, np.nan]),
        ([1, pd.NA, pd.NaT], [1, np.nan, np.nan]),
        ({"first": 5, "second": 7}, [5, 7]),
        (pl.Series([1, None], dtype=pl.Int128), [1, np.nan]),
        (pl.Series([1, None]).cast(pl.Decimal(9, 2)), [1, np.nan]),
        (pd.arrays.IntervalArray.from_breaks([0, 1, 2]).repeat(2), ("(0, 1]", "(1, 2]")),
        (pd.Categorical.from_codes([0, -1], [10**17 + 1]), (str(10**17 + 1),)),
        (pd.Categorical(np.float32([0.1, 0.2])), ("0.1", "0.2")),
        ([b"\xfe", b"\xff"] * 2, ("\\xfe", "\\xff")),
        (DAYS, "type datetime64"),
        (DAYS.to_period("M"), "type period"),
        (DAYS - DAYS[0], "type timedelta64"),
        (np.array([1j, 2]), "type complex128"),
        (pl.Series([[1], [2]], dtype=pl.Array(pl.Int8, 1)), "type array"),
        (pl.Series([{"b": 1}, {"b": 2}]), "type struct"),
        ([1, [2]], "row 2: .* type list"),
        ([None, object()], "row 2: .* type object"),
        ([None, datetime.time(8)], "row 2: .* type time"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_type_works_or_is_refused_by_name(column, expected):
    if isinstance(expected, str):
        with pytest.raises(wp.ProblemError, match=expected):
            sites_of(with_target(column), missing="mean")
    elif isinstance(expected, tuple):
        assert layout_of(with_target(column), missing="mean").features[0].levels == expected
    else:
        [site], _ = sites_of(with_target(column), missing="mean")
        np.testing.assert_array_equal(site.table.features.ravel(), expected)


def test_an_interval_finds_its_level_whatever_type_its_ends_have():
    model = wp.fit([with_target(pd.cut([1, 3], [0, 2, 4]))], **EXACT).model
    new = pd.DataFrame({"a": [pd.Interval(2.0, 4.0)]})
    np.testing.assert_allclose(model.predict(new), [1], atol=1e-6)


@pytest.mark.parametrize(
    "date",
    [
        "2021-03-01T08:30:00Z",
        "3/1/21",
        "01.03.2021",
        "1 Mar 2021",
        "March 1, 2021",
        "01MAR2021",
        "2021-03",
        "Mar-21",
        "08:30:00",
        "7 days 00:00:00",
    ],
)
def test_dates_are_known_as_people_write_them(date):
    with pytest.raises(wp.ProblemError, match=f'row 2: column "a" holds "{date}", a date'):
        layout_of(with_target(["unknown", date, date, date]))


@pytest.mark.parametrize("level", ["10-19", "2000-2004", "1:16", "1.2.10", "10-20-30", "May"])
def test_levels_that_resemble_dates_are_levels(level):
    assert layout_of(with_target([level] * 2)).features[0].levels == (level,)


@pytest.mark.parametrize(
    "x, y, keys, blamed",
    [
        (["north", "south", "3", "north"], [1] * 4, {}, 'row 3: column "x" holds "3"'),
        ([1.5, "no", 2.5, 3], [1] * 4, {}, 'row 2: column "x" holds "no"'),
        ([1] * 4, ["yes", "no", "maybe", "no"], {}, 'row 3: column "y" holds "maybe"'),
        ([1] * 4, ["yes", "no", 2, "no"], {}, 'row 3: column "y" holds "2"'),
        ([1] * 4, ["y", "n", "f", "n"], {}, 'row 3: column "y" holds "f"'),
        ([1] * 5, ["ys", "yes", "no", "no", "yes"], {"kind": "logistic"}, 'row 1: .* holds "ys"'),
        ([1] * 3, [1, 0, -1234567], {"kind": "poisson"}, 'row 3: column "y" holds "-1234567"'),
    ],
)
def test_an_error_blames_the_cell_at_fault(x, y, keys, blamed):
    with pytest.raises(wp.ProblemError, match=blamed):
        sites_of({"x": x, "y": y}, **keys)


def ordered(labels, order=("well", "unsure", "ill")):
    return {"x": np.arange(len(labels)), "y": pd.Categorical(labels, order, ordered=True)}


def test_the_order_of_a_target_is_pooled_and_yields_to_positive():
    def classes(*tables, **keys):
        return layout_of(*tables, kind="logistic", **keys).columns.labels

    both, opposite = ordered(["ill", "well"]), ordered(["ill", "well"], ["ill", "well"])
    assert classes(ordered(["ill"]), ordered(["well"])) == ("well", "ill")
    assert classes(both, opposite, positive="well") == ("ill", "well")
    with pytest.raises(wp.ProblemError, match='"well" < "ill" at agent 0, but "ill" < "well"'):
        classes(both, opposite)


def test_a_private_site_gives_the_order_without_a_rare_label():
    table = ordered(["ill"] * 9 + ["well"])
    sites, settings = sites_of(*[table] * 7, kind="logistic", private=True)
    assert private_summary(sites[0], settings).order == ("(other)", "ill")
    assert rehearsed(sites, settings).columns.labels == ("(other)", "ill")


def test_a_saved_run_is_not_taken_for_one_with_the_other_label_positive():
    labels = ["ill", "well"]
    tables = ordered(labels), ordered(labels, labels), {"x": [0, 1], "y": labels}
    turned, same, plain = (site.summary.digest for site in sites_of(*tables, kind="logistic")[0])
    assert turned != same == plain


def test_a_cost_made_in_python_says_which_label_is_positive():
    cost = wp.Logistic([[1.0], [2.0], [3.0]], ["ill", "well", "ill"])
    result = wp.solve([cost], wp.L2Ball(1, 1.0), launcher="simulator")
    assert result.positive == ["well"]
