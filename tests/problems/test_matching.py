"""Costs made in Python keep what their arguments say beyond the numbers, or are refused."""

import json
import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from commands import wolfepack
from problem_files import Pooled, write_problem
from scipy.special import log_expit

import wolfepack as wp
from wolfepack.problems.given_site import GivenSite
from wolfepack.problems.layout import agree
from wolfepack.problems.python_objects import given_sites

NAMES = ["age", "dose", "bmi"]
TURNED = ["dose", "bmi", "age"]  # not its own inverse, so an order used backwards shows
RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(12, 3)), RANDOM.normal(size=12)
FRAME, X = pd.DataFrame(A, columns=NAMES), np.array([0.3, -0.2, 0.1])
BALL = wp.L2Ball(3, 10)
MPS = "NAME\nROWS\n N COST\n L SUM\nCOLUMNS\n{}RHS\n RHS SUM 1\nENDATA\n"


def tasks_of(costs, feasible_set=BALL, x0=None):
    return given_sites(costs, feasible_set, x0)[1]


def fits(*tables):
    return [wp.LeastSquares(table, B) for table in tables]


def assert_is_the_fit(cost, table=A, x=X):
    value, gradient = pickle.loads(pickle.dumps(cost))(x)
    assert value == pytest.approx(np.mean((table @ x - B) ** 2) / 2)
    np.testing.assert_allclose(gradient, table.T @ (table @ x - B) / 12)
    np.testing.assert_allclose(cost.curvature(x), table.T @ table / 12)


def polytope(folder, names):
    (folder / "set.mps").write_text(MPS.format("".join(f" {name} SUM 1\n" for name in names)))
    return wp.Polytope.from_mps(folder / "set.mps")


@pytest.mark.parametrize(
    "second",
    [
        FRAME[TURNED],
        FRAME[TURNED].rename(columns=str.upper),
        FRAME[TURNED].astype("Float64"),
        FRAME[TURNED].to_records(index=False),
        pl.DataFrame({name: FRAME[name].to_numpy() for name in TURNED}),
        [row for _, row in FRAME[TURNED].iterrows()],
    ],
    ids=["pandas", "upper case", "nullable", "structured", "polars", "rows"],
)
def test_columns_are_matched_by_name(second):
    for task in tasks_of(fits(FRAME, second)):
        assert list(task.names) == NAMES
        assert_is_the_fit(task.cost)


def test_solve_reaches_the_pooled_fit_and_leaves_the_costs_alone():
    costs = [wp.LeastSquares(FRAME[:6], B[:6]), wp.LeastSquares(FRAME[6:][TURNED], B[6:])]
    before = pickle.dumps(costs)
    result = wp.solve(costs, BALL, launcher="simulator", seed=0, tol=1e-9)
    assert (result.status, result.names, result.warnings) == ("converged", NAMES, [])
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, B)[0], atol=1e-4)
    assert pickle.dumps(costs) == before


def test_a_trajectory_follows_names_and_labels():
    y, start = np.repeat([1, 2], 6), pd.Series(X, NAMES)[TURNED]
    named = [wp.Logistic(FRAME[:6], y[:6]), wp.Logistic(FRAME[6:][TURNED], y[6:])]
    plain = [wp.Logistic(A[:6], -np.ones(6)), wp.Logistic(A[6:], np.ones(6))]
    found = wp.trajectory(named, BALL, until=5, x0=start)
    np.testing.assert_allclose(found.x, wp.trajectory(plain, BALL, until=5, x0=X).x)


def test_the_diagonal_curvature_of_a_wide_table_follows_the_names():
    wide = pd.DataFrame(RANDOM.normal(size=(12, 200))).add_prefix("c")
    cost = tasks_of(fits(wide, wide[np.roll(wide.columns, 1)]), wp.L2Ball(200))[1].cost
    np.testing.assert_allclose(cost.curvature(np.zeros(200)), (wide**2).mean())


def test_default_column_numbers_are_names_only_beside_the_same_numbers():
    numbered = pd.DataFrame(A)
    assert tasks_of(fits(numbered, A))[0].names is None
    assert_is_the_fit(tasks_of(fits(numbered, numbered[[1, 2, 0]]))[1].cost)
    assert list(tasks_of(fits(numbered, FRAME))[0].names) == NAMES


