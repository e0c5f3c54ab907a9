"""The contract of every kind of cost and set in the registries, on the example that it gives.

A new kind is tested here as soon as it is registered.
"""

from pathlib import Path
from types import SimpleNamespace

import cloudpickle
import numpy as np
import pytest
from problem_files import Pooled, csv_text, write_problem
from scipy.optimize import minimize

import wolfepack as wp
from wolfepack.cli.commands.check import check_problem
from wolfepack.launchers.simulator import Simulation
from wolfepack.problems.config.costs import COSTS
from wolfepack.problems.config.file import load_problem
from wolfepack.problems.config.sets import SETS
from wolfepack.sites.cost_spec import TEXT_KEYS

ROWS = [[1, 1, 1], [1, 2, 0], [2, 1, 0], [2, 2, 1], [3, 1, 1], [3, 2, 1], [3, 1, 0]]
FILES = {
    "rows.csv": csv_text([["a", "b", "y"], *ROWS]),
    "set.mps": "NAME\nROWS\n N COST\n L SUM\nCOLUMNS\n a SUM 1\n b SUM 2\nRHS\n R SUM 1\nENDATA\n",
    "mine.py": "import wolfepack as wp\n"
    "make_set = lambda: wp.Simplex(3)\n"
    "make_cost = lambda agent: wp.SquaredDistance([1, 2])\n",
}
# A program has no set, and `tests/sharing` holds it to its own contract.
OVER_A_SET = [kind for kind in COSTS if kind != "program"]
FAR_AWAY = {"kind": "squared_distance", "center": 3}


def example(registry, kind):
    keys = registry[kind].keys.items()
    return {"kind": kind} | {key: value for key, value in keys if value is not None}


def as_an_agent_gets_it(path):
    return cloudpickle.loads(cloudpickle.dumps(load_problem(path)))


def solved(problem):
    sites = [problem.site(agent) for agent in range(problem.settings.agents)]
    simulation = Simulation(problem.settings, sites, seed=0)
    simulation.run()
    assert simulation.best.status == "converged", simulation.best.message
    return simulation.best


@pytest.fixture(params=SETS)
def set_keys(request):
    return example(SETS, request.param)


@pytest.fixture
def feasible_set(set_keys, tmp_path):
    return Pooled(tmp_path, FAR_AWAY, set_keys, files=FILES).task.feasible_set


def farthest_inside(feasible_set, point, way):
    for length in 0.5 ** np.arange(-4, 20):
        if feasible_set.contains(point + length * way):
            point = point + length * way
    return point


def check_oracle(feasible_set):
    """`lmo` and `contains` are written apart, so each is held against the other."""
    directions = np.random.default_rng(0).normal(size=(12, *feasible_set.shape))
    vertices = np.array([feasible_set.lmo(direction) for direction in directions])
    middle = vertices.mean(axis=0)
    for direction, vertex in zip(directions, vertices, strict=True):
        assert feasible_set.contains(vertex) and feasible_set.contains((vertex + middle) / 2)
        assert not feasible_set.contains(vertex - 1e-6 * direction)
        others = [*vertices, farthest_inside(feasible_set, middle, -direction)]
        assert min(np.vdot(direction, other - vertex) for other in others) >= -1e-7
        for scale in (1e-300, 1e300):
            assert np.vdot(direction, feasible_set.lmo(scale * direction) - vertex) < 1e-9
        if hasattr(feasible_set, "project"):
            np.testing.assert_allclose(feasible_set.project(vertex - direction), vertex, atol=1e-9)
            np.testing.assert_allclose(feasible_set.project(middle), middle, atol=1e-9)
        if hasattr(feasible_set, "lower_bound"):
            assert -1e-14 <= np.vdot(direction, vertex) - feasible_set.lower_bound(direction) < 1e-9
    assert feasible_set.contains(feasible_set.lmo(np.zeros(feasible_set.shape)))


def test_a_sets_oracle_agrees_with_its_other_methods(feasible_set):
    check_oracle(feasible_set)


@pytest.mark.parametrize(
    "lmo",
    [
        wp.L2Ball(4, 0.99).lmo,
        wp.L2Ball(4, 1.01).lmo,
        wp.L1Ball(4).lmo,
        lambda d: d / np.hypot.reduce(d),
    ],
    ids=["too short", "too long", "of another set", "maximizes"],
)
def test_a_wrong_oracle_breaks_the_contract(lmo):
    with pytest.raises(AssertionError):
        check_oracle(SimpleNamespace(shape=(4,), lmo=lmo, contains=wp.L2Ball(4).contains))


def test_a_set_is_checked_and_solved_over(set_keys, feasible_set, tmp_path, capsys):
    problem = as_an_agent_gets_it(write_problem(tmp_path, FAR_AWAY, set_keys, 2, tol=1e-7))
    check_problem(problem)
    assert f"{set_keys['kind']}, of dimension" in capsys.readouterr().out
    result = solved(problem)
    assert feasible_set.contains(result.x.reshape(result.shape))


def test_no_kind_of_set_falls_back_on_another(tmp_path):
    kinds = [kind for kind in SETS if kind != "python"]
    made = [Pooled(tmp_path, FAR_AWAY, example(SETS, kind), files=FILES) for kind in kinds]
    assert len({type(pooled.task.feasible_set) for pooled in made}) == len(kinds)


def box_for(cost):
    return {"kind": "box", "radius": 1} | {
        "python": {"n": 2},
        "matrix_completion": {"shape": [3, 2]},
    }.get(cost["kind"], {})


@pytest.mark.parametrize("kind", OVER_A_SET)
def test_a_cost_is_checked_and_two_sites_reach_the_optimum_of_one(kind, tmp_path, capsys):
    cost = example(COSTS, kind)
    strata = 2 if kind == "cox" else 1  # Its cost depends on which site holds a row.
    whole = Pooled(tmp_path, cost, box_for(cost), strata, files=FILES)
    shape = whole.layout.shape
    ends = (whole.task.feasible_set.lmo(sign * np.ones(shape)).ravel() for sign in (1, -1))
    bounds = np.column_stack(list(ends))
    reference = minimize(
        lambda x: whole(x.reshape(shape))[0], bounds.mean(axis=1), bounds=bounds, tol=1e-14
    )

    problem = as_an_agent_gets_it(write_problem(tmp_path, cost, box_for(cost), 2, tol=1e-8))
    check_problem(problem)
    assert "agree with finite differences" in capsys.readouterr().out
    assert solved(problem).objective == pytest.approx(reference.fun, rel=1e-6)


def test_no_kind_of_cost_falls_back_on_another(tmp_path):
    costs = [example(COSTS, kind) for kind in OVER_A_SET if kind != "python"]
    made = [Pooled(tmp_path, cost, box_for(cost), files=FILES) for cost in costs]
    assert len({type(pooled.task.cost) for pooled in made}) == len(costs)


@pytest.mark.parametrize("registry", [COSTS, SETS], ids=["costs", "sets"])
def test_the_manual_has_every_kind_and_key(registry):
    manual = (Path(__file__).parents[2] / "docs/reference/problem-file.md").read_text()
    words = {word for name, kind in registry.items() for word in (name, *kind.keys)}
    assert {word for word in words if f"`{word}`" not in manual} <= TEXT_KEYS.keys()
