"""Costs that are infinite on part of the set: every method steps back."""

from functools import partial

import numpy as np
import pytest

import wolfepack as wp

solve = partial(wp.solve, launcher="simulator", seed=0, max_steps=20_000)
WAYS = {
    "leaps": {"method": "projected", "tol": 1e-7},
    "leaps by the oracle": {"method": "sliding", "tol": 1e-7},
    "projected": {"method": "projected", "leaps": False, "tol": 1e-4},
    "sliding": {"method": "sliding", "leaps": False, "tol": 1e-4},
    "frank_wolfe": {"method": "frank_wolfe", "tol": 3e-2},
}
WEIGHTS = np.random.default_rng(0).uniform(0.1, 2, (3, 4))
MEAN = WEIGHTS.mean(axis=0)


def logarithms():
    costs = [lambda x, w=w: (-w @ np.log(x), -w / x) for w in WEIGHTS]
    return costs, wp.Simplex(4), -MEAN @ np.log(MEAN / MEAN.sum())


def entropy():
    costs = [lambda x, w=w: (x @ np.log(x) - 2 * w @ x, np.log(x) + 1 - 2 * w) for w in WEIGHTS]
    return costs, wp.Simplex(4), -np.log(np.exp(2 * MEAN).sum())


def a_barrier_that_is_infinite_at_the_usual_start():
    costs = [lambda x, w=w: (4 * w @ x - np.log(x).sum(), 4 * w - 1 / x) for w in WEIGHTS]
    return costs, wp.Box(np.zeros(4), 1), (1 + np.log(4 * MEAN)).sum()


def a_wall_for_each_agent():
    def walled(axis):
        def cost(x):
            if x[axis] >= 0.5:
                return np.inf, None
            return 9 - np.log(0.5 - x[axis]) - 2 * x.sum(), np.eye(2)[axis] / (0.5 - x[axis]) - 2

        return cost

    return [walled(0), walled(1)], wp.Box([-1, -1], 1), 8 + np.log(4)


def a_d_optimal_design():
    """For a parabola on [-1, 1], the best design puts a third at each end and in the middle."""
    rows = np.vander(np.linspace(-1, 1, 5), 3)

    def cost(x):
        information = rows.T @ (x[:, None] * rows)
        if (determinant := np.linalg.det(information)) < 1e-14:
            return np.inf, None
        return -np.log(determinant), -np.sum(rows @ np.linalg.inv(information) * rows, axis=1)

    return [cost] * 2, wp.Simplex(5), np.log(27 / 4)


def an_exponential_that_overflows():
    costs = [lambda x, w=w: (np.exp(x).sum() - w @ x, np.exp(x) - w) for w in WEIGHTS]
    return costs, wp.Box(np.full(4, -2), 800), MEAN @ (1 - np.log(MEAN))


PROBLEMS = [
    logarithms,
    entropy,
    a_barrier_that_is_infinite_at_the_usual_start,
    a_wall_for_each_agent,
    a_d_optimal_design,
    an_exponential_that_overflows,
]


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("way", WAYS)
def test_the_optimum_inside_the_domain_is_found(problem, way):
    costs, feasible_set, optimum = problem()
    is_crawl = (problem, way) == (an_exponential_that_overflows, "frank_wolfe")  # It is so wide.
    result = solve(costs, feasible_set, **WAYS[way] | ({"max_steps": 300} if is_crawl else {}))
    assert result.status == ("max_steps" if is_crawl else "converged"), result.message
    assert -1e-12 <= result.objective - optimum <= result.gap + 1e-12
    assert result.objective == pytest.approx(np.mean([cost(result.x)[0] for cost in costs]))


@pytest.mark.parametrize("way", WAYS)
def test_a_start_outside_the_domain_asks_for_x0(way):
    def cost(x):
        return (x[0] - 0.1 * np.log(x[0] - 0.8), 1 - 0.1 / (x - 0.8)) if x[0] > 0.8 else (np.inf, x)

    costs, box = [wp.SquaredDistance([0.9]), cost], wp.Box(-1, 1)
    with pytest.raises(wp.AgentError, match=r"infinite at the start.*give an x0"):
        solve(costs, box, **WAYS[way])
    with pytest.raises(wp.AgentError, match=r"agent 1 is infinite at the start.*give an x0"):
        solve(costs, box, x0=[[0], [0.85]], **WAYS[way])
    result = solve(costs, box, x0=[0.85], **WAYS[way])
    assert abs(result.objective - (0.9 + 0.1 * np.log(10)) / 2) <= result.gap + 1e-12


def test_nan_outside_the_domain_names_the_remedy():
    with pytest.raises(wp.AgentError, match=r"returned NaN.*return inf"):
        solve([lambda x: (-np.log(0.5 - x[0]) - 9 * x[0], 1 / (0.5 - x) - 9)], wp.Box(-1, 1))