def test_a_cost_without_names_follows_the_others_and_is_pointed_out():
    costs = [*fits(A, FRAME), lambda x: (0.0, 0 * x)]
    layout = agree([GivenSite(cost, BALL).summary for cost in costs])
    assert list(layout.columns.names) == NAMES
    assert "the cost of agents 0 and 2" in layout.warnings[0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ((FRAME, FRAME.rename(columns={"bmi": "sex"})), 'only agent 0 has "bmi", and only agent 1'),
        ((FRAME, FRAME[TURNED], A), "different orders, and the cost of agent 2 has no names"),
        ((FRAME, FRAME[NAMES[:2]]), r"costs\[1\] takes x of shape \(2,\)"),
        ((FRAME.set_axis(["a", "b", "A "], axis=1),), 'the same .*: "a", "A "'),
    ],
)
def test_columns_that_cannot_be_matched_are_refused(tables, message):
    with pytest.raises(wp.ProblemError, match=message):
        tasks_of(fits(*tables))


def test_targets_follow_the_index_of_the_rows():
    rows = FRAME.set_axis(list("abcdefghijkl"))
    b = pd.Series(B, rows.index).iloc[np.roll(range(12), 1)]
    assert_is_the_fit(wp.LeastSquares(rows, b))
    assert_is_the_fit(wp.LeastSquares(rows, b.to_frame()))
    assert_is_the_fit(wp.LeastSquares(rows, pd.Series(B)))
    assert wp.Logistic(rows, b > 0)(X)[0] == pytest.approx(-log_expit(np.sign(B) * (A @ X)).mean())
    assert b.index[0] == "l"


def test_entries_of_a_matrix_follow_the_index_of_their_values():
    entries = pd.DataFrame({"i": [0, 0, 1], "j": [0, 1, 0], "v": [3, 6, 9]}, list("abc"))
    cost = wp.MatrixCompletion(
        (2, 2), entries.i.iloc[[1, 2, 0]], entries.j.iloc[[1, 2, 0]], entries.v
    )
    np.testing.assert_allclose(cost(np.zeros((2, 2)))[1], [[-1, -2], [-3, 0]])


def test_vectors_follow_the_names_of_the_columns():
    vector, Q = pd.Series([1.0, 2.0, 3.0], NAMES), FRAME.T @ FRAME
    assert_is_the_fit(wp.LeastSquares(FRAME, B, offset=vector[TURNED]), A - [1, 2, 3])
    costs = [
        wp.SquaredDistance(vector),
        wp.SquaredDistance(vector[TURNED]),
        wp.Quadratic(Q.loc[NAMES[::-1], TURNED], vector),
    ]
    tasks = tasks_of(costs, x0=vector[TURNED])
    np.testing.assert_allclose(tasks[1].cost(X)[1], X - [1, 2, 3])
    np.testing.assert_allclose(tasks[2].cost(X)[1], A.T @ A @ X + [1, 2, 3])
    assert tasks[0].x0.tolist() == [1, 2, 3]
    starts = [task.x0 for task in tasks_of(costs, x0=FRAME[:3][TURNED])]
    np.testing.assert_array_equal(starts, A[:3])
    with pytest.raises(wp.ProblemError, match=r"index of x0 .* does not match"):
        tasks_of(costs, x0=vector.rename({"age": "sex"}))


def test_a_matrix_is_matched_along_both_axes():
    center = FRAME[:3].set_axis(list("pqr"))
    costs = [wp.SquaredDistance(center), wp.SquaredDistance(center.loc[list("qrp"), TURNED])]
    task = tasks_of(costs, wp.NuclearBall((3, 3), 1))[1]
    assert task.axes == (tuple("pqr"), tuple(NAMES))
    np.testing.assert_allclose(task.cost(np.eye(3))[1], np.eye(3) - A[:3])


def test_x_follows_a_set_that_names_the_columns(tmp_path):
    for named in (wp.GroupL1Ball([TURNED[:2], TURNED[2:]]), polytope(tmp_path, TURNED)):
        for task in tasks_of(fits(FRAME, FRAME[NAMES[::-1]]), named):
            assert list(task.names) == TURNED
            assert_is_the_fit(task.cost, FRAME[TURNED].to_numpy())
        assert list(tasks_of(fits(A), named)[0].names) == TURNED
        with pytest.raises(wp.ProblemError, match="a cost without names could mean either"):
            tasks_of(fits(FRAME, A), named)


