"""Tables as people have them give the numbers that pandas would make of them."""

import io
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problem_files import Pooled

import wolfepack as wp
from wolfepack.readers.delimited import clean, sheet
from wolfepack.readers.formats import read_table
from wolfepack.readers.grid.roles import Roles
from wolfepack.readers.source import Hints, Source

RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "age": RANDOM.integers(20, 80, 24),
        "smoker": RANDOM.random(24) < 0.4,
        "ward": ["north", "south", "east"] * 4 + ["north", "west"] * 6,
        "y": RANDOM.normal(size=24).round(3),
    }
)


def pooled(folder, *sites, **keys):
    files = {
        f"{agent}.data": site.to_csv(index=False) if isinstance(site, pd.DataFrame) else site
        for agent, site in enumerate(sites)
    }
    cost = {"kind": "least_squares", "data": "{agent}.data", "target": "y", **keys}
    return Pooled(folder, cost, agents=len(sites), files=files)


def assert_holds(problem, rows, names=None):
    """The problem is least squares on the rows, once pandas has coded them."""
    coded = pd.get_dummies(rows.drop(columns="y"), prefix_sep="=").astype(float)
    assert sorted(problem.task.names) == sorted(names or coded.columns)
    A, b = coded[list(problem.task.names)].to_numpy(), rows["y"].to_numpy()
    x = np.random.default_rng(1).normal(size=A.shape[1])
    value, gradient = problem(x)
    assert value == pytest.approx(np.mean((A @ x - b) ** 2) / 2, rel=1e-12)
    np.testing.assert_allclose(gradient, A.T @ (A @ x - b) / len(b), rtol=1e-10)


def test_sites_agree_on_levels_that_one_lacks_or_spells_otherwise(tmp_path):
    other = ROWS[12:].assign(ward=ROWS["ward"].str.upper().replace("WEST", "west"))
    assert_holds(pooled(tmp_path, ROWS[:12], other[["y", "ward", "smoker", "age"]]), ROWS)


@pytest.mark.parametrize("no, yes", [("no", "Yes"), ("FALSE", "TRUE"), ("F", "T"), ("n", "y")])
def test_booleans_are_0_and_1_even_where_a_site_has_one_value(tmp_path, no, yes):
    rows = ROWS.sort_values("smoker")
    spelled = rows.assign(smoker=np.where(rows["smoker"], yes, no))
    numbers = rows.assign(smoker=1 * rows["smoker"])
    assert_holds(pooled(tmp_path, spelled[:8], numbers[8:16], spelled[16:]), rows)


def test_levels_that_look_alike_get_a_note(tmp_path):
    problem = pooled(tmp_path, ROWS.replace("west", "North."))
    assert '"north", "North." count as different levels' in problem.layout.warnings[0]
    assert not pooled(tmp_path, ROWS.assign(ward=["A+", "A-"] * 12)).layout.warnings


def test_numbers_may_be_declared_categories(tmp_path):
    rows = ROWS.assign(ward=[1, 2, 10] * 8)
    assert_holds(pooled(tmp_path, rows, categorical=["ward"]), rows.astype({"ward": str}))


@pytest.mark.parametrize(
    "column, complaint",
    [
        ([f"Person {i}" for i in range(24)], 'column "note" has 24 different texts.* under drop'),
        ([*range(23), "pending"], 'line 25: column "note" holds "pending".* under na'),
        ([1, 2] * 11 + [1, "two"], 'column "note" holds "two"'),
    ],
)
def test_names_and_stray_words_are_never_sent_as_levels(tmp_path, column, complaint):
    with pytest.raises(wp.ProblemError, match=complaint):
        pooled(tmp_path, ROWS.assign(note=column))


GAPS = ROWS.assign(
    age=ROWS["age"].where(ROWS.index % 7 > 0), ward=ROWS["ward"].where(ROWS.index != 5)
)


def test_missing_cells_are_counted_by_column_and_the_choices_named(tmp_path):
    counts = '4 in column "age".* 1 in column "ward"'
    with pytest.raises(wp.ProblemError, match=f'line 2: .*"drop" or "mean".*{counts}'):
        pooled(tmp_path, GAPS)


