"""What a regression warns of, and what it keeps quiet about."""

import numpy as np
import pandas as pd
import pytest

import wolfepack as wp
from wolfepack.problems.fitting import fitting_problem, site_of
from wolfepack.problems.layout import rehearsed


def cohort(seed, rows=200):
    random = np.random.default_rng(seed)
    numbers = {"kg": random.normal(75, 12, rows), "fat": random.gamma(2, 1, rows)}
    codes = {"sex": random.integers(0, 2, rows), "stage": random.integers(1, 4, rows)}
    rest = {"noise": random.normal(size=rows), "y": random.poisson(3, rows)}
    return pd.DataFrame(numbers | codes | rest)


def remarks(tables, kind="least_squares", **keys):
    """All that is said before the run."""
    keys = {"agents": len(tables), "intercept": True, "radius": 1, **keys}
    problem = fitting_problem(kind, "l1", keys)
    sites = [site_of(problem, table, "table", agent) for agent, table in enumerate(tables)]
    layout = rehearsed(sites, problem.settings)
    return [*layout.warnings, *(note for site in sites for note in site.task(layout).notes)]


SLIPS = {
    "pounds": ("kg", lambda x: 2.2 * x),
    "mg/dl": ("fat", lambda x: 88.57 * x),
    "a centred column": ("noise", lambda x: 10 * x),
    "1 and 2": ("sex", lambda x: x + 1),
    "-1 and 1": ("sex", lambda x: 2 * x - 1),
    "from 0": ("stage", lambda x: x - 1),
    "the target": ("y", lambda x: 1000 * x),
}


@pytest.mark.parametrize("slip", SLIPS)
@pytest.mark.parametrize(("odd", "private"), [({0}, False), ({1, 2}, True), ({0, 1, 2}, False)])
def test_other_units_or_codes_are_noticed_at_few_sites_or_most(slip, odd, private):
    column, change = SLIPS[slip]
    tables = [cohort(site) for site in range(max(odd | {1}) + 2 - private)]
    for site in odd:
        tables[site][column] = change(tables[site][column])
    found = remarks(tables, private=private)
    assert found and all(f'in "{column}" (' in text and "), " not in text for text in found)


@pytest.mark.parametrize("private", [False, True])
@pytest.mark.parametrize(
    ("levels", "warns"),
    [
        (["fm", "FM", "fm"], False),
        (["fm", "wm", "wm"], True),
        (["01", "12", "12"], True),
        (["ab", "bc", "abc"], False),
        (["a", "b", "c"], False),
    ],
)
def test_levels_that_no_site_has_together_are_noticed(levels, warns, private):
    tables = [cohort(i, 60).assign(sex=np.resize(list(each), 60)) for i, each in enumerate(levels)]
    found = remarks(tables, categorical=["sex"], intercept=False, private=private)
    assert any(text.startswith("some sites have") for text in found) == warns


def test_chance_and_gaps_at_other_sites_raise_no_alarm():
    assert not remarks([cohort(site, 25) for site in range(20)])
    tables = [cohort(site).astype(float) for site in range(3)]
    for table in tables[1:]:
        table.loc[10:, ["noise", "sex"]] = np.nan
    assert not remarks(tables, missing="mean")


@pytest.mark.parametrize("keys", [{"missing": "drop"}, {"missing": "mean", "private": True}])
def test_three_public_cohorts_raise_no_alarm(public_data, keys):
    tables = [pd.read_csv(path, index_col=0) for path in public_data.glob("studies/CNSIM*.csv")]
    found = remarks(tables, "logistic", target="DIS_DIAB", **keys)
    assert len(tables) == 3 and not [text for text in found if "check" in text]


@pytest.mark.parametrize(
    ("kind", "keys", "fixed"),
    [
        ("logistic", {"target": "sex", "private": True}, "probability for an average row at 0.5,"),
        ("poisson", {}, "prediction for an average row at 1,"),
        ("huber", {"threshold": 1}, "prediction for an average row at 0,"),
    ],
)
def test_standardize_without_an_intercept_names_the_remedy(kind, keys, fixed):
    tables = [cohort(site) for site in range(3)]
    [warning] = remarks(tables, kind, standardize=True, intercept=False, **keys)
    assert fixed in warning and warning.endswith("set intercept = true")
    assert not remarks(tables, kind, standardize=True, **keys)
    assert not remarks(tables, standardize=True, intercept=False)


def test_a_resumed_run_gets_the_hint_on_its_radius_only_if_a_fresh_one_does(tmp_path):
    tables = [cohort(site)[["noise", "fat"]].eval("y = 3 * noise - 2 * fat") for site in (0, 1)]
    keys = {"kind": "huber", "threshold": 1, "tol": 1e-10}
    [hint] = wp.fit(tables, radius=0.01, launcher="simulator", seed=0, **keys).warnings
    assert "no better than a constant" in hint
    stopped = wp.fit(tables, radius=4, max_steps=3, out=tmp_path, **keys)
    resumed = wp.fit(tables, radius=4, out=tmp_path, **keys)
    assert (stopped.status, resumed.status, resumed.warnings) == ("max_steps", "converged", [])
    assert resumed.history[0].objective < 1.05 * resumed.objective, "it starts near the answer"
