"""What the rows do not determine is named, and gets no confident number."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from known.studies import FEATURES, KEYS, fit, pooled, study

import wolfepack as wp
from wolfepack.protocol.coordination.status import ResultRecord
from wolfepack.tables.estimates.constrained import with_shrinkage

ROWS = study()
LOOSE = {"set": "l1", "radius": 1e3, "intercept": True}


def warned(result):
    return " | ".join(text for text in result.warnings if not text.startswith("at agent"))


def without_errors(model):
    return {name for name, error in model.standard_errors.items() if not math.isfinite(error)}


@pytest.mark.parametrize("kind", ["logistic", "poisson", "cox"])
def test_a_group_with_no_events_has_no_estimate_and_the_rest_are_those_without_it(kind):
    target = KEYS[kind]["target"]
    rows = ROWS.assign(**{target: ROWS[target] * (ROWS.region != "west")})
    result = fit(rows, kind, private=kind == "cox")
    pooled(rows[rows.region != "west"], kind).check(result)
    assert 'separation: no finite estimate exists for "region=west",' in warned(result)
    assert without_errors(result.model) == {"region=west"}
    assert result.model.intervals()["region=west"] == (-math.inf, math.inf)
    [line] = [line for line in result.model.summary().splitlines() if "west" in line]
    assert line.split() == ["region=west", "none", "(separation)"]
    assert result.message.endswith("that have an estimate")


def test_a_baseline_with_no_events_leaves_no_level_an_estimate():
    result = fit(ROWS.assign(ill=ROWS.ill * (ROWS.region != "east")), "logistic")
    assert without_errors(result.model) == {"region=north", "region=west", "intercept"}
    assert "choose another baseline" in warned(result)


def test_complete_separation_does_not_converge():
    result = fit(ROWS.assign(ill=1 * (ROWS.age > 55)), "logistic", features=["age", "years"])
    assert result.status == "stalled" and "complete separation" in result.message
    assert 'exists for "age",' in warned(result) and not hasattr(result.model, "standard_errors")


def test_one_far_value_is_no_separation():
    rows = ROWS.assign(age=ROWS.age.where(ROWS.index != ROWS.ill.argmax(), 99_999))
    pooled(rows, "logistic").check(result := fit(rows, "logistic"))
    assert not warned(result) and not warned(fit(rows, "logistic", features=["age"], **LOOSE))


@pytest.mark.parametrize("kind", ["least_squares", "cox"])
def test_collinear_and_constant_columns_are_left_out(kind):
    rows = ROWS.assign(mix=88.57 * ROWS.age - 3e3 * ROWS.smoker + 7, same=0.1, copy=ROWS.region)
    result = fit(rows, kind, features=[*FEATURES, "mix", "same", "copy"])
    pooled(rows, kind).check(result)
    assert without_errors(result.model) == {"mix", "same", "copy=north", "copy=west"}
    assert '"mix" is collinear with "age", "smoker", so it was left out' in warned(result)
    assert 'no variation in "same"' in warned(result)


def test_a_column_that_a_file_has_rounded_is_nearly_collinear():
    rows = ROWS.assign(months=(12 * ROWS.age).round(1))
    result = fit(rows, "logistic", features=["age", "months"])
    pooled(rows, "logistic", ["age", "months"]).check(result)
    assert '"months" is nearly collinear with "age"' in warned(result)


def test_what_is_the_same_throughout_a_site_is_not_identified_beside_the_site():
    rows = ROWS.assign(
        beds=np.array([120.5, 80, 900])[ROWS.site], hospital=ROWS.site.map("h{}".format)
    )
    features = ["age", "beds", "hospital"]
    result = fit(rows, "logistic", features=features)
    assert without_errors(result.model) == {"beds", "hospital=h1", "hospital=h2", "intercept"}
    assert 'not identified: "beds", "hospital=h1", "intercept"' in warned(result)
    stratified = fit(rows, "cox", features=features)
    pooled(rows, "cox", ["age"]).check(stratified)
    assert without_errors(stratified.model) == {"beds", "hospital=h1", "hospital=h2"}


def test_as_many_coefficients_as_rows_have_no_errors():
    result = fit(ROWS.head(3), "least_squares", features=["age", "years"])
    assert without_errors(result.model) == {"age", "years", "intercept"}
    assert "no more rows than coefficients" in warned(result)


@pytest.mark.parametrize(
    ("keys", "binds"),
    [
        ({"radius": 0.2}, True),
        ({"radius": 1e3}, False),
        ({"radius": 0.2, "method": "frank_wolfe", "intercept": False}, True),
        ({"set": "box", "lower": [-9, -9], "upper": [9, 0]}, True),
        ({"set": "box", "lower": [-9, 2], "upper": [9, 9]}, True),
        ({"set": "box", "lower": [0, 0], "upper": [9, 9]}, False),
    ],
)
def test_a_fit_says_when_its_set_binds_and_why_it_has_no_errors(keys, binds):
    usual = {"set": "l1", "intercept": True, "standardize": True}
    result = fit(ROWS, "logistic", features=["age", "smoker"], **usual | keys)
    assert ("the set binds, so the coefficients are shrunk" in str(result)) == binds
    assert ('"shrunk": true' in result.model._json()) == binds
    with pytest.raises(
        wp.ProblemError, match=r'constrained fit has no standard errors.*set="none"'
    ):
        result.model.intervals()


def test_a_set_that_cannot_tell_whether_it_binds_says_so():
    record = ResultRecord("converged", "done", "sliding", (0,))
    own = SimpleNamespace(shape=(1,), lmo=np.sign)
    assert "if the set binds" in with_shrinkage(record, own, np.ones(1), True, None).message


@pytest.mark.parametrize("radius", [1e2, 1e6])
def test_a_fit_in_a_loose_set_names_the_same_faults(radius):
    rows = ROWS.assign(months=12 * ROWS.age, stroke=(ROWS.index % 20 == 0) * (1 - ROWS.ill))
    keys = LOOSE | {"radius": radius}
    said = warned(fit(rows, "logistic", features=[*FEATURES, "months"], **keys))
    assert '"months" is collinear with "age"' in said and "separation" not in said
    assert 'the levels of "region" are not identified' in said
    result = fit(rows, "logistic", features=["age", "stroke"], private=True, **keys)
    assert warned(result).startswith("likely separation") and 'of "stroke",' in warned(result)
    assert "\n" not in result.message