def test_rows_with_gaps_may_be_dropped(tmp_path):
    problem = pooled(tmp_path, GAPS[:12], GAPS[12:], missing="drop")
    assert_holds(problem, GAPS.dropna())
    assert "3 of 12 rows lack a value" in problem.layout.warnings[0]


def test_gaps_and_codes_may_be_filled_with_the_mean_of_all_sites(tmp_path):
    coded = GAPS[12:].fillna({"age": -999})
    problem = pooled(tmp_path, GAPS[:12], coded, missing="mean", na={"age": [-999]})
    assert_holds(problem, GAPS.fillna({"age": GAPS["age"].mean(), "ward": "(missing)"}))


def test_features_picks_columns_and_drop_may_name_one_sites_alone(tmp_path):
    named = ROWS[12:].assign(name=[f"Person {i}" for i in range(12)])
    assert_holds(pooled(tmp_path, ROWS[:12], named, drop=["name"]), ROWS)
    assert_holds(pooled(tmp_path, ROWS[:12], named, features=["age"]), ROWS[["age", "y"]])
    with pytest.raises(wp.ProblemError, match="nmae"):
        pooled(tmp_path, ROWS[:12], ROWS[12:], drop=["nmae"])


def test_a_list_of_positive_labels(tmp_path):
    rows = ROWS.assign(y=[0, 1, 2, 3] * 6)
    problem = pooled(tmp_path, rows, kind="logistic", features=["age"], positive=[2, 3])
    margins = np.where(rows["y"] >= 2, 1, -1) * rows["age"] * 0.01
    assert problem(np.array([0.01]))[0] == pytest.approx(np.logaddexp(0, -margins).mean())


def as_r_writes_it(rows, header):
    return header + "\n" + rows.set_axis(rows.index + 1).to_csv(header=False, quoting=2)


@pytest.mark.parametrize(
    "text",
    [
        ROWS.to_csv(),
        pd.read_csv(io.StringIO(ROWS.to_csv())).to_csv(index=False),
        pd.read_csv(io.StringIO(ROWS.to_csv())).to_csv(),
        as_r_writes_it(ROWS, '"","age","smoker","ward","y"'),
        as_r_writes_it(ROWS, '"age","smoker","ward","y"'),
    ],
    ids=["pandas", "reread", "twice", "write.csv", "write.table"],
)
def test_an_index_is_left_out_with_a_note(tmp_path, text):
    assert_holds(problem := pooled(tmp_path, text), ROWS)
    assert "only names the rows" in problem.layout.warnings[0]


def test_columns_named_like_other_things_keep_their_identity(tmp_path):
    rows = ROWS.rename(columns={"age": "# visits", "smoker": "intercept"})
    assert_holds(pooled(tmp_path, rows[:12], rows[12:][rows.columns[::-1]]), rows)
    names = pooled(tmp_path, rows, intercept=True).task.names
    assert (*names[:2], names[-1]) == ("# visits", "intercept", "(intercept)")


def test_text_before_a_decimal_comma(tmp_path):
    rows = ROWS[["ward", "y"]]
    assert_holds(pooled(tmp_path, rows.to_csv(sep=";", decimal=",", index=False)), rows)
    cost = {"kind": "matrix_completion", "data": "ratings"}
    files = {"ratings": "user;movie;rating\nu1;Up;3,0\nu1;Jaws;2,5\nu2;Up;4,0\n"}
    problem = Pooled(tmp_path, cost, {"kind": "nuclear", "radius": 1}, files=files)
    assert problem(np.zeros((2, 2)))[0] == pytest.approx((9 + 6.25 + 16) / 6)


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "write",
    [
        lambda file: GAPS.to_parquet(file),
        lambda file: GAPS.set_axis(GAPS.index[::-1].tolist()).to_parquet(file),
        lambda file: GAPS.astype({"ward": "category", "age": "Int64"}).to_feather(file),
        lambda file: pl.read_csv(GAPS.to_csv(index=False).encode()).write_parquet(file),
        lambda file: pl.read_csv(GAPS.to_csv(index=False).encode()).write_ipc(file),
        lambda file: GAPS.to_excel(file, index=False),
        lambda file: GAPS.to_excel(file, startrow=2, startcol=1),
    ],
    ids=["parquet", "with an index", "feather", "polars", "polars' ipc", "excel", "excel at B3"],
)
def test_other_formats(tmp_path, write):
    assert_holds(pooled(tmp_path, written(write), missing="drop"), GAPS.dropna())
    with pytest.raises(wp.ProblemError, match=r"damaged|cannot be read"):
        pooled(tmp_path, written(write)[:-40])


