"""Fits without a set, against statsmodels on the pooled rows and against published figures."""

import math

import numpy as np
import pandas as pd
import pytest
from known.studies import FEATURES, KEYS, fit, pooled, sites_of, study
from scipy.optimize import minimize

import wolfepack as wp

ROWS = study()


@pytest.mark.parametrize("kind", KEYS)
def test_estimates_and_errors_are_those_of_the_pooled_rows(kind):
    result = fit(ROWS, kind)
    pooled(ROWS, kind).check(result)
    model = result.model
    assert (model.rows, result.warnings) == (len(ROWS), [])
    assert list(model.standard_errors) == [*model.coefficients, *["intercept"] * (kind != "cox")]
    assert model.coefficients["region=east"] == model.standard_errors["region=east"] == 0
    assert result.message.endswith("over all values of the coefficients")


@pytest.mark.parametrize("kind", KEYS)
def test_private_robust_standardized_with_an_offset_and_a_chosen_baseline(kind):
    keys = {"offset": "shift", "errors": "model" if kind == "cox" else "robust"}
    result = fit(ROWS, kind, **keys, baseline={"Region": "West"}, standardize=True, private=True)
    rows = ROWS.assign(region=pd.Categorical(ROWS.region, ["west", "east", "north"]))
    reference = pooled(rows, kind, **keys)
    reference.check(result)
    A = pd.get_dummies(rows[FEATURES], prefix_sep="=").assign(intercept=1)[reference.names]
    scores = A.to_numpy(float) @ np.asarray(reference.found.params) + rows["shift"]
    expected = {"least_squares": scores, "logistic": 1 / (1 + np.exp(-scores))}.get(kind)
    if expected is None:
        expected = np.exp(scores) * (rows.years if kind == "poisson" else 1)
    predict = result.model.probability if kind == "logistic" else result.model.predict
    np.testing.assert_allclose(predict(rows), expected, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("kind", KEYS)
def test_a_weight_counts_as_that_many_rows(kind):
    repeated = ROWS.loc[ROWS.index.repeat(ROWS["count"])]
    keys = {"errors": "model" if kind == "least_squares" else "robust", "offset": "shift"}
    weighted, plain = fit(ROWS, kind, weight="count", **keys), fit(repeated, kind, **keys)
    np.testing.assert_allclose(weighted.x, plain.x, atol=1e-4)
    assert weighted.model.standard_errors == pytest.approx(plain.model.standard_errors, rel=1e-4)
    assert weighted.model.deviance == pytest.approx(plain.model.deviance)
    assert f"{(ROWS['count'] > 0).sum()} rows that count as {len(repeated)}" in str(weighted)


def test_what_the_errors_take_for_granted_is_said():
    rows = ROWS.assign(age=ROWS.age.where(ROWS.index > 5))
    said = " ".join(fit(rows, "logistic", weight="years", missing="mean").warnings)
    assert "not whole numbers" in said and "at agent 0, gaps were filled" in said


@pytest.mark.parametrize("kind", ["least_squares", "cox"])
def test_rows_that_min_count_leaves_out_are_not_counted(kind):
    rows = ROWS.assign(rare=1 * ROWS.index.isin([3, 4, 400]))
    result = fit(rows, kind, features=[*FEATURES, "rare"], private=True, min_count=5)
    pooled(rows[rows.rare == 0], kind).check(result)
    assert result.model.rows == len(rows) - 3 and math.isnan(result.model.standard_errors["rare"])


def test_columns_that_min_count_holds_at_0_have_no_errors():
    flags = {f"flag {k}": 1 * (ROWS.index // 2 == k) for k in range(20)}
    result = fit(ROWS.assign(**flags), "logistic", features=[*flags, *FEATURES], private=True)
    pooled(ROWS, "logistic").check(result)
    assert all(math.isnan(result.model.standard_errors[name]) for name in flags)


def test_without_an_intercept_the_first_category_keeps_every_level():
    model = fit(ROWS, "least_squares", features=["region"], intercept=False).model
    means = ROWS.groupby("region").score.mean()
    assert list(model.coefficients.values()) == pytest.approx(means.tolist())
    assert list(model.standard_errors) == list(model.coefficients) and model.intercept == 0


def test_units_change_nothing():
    rows = ROWS.assign(age=ROWS.age * 1e7 + 1e12, smoker=ROWS.smoker / 1e7, years=ROWS.years * 1e9)
    model, plain = fit(rows, "poisson", private=True).model, fit(ROWS, "poisson").model
    for name, unit in (("age", 1e7), ("smoker", 1e-7)):
        expected = pytest.approx(plain.intervals()[name], abs=2e-3 * plain.standard_errors[name])
        assert np.multiply(model.intervals()[name], unit) == expected


@pytest.mark.parametrize("kind", KEYS)
def test_the_gap_is_a_bound_wherever_the_run_stops(kind):
    least = pooled(ROWS, kind).deviance
    whole = fit(ROWS, kind)
    optimum = whole.objective + (least - whole.model.deviance) / (2 * len(ROWS))
    for row in whole.history:
        assert -1e-12 <= row.objective - optimum <= row.gap + 1e-12


def test_a_run_that_is_cut_short_has_no_errors_and_an_exact_fit_no_p():
    early = fit(ROWS, "logistic", max_steps=1)
    with pytest.raises(wp.ProblemError, match="ended as max_steps"):
        early.model.summary()
    exact = fit(ROWS.assign(score=2 * ROWS.age), "least_squares")
    assert exact.status == "converged" and exact.model.summary().count("(exact fit)") == 5


def test_cox_in_an_l1_ball_and_with_its_radius_chosen():
    from statsmodels.api import PHReg

    A, keys = ROWS[["age", "smoker", "shift"]], {"features": ["age", "smoker", "shift"]}
    given = {"entry": ROWS.entry + 1e-6, "strata": ROWS.site, "ties": "efron"}
    likelihood = PHReg(ROWS.days, A, ROWS.died, **given)
    ball = {"type": "ineq", "fun": lambda z: 0.3 - z.sum()}
    best = minimize(
        lambda z: -likelihood.loglike(z[:3] - z[3:]) / len(A),
        np.zeros(6),
        bounds=[(0, None)] * 6,
        constraints=ball,
        tol=1e-12,
    )
    result = fit(ROWS, "cox", **keys, set="l1", radius=0.3, tol=1e-8)
    assert result.status == "converged" and result.objective == pytest.approx(best.fun, rel=1e-7)
    chosen = fit(ROWS, "cox", **keys, set="l1", radius=[0.01, 0.4], folds=3, standardize=True)
    assert (chosen.status, chosen.radius, chosen.score) == ("converged", 0.4, "pseudo-R²")
    assert 0 < chosen.path[0].score < chosen.path[1].score < 0.1
    hazards = np.exp(A @ pd.Series(chosen.model.coefficients))
    np.testing.assert_allclose(chosen.model.predict(ROWS), hazards)


def test_events_may_be_words_or_codes_and_rows_may_have_no_names(tmp_path):
    expected = fit(ROWS, "cox").x
    for died, positive in ((ROWS.died + 1, 2), (ROWS.died.map({0: "alive", 1: "dead"}), "dead")):
        np.testing.assert_allclose(
            fit(ROWS.assign(died=died), "cox", positive=positive).x, expected
        )
    numbers = ROWS[["years", "age", "visits"]].to_numpy()
    np.savetxt(path := tmp_path / "rows.csv", numbers, delimiter=",")
    model = wp.fit([path], "poisson", set="none", exposure=1, launcher="simulator").model
    means = pooled(ROWS, "poisson", ["age"]).found.fittedvalues
    for rows in (path, numbers[:, [1, 0]]):
        np.testing.assert_allclose(model.predict(rows), means, rtol=1e-4)
    with pytest.raises(wp.ProblemError, match="an exposure must be above 0"):
        model.predict([[50.0, 0.0]])


REFUSED = [
    ("cox", {"days": ROWS.days.where(ROWS.index != 2, 0)}, {}, 'row 3: column "days" holds "0"'),
    ("cox", {"entry": ROWS.days}, {}, "start must be before its time"),
    ("cox", {"entry": -1}, {}, "start cannot be negative"),
    ("cox", {"died": ROWS.died + 1}, {}, "list what marks an event under positive"),
    ("cox", {"died": 0}, {"private": True}, "no events"),
    ("cox", {"died": 0}, {"set": "l1"}, "no events"),
    ("cox", {}, {"time": None}, "cost.time is missing"),
    ("cox", {}, {"intercept": True}, "its own baseline hazard"),
    ("poisson", {"visits": 0}, {}, "no events"),
    ("poisson", {"years": -ROWS.years}, {}, "an exposure must be above 0"),
    ("poisson", {"shift": 365}, {"offset": "shift"}, "an offset is a logarithm"),
    ("logistic", {}, {"offset": "ill"}, "both the target and under offset"),
    ("logistic", {}, {"baseline": {"region": "nord"}}, 'did you mean "north"'),
    ("logistic", {}, {"baseline": {"smoker": 0}}, "is no category"),
    ("logistic", {}, {"set": "l1", "errors": "robust"}, 'needs the set "none"'),
    ("logistic", {}, {"radius": 1}, "radius has no use"),
    ("logistic", {}, {"method": "frank_wolfe"}, "Newton's method"),
]


@pytest.mark.parametrize(("kind", "columns", "keys", "words"), REFUSED)
def test_bad_input_is_refused_with_its_cause(kind, columns, keys, words):
    with pytest.raises(wp.ProblemError, match=words):
        fit(ROWS.assign(**columns), kind, **keys)


def test_only_a_likelihood_may_go_without_a_set():
    with pytest.raises(wp.ProblemError, match="huber needs a set"):
        wp.fit(sites_of(ROWS), "huber", set="none", threshold=1)


def test_datashields_published_fit(public_data):
    files = [public_data / "studies" / f"CNSIM{site}.csv" for site in (1, 2, 3)]
    keys = {"target": "DIS_DIAB", "features": ["LAB_TRIG", "GENDER"], "missing": "drop"}
    result = wp.fit(files, "logistic", set="none", private=True, launcher="simulator", **keys)
    assert result.model.rows == 7800 and result.audits <= 8
    assert result.x.round(4).tolist() == [0.3036, -0.4456, -4.7792]
    errors = [round(error, 4) for error in result.model.standard_errors.values()]
    assert errors == [0.0549, 0.2080, 0.2108]


@pytest.mark.slow
def test_public_survival_data(public_data):
    folder = public_data / "studies"
    lung, keys = pd.read_csv(folder / "lung2.csv"), {"target": "status", "time": "time"}
    keys |= {"features": ["age", "sex"], "start": None}
    pooled(lung, "cox", **keys).check(fit(lung, "cox", **keys, private=True))
    files = (folder / f"expand_no_missing_study{site}.csv.gz" for site in (1, 2, 3))
    rows = pd.concat(pd.read_csv(file).assign(site=site) for site, file in enumerate(files))
    shared = {"target": "cens", "features": ["age.60", "female", "noise.56", "pm10.16", "bmi.26"]}
    rows = rows.dropna().reset_index()
    for kind, own in (
        ("cox", {"time": "endtime", "start": "starttime"}),
        ("poisson", {"exposure": "survtime", "errors": "robust"}),
    ):
        result = fit(rows, kind, **shared, **own, private=True, min_count=5)
        pooled(rows, kind, **shared, **own).check(result)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KEYS)
@pytest.mark.parametrize("seed", range(1, 9))
def test_studies_of_many_sizes_with_rare_outcomes_and_skewed_columns(kind, seed):
    rows, chance = study([300, 1000, 5000, 20_000][seed % 4], seed), np.random.default_rng(seed)
    rows["skewed"] = np.exp(chance.normal(0, 1.5, len(rows)))
    for outcome in ("ill", "visits", "died"):
        rows[outcome] *= chance.random(len(rows)) < 300 / len(rows)
    errors = "robust" if seed > 4 and kind != "cox" else "model"
    keys = {"features": [*FEATURES, "skewed"], "errors": errors}
    pooled(rows, kind, **keys).check(fit(rows, kind, **keys, private=bool(seed % 2)))
