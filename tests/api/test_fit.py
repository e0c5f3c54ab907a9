"""From tables to a model, checked against scikit-learn and statsmodels on the pooled rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from known.regressions import dealt
from sklearn.linear_model import Lasso, LogisticRegression

import wolfepack as wp

RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame(RANDOM.normal([50, 0, 3, 0], [10, 1, 0.01, 1], (120, 4)), columns=list("abcd"))
SIGNAL = 0.05 * (ROWS["a"] - 50) - 0.5 * ROWS["b"]
ROWS["w"] = RANDOM.uniform(0.2, 3, 120)
TARGETS = {
    "least_squares": (SIGNAL + RANDOM.normal(size=120), sm.families.Gaussian()),
    "logistic": (1 * (RANDOM.logistic(size=120) < SIGNAL), sm.families.Binomial()),
    "poisson": (RANDOM.poisson(np.exp(1 + SIGNAL)), sm.families.Poisson()),
}
NOISY = ROWS.drop(columns="w").assign(y=TARGETS["least_squares"][0])
CENTRED = {"standardize": True, "intercept": True, "launcher": "simulator", "seed": 0}


def sites_of(rows):
    return [rows[:30], rows[30:75], rows[75:]]


@pytest.mark.parametrize("kind", TARGETS)
@pytest.mark.parametrize("private", [False, True])
def test_weighted_rows_match_statsmodels_in_the_datas_own_units(kind, private):
    y, family = TARGETS[kind]
    A = sm.add_constant(ROWS[list("abcd")])
    reference = sm.GLM(y, A, family, var_weights=ROWS["w"]).fit(tol=1e-13)
    options = {"weight": "w", "radius": 50, "tol": 1e-12, "private": private}
    model = wp.fit(sites_of(ROWS.assign(y=y)), kind, target="y", **options, **CENTRED).model

    found = [model.intercept, *model.coefficients.values()]
    np.testing.assert_allclose(found, reference.params, rtol=1e-4)
    predict = model.probability if kind == "logistic" else model.predict
    np.testing.assert_allclose(predict(ROWS[list("dcba")]), reference.predict(A), atol=1e-5)


def test_pandas_polars_and_paths_may_stand_side_by_side(tmp_path):
    first, second, third = sites_of(NOISY)
    third.to_csv(tmp_path / "third.csv")
    tables = [first, pl.DataFrame(second.to_dict("list")), tmp_path / "third.csv"]
    result = wp.fit(tables, radius=50, tol=1e-12, **CENTRED)
    reference = sm.OLS(NOISY["y"], sm.add_constant(NOISY[list("abcd")])).fit()
    np.testing.assert_allclose(result.model.predict(NOISY), reference.fittedvalues, atol=1e-5)
    deviations = NOISY[list("abcd")].std(ddof=0)
    np.testing.assert_allclose(result.x[:4], reference.params[1:] * deviations, atol=1e-5)
    assert result.units == "standardized"


@pytest.mark.parametrize("unit", [1e2, 1e6])
def test_the_path_goes_past_useless_columns_in_large_units(unit):
    noise = np.random.default_rng(1).normal(size=(120, 3)) * unit
    rows = pd.DataFrame(noise, columns=list("pqr")).assign(b=ROWS["b"])
    rows["y"] = 2 * ROWS["b"] + ROWS["d"]
    result = wp.fit(sites_of(rows), intercept=True, launcher="simulator", seed=0)
    reference = sm.OLS(rows["y"], sm.add_constant(rows[list("pqrb")])).fit()
    assert result.model.coefficients["b"] == pytest.approx(reference.params["b"], rel=0.2)


def test_a_path_that_finds_nothing_in_raw_columns_suggests_standardizing():
    noise = np.random.default_rng(1).normal(size=(120, 150)) * 1e4
    rows = pd.DataFrame(noise).add_prefix("c").assign(y=ROWS["d"])
    result = wp.fit(sites_of(rows), intercept=True, launcher="simulator", seed=0)
    assert any("than a constant; if the columns are in unlike" in text for text in result.warnings)


def lasso_within(radius, A, b):
    low, high = 1e-9, 10.0
    for _ in range(40):
        lasso = Lasso((low * high) ** 0.5, tol=1e-12).fit(A, b)
        low, high = (lasso.alpha, high) if abs(lasso.coef_).sum() > radius else (low, lasso.alpha)
    return lasso


RADII = [0.1, 0.3, 0.6, 3.0]


@pytest.fixture(scope="module")
def held_out_losses():
    A = ((NOISY - NOISY.mean()) / NOISY.std(ddof=0))[list("abcd")].to_numpy()
    b = (NOISY["y"] - NOISY["y"].mean()).to_numpy()
    folds = np.concatenate([dealt(len(s), 3, i) for i, s in enumerate(sites_of(NOISY))])

    def errors(radius, held):
        return lasso_within(radius, A[~held], b[~held]).predict(A[held]) - b[held]

    return [np.mean(np.hstack([errors(r, folds == k) for k in range(3)]) ** 2) / 2 for r in RADII]


CRASH = [{"at": 0.002, "kind": "crash", "agent": 0}, {"at": 0.1, "kind": "restart", "agent": 0}]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"private": True, "faults": {"loss": 0.3, "events": CRASH}},
        {"method": "frank_wolfe", "tol": 1e-2},
        {"leaps": False, "graph": "directed_ring"},
    ],
    ids=["plain", "private with a crash", "frank_wolfe", "steps"],
)
def test_cross_validation_matches_scikit_learns_lasso(options, held_out_losses):
    result = wp.fit(sites_of(NOISY), radius=RADII, folds=3, **options, **CENTRED)
    assert result.status == "converged"
    assert [point.radius for point in result.path] == RADII
    np.testing.assert_allclose([point.loss for point in result.path], held_out_losses, rtol=2e-3)
    scores = 1 - 2 * np.array(held_out_losses) / NOISY["y"].var(ddof=0)
    np.testing.assert_allclose([point.score for point in result.path], scores, atol=2e-3)
    assert result.radius == RADII[np.argmin(held_out_losses)]
    assert abs(result.x[:4]).sum() <= result.radius * (1 + 1e-9)


@pytest.mark.parametrize("units", [1e-6, 1, 1e6])
def test_auto_finds_a_radius_as_good_as_any_in_any_units(units, held_out_losses):
    result = wp.fit(sites_of(NOISY.assign(y=units * NOISY["y"])), folds=3, **CENTRED)
    assert min(point.loss for point in result.path) / units**2 < 1.01 * min(held_out_losses)


def test_a_column_with_the_period_of_the_folds_is_not_held_out_whole():
    days = {"day": list("abcde") * 20, "y": [1, 2, 3, 4, 5] * 20}
    result = wp.fit([days], folds=5, **CENTRED)
    np.testing.assert_allclose(result.model.predict(days), days["y"], atol=1e-3)


def test_a_radius_that_is_too_small_gets_a_hint():
    warnings = [wp.fit(sites_of(NOISY), radius=r, **CENTRED).warnings for r in (0.001, 1)]
    assert 'radius = "auto"' in warnings[0][0]
    assert not warnings[1]


@pytest.mark.parametrize(
    "change, remark",
    [
        ({"b": 1.0}, 'the same value in "b"'),
        ({"a": NOISY["a"] * 2.2}, 'far from the others\' in "a"'),
        ({"y": -3 * NOISY["y"]}, "fits its rows far worse"),
    ],
)
def test_a_site_that_is_unlike_the_rest_is_told(change, remark):
    first, *others = sites_of(NOISY)
    [warning] = wp.fit([first.assign(**change), *others], radius=1, **CENTRED).warnings
    assert remark in warning and "agent 0" in warning


@pytest.mark.parametrize(
    "tables, keys, complaint",
    [
        (NOISY, {}, "a list with a data frame or a path for each site"),
        ([NOISY.to_numpy()], {}, r"tables\[0\] is a ndarray"),
        ([NOISY, NOISY.drop(columns="b")], {}, '"b"'),
        ([NOISY], {"kind": "poisson"}, "needs counts"),
        ([NOISY], {"weight": "b", "target": "y"}, "a weight cannot be negative"),
        ([NOISY], {"standardise": True}, "standardize"),
        ([NOISY], {"radius": [1, -1]}, "radius"),
        ([NOISY], {"radius": []}, "radius"),
        ([NOISY], {"folds": 1}, "folds"),
        ([NOISY], {"set": "simplex"}, "radius"),
    ],
)
def test_bad_input_raises_at_the_call(tables, keys, complaint):
    with pytest.raises(wp.ProblemError, match=complaint):
        wp.fit(tables, **keys)


def logistic_within(radius, A, y):
    """scikit-learn's l1 logistic regression, at the penalty that gives this norm."""
    low, high = 1e-3, 1e3
    for _ in range(25):
        # So large a constant column leaves the intercept all but unpenalized.
        options = {"l1_ratio": 1, "solver": "liblinear", "intercept_scaling": 1e3, "tol": 1e-8}
        fit = LogisticRegression(C=(low * high) ** 0.5, **options).fit(A, y)
        low, high = (low, fit.C) if abs(fit.coef_).sum() > radius else (fit.C, high)
    return fit


