"""Problems with a closed-form optimum: f_i(x) = ½ s_i ‖x − c_i‖².

Their mean is a round bowl too, so its minimizer is the point of the set nearest to its centre.
"""

import copy

import numpy as np

import wolfepack as wp
from wolfepack.launchers.simulator import Simulation
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.problems.given_site import GivenSite

SETS = ("box", "l2", "l1", "simplex")


def nearest_in_simplex(point):
    """By bisection, which shares nothing with the product's projections."""
    low, high = point.min() - 1, point.max()
    for _ in range(60):
        level = (low + high) / 2
        low, high = (level, high) if np.maximum(point - level, 0).sum() > 1 else (low, level)
    return np.maximum(point - high, 0)


class Bowls:
    def __init__(self, agents, n=3, kind="box", seed=0):
        chance = np.random.default_rng(seed)
        self.kind, self.agents = kind, agents
        self.centres = 0.6 * chance.normal(size=n) + chance.normal(size=(agents, n))
        self.stiffness = chance.uniform(0.5, 2.0, size=agents)
        self.radius = 1.0

    def moved(self, agent):
        """The problem once this agent has other data."""
        other = copy.deepcopy(self)
        other.centres[agent] = 1.5 - self.centres[agent][::-1]
        return other

    def tightened(self):
        other = copy.deepcopy(self)
        other.radius *= 0.25
        return other

    @property
    def feasible_set(self):
        n, radius = self.centres.shape[1], self.radius
        if self.kind == "box":
            return wp.Box(-radius * np.ones(n), radius * np.ones(n))
        return {"l2": wp.L2Ball, "l1": wp.L1Ball, "simplex": wp.Simplex}[self.kind](n, radius)

    @property
    def costs(self):
        def bowl(stiffness, centre):
            def cost(x):
                offset = x - centre
                return 1.0 + 0.5 * stiffness * (offset @ offset), stiffness * offset

            return cost

        return [bowl(*pair) for pair in zip(self.stiffness, self.centres, strict=True)]

    def gradient(self, agent, x):
        return self.stiffness[agent] * (x - self.centres[agent])

    def value(self, x, members=None):
        who = list(range(self.agents) if members is None else members)
        return 1.0 + 0.5 * np.mean(self.stiffness[who] * ((x - self.centres[who]) ** 2).sum(axis=1))

    def minimizer(self, members=None):
        who = list(range(self.agents) if members is None else members)
        centre = np.average(self.centres[who], axis=0, weights=self.stiffness[who])
        return self.radius * self._nearest_in_unit_set(centre / self.radius)

    def _nearest_in_unit_set(self, centre):
        if self.kind == "simplex":
            return nearest_in_simplex(centre)
        if self.kind == "l1" and np.abs(centre).sum() > 1:
            return np.sign(centre) * nearest_in_simplex(np.abs(centre))
        return centre / max(1, np.linalg.norm(centre)) if self.kind == "l2" else centre.clip(-1, 1)

    def contains(self, x):
        x = (x / self.radius).tolist()
        if self.kind == "simplex":
            return min(x) >= 0 and abs(sum(x) - 1) < 1e-12
        sizes = [entry * entry if self.kind == "l2" else abs(entry) for entry in x]
        return (max if self.kind == "box" else sum)(sizes) <= 1 + 1e-12

    def check(self, x, objective, gap, members=None):
        """The answer is in the set, its objective is exact, and its gap is a true bound."""
        x = np.asarray(x)
        assert self.contains(x), f"{x} is outside the set"
        assert abs(objective - self.value(x, members)) < 1e-12, "the objective is not that of x"
        error = objective - self.value(self.minimizer(members), members)
        assert -1e-12 <= error <= gap + 1e-13, "the gap is no bound"

    def check_result(self, result, tol):
        assert result.status == "converged", result.message
        self.check(result.x, result.objective, result.gap, result.agents)
        assert result.gap <= tol * result.objective

    def simulation(self, seed=0, observe=lambda core: None, saves=False, **options):
        settings = parse_settings({"agents": self.agents, **options})
        sites = [GivenSite(cost, self.feasible_set) for cost in self.costs]
        return Simulation(settings, sites, seed, observe=observe, saves=saves)


def mass_error(cores, bowls):
    """How far mass held plus mass in flight is from (Σ ∇f_i, N); None if the trackers differ."""
    first = next(iter(cores.values()))
    members = [cores[agent] for agent in first.membership.roster.members]
    if not all(core.membership.is_member for core in members):
        return None
    stamps = {
        (core.epoch, core.member.tracker.anchor, core.has_begun and not core.member.tracker.is_idle)
        for core in members
    }
    if stamps != {(first.epoch, first.member.tracker.anchor, True)}:
        return None
    error = 0.0
    for core in members:
        tracker = core.member.tracker
        error = error + tracker.mass - np.append(bowls.gradient(core.agent, core.member.x), 1.0)
        for sender, share in tracker.shares.items():
            error += share * (cores[sender].member.tracker.running_sum - tracker.absorbed[sender])
    return np.abs(error).max()