def test_a_library_that_does_not_load_is_named(tmp_path, monkeypatch):
    content = written(ROWS.to_parquet)
    (tmp_path / "pyarrow.py").write_text("raise ImportError('built for another NumPy')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "pyarrow")
    with pytest.raises(wp.ProblemError, match=r"pyarrow, .* does not load \(built for another"):
        pooled(tmp_path, content)


def test_a_sheet_is_chosen_by_name(tmp_path):
    def write(file):
        with pd.ExcelWriter(file) as book:
            ROWS[:12].to_excel(book, sheet_name="2024", index=False)
            ROWS[12:].to_excel(book, sheet_name="Latest", index=False)

    assert_holds(pooled(tmp_path, written(write), sheet="latest"), ROWS[12:])
    assert "the first was read" in pooled(tmp_path, written(write)).layout.warnings[0]
    with pytest.raises(wp.ProblemError, match=r'no column "z".* sheets "2024", "Latest"'):
        pooled(tmp_path, written(write), target="z")


def test_a_workbook_may_hold_numbers_as_text_with_decimal_commas(tmp_path):
    rows = ROWS.assign(y=[str(y).replace(".", ",") if y > 0 else y for y in ROWS["y"]])
    assert_holds(pooled(tmp_path, written(rows.to_excel), decimal=","), ROWS)


@pytest.mark.parametrize(
    "write, complaint",
    [
        (lambda file: ROWS.to_stata(file), "a Stata file.* save it as CSV"),
        (lambda file: ROWS.to_pickle(file), "a Python pickle.* runs code"),
        (lambda file: ROWS.to_json(file, orient="records"), "JSON.* save it as CSV"),
        (lambda file: ROWS.to_csv(file, compression="zip"), "a zip archive.* unpack it"),
        (lambda file: ROWS.to_csv(file, compression="xz"), "an xz file.* unpack it"),
        (lambda file: ROWS.assign(day=pd.Timestamp(0)).to_parquet(file), '"day" is of type time'),
    ],
)
def test_a_format_that_cannot_be_read_is_named(tmp_path, write, complaint):
    with pytest.raises(wp.ProblemError, match=complaint):
        pooled(tmp_path, written(write))


ODD = ["", " ", "NA", "nan", "inf", "1e999", "1_0", "0x1", "١", " 2 ", '"3"', '"a,b"', ' "4"', "#"]
ODD += ["yes", "a", "1,5", '"1,5"', "1.", "-.5", "+1", "1e3", "1d3", "\t1", '"', "Total", "1\f"]
CELLS = st.sampled_from(["1", "2.5", "-3"] * 50 + ODD)
TABLES = st.lists(st.sampled_from([3] * 9 + [0, 2]).flatmap(lambda n: st.tuples(*[CELLS] * n)))


@given(TABLES, st.booleans(), st.sampled_from([1, 20, 1000]), st.integers(1, 2))
def test_the_compiled_parser_reads_what_the_careful_one_does(
    tmp_path_factory, rows, is_european, batch, agents
):
    text = "".join(";".join(row) + "\n" for row in ["aby", *rows])
    path = tmp_path_factory.getbasetemp() / "either.csv"
    path.write_text(text.replace(".", ",") if is_european else text.replace(";", ","), "utf-8")

    def read():
        sources = [Source(path, Hints(), agent, agents) for agent in range(agents)]
        try:
            tables = [read_table(source, Roles(missing="mean")) for source in sources]
        except wp.ProblemError as error:
            return str(error) if agents == 1 else "some agent refuses it"
        return repr([(t.features.tolist(), t.target.tolist(), t.kinds, t.warnings) for t in tables])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clean, "_BATCH_CHARACTERS", batch)
        quick = read()
        patch.setattr(sheet, "read_clean", lambda *_: None)
        assert quick == read()