def test_a_set_whose_names_contradict_the_columns_is_refused(tmp_path):
    assert list(tasks_of(fits(FRAME), polytope(tmp_path, "uvw"))[0].names) == NAMES
    for named in (
        wp.GroupL1Ball([["u", "v", "w"]]),
        polytope(tmp_path, ["dose", "age", "weight"]),
        wp.Product(wp.L1Ball(1), wp.GroupL1Ball([["bmi", "dose"]])),
    ):
        with pytest.raises(wp.ProblemError, match="in the place of"):
            tasks_of(fits(FRAME), named)
    cost, files = {"kind": "least_squares", "data": "r"}, {"r": "age,dose,bmi,y\n1,2,3,4"}
    with pytest.raises(wp.ProblemError, match='puts "age" in the place of "dose"'):
        Pooled(tmp_path, cost, {"kind": "polytope", "file": "set.mps"}, 1, files)


def signs_of(*sites):
    costs = [wp.Logistic(np.eye(2), labels) for labels in sites]
    before = pickle.dumps(costs)
    tasks = tasks_of(costs, wp.L2Ball(2))
    assert pickle.dumps(costs) == before
    return "".join("+" if g < 0 else "-" for task in tasks for g in task.cost(np.zeros(2))[1])


@pytest.mark.parametrize(
    ("sites", "signs"),
    [
        (([1, 1], [2, 1]), "--+-"),
        (([2, 2], [1.0, 1.0]), "++--"),
        (([10, 10], [9, 9]), "++--"),
        (([0, 0], [-1, 0]), "++-+"),
        ((["yes", "yes"], ["no", "no"]), "++--"),
        ((["M", "M"], ["b", "m"]), "++-+"),
        ((["A", "A"], ["a", "A"]), "--+-"),
        ((["Yes", "no"], ["No", "Yes"]), "+--+"),
        (([0, 1], [1, -1], [0, 0], [True, False]), "-++---+-"),
        ((["no", "yes"], [1, 0]), "-++-"),
        (([1, 1], ["no", "no"]), "++--"),
        (([1, 1], [1, 1]), "++++"),
        ((pd.Series(["b", "b"], dtype="category"), pl.Series(["a", "b"])), "++-+"),
        ((pd.Series([1, 1], dtype="Int64"), pd.Series([1, 2], dtype="Int64")), "---+"),
    ],
)
def test_sites_agree_on_the_classes(sites, signs):
    assert signs_of(*sites) == signs


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (([0, 1], [1, 2]), '"1" at agent 0, "2" at agent 1'),
        (([-1, 0], [0, 1]), "needs two labels"),
        ((["a", "c"], ["b", "c"]), "needs two labels"),
        (([2, 2], [2, 2]), 'every row has the label "2"'),
        ((["yes", np.nan],), "missing label"),
        ((pd.Series([True, None], dtype="boolean"),), "missing label"),
        ((np.ma.array([0, 1], mask=[0, 1]),), "masked"),
        ((pd.Categorical(["low", "high"], ["low", "high"], ordered=True),), "y == 'high'"),
        ((pl.Series(["low", "low"], dtype=pl.Enum(["low", "high"])),), "y == 'high'"),
    ],
)
def test_labels_of_no_certain_class_are_refused(sites, message):
    with pytest.raises(wp.ProblemError, match=message):
        signs_of(*sites)


