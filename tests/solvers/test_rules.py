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


class Gossip:
    """It tells its neighbours its count, and notes all that it is told."""

    log = []  # noqa: RUF012, as all copies are to share it

    def start(self, agent):
        self.log.append(("start", agent))
        self.id, self.count = agent.id, 0

    def step(self, mix, gradient, count, feasible_set):
        self.count = count
        return wp.FrankWolfe().step(mix, gradient, count, feasible_set)

    def message(self):
        return {"from": self.id, "counts": np.full((1, 2), self.count)}

    def hear(self, sender, message):
        self.log.append(("hear", (self.id, sender, message["from"], message["counts"][0, 0])))
        message["counts"][:] = -1  # No other agent may see this.


def test_a_rule_hears_its_in_neighbours_in_order_whatever_the_network_does(monkeypatch):
    monkeypatch.setattr(Gossip, "log", log := [])
    faults = {"loss": 0.2, "duplicate": 0.2, "delay": 0.001}
    BOWLS.check_result(solve(Gossip(), faults=faults), 1e-2)
    agents = {agent.id: agent for what, agent in log if what == "start"}
    assert (agents[0].agents, agents[0].out_neighbours) == (4, [1, 2])
    assert agents[0].in_weights == pytest.approx({2: 1 / 3, 3: 1 / 3})
    heard = np.array([row for what, row in log if what == "hear"])
    for receiver, agent in agents.items():
        for sender in agent.in_weights:
            counts = heard[(heard[:, :3] == (receiver, sender, sender)).all(axis=1), 3]
            assert len(counts) > 3 and (np.diff(counts, prepend=0) > 0).all()
    assert {tuple(row[:2]) for row in heard} == {
        (i, j) for i in agents for j in agents[i].in_weights
    }


def test_a_rule_starts_in_each_epoch_with_its_weighted_cost(monkeypatch):
    monkeypatch.setattr(Gossip, "log", log := [])
    faults = {"events": [{"at": 0.002, "kind": "crash", "agent": 3}]}
    solve(Gossip(), faults=faults, on_loss="continue", patience=1, weights=[1, 2, 3, 4], tol=1e-3)
    first, second = (agent for what, agent in log if what == "start" and agent.id == 0)
    assert (first.agents, second.agents) == (4, 3)
    for agent, weight in (first, 1 / 2.5), (second, 1 / 2):
        np.testing.assert_allclose(
            agent.cost(np.ones(3))[1], weight * BOWLS.gradient(0, np.ones(3))
        )


@pytest.mark.parametrize(
    ("methods", "complaint"),
    [
        ({"message": lambda: {1, 2}}, "cannot be sent: .* not set"),
        ({"message": lambda: [np.array([np.nan])]}, "cannot be sent: expected finite numbers"),
        ({"message": lambda: 2**70}, "cannot be sent: .*64 bits"),
        ({"message": lambda: np.ones(3000)}, r"message of 24,0\d\d bytes, and the limit .* is 17,"),
        ({"message": lambda: 1, "hear": lambda *_: 1 / 0}, "ZeroDivisionError"),
        ({"start": lambda agent: agent.neighbours}, "AttributeError"),
    ],
)
def test_a_bad_message_is_the_users_error(methods, complaint):
    with pytest.raises(wp.AgentError, match=complaint):
        solve(SimpleNamespace(step=wp.FrankWolfe().step, **methods))


def test_the_longest_message_passes_between_real_processes():
    class Long(wp.FrankWolfe):
        def message(self):
            return np.ones(2200)

        def hear(self, sender, message):
            raise ValueError(f"heard {message.sum():g}")

    with pytest.raises(wp.AgentError, match="heard 2200"):
        solve(Long(), launcher="processes", tol=0)
