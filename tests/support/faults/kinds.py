"""The kinds of problem that schedules draw beside bowls, each with its own reference.

A kind is made from a number of agents and a seed. `suited` fits a swarm's options to it, and
`setup` gives the settings, sites and terms. `check_point` sees a member after each turn, `check`
each result that has an answer, and `check_together` all results of a run.
"""

import functools
import statistics
import tempfile
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
from known import allocations
from known.bowls import nearest_in_simplex
from known.median import LARGEST, Numbers
from known.regressions import FreeTable, Table, TunedTable
from problem_files import csv_text, write_problem

from wolfepack.common.arrays import LowRank
from wolfepack.launchers.job import best_of
from wolfepack.optim.costs.squared_distance import SquaredDistance
from wolfepack.problems.config.file import load_problem
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.sharing.limits import limits_of
from wolfepack.sharing.site import part_sites


def leaping(options):
    """As private sums and factors require."""
    method = "projected" if options["method"] == "frank_wolfe" else options["method"]
    return options | {"method": method, "leaps": True, "tol": 1e-5}


class Median:
    def __init__(self, agents, seed):
        chance, self.agents = np.random.default_rng(seed), agents
        end = chance.choice([4, LARGEST + 1, LARGEST + 1])  # The first makes ties.
        self.numbers = [chance.integers(end, size=chance.integers(1, 6)) for _ in range(agents)]

    def suited(self, options):
        return options

    def setup(self, options):
        settings = parse_settings({"agents": self.agents, **options})
        return settings, [Numbers(tuple(each)) for each in self.numbers], settings.terms()

    def median(self, members):
        return statistics.median_low(np.hstack([self.numbers[agent] for agent in members]))

    def check_point(self, member):
        if best := member.best:
            assert best.lower_bound <= self.median(best.members) <= best.x, "the gap is no bound"

    def check(self, result):
        assert result.x.tolist() == [result.objective], "the objective is not that of x"
        error = result.objective - self.median(result.agents)
        assert 0 <= error <= (LARGEST if result.gap is None else result.gap), "the gap is no bound"
        assert not (error and result.status == "converged"), "the answer is not the median"

    def check_together(self, results, has_lost_nobody):
        pass


class Ratings:
    """Matrix completion on factors, from a file at each site. A site may lack a user or a film."""

    shape = 4, 5

    def __init__(self, agents, seed):
        chance, self.agents = np.random.default_rng(seed), agents
        truth = chance.normal(size=(self.shape[0], 2)) @ chance.normal(size=(2, self.shape[1]))
        self.owners = np.repeat(range(agents), chance.integers(8, 20, agents))
        self.at = tuple(chance.permutation(len(self.owners)) % side for side in self.shape)
        self.stars = truth[self.at] + chance.normal(size=len(self.owners))
        self.radius = 0.5 * np.linalg.norm(truth, "nuc")
        self.optima = {}

    def suited(self, options):
        return leaping(options) | {"private": False}

    def setup(self, options):
        rows = [(f"u{u}", f"f{f}", y) for u, f, y in zip(*self.at, self.stars, strict=True)]
        files = {
            f"{agent}.csv": "user,film,stars\n" + csv_text(compress(rows, self.owners == agent))
            for agent in range(self.agents)
        }
        cost = {"kind": "matrix_completion", "data": "{agent}.csv"}
        ball = {"kind": "nuclear", "radius": self.radius}
        with tempfile.TemporaryDirectory() as folder:
            path = write_problem(Path(folder), cost, ball, self.agents, files)
            problem = load_problem(path, options)
            return problem.settings, list(map(problem.site, range(self.agents))), problem.terms()

    def value(self, x, members):
        return np.mean((x[self.at] - self.stars)[np.isin(self.owners, members)] ** 2) / 2

    def optimum(self, members):
        """By accelerated projected gradient with a dense SVD, until its own gap is small."""
        kept, counts, sums = np.isin(self.owners, members), *np.zeros((2, *self.shape))
        np.add.at(counts, self.at, kept / kept.sum())
        np.add.at(sums, self.at, self.stars * kept / kept.sum())
        x = ahead = np.zeros(self.shape)
        for step in range(1000):
            moved = (ahead - (counts * ahead - sums) / counts.max()) / self.radius
            left, values, right = np.linalg.svd(moved, full_matrices=False)
            values = nearest_in_simplex(values) if values.sum() > 1 else values
            before, x = x, self.radius * left * values @ right
            ahead, gradient = x + step / (step + 5) * (x - before), counts * x - sums
            if np.vdot(gradient, x) + self.radius * np.linalg.norm(gradient, 2) < 1e-7:
                break
        return self.value(x, members)

    def contains(self, factors):
        return np.linalg.norm(factors.left @ factors.right.T, "nuc") <= self.radius * (1 + 1e-12)

    def check_point(self, member):
        assert isinstance(member.x, LowRank), "an x is not held as factors"
        assert self.contains(member.x), "an x left the set"

    def check(self, result):
        assert self.contains(result.factors), "the answer is outside the set"
        users, films = map(np.argsort, result.axes)
        x = result.factors.left[users] @ result.factors.right[films].T
        value = self.value(x, result.agents)
        assert abs(result.objective - value) < 1e-11, "the objective is not that of x"
        if result.agents not in self.optima:
            self.optima[result.agents] = self.optimum(result.agents)
        error = value - self.optima[result.agents]
        assert error >= -1e-6, "the reference is no optimum"
        assert result.gap is None or error <= result.gap + 1e-11, "the gap is no bound"

    def check_together(self, results, has_lost_nobody):
        pass


