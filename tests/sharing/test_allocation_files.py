"""Problem files that allocate: their keys, `check`, and solving them."""

from pathlib import Path

import highspy
import numpy as np
import pytest
from programs import PROGRAM, allocated, allocation
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array

from wolfepack.cli.commands.check import check_problem
from wolfepack.common.errors import ProblemError
from wolfepack.problems.config.file import load_problem

COMPANIES = Path(__file__).parents[2] / "examples" / "companies"
# Each wants 3 of its one product, and they have 4 of power between them.
PLANT = "max 6 x - [2 x^2]/2 - 9\nst\n power: x <= 0\n{}\nbounds\n x <= 5\nend\n"
PARTS = """\
import numpy as np
import wolfepack as wp

class Responder:
    def __init__(self, sign):
        self.sign = sign

    def respond(self, prices):
        x = np.clip(3 - self.sign * prices[:1] / 2, 0, 5)
        return x, (x[0] - 3) ** 2, [x[0], 0]

def modelled(resources, slope=2):
    cost = lambda x: (((x - 3) ** 2).sum(), slope * (x - 3))
    return wp.Part(cost, wp.Box([0], [5]), [[name == "power"] for name in resources])

mixed = lambda agent, resources: Responder(1) if agent else modelled(resources)
steep = lambda resources: modelled(resources, 2.01)
contrary = lambda: Responder(-1)
narrow = lambda: modelled(["power"])
only_a_cost = lambda: wp.Linear([1])
"""
FILES = {
    "plant-0.lp": PLANT.format(""),
    "plant-1.lp": PLANT.format(" water: x <= 0"),
    "limits.csv": "name,upper\npower,4\nwater,9\n",
    "parts.py": PARTS,
}


def python(factory):
    return {"kind": "python", "factory": f"parts.py:{factory}"}


@pytest.mark.parametrize(("cost", "optimum"), [(PROGRAM, -2), (python("mixed"), 2)])
def test_two_agents_split_the_power(tmp_path, cost, optimum):
    result = allocated(allocation(tmp_path, FILES, cost, agents=2, solve={"tol": 1e-7}))
    shared = result.allocation
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    np.testing.assert_allclose([plan.x for plan in shared.plans], [[2], [2]], atol=1e-3)
    np.testing.assert_allclose(shared.prices, [2, 0], atol=1e-2)


def test_the_companies_reach_the_pooled_optimum():
    problem = load_problem(COMPANIES / "problem.toml")
    limits, _ = problem.limits_file.read()
    programs, usages, own = [], [], []
    for agent in range(4):
        (highs := highspy.Highs()).silent()
        highs.readModel(str(COMPANIES / f"company-{agent}.mps"))
        programs.append(lp := highs.getLp())
        held, names = lp.a_matrix_, np.array(lp.row_names_)
        matrix = csc_array((held.value_, held.index_, held.start_)).toarray()
        usages.append([matrix[names == name].sum(axis=0) for name in limits.names])
        private = ~np.isin(names, limits.names)
        own.append([np.array(side)[private] for side in (matrix, lp.row_lower_, lp.row_upper_)])
    matrices, *sides = zip(*own, strict=True)
    rows = [
        LinearConstraint(block_diag(*matrices), *map(np.concatenate, sides)),
        LinearConstraint(np.hstack(usages), limits.lower, limits.upper),
    ]
    profits, *bounds = np.hstack([[lp.col_cost_, lp.col_lower_, lp.col_upper_] for lp in programs])
    pooled = milp(-profits, constraints=rows, bounds=Bounds(*bounds))

    result = allocated(problem)
    assert result.objective == pytest.approx(-pooled.fun - 20_000, rel=1e-6)
    plans = result.allocation.plans
    np.testing.assert_allclose(np.concatenate([plan.x for plan in plans]), pooled.x, atol=0.1)
    assert [list(plan.names) for plan in plans] == [lp.col_names_ for lp in programs]
    assert (result.allocation.prices[:3] > 1).all()  # The three upper limits bind.


def test_loading_opens_no_file_and_an_agent_lists_the_limits(tmp_path):
    problem = allocation(tmp_path, {}, agents=2)
    assert problem.files(1) == (tmp_path / "plant-1.lp", tmp_path / "limits.csv")
    assert problem.terms()["cost.kind"] == "program"


def test_the_digest_follows_the_limits(tmp_path):
    before = allocation(tmp_path, FILES).site(0).summary.digest
    changed = allocation(tmp_path, {"limits.csv": "name,upper\npower,5\nwater,9\n"})
    assert changed.site(0).summary.digest != before


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"resources": None}, r'line 2: cost.kind "program" needs the limits; add \[resources\]'),
        ({"resources": {}}, "line 4: resources.data is missing"),
        ({"resources": {"file": "a"}}, "line 5: resources.file is an unknown key"),
        ({"set": {"kind": "l1"}}, r"line 8: \[set\] has no use with \[resources\]"),
        ({"cost": {"kind": "logistic"}}, 'line 2: cost.kind must be "program" or "python"'),
        ({"cost": PROGRAM | {"data": "plant-0.lp"}}, "each of the 2 agents needs its own program"),
        ({"solve": {"method": "sliding"}}, 'method "sliding" does not allocate'),
        ({"cost": python("steep")}, "the cost of agent 0: its gradient is wrong"),
        ({"cost": python("contrary")}, "the part of agent 0: respond must minimize"),
        ({"cost": python("narrow")}, r"parts.py: the usage of what narrow\(\) returned"),
        ({"cost": python("only_a_cost")}, "parts.py: .* is a Linear; give a Part"),
    ],
)
def test_check_refuses(tmp_path, tables, message):
    with pytest.raises(ProblemError, match=message):
        check_problem(allocation(tmp_path, FILES, agents=2, **tables))


def test_a_radius_is_refused():
    with pytest.raises(ProblemError, match=r"radius has no use with \[resources\]"):
        load_problem(COMPANIES / "problem.toml", {"radius": 2})


def test_check_describes_an_allocation(tmp_path, capsys):
    check_problem(allocation(tmp_path, FILES, agents=2))
    printed = capsys.readouterr().out
    for words in "2 variables in all", "maximized", '2: "power", "water"', "interior, since":
        assert words in printed
    check_problem(allocation(tmp_path, FILES, python("mixed"), agents=2))
    printed = capsys.readouterr().out
    for words in "minimized", "columns, since", "agree with finite", "agree with each other":
        assert words in printed


def test_only_all_sites_together_must_mention_every_resource(tmp_path, capsys):
    problem = allocation(tmp_path, FILES | {"plant-1.lp": PLANT.format(" watre: x <= 1")}, agents=2)
    with pytest.raises(ProblemError, match='no agent\'s file has a row named "water"'):
        check_problem(problem)
    check_problem(problem, tmp_path / "plant-0.lp")
    (tmp_path / "plant-0.lp").unlink()
    check_problem(problem)
    printed = capsys.readouterr().out
    assert "only agent 1 was checked" in printed and '"watre" counts as a private row' in printed
