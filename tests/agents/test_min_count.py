"""No total of a private swarm comes from a few rows, and the fit is exact on those that remain."""

import collections

import numpy as np
import pandas as pd
import pytest
from problem_files import libsvm_text, write_problem
from scipy import sparse
from sklearn.linear_model import LogisticRegression

import wolfepack as wp
from wolfepack.cli.commands.check import check_problem
from wolfepack.problems.config.file import load_problem
from wolfepack.solvers.consensus.member import Consensus

PRIVATE = {"private": True, "launcher": "simulator", "seed": 0}
FREE = {"target": "y", "set": "l2", "radius": 1e3, "tol": 1e-11, **PRIVATE}


def sites(sizes=(40, 40, 40), seed=0, **columns):
    """Each further column is its usual value, and the other values that each site starts with."""
    chance, tables = np.random.default_rng(seed), []
    for site, rows in enumerate(sizes):
        table = pd.DataFrame({"one": 1.0, "age": chance.normal(size=rows)})
        table["y"] = table["age"] + chance.normal(size=rows)
        for name, (usual, *others) in columns.items():
            table[name] = [*others[site], *np.resize(usual, rows - len(others[site])).tolist()]
        tables.append(table)
    return tables


def least_squares(rows):
    """The fitted values and the objective."""
    A = pd.get_dummies(rows.drop(columns="y"), dtype=float).to_numpy(float)
    fitted = A @ np.linalg.lstsq(A, rows["y"], rcond=None)[0]
    return fitted, np.mean((fitted - rows["y"]) ** 2) / 2


@pytest.fixture
def grams(monkeypatch):
    """By fold, the Hessian that the root is left with once it has taken its own part away."""
    parts, sums_at = collections.defaultdict(dict), Consensus._sums_at

    def spy(self, question, *arguments, **keywords):
        sums = sums_at(self, question, *arguments, **keywords)
        if self.place.agent and "rest" in sums:
            lower = np.zeros((len(sums["diagonal"]),) * 2)
            lower[np.tril_indices(len(lower), -1)] = sums["rest"]
            parts[question.part][self.place.agent] = lower + lower.T + np.diag(sums["diagonal"])
        return sums

    monkeypatch.setattr(Consensus, "_sums_at", spy)
    return lambda: {fold: sum(each.values()) for fold, each in parts.items()}


def smallest_group(grams, names, rows):
    """The fewest rows with a flag set or clear, or with no level, in any total that has some."""
    whole = grams.pop(None)
    folds = [whole - training for training in grams.values()]
    levels = [j for j, name in enumerate(names) if name.startswith("job=")]
    flags = [j for j, name in enumerate(names) if name.startswith("flag")] + levels
    counts = []
    for gram in (whole, *folds, whole - sum(folds)):
        everyone, *_ = sums = rows * gram[0]
        counts += [everyone, *sums[flags], *(everyone - sums[flags]), everyone - sums[levels].sum()]
    return min(round(count) for count in counts if count > 0.5)


JOBS = ["clerk", "nurse"]
# A column, and the rows that must go.
RARE = {
    "a level": ({"job": (JOBS, [], [], ["mayor"])}, [80]),
    "two levels": ({"job": (JOBS, [], ["judge"], ["mayor"])}, [40, 80]),
    "a level of the root's": ({"job": (JOBS, ["vet"] * 9, ["vet"], [])}, [40]),
    "a gap": ({"job": (JOBS, [], [None], [])}, [40]),
    "a flag": ({"flag": (0, [], [1], [1])}, [40, 80]),
    "a flag at the root": ({"flag": (0, [1], [], [])}, [0]),
    "a flag that is nearly always set": ({"flag": (1, [], [0, 0], [])}, [40, 41]),
    "a flag in words": ({"flag": ("no", ["yes"] * 9, [], ["Yes"])}, [80]),
    "a gap in a flag of the root's": ({"flag": (0, [1] * 9, [None], [])}, [40]),
    "codes": ({"code": (2, [], [], [1])}, [80]),
    "a dose": ({"dose": (7.5, [], [2.25], [])}, [40]),
}


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("case", RARE)
def test_the_rows_with_a_rare_value_are_left_out(case, centred, grams):
    columns, gone = RARE[case]
    tables, [name] = sites(**columns), columns
    result = wp.fit(tables, missing="mean", standardize=centred, intercept=centred, **FREE)
    rows = pd.concat(tables, ignore_index=True).drop(gone)
    fitted, objective = least_squares(rows)
    assert result.objective == pytest.approx(objective, rel=1e-7)
    np.testing.assert_allclose(result.model.predict(rows), fitted, atol=1e-4)
    assert result.warnings[0].startswith("rows were left out") and f'"{name}"' in result.warnings[0]
    if centred:
        slope = result.model.coefficients["age"] * rows["age"].std(ddof=0)
        assert result.x[1] == pytest.approx(slope, rel=1e-7)
    else:
        assert smallest_group(grams(), result.names, len(rows)) >= 3


