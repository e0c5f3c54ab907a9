"""Step rules of the user's own."""

from types import SimpleNamespace

import numpy as np
import pytest
from known.bowls import Bowls
from problem_files import write_problem

import wolfepack as wp

RULE = """
class Descent:
    def step(self, mix, gradient, count, feasible_set):
        return feasible_set.project(mix - 0.1 * gradient)
"""
exec(RULE, defined := {})
BOWLS = Bowls(4, kind="l2")


def solve(rule, feasible_set=BOWLS.feasible_set, **options):
    options = {"launcher": "simulator", "seed": 0, "tol": 1e-2, **options}
    return wp.solve(BOWLS.costs, feasible_set, method=rule, **options)


def test_a_copy_of_the_papers_rule_takes_the_papers_steps():
    class Copy:
        def step(self, mix, gradient, count, feasible_set):
            share = 2 * (count + 1) ** -1.0
            return (1 - share) * mix + share * feasible_set.lmo(gradient)

    built_in, *others = map(solve, ["frank_wolfe", Copy(), wp.FrankWolfe()])
    for other in others:
        assert (other.x.tolist(), other.steps) == (built_in.x.tolist(), built_in.steps)
    assert [other.method for other in others] == ["Copy", "FrankWolfe"]


@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_rule_inherits_the_certificate_and_the_faults(loss):
    events = [
        {"at": 0.004, "kind": "crash", "agent": 0},
        {"at": 0.1, "kind": "restart", "agent": 0},
    ]
    result = solve(defined["Descent"](), tol=1e-9, faults={"loss": loss, "events": events})
    BOWLS.check_result(result, 1e-9)


def test_each_agent_has_its_own_state_and_gets_the_mean_gradient():
    class Still:
        steps = 0

        def step(self, mix, gradient, count, feasible_set):
            self.steps += 1
            seen.append((self.steps == count, gradient))
            return mix

    seen, rule = [], Still()
    assert solve(rule, max_steps=200).status == "max_steps"
    assert all(is_own for is_own, _ in seen) and not rule.steps
    mean = np.mean([BOWLS.gradient(agent, np.zeros(3)) for agent in range(4)], axis=0)
    np.testing.assert_allclose([gradient for _, gradient in seen[-4:]], [mean] * 4, rtol=1e-9)


@pytest.mark.parametrize(
    ("step", "complaint"),
    [
        (lambda mix, gradient: mix - gradient, "left the set"),
        (lambda mix, gradient: mix[:2], "has shape"),
        (lambda mix, gradient: mix * np.nan, "holds NaN"),
        (lambda mix, gradient: None, "returned None"),
        (lambda mix, gradient: 1 / 0, r"ZeroDivisionError.*test_rules\.py"),
    ],
)
@pytest.mark.parametrize("has_contains", [True, False])
def test_a_bad_rule_is_the_users_error(step, complaint, has_contains):
    ball = wp.L2Ball(3, 0.01)
    rule = SimpleNamespace(step=lambda mix, gradient, *_: step(mix, 0.3 * gradient))
    with pytest.raises(wp.AgentError, match=complaint):
        solve(rule, ball if has_contains else SimpleNamespace(shape=(3,), lmo=ball.lmo), tol=1e-8)


@pytest.mark.parametrize("method", [defined["Descent"], 3, len])
def test_what_is_no_rule_is_refused(method):
    with pytest.raises(wp.ProblemError, match=r"method (is a class|must be a name)"):
        solve(method)


@pytest.mark.parametrize("method", ["rule.py:Descent", {"factory": "rule.py:Descent"}])
def test_a_problem_file_names_a_rule(method, tmp_path):
    cost = {"kind": "squared_distance", "center": [3, 0]}
    path = write_problem(tmp_path, cost, agents=2, files={"rule.py": RULE}, method=method)
    launcher = "processes" if isinstance(method, str) else "simulator"
    result = wp.solve_file(path, tol=1e-8, launcher=launcher, out=tmp_path / "out")
    assert (result.method, result.objective) == ("Descent", pytest.approx(2, rel=1e-8))
    assert (tmp_path / "out/result.json").read_text().strip() == result.to_json()
    (tmp_path / "rule.py").write_text("def Descent(): return 1")
    with pytest.raises(wp.ProblemError, match="returned int; a step rule needs"):
        wp.solve_file(path, launcher="simulator")