class Depots:
    """An allocation, by any method. `frank_wolfe` has a cost of the total in place of a limit."""

    def __init__(self, agents, seed):
        self.agents, (self.blocks, self.upper) = agents, allocations.depots(agents, seed)
        self.optimum = functools.cache(self._optimum)

    def suited(self, options):
        methods = {"projected": "interior", "sliding": "columns"}
        self.method = methods.get(options["method"], "frank_wolfe")
        return options | {"method": self.method}

    def setup(self, options):
        settings = parse_settings({"agents": self.agents, **options})
        limits = limits_of(None, self.upper, None)
        if self.method == "frank_wolfe":
            limits = limits_of(None, None, SquaredDistance(0 * self.upper))
        parts = [allocations.part_of(block) for block in self.blocks]
        return settings, part_sites(parts, limits), settings.terms()

    def _optimum(self, members):
        blocks, hours = [self.blocks[agent] for agent in members], len(self.upper)
        if self.method != "frank_wolfe":
            return allocations.pooled(blocks, -np.inf, self.upper)[0]
        total = allocations.block_of(np.zeros(hours), 0, 1000, -np.eye(hours), P=1)
        return allocations.pooled([*blocks, total], 0, 0)[0]

    def check_point(self, member):
        assert not member.x.any(), "a plan would be sent to the neighbours"

    def check(self, result):
        if result.gap is not None:
            error = result.objective - self.optimum(result.agents)
            assert abs(error) <= result.gap + 1e-8, "the gap is no bound"

    def check_together(self, results, has_lost_nobody):
        """Any plans that are handed out under one audit's totals are those of that audit."""
        results = [result for result in results if result.objective is not None]
        converged = {(r.agents, r.allocation.audit) for r in results if r.status == "converged"}
        assert len(converged) == len(dict(converged)), "agents converged at different audits"
        for result in results:
            whole = best_of(
                [result, *(replace(r, status="interrupted", gap=None) for r in results)]
            )
            shared, plans = whole.allocation, [whole.allocation.plans[i] for i in whole.agents]
            own = result.allocation.own
            assert own is None or own.audit == result.allocation.audit
            assert (result.x is None) == (own is None)
            if None in plans:
                assert whole.status != "converged" and "there is no plan" in str(whole.warnings)
                continue
            blocks = [self.blocks[agent] for agent in whole.agents]
            costs = allocations.check_plans(blocks, [plan.x for plan in plans], shared)
            if self.method == "frank_wolfe":
                costs += shared.usage @ shared.usage / 2
            elif whole.status == "converged":
                assert (shared.usage <= (1 + 2e-7) * self.upper).all(), "the plans do not fit"
            assert abs(whole.objective - costs) < 1e-9, "the objective is not that of the plans"
            assert bool(whole.missing) == ("counts as 0" in str(whole.warnings))


# Each with whether its sums are private, or None to leave that to chance.
KINDS = {
    "table": (Table, False),
    "private table": (Table, True),
    "cross-validation": (TunedTable, None),
    "estimates": (FreeTable, None),
    "ratings": (Ratings, False),
    "median": (Median, None),
    "allocation": (Depots, None),
}
