"""The search for a radius: its folds, its scores, and what its user sees meanwhile."""

import json

import numpy as np
import pandas as pd
import pytest
from known.regressions import dealt
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_poisson_deviance, r2_score
from sklearn.model_selection import LeaveOneOut, PredefinedSplit, cross_val_predict

import wolfepack as wp
from wolfepack.cli.display import describe_progress, describe_status
from wolfepack.launchers.simulator import Simulation
from wolfepack.problems.fitting import fitting_problem, site_of
from wolfepack.results.exports import status_json

SIMULATED = {"launcher": "simulator", "seed": 0}
RANDOM = np.random.default_rng(0)
ROWS = pd.DataFrame(RANDOM.normal(size=(60, 2)), columns=["a", "b"])
ROWS["y"] = 5 + ROWS["a"] + RANDOM.normal(size=60)
SITES = [ROWS[:20], ROWS[20:40], ROWS[40:]]


@pytest.mark.parametrize("sizes", [(12,), (5, 7), (4, 4, 4), (9, 1, 2)])
@pytest.mark.parametrize("keys", [{}, {"private": True, "min_count": 1}], ids=["plain", "private"])
def test_as_many_folds_as_rows_leave_one_out_even_of_the_intercept(sizes, keys):
    rows = ROWS[:12]
    sites = [rows.iloc[part] for part in np.split(np.arange(12), np.cumsum(sizes)[:-1])]
    keys = keys if len(sites) > 2 else {}
    result = wp.fit(sites, intercept=True, radius=[50], folds=12, **keys, **SIMULATED)
    found = cross_val_predict(LinearRegression(), rows[["a", "b"]], rows["y"], cv=LeaveOneOut())
    assert result.path[0].score == pytest.approx(r2_score(rows["y"], found), abs=1e-6)


def test_folds_that_no_site_fills_cost_one_audit_each():
    sites = [site[:3].assign(w=1.0) for site in SITES]
    options = {"target": "y", "weight": "w", "intercept": True, "radius": [0.5, 50], **SIMULATED}
    full, sparse = (wp.fit(sites, folds=folds, **options) for folds in (9, 14))
    assert [p.loss for p in sparse.path] == pytest.approx([p.loss for p in full.path])
    assert sparse.audits == full.audits + 5


@pytest.mark.parametrize("private", [False, True])
def test_r_squared_keeps_its_digits_beside_a_large_mean(private):
    sites = [site.assign(y=site["y"] + 1e9, one=1e9) for site in SITES]
    result = wp.fit(sites, target="y", radius=[50], folds=3, private=private, **SIMULATED)
    folds = PredefinedSplit(np.concatenate([dealt(20, 3, agent) for agent in range(3)]))
    found = cross_val_predict(LinearRegression(), ROWS[["a", "b"]], ROWS["y"], cv=folds)
    assert result.path[0].score == pytest.approx(r2_score(ROWS["y"], found), abs=1e-3)


@pytest.mark.parametrize("level", [100, 1e6])
def test_auto_regularizes_large_counts(level):
    random = np.random.default_rng(1)
    rows = pd.DataFrame(random.normal(size=(1045, 30))).add_prefix("v")
    expected = level * np.exp(0.3 * rows["v0"] - 0.2 * rows["v1"])
    rows["y"] = random.poisson(expected)
    sites, new = [rows[site:45:3] for site in range(3)], rows[45:]
    model = wp.fit(sites, "poisson", intercept=True, **SIMULATED).model
    # With no constraint, 30 columns on 45 rows would about triple the deviance of the truth.
    least = mean_poisson_deviance(new["y"], expected[45:])
    assert mean_poisson_deviance(new["y"], model.predict(new)) < 1.6 * least


def test_auto_starts_small_for_large_counts_with_no_intercept():
    sites = [site.assign(one=1.0, y=np.round(1e4 * np.exp(site["a"] / 9))) for site in SITES]
    result = wp.fit(sites, "poisson", target="y", folds=2, **SIMULATED)
    assert result.path[0].radius < np.log(1e4) < result.radius


def test_a_run_that_ends_while_choosing_counts_its_work_and_gives_no_model():
    result = wp.fit(SITES, max_time=0.002, **SIMULATED)
    assert result.status == "max_time" and result.model is None and not result.history
    assert result.message.endswith("before it had chosen the radius")
    assert result.messages > result.audits > 0 and result.steps == 3 * (result.audits - 1)


def test_the_steps_of_the_search_count_in_the_end_but_not_towards_max_steps():
    result = wp.fit(SITES, intercept=True, radius=[0.5, 1], max_steps=8, **SIMULATED)
    assert result.status == "converged"
    assert result.audits > 10 and result.steps == 3 * (result.audits - 2)
    assert all(np.isfinite(row.gap) for row in result.history)


def test_the_status_shows_the_radius_and_the_fold():
    problem = fitting_problem("least_squares", "l1", {"agents": 3, "radius": [0.25, 1]})
    sites = [site_of(problem, table, "table", agent) for agent, table in enumerate(SITES)]
    simulation = Simulation(problem.settings, sites, seed=0)
    for _ in range(10_000):
        simulation.run(events=10)
        simulation.processes[0].report()
        if (status := simulation.status(full=True)).activity:
            break
    assert "choosing the radius: trying 0.25 (number 1), fold " in describe_status(status)
    assert describe_progress(status.activity.progress).startswith("choosing the radius")
    assert status.activity.objective == pytest.approx(np.mean(ROWS["y"] ** 2) / 2)
    assert json.loads(status_json(status))["progress"] is None
    simulation.run()
    assert simulation.status(full=True).activity is None
