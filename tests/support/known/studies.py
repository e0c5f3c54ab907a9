"""A made-up study at three sites, and statsmodels' fits of its pooled rows."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

import wolfepack as wp

KEYS = {
    "least_squares": {"target": "score"},
    "logistic": {"target": "ill"},
    "poisson": {"target": "visits", "exposure": "years"},
    "cox": {"target": "died", "time": "days", "start": "entry"},
}
FEATURES = ["age", "smoker", "region"]


def study(rows=450, seed=0):
    """Its times have ties, and the sites differ in size, age and hazard."""
    chance = np.random.default_rng(seed)
    site = np.sort(chance.choice(3, rows, p=[0.5, 0.3, 0.2]))
    age, smoker = chance.normal(50 + 4 * site, 10), 1 * (chance.random(rows) < 0.3)
    region, years = chance.choice(["east", "north", "west"], rows), chance.uniform(0.5, 4, rows)
    risk = 0.03 * (age - 50) + 0.7 * smoker - 0.5 * (region == "west")
    entry = chance.integers(0, 10, rows) * (chance.random(rows) < 0.5)
    life = np.ceil(chance.exponential(20 * np.exp(-risk - 0.5 * site)))
    return pd.DataFrame(
        {"site": site, "age": age, "smoker": smoker, "region": region, "years": years}
        | {"score": risk + (1 + smoker) * chance.normal(size=rows)}
        | {"ill": 1 * (chance.logistic(size=rows) < risk - 1)}
        | {"visits": chance.poisson(years * np.exp(risk) * chance.gamma(4, 0.25, rows))}
        | {"entry": entry, "days": entry + life.clip(max=25), "died": 1 * (life <= 25)}
        | {"shift": chance.normal(size=rows) / 2, "count": chance.integers(0, 4, rows)}
    )


def sites_of(rows):
    return [own for _, own in rows.groupby("site")]


def fit(rows, kind, **keys):
    usual = {"set": "none", "features": FEATURES, "launcher": "simulator", **KEYS[kind]}
    return wp.fit(sites_of(rows), kind, **usual | keys)


def pooled(rows, kind, features=FEATURES, errors="model", offset=None, intercept=True, **keys):
    """With each category's first level as its baseline."""
    keys = KEYS[kind] | keys
    A = pd.get_dummies(rows[features], prefix_sep="=", drop_first=True).astype(float)
    y, shift = rows[keys["target"]], rows[offset].to_numpy() if offset else np.zeros(len(rows))
    if kind == "cox":
        # statsmodels has a row at risk at its entry, and we only after it.
        entry = rows[keys["start"]] + 1e-6 if keys["start"] else None
        given = {"entry": entry, "strata": rows["site"], "offset": shift, "ties": "efron"}
        found = sm.PHReg(rows[keys["time"]], A, y, **given).fit()
        return Reference(A.columns, found, -2 * found.llf)
    A = A.assign(intercept=1.0) if intercept else A
    cov_type = {"model": "nonrobust", "robust": "HC0"}[errors]
    if kind == "least_squares":
        found = sm.OLS(y - shift, A).fit(cov_type=cov_type)
        return Reference(A.columns, found, found.ssr)
    family = sm.families.Poisson() if kind == "poisson" else sm.families.Binomial()
    exposure = rows[keys["exposure"]] if kind == "poisson" else None
    model = sm.GLM(y, A, family, offset=shift, exposure=exposure)
    found = model.fit(cov_type=cov_type, tol=1e-12)
    return Reference(A.columns, found, found.deviance)


class Reference:
    def __init__(self, names, found, deviance):
        self.names, self.found, self.deviance = list(names), found, deviance

    def check(self, result, audits=15):
        """To a hundredth of a standard error, and those to 0.1 %."""
        model, found = result.model, self.found
        assert result.status == "converged" and result.audits <= audits
        estimates = model.coefficients | {"intercept": model.intercept}
        ends = model.intervals(0.9)
        for name, estimate, error, interval in zip(
            self.names, found.params, found.bse, np.asarray(found.conf_int(0.1)), strict=True
        ):
            assert abs(estimates[name] - estimate) <= 0.01 * error, name
            assert abs(model.standard_errors[name] - error) <= 1e-3 * error, name
            assert np.abs(ends[name] - interval).max() <= 0.01 * error, name
        assert abs(model.deviance - self.deviance) <= 1e-7 * self.deviance
