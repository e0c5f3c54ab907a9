"""Estimates with standard errors over four sites, against statsmodels on the pooled rows.

Both start from data frames in memory. Our time includes starting and ending the processes.
"""

import resource
import time

import numpy as np
import pandas as pd
import statsmodels.api as sm

import wolfepack as wp
from common import table

ROWS, COLUMNS, SITES = 1_000_000, 50, 4
FEATURES = [f"x{j}" for j in range(COLUMNS)]


def study(kind):
    chance = np.random.default_rng(0)
    A = chance.normal(size=(ROWS, COLUMNS)) + 0.5 * chance.normal(size=(ROWS, 1))
    A[:, ::2] = A[:, ::2] > 0.5
    scores, frame = A @ chance.normal(0, 0.1, COLUMNS) - 1, pd.DataFrame(A, columns=FEATURES)
    if kind == "cox":
        days = np.ceil(chance.exponential(1000 * np.exp(-scores)))
        return frame.assign(days=days.clip(max=1000), y=1.0 * (days <= 1000))
    outcomes = {
        "least_squares": lambda: scores + chance.normal(size=ROWS),
        "logistic": lambda: 1.0 * (chance.logistic(size=ROWS) < scores),
        "poisson": lambda: 1.0 * chance.poisson(np.exp(scores)),
    }
    return frame.assign(y=outcomes[kind]())


def statsmodels(kind, frame):
    """By its quickest model of each kind, which for logistic and Poisson is not `GLM`."""
    if kind == "cox":
        strata = np.arange(len(frame)) * SITES // len(frame)
        found = sm.PHReg(frame.days, frame[FEATURES], frame.y, strata=strata, ties="efron").fit()
    elif kind == "least_squares":
        found = sm.OLS(frame.y, frame[FEATURES].assign(intercept=1.0)).fit()
    else:
        model = sm.Logit if kind == "logistic" else sm.Poisson
        found = model(frame.y, frame[FEATURES].assign(intercept=1.0)).fit(disp=False)
    return np.asarray(found.params), np.asarray(found.bse)


def timed(repeats, call):
    """The middle run's seconds, those of all its processes on the processor, and its result."""

    def clocks():
        used = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        return np.array([time.perf_counter(), sum(u.ru_utime + u.ru_stime for u in used)])

    runs = []
    for _ in range(repeats):
        began, result = clocks(), call()
        runs.append((*(clocks() - began), result))
    return sorted(runs, key=lambda run: run[0])[repeats // 2]


def row(kind, repeats):
    frame, keys = study(kind), {"time": "days"} if kind == "cox" else {}
    sites = [frame[site * ROWS // SITES : (site + 1) * ROWS // SITES] for site in range(SITES)]
    ours, our_work, result = timed(repeats, lambda: wp.fit(sites, kind, set="none", **keys))
    theirs, their_work, (estimates, errors) = timed(repeats, lambda: statsmodels(kind, frame))
    assert np.abs((result.x - estimates) / errors).max() < 0.01
    assert np.allclose(list(result.model.standard_errors.values()), errors, rtol=1e-3, atol=0)
    seconds = f"{ours:.1f} ({our_work:.1f})", f"{theirs:.1f} ({their_work:.1f})"
    return kind, result.audits, *seconds, f"{ours / theirs:.2f}×"


def main(out, repeats):
    header = "Kind", "Audits", "Seconds (CPU)", "statsmodels", "Ratio"
    # statsmodels takes over a minute for the Cox model.
    runs = dict.fromkeys(("least_squares", "logistic", "poisson"), repeats) | {"cox": 1}
    table("Estimates", header, (row(*case) for case in runs.items()))
