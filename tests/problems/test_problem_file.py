"""The problem file and the settings: what each key means, and how a mistake is reported."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from problem_files import L1, Pooled, write_problem

from wolfepack.common.errors import ProblemError
from wolfepack.problems.config.faults import COORDINATOR, Event, Faults, parse_faults
from wolfepack.problems.config.file import load_problem
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.solvers.steps.rules import FrankWolfe

TEXT = """\
version = 1
[cost]
kind = "logistic"
data = "site-{agent}.csv"
standardize = true
[set]
kind = "l1"
radius = 3
[swarm]
agents = 3
graph = "ring"
[solve]
tol = 1e-3
step = { power = 0.5 }
[faults]
slow = { 2 = 10 }
[[faults.events]]
at = 2
kind = "crash"
agent = "coordinator"
[[faults.events]]
at = 1
kind = "partition"
agents = [1]
one_way = true
"""
ORIGIN = {"kind": "squared_distance", "center": 0}
PYTHON = {"kind": "python", "factory": "mine.py:make"}


@pytest.fixture
def load(tmp_path):
    def load(text=TEXT, encoding="utf-8", **overrides):
        (tmp_path / "p.toml").write_text(text, encoding)
        return load_problem(tmp_path / "p.toml", overrides)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_loads_without_its_data_and_can_be_pickled(load, tmp_path, encoding):
    problem = pickle.loads(pickle.dumps(load("# Modèle\n" + TEXT, encoding)))
    settings = problem.settings
    assert (settings.agents, settings.tol, settings.step) == (3, 1e-3, FrankWolfe(power=0.5))
    events = Event(1, "partition", agents=(1,), one_way=True), Event(2, "crash", COORDINATOR)
    assert settings.faults == Faults(slow={2: 10}, events=events)
    assert problem.files(2) == (tmp_path / "site-2.csv",)
    with pytest.raises(ProblemError, match=r"site-0\.csv: there is no such file"):
        problem.precheck()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "line 1: version is newer"),
        ("[cost]", "[costs]", 'line 2: costs is an unknown key; did you mean "cost"'),
        ('"logistic"', '"logit"', 'line 3: .* did you mean "logistic"'),
        ('"logistic"', "logistic", "line 3: this is not valid TOML.* put text in quotes"),
        ('"logistic"', '"huber"', "line 2: cost.threshold is missing"),
        ("site-", "C:\\Users\\", "line 4: .* write a path with /"),
        ("standardize", "standardise", 'line 5: .* did you mean "standardize"'),
        ("standardize = true", 'standardize = "no"', "line 5: .* must be true or false"),
        ("standardize = true", "min_count = 2", 'line 5: .* unknown key for kind "logistic"'),
        ('"l1"', '"nuclear"', "line 7: set.kind must be a set of vectors"),
        ('"l1"', '"lp"\np = 0.5', "line 8: set.p must be a finite number of at least 1"),
        ('"l1"', '"group_l1"\ngroups = [[1], [2]]', "line 6: set: coordinate 0 is in no group"),
        ("radius = 3", "", "line 6: set.radius is missing"),
        ("radius = 3", "radius = inf", "line 8: set.radius must be a finite number"),
        ("radius = 3", "radius = 3\nn = 1e12", "line 9: set.n must be .* to 50,000,000"),
        ("agents = 3", "", "line 9: swarm.agents is missing"),
        ("agents = 3", "agents = 10001", "line 10: agents must be .* from 1 to 10,000"),
        ("agents = 3", "agents = true", "line 10: agents must be a whole number"),
        ('graph = "ring"', "edges = [[0, 1], [1, 2]]", "line 11: .* not strongly connected"),
        ('graph = "ring"', "tol = 1", r"line 11: swarm.tol belongs under \[solve\]"),
        ("tol = 1e-3", "delta = 1", "line 13: delta must be .* above 0 and below 1"),
        ("power", "pwr", 'line 14: step.pwr .* did you mean "power"'),
        ("2 = 10", "3 = 10", "line 16: faults.slow.3 names no agent"),
        ("[1]", "[0, 1, 2]", "line 24: .* some, but not all"),
    ],
)
def test_a_mistake_is_reported_at_its_line(load, old, new, message):
    with pytest.raises(ProblemError, match=rf"p\.toml, {message}"):
        load(TEXT.replace(old, new))


def test_overrides_replace_keys_and_take_their_own_blame(load):
    text = TEXT.replace('graph = "ring"', "edges = [[0, 1], [1, 2], [2, 0]]")
    settings = load(text, agents=5, graph="complete", tol=None).settings
    assert (len(settings.graph.senders(0)), settings.tol) == (4, 1e-3)
    with pytest.raises(ProblemError, match=r"^tol must be"):
        load(tol=-1.0)


def test_terms_differ_only_where_the_problems_do(load):
    def changed(old, new):
        return dict(load(TEXT.replace(old, new)).terms().items() - load().terms().items())

    assert changed("site-{agent}.csv", "elsewhere.tsv") == changed("2 = 10", "1 = 5") == {}
    assert changed("radius = 3", "radius = 3.0") == changed("[set]", "intercept=false\n[set]") == {}
    assert changed("radius = 3", "radius = 4") == {"set.radius": "4.0"}
    assert changed("1e-3", "1e-5") == {"solve.tol": "1e-05"}
    assert changed("standardize = true", "") == {"cost.standardize": "false"}
    assert changed('"ring"', '"directed_ring"') == {"swarm.graph": "directed_ring"}


def test_settings_take_numpy_values_and_none():
    edges = np.array([[0, 1], [1, 0]])
    given = {"agents": np.int64(2), "graph": edges, "tol": np.float32(0.5), "atol": None}
    settings = parse_settings(given | {"faults": {"slow": {np.int64(1): 3}}})
    assert (settings.graph.senders(0), settings.tol, settings.atol) == ((1,), 0.5, None)
    assert settings.faults.slow == {1: 3}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"loss": 1}, "below 1"),
        ({"delay": float("nan")}, "finite"),
        ({"events": [{"at": 1, "kind": "pause", "agent": 0}]}, "seconds is missing"),
        ({"events": [{"at": 1, "kind": "crash", "agent": -1}]}, "an id from 0 to 2"),
        ({"events": [{"at": 1, "kind": "heal", "agent": 0}]}, "unknown key for a heal"),
        ({"events": ["crash"]}, "must be a table"),
    ],
)
def test_bad_faults_are_refused(table, message):
    with pytest.raises(ProblemError, match=message):
        parse_faults(table, 3)


@pytest.mark.parametrize(
    ("set_keys", "direction", "vertex"),
    [
        ({"kind": "l1", "n": 2, "radius": 2}, [1, -3], [0, 2]),
        ({"kind": "l2", "n": 2, "radius": 10}, [3, -4], [-6, 8]),
        ({"kind": "box", "n": 2, "radius": 2}, [1, -3], [-2, 2]),
        ({"kind": "box", "lower": 0, "upper": [1, 5]}, [1, -3], [0, 5]),
        ({"kind": "lp", "n": 2, "p": 2, "radius": 10}, [3, -4], [-6, 8]),
        ({"kind": "group_l1", "groups": [[0, 2], [1]], "radius": 5}, [3, 4.9, -4], [-3, 0, 4]),
        ({"kind": "convex_hull", "points": [[0, 1], [2, 2], [3, 0]]}, [-1, -1], [2, 2]),
        ({"kind": "simplex", "n": 2}, [3, 1], [0, 1]),
        ({"kind": "k_sparse", "n": 3, "k": 2, "radius": 2}, [3, 1, -2], [-2, 0, 2]),
        ({"kind": "birkhoff", "n": 2}, [[1, 0], [0, 1]], [[0, 1], [1, 0]]),
        ({"kind": "nuclear", "shape": [1, 2], "radius": 5}, [[3, -4]], [[-3, 4]]),
        ({"kind": "spectrahedron", "n": 2}, [[2, 0], [0, 1]], [[0, 0], [0, 1]]),
        (
            {"kind": "product", "parts": [L1 | {"n": 1}, {"kind": "simplex", "n": 1}]},
            [1, 1],
            [-1, 1],
        ),
    ],
)
def test_each_kind_of_set(tmp_path, set_keys, direction, vertex):
    feasible_set = Pooled(tmp_path, ORIGIN, set_keys).task.feasible_set
    np.testing.assert_allclose(feasible_set.lmo(np.array(direction, float)), vertex, atol=1e-12)


@pytest.mark.parametrize(
    ("cost", "value", "gradient"),
    [
        ({"kind": "squared_distance", "center": [1, 3]}, 2, [0, -2]),
        ({"kind": "squared_distance", "center": [[1, 3], [1, 1], [4, 1]]}, 13 / 6, [-1, -2 / 3]),
        ({"kind": "quadratic", "Q": [[2, 1], [1, 4]], "c": [1, -1]}, 4, [4, 4]),
        ({"kind": "quadratic", "data": "q.npz"}, 4, [4, 4]),
        ({"kind": "quadratic", "data": "q.csv", "c": [1, -1]}, 4, [4, 4]),
    ],
)
def test_formulas(tmp_path, cost, value, gradient):
    np.savez(tmp_path / "q.npz", Q=[[2, 1], [1, 4]], c=[1, -1])
    pooled = Pooled(tmp_path, cost, agents=2, files={"q.csv": "2,1\n1,4\n"})
    np.testing.assert_allclose(np.hstack(pooled(np.ones(2))), [value, *gradient])


@pytest.mark.parametrize(
    ("cost", "set_keys", "message"),
    [
        (ORIGIN, L1, "set.n is missing"),
        (PYTHON, {"kind": "nuclear", "radius": 1}, "set.shape is missing"),
        (ORIGIN, {"kind": "box", "lower": [0, 2], "upper": 1}, r"above upper at index \[1\]"),
        (ORIGIN, {"kind": "product", "parts": [L1]}, r"parts\[0\].n is missing"),
        (ORIGIN | {"center": [1, 2]}, L1 | {"n": 3}, r"do not fit a set of shape \(3,\)"),
        (ORIGIN | {"center": [[1, 2], [3]]}, L1, "equal lengths"),
        ({"kind": "quadratic", "Q": [[1, 0], [0, -1]]}, L1, "not convex"),
        (ORIGIN | {"center": [[1e200], [0]]}, L1, "too large to square"),
        ({"kind": "logistic"}, L1, "cost.data is missing"),
    ],
)
def test_what_is_unsettled_or_inconsistent_is_refused(tmp_path, cost, set_keys, message):
    with pytest.raises(ProblemError, match=message):
        Pooled(tmp_path, cost, set_keys)


def test_an_agent_given_its_own_file_takes_all_of_it(tmp_path):
    cost = {"kind": "least_squares", "data": "absent.csv"}
    problem = load_problem(write_problem(tmp_path, cost, L1, 4, {"own.csv": "1,2\n3,4\n5,6\n"}))
    assert problem.site(2, tmp_path / "own.csv").summary.weight == 3


@pytest.mark.parametrize(("name", "message"), [("galenet", "empty"), ("adlittle", r"\.\.\.102")])
def test_precheck_refuses_a_polytope_that_is_not_compact(tmp_path, public_data, name, message):
    set_keys = {"kind": "polytope", "file": public_data / f"{name}.mps"}
    problem = load_problem(write_problem(tmp_path, ORIGIN, set_keys))
    with pytest.raises(ProblemError, match=message):
        problem.precheck()


@pytest.mark.parametrize(
    ("signature", "expression", "values"),
    [
        ("", "7", [7, 7]),
        ("site", "site", [0, 1]),
        ("*, agents, agent, scale=10", "scale * agents + agent", [20, 21]),
        ("data", "int(data.read_text())", [5, 6]),
    ],
)
def test_a_factory_gets_what_its_signature_names(tmp_path, signature, expression, values):
    code = f"def make({signature}):\n    return lambda x: ({expression}, x)\n"
    files = {"mine.py": code, "0": "5", "1": "6"}
    pooled = Pooled(tmp_path, PYTHON | {"data": "{agent}"}, L1 | {"n": 1}, 2, files)
    assert [task.cost(np.zeros(1))[0] for task in pooled.tasks] == values


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def make():\n    return 1 / 0\n", "line 2: ZeroDivisionError"),
        ("\ndef make(:\n", "line 2: SyntaxError"),
        ("raise SystemExit(3)\n", "line 1: SystemExit"),
        ("def maker(): ...\n", 'did you mean "maker"'),
        ("def make(agent, rate): ...\n", 'takes "rate"'),
        ("def make(data): ...\n", "takes data, but none is given"),
        ("def make(): ...\n", "returned NoneType"),
    ],
)
def test_a_failing_factory_is_reported_in_its_file(tmp_path, code, message):
    with pytest.raises(ProblemError, match=rf"mine\.py.*{message}"):
        Pooled(tmp_path, PYTHON, L1 | {"n": 1}, files={"mine.py": code})
    with pytest.raises(ProblemError, match=r"mine\.py"):
        Pooled(tmp_path, ORIGIN, PYTHON)


def test_the_manual_shows_only_files_that_load(load):
    manual = (Path(__file__).parents[2] / "docs/reference/problem-file.md").read_text(
        encoding="utf-8"
    )
    files = [text for text in re.findall(r"```toml\n(.*?)```", manual, re.S) if "[cost]" in text]
    assert [load(text).cost_spec.kind for text in files] == ["logistic", "program", "python"]