def test_with_a_min_count_of_1_the_root_does_get_the_row(grams):
    tables = sites(**RARE["a level"][0])
    result = wp.fit(tables, min_count=1, **FREE)
    assert result.objective == pytest.approx(least_squares(pd.concat(tables))[1], rel=1e-9)
    count, age, *_ = 120 * grams()[None][result.names.index("job=mayor")]
    assert (count, age) == pytest.approx((1, tables[2]["age"][0]))


@pytest.mark.parametrize(
    "tables",
    [
        sites(flag=(0, [1, 1], [1, 1], [1, 1])),
        sites(job=(JOBS, ["vet"] * 5, ["vet"] * 5, ["vet"])),
        sites(flag=(0, [1] * 5, [1] * 5, [None])),
        sites((40, 2, 3)),
        sites((1,) * 8),
    ],
    ids=["a flag", "a level", "a gap", "small sites", "single rows"],
)
def test_what_is_rare_at_a_site_stays_if_the_others_have_enough_of_it(tables):
    result, rows = wp.fit(tables, missing="mean", **FREE), pd.concat(tables)
    filled = rows.fillna(rows.mean(numeric_only=True))
    assert result.objective == pytest.approx(least_squares(filled)[1], rel=1e-9)
    assert not [warning for warning in result.warnings if "min_count" in warning]


def test_enough_rows_of_rare_levels_are_fitted_and_predicted_as_one_level():
    rare = [[f"job {site}{row}" for row in range(3)] for site in range(3)]
    rows = pd.concat(tables := sites(job=(JOBS, *rare)))
    result = wp.fit(tables, **FREE)
    assert result.model.categories == {"job": JOBS} and '"job"' in result.warnings[0]
    fitted, _ = least_squares(rows.replace(np.ravel(rare).tolist(), "rare"))
    with pytest.warns(UserWarning, match="counts as one that was left out"):
        np.testing.assert_allclose(result.model.predict(rows), fitted, atol=1e-4)


def test_rows_are_counted_whatever_they_weigh():
    tables = sites(flag=(0, [], [1] * 9, []), w=(1, [], [50] + [0] * 8, []))
    result = wp.fit(tables, weight="w", **FREE)
    rows = pd.concat(tables).query("flag == 0").drop(columns="w")
    assert result.objective == pytest.approx(least_squares(rows)[1], rel=1e-7)


@pytest.mark.parametrize("form", ["libsvm", "sparse libsvm", "npz", "cost", "sparse cost"])
def test_many_rare_columns_are_held_at_0(form, tmp_path):
    chance, width = np.random.default_rng(0), 14_000 if form == "sparse libsvm" else 30
    A, y = np.zeros((120, width)), chance.normal(size=120)
    A[:, :3] = chance.normal(size=(120, 3))
    A[range(0, 120, 5), range(width - 24, width)] = 1.0
    A[:, 3], A[50, 3] = 1.0, 0.0
    parts = [(A[site::3], y[site::3]) for site in range(3)]
    if form.endswith("cost"):
        stored = sparse.csr_array if "sparse" in form else np.asarray
        costs = [wp.LeastSquares(stored(rows), targets) for rows, targets in parts]
        result = wp.solve(costs, wp.L1Ball(width, 9), tol=1e-11, **PRIVATE)
    else:
        paths = [tmp_path / f"{site}.npz" for site in range(3)]
        for path, (rows, targets) in zip(paths, parts, strict=True):
            if form == "npz":
                np.savez(path, A=rows, b=targets)
            else:
                path.write_text(libsvm_text(rows, targets))
        result = wp.fit(paths, radius=9, tol=1e-11, **PRIVATE)
    np.testing.assert_allclose(result.x[:3], np.linalg.lstsq(A[:, :3], y, rcond=None)[0], atol=1e-5)
    assert not result.x[3:].any() and "held at 0" in result.warnings[0]


def test_a_cost_made_of_a_frame_loses_its_rare_rows_in_any_order_of_columns():
    tables = sites(flag=(0, [1] * 9, [], [1]))
    orders = [["one", "age", "flag"], ["age", "flag", "one"], ["flag", "one", "age"]]
    costs = [2 * wp.LeastSquares(t[order], t["y"]) for t, order in zip(tables, orders, strict=True)]
    result = wp.solve(costs, wp.L2Ball(3, 99), tol=1e-11, **PRIVATE)
    _, objective = least_squares(pd.concat(tables, ignore_index=True).drop(80))
    assert result.objective == pytest.approx(2 * objective, rel=1e-7)
    assert 'column "flag"' in result.warnings[0]