@pytest.mark.slow
@pytest.mark.parametrize("min_count", [1, 3])
def test_four_hospitals_files_give_a_private_cross_validated_classifier(public_data, min_count):
    paths, categories = sorted(public_data.glob("heart/*.data")), ["cp", "restecg", "slope", "thal"]
    result = wp.fit(
        paths,
        "logistic",
        target="num",
        positive=[1, 2, 3, 4],
        na={"chol": [0]},
        categorical=categories,
        missing="mean",
        standardize=True,
        intercept=True,
        private=True,
        min_count=min_count,
        tol=1e-9,
    )
    assert result.status == "converged" and len(result.path) > 5

    rows = pd.concat(pd.read_csv(path, na_values="?", skipinitialspace=True) for path in paths)
    is_kept = rows["restecg"].notna().to_numpy() | (min_count == 1)  # Just two rows lack it.
    rows = rows[is_kept].copy()
    rows["chol"] = rows["chol"].replace(0, np.nan)
    A = pd.get_dummies(rows.drop(columns="num"), columns=categories, dummy_na=True, dtype=float)
    A = A.fillna(A.mean()).loc[:, A.std() > 0]
    A = (A - A.mean()) / A.std(ddof=0)
    expected = logistic_within(result.radius, A, rows["num"] > 0).predict_proba(A)[:, 1]
    found = np.concatenate([result.model.probability(path) for path in paths])[is_kept]
    np.testing.assert_allclose(found, expected, atol=1e-3)
    is_clear = abs(expected - 0.5) > 1e-3
    labels = np.concatenate([result.model.predict(path) for path in paths])[is_kept]
    np.testing.assert_array_equal(labels[is_clear], (expected > 0.5)[is_clear])


@pytest.mark.parametrize(
    "name, kind, target",
    [("insurance.csv", "least_squares", "charges"), ("randhie.csv.gz", "poisson", "mdvis")],
)
def test_public_tables_match_statsmodels(public_data, name, kind, target):
    rows = pd.read_csv(public_data / name)
    A = pd.get_dummies(rows.drop(columns=target), drop_first=True, dtype=float)
    reference = sm.GLM(rows[target], sm.add_constant(A), TARGETS[kind][1]).fit(tol=1e-12)
    radius = 1e5 if kind == "least_squares" else 10
    tables = [rows[site::3] for site in range(3)]
    model = wp.fit(tables, kind, target=target, radius=radius, tol=1e-12, **CENTRED).model
    expected = reference.fittedvalues
    found = model.predict(public_data / name)
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.std())
    for column in rows.select_dtypes("number").columns.drop(target):
        assert model.coefficients[column] == pytest.approx(reference.params[column], rel=1e-4)
