"""Tables with a category, and a reference for them that shares no code with the product."""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from wolfepack.problems.fitting import fitting_problem, site_of

WARDS = ("east", "north", "west")
LOSSES = {  # of the predictions p for the targets y, and their slopes
    "least_squares": lambda p, y: ((p - y) ** 2 / 2, p - y),
    "logistic": lambda p, y: (np.logaddexp(0, p) - y * p, expit(p) - y),
}


def dealt(rows, folds, agent):
    """The fold of each of a site's rows. Round r begins ⌊folds · frac(r φ)⌋ folds after round 0."""
    order, golden = [], (1 + math.sqrt(5)) / 2
    for turn in range(math.ceil(rows / folds)):
        first = agent + math.floor(folds * math.modf(turn * golden)[0])
        order += [(first + card) % folds for card in range(folds)]
    return np.array(order[:rows])


class Table:
    """A regression in an l1 ball, with an intercept. Some sites lack one of the wards.

    A site has enough rows of each ward that it has, and of each label, that none is left out.
    """

    radius, set_kind = 0.7, "l1"

    def __init__(self, agents, seed):
        chance = np.random.default_rng(seed)
        self.agents, self.kind = agents, chance.choice(list(LOSSES)).item()
        self.standardize = bool(chance.integers(2))
        self.frames = [self._frame(chance, agent) for agent in range(agents)]
        self.owners = np.repeat(range(agents), [len(frame["y"]) for frame in self.frames])
        dose, age, ward, self.y = (
            np.hstack([f[key] for f in self.frames]) for key in self.frames[0]
        )
        columns = {"dose": dose, "age": age} | {f"ward={name}": ward == name for name in WARDS}
        self.names, self.A = list(columns), np.column_stack(list(columns.values()))
        self.units = self.A.std(axis=0) if self.standardize else np.ones(len(columns))
        self.optima = {}

    def _frame(self, chance, agent):
        wards = chance.permutation(3)[: 3 if agent == 0 else chance.integers(2, 4)]
        ward = chance.permutation(np.repeat(wards, chance.integers(6, 10, len(wards))))
        dose, age = chance.normal([[0.3 * agent], [5]], [[1], [2]], (2, len(ward)))
        y = 0.5 * dose - 0.1 * age + 0.6 * ward + chance.normal(size=len(ward))
        y = 1.0 * (y > np.median(y)) if self.kind == "logistic" else y
        return {"dose": dose, "age": age, "ward": [WARDS[each] for each in ward], "y": y}

    def suited(self, options):
        return options | {"tol": 0.1} if options["method"] == "frank_wolfe" else options

    def keys(self):
        return {"radius": self.radius}

    def setup(self, options):
        keys = {"agents": self.agents, "intercept": True, "standardize": self.standardize}
        problem = fitting_problem(self.kind, self.set_kind, keys | self.keys() | options)
        sites = [site_of(problem, frame, "table", i) for i, frame in enumerate(self.frames)]
        return problem.settings, sites, problem.terms()

    def losses(self, coefficients, intercept):
        return LOSSES[self.kind](self.A @ coefficients + intercept, self.y)[0]

    def fit(self, rows, radius):
        """By SLSQP on the coefficients' positive and negative parts."""
        A, y, n = self.A[rows] / self.units, self.y[rows], len(self.units)
        centre = (self.A / self.units).mean(axis=0)
        design = np.c_[A - centre, centre - A, np.ones(len(A))]

        def mean_loss(z):
            losses, slopes = LOSSES[self.kind](design @ z, y)
            return losses.mean(), slopes @ design / len(y)

        ones = np.r_[np.ones(2 * n), 0]
        ball = {"type": "ineq", "fun": lambda z: radius - ones @ z, "jac": lambda z: -ones}
        limits = {"bounds": [(0, None)] * 2 * n + [(None, None)], "constraints": ball}
        z = minimize(mean_loss, 0 * ones, jac=True, method="SLSQP", tol=1e-14, **limits).x
        x = z[:n] - z[n:-1]
        x *= radius / max(radius, abs(x).sum())
        return x / self.units, z[-1] - centre @ x

    def check_point(self, member):
        assert abs(member.x[: len(self.units)]).sum() <= self.radius + 1e-12, "an x left the set"

    def check(self, result):
        assert result.radius == self.radius
        self.check_fit(result)

    def check_fit(self, result):
        model, rows, radius = result.model, np.isin(self.owners, result.agents), result.radius
        assert sorted(model.names) == sorted(self.names), "a column is missing"
        x = model.coefficients[[model.names.index(name) for name in self.names]]
        assert abs(x) @ self.units <= radius * (1 + 1e-12), "the answer is outside the set"
        value = self.losses(x, model.intercept)[rows].mean()
        assert abs(result.objective - value) < 1e-11, "the objective is not that of x"
        if (key := (result.agents, radius)) not in self.optima:
            self.optima[key] = self.losses(*self.fit(rows, radius))[rows].mean()
        assert value - self.optima[key] >= -1e-8, "the reference is no optimum"
        if result.gap is not None:
            assert value - self.optima[key] <= result.gap + 1e-11, "the gap is no bound"

    def check_together(self, results, has_lost_nobody):
        pass