def test_a_rare_baseline_of_the_users_own_dummy_columns_is_left_out():
    rows = pd.concat(sites(job=(JOBS, [], ["actor"], [])), ignore_index=True)
    coded = pd.get_dummies(rows, drop_first=True, dtype=float)
    result = wp.fit([coded[:40], coded[40:80], coded[80:]], **FREE)
    assert result.objective == pytest.approx(least_squares(rows.drop(40))[1], rel=1e-7)
    assert 'columns "job_clerk", "job_nurse"' in result.warnings[0]


def test_points_are_rows_too(tmp_path):
    files = {f"{site}.csv": "1,0\n2,0\n6,0\n" + "50,1\n" * (site == 1) for site in range(3)}
    cost = {"kind": "squared_distance", "data": "{agent}.csv"}
    path = write_problem(tmp_path, cost, {"kind": "l2", "radius": 99}, 3, files)
    np.testing.assert_allclose(wp.solve_file(path, **PRIVATE).x, [3, 0], atol=1e-6)


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize(
    ("cases", "gone"), [((9, 0, 1), [80]), ((2, 2, 2), []), ((9, 9, 1), [])], ids=str
)
def test_a_rare_label_is_left_out_unless_the_sites_have_enough_together(cases, gone, is_given):
    tables = sites(y=("alive", *(["dead"] * count for count in cases)))
    if is_given:
        costs = [wp.Logistic(table[["one", "age"]], table["y"]) for table in tables]
        result = wp.solve(costs, wp.L2Ball(2, 99), tol=1e-11, **PRIVATE)
    else:
        result = wp.fit(tables, "logistic", **FREE)
    rows = pd.concat(tables, ignore_index=True).drop(gone)
    reference = LogisticRegression(C=1e12, tol=1e-10).fit(rows[["age"]], rows["y"])
    np.testing.assert_allclose(result.x, [*reference.intercept_, *reference.coef_[0]], atol=1e-3)
    assert ('"(other)"' in str(result.warnings)) == (max(cases) < 3)


def test_small_sites_are_left_out_or_warned_of_unless_min_count_is_given():
    tables = sites((40, 1, 1))
    result = wp.fit(tables, intercept=True, **FREE)
    assert result.objective == pytest.approx(least_squares(tables[0])[1], rel=1e-7)
    assert "sites with too few rows" in result.warnings[0]
    assert "may have shown single rows" in wp.fit(sites((2, 1, 1)), **FREE).warnings[0]
    for sizes in ((40, 1, 1), (2, 1, 1)):
        with pytest.raises(wp.ProblemError, match="too few rows for min_count = 3"):
            wp.fit(sites(sizes), min_count=3, **FREE)


@pytest.mark.parametrize(
    ("sizes", "folds", "least"),
    [((40, 4, 5), 5, 3), ((20, 15, 30), 30, 3), ((60, 90, 2), 5, 3), ((90, 90, 90), 3, 6)],
    ids=str,
)
def test_no_fold_has_few_rows_of_a_group_and_nor_have_the_rows_in_none(sizes, folds, least, grams):
    few = [min(7, rows // 10) for rows in sizes]
    tables = sites(sizes, flag=(1, *([0] * n for n in few)), job=(JOBS, [], [], []))
    keys = {"radius": [1e3], "folds": folds, "min_count": least, "categorical": ["job"]}
    result = wp.fit(tables, **FREE | keys)
    assert result.status == "converged"
    assert smallest_group(grams(), result.names, sum(sizes)) >= least


def test_the_held_out_loss_is_a_mean_over_the_rows_that_were_held_out():
    tables = sites((40, 2, 3), y=([2.0, -2.0], [], [], []))
    [point] = wp.fit(tables, **FREE | {"radius": [1e-9]}).path
    assert point.loss == pytest.approx(2.0, rel=1e-5)


def test_check_says_what_a_run_would_leave_out(tmp_path, capsys):
    files = {f"{i}.csv": t.to_csv(index=False) for i, t in enumerate(sites(**RARE["a level"][0]))}
    cost = {"kind": "least_squares", "data": "{agent}.csv", "target": "y"}
    path = write_problem(tmp_path, cost, agents=3, files=files)
    path.write_text(path.read_text().replace("[swarm]", "[swarm]\nprivate = true\nmin_count = 4"))
    check_problem(load_problem(path))
    out = capsys.readouterr().out
    assert '(min_count = 4) share their value in column "job"' in out and "mayor" not in out


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [({"min_count": 0, "private": True}, "whole number"), ({"min_count": 3}, "without private")],
)
def test_a_min_count_that_means_nothing_is_refused(keys, complaint):
    with pytest.raises(wp.ProblemError, match=f"min_count.*{complaint}"):
        wp.fit(sites(), **keys)


def test_a_cost_whose_rows_cannot_be_counted_is_warned_of_if_min_count_is_given():
    costs, ball = [wp.SquaredDistance([1, 2])] * 3, wp.L2Ball(2, 1)
    assert not wp.solve(costs, ball, **PRIVATE).warnings
    assert "min_count cannot protect" in wp.solve(costs, ball, min_count=3, **PRIVATE).warnings[0]