MASKED = np.ma.masked_greater(A, 1)
DAYS = np.arange(12).astype("datetime64[D]")
SHIFTED = FRAME.set_axis(range(1, 13))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fits(MASKED), "A has masked entries"),
        (lambda: fits(list(MASKED)), "A has masked entries"),
        (lambda: wp.Box(MASKED, 5), "lower has masked entries"),
        (lambda: fits(FRAME.astype("Float64").mask(A > 1)), "missing value|is NaN"),
        (lambda: fits(pl.DataFrame({"a": [None, *B[1:]]})), r"A\[0, 0\] is NaN"),
        (lambda: fits(FRAME.assign(ward=pd.Categorical([1, 2, 3] * 4))), '"ward" of A is categ'),
        (lambda: fits(pl.DataFrame({"a": ["1"] * 12}, {"a": pl.Categorical})), "is categorical"),
        (lambda: fits(FRAME.assign(day=DAYS)), 'column "day" of A holds dates'),
        (lambda: fits(pl.DataFrame({"a": B, "d": [date.min] * 12})), '"d" of A holds dates'),
        (lambda: fits(np.rec.fromarrays([B, DAYS], names="a,d")), '"d" of A holds dates'),
        (lambda: wp.LeastSquares(A, DAYS - DAYS[0]), "b holds dates or durations"),
        (lambda: fits(pl.DataFrame(A).to_struct()), "unnest"),
        (lambda: wp.LeastSquares(A, list(DAYS)), "holds dates or durations"),
        (lambda: fits([FRAME.loc[0], FRAME.loc[1, TURNED]]), "items of A differ in their names"),
        (lambda: wp.LeastSquares(FRAME, pd.Series(B)[::-1]), r"index of b \(11, 10, 9"),
        (lambda: wp.LeastSquares(SHIFTED, pd.Series(B, range(2, 14))), "not match the rows of A"),
        (lambda: wp.LeastSquares(FRAME, B, offset=pd.Series(X, list("abc"))), "index of offset"),
        (lambda: wp.Quadratic(FRAME.cov().set_axis(list("abc"))), "index of Q"),
    ],
)
def test_what_an_array_cannot_hold_is_refused(make, message):
    with pytest.raises(wp.ProblemError, match=message):
        make()


def test_masks_that_hide_nothing_and_indicators_are_numbers():
    assert_is_the_fit(fits(np.ma.array(A, mask=False))[0])
    indicator = FRAME.assign(bmi=pd.Categorical([0, 1] * 6))
    assert_is_the_fit(fits(indicator)[0], np.c_[A[:, :2], [0, 1] * 6])


FACTORY = """
import numpy as np, wolfepack as wp
def make(agent):
    names = ["a,b", "b,a"][agent]
    return wp.Logistic(np.rec.fromarrays([[1.0], [2.0]], names=names), [agent + 1])
"""
FACTORY_PROBLEM = (
    {"kind": "python", "factory": "f.py:make"},
    {"kind": "l2", "n": 2, "radius": 1},
    2,
    {"f.py": FACTORY},
)


@pytest.mark.slow
def test_the_costs_of_a_factory_agree_across_processes(tmp_path):
    run = wolfepack("run", write_problem(tmp_path, *FACTORY_PROBLEM), "--json")
    result = json.loads(run.stdout)
    # The row (1, 2) is negative and (2, 1) is positive, so by symmetry x is along (1, -1).
    assert (result["status"], result["names"]) == ("converged", ["a", "b"])
    assert result["objective"] == pytest.approx(-log_expit(0.5**0.5), rel=1e-4)


def test_the_sites_of_a_factory_agree_on_names_and_labels(tmp_path):
    pooled = Pooled(tmp_path, *FACTORY_PROBLEM)
    assert pooled.task.names == ("a", "b")
    assert pooled(np.zeros(2))[1].tolist() == [-0.25, 0.25]


def test_a_run_saved_without_names_resumes_as_it_was_and_says_so():
    sites = [GivenSite(cost, BALL) for cost in fits(FRAME, FRAME[TURNED])]
    task = sites[1].task(replace(agree([site.summary for site in sites]), columns=None))
    assert_is_the_fit(task.cost, FRAME[TURNED].to_numpy())
    assert "were not compared" in task.warnings(X)[0]


def test_the_headers_of_matrix_files_are_matched(tmp_path):
    cost = {"kind": "quadratic", "data": "{agent}", "c": [10, 20, 30]}
    files = {"0": "a,b,c\n1,0,0\n0,2,0\n0,0,3", "1": "b,c,a\n2,0,0\n0,3,0\n0,0,1"}
    pooled = Pooled(tmp_path, cost, agents=2, files=files)
    assert pooled.task.names == ("a", "b", "c")
    assert pooled(np.ones(3))[1].tolist() == [11, 22, 33]

    cost = {"kind": "squared_distance", "data": "{agent}"}
    files = {"0": "a,b\n1,2\n3,4", "1": "b,a\n2,1\n4,3"}
    pooled = Pooled(tmp_path, cost, {"kind": "nuclear", "radius": 1}, 2, files)
    assert pooled(np.zeros((2, 2)))[1].tolist() == [[-1, -2], [-3, -4]]