class FreeTable(Table):
    """No set: the estimates and their errors must be those of the rows that are left."""

    set_kind = "none"

    def __init__(self, agents, seed):
        super().__init__(agents, seed)
        self.kind = "least_squares"  # So few rows could be separated.

    def keys(self):
        return {"errors": "robust", "features": ["dose", "age"]}

    def suited(self, options):
        return options | {"method": "auto", "leaps": True}

    def check_point(self, member):
        """Any x will do."""

    def check(self, result):
        rows = np.isin(self.owners, result.agents)
        A, y = np.c_[self.A[rows, :2], np.ones(rows.sum())], self.y[rows]
        x, solver = [*result.model.coefficients, result.model.intercept], np.linalg.pinv(A)
        value, residuals = np.mean((A @ x - y) ** 2) / 2, A @ solver @ y - y
        assert abs(result.objective - value) < 1e-11, "the objective is not that of x"
        error = value - np.mean(residuals**2) / 2
        assert result.gap is None or error <= result.gap + 1e-11, "the gap is no bound"
        assert bool(result.inference) == (result.status == "converged")
        if result.inference:
            errors = [term.error for term in result.inference.terms]
            expected = np.linalg.norm(solver * residuals, axis=1)
            assert np.allclose(errors, expected, rtol=1e-9), "the errors are of other rows"


class TunedTable(Table):
    """Cross-validation chooses its radius."""

    radii, folds = (0.1, 0.6, 3.0), 3

    def keys(self):
        return {"radius": list(self.radii), "folds": self.folds}

    def suited(self, options):
        # `min_count` may keep some rows out of the folds, which the reference does not.
        self.is_dealt_plainly = not options["private"] or self.standardize
        return super().suited(options) | ({"min_count": 1} if self.standardize else {})

    def check_point(self, member):
        """The set changes along the path."""

    def check(self, result):
        assert tuple(point.radius for point in result.path) == self.radii
        best = min(result.path, key=lambda point: point.loss)
        assert result.radius == best.radius, "the radius is not the best of the path"
        self.check_fit(result)

    def check_together(self, results, has_lost_nobody):
        choices = {(each.radius, each.path) for each in results if each.status == "converged"}
        assert len(choices) <= 1, "agents hold different paths"
        for _, path in choices if has_lost_nobody and self.is_dealt_plainly else ():
            found, expected = [point.loss for point in path], list(map(self.held_out, self.radii))
            assert np.allclose(found, expected, rtol=1e-2), "the path is not that of the folds"

    def held_out(self, radius):
        sizes = enumerate(np.bincount(self.owners))
        fold_of = np.hstack([dealt(rows, self.folds, agent) for agent, rows in sizes])
        held = [fold_of == fold for fold in range(self.folds)]
        return np.hstack([self.losses(*self.fit(~rows, radius))[rows] for rows in held]).mean()
