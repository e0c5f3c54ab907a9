"""`wolfepack check` describes a sound problem and refuses an unsound one."""

import pytest
from problem_files import L1, write_problem

from wolfepack import solve_file
from wolfepack.cli.commands.check import check, check_problem
from wolfepack.cli.commands.compose import compose
from wolfepack.cli.commands.run import run
from wolfepack.common.errors import ProblemError
from wolfepack.problems.config.file import load_problem

TABLE = {"kind": "logistic", "data": "site-{agent}.csv", "standardize": True}
SIMPLEX = {"kind": "simplex", "n": 5}


def check_code(folder, body, set_keys=SIMPLEX, more=""):
    code = f"import numpy as np\ndef make(agent):\n    return lambda x: {body}\n{more}"
    cost = {"kind": "python", "factory": "mine.py:make"}
    check_problem(load_problem(write_problem(folder, cost, set_keys, 2, {"mine.py": code})))


def test_the_description(tmp_path, capsys):
    header = "[bold]dose\x1b[2J,ward,y\n"
    files = {"site-0.csv": header + "1,7,ill\n", "site-1.csv": header + "2,7,well\n3,7,ill\n"}
    check_problem(load_problem(write_problem(tmp_path, TABLE, L1, 2, files)))
    out = capsys.readouterr().out
    assert "3 in all, 1 to 2 at each agent" in out
    assert '"ill" is -1, "well" is +1' in out
    assert 'constant   "ward"' in out
    assert "[bold]dose\\x1b[2J" in out and "\x1b" not in out
    assert (
        f"about {(24 + 8) * 8 * 2} bytes an agent" in out and f"{16 * 2 + 60} bytes a step" in out
    )


def test_a_site_can_check_its_own_file_alone(tmp_path, capsys):
    check_problem(
        load_problem(write_problem(tmp_path, TABLE, L1, 3, {"site-1.csv": "a,y\n1,ill\n"}))
    )
    last = capsys.readouterr().out.splitlines()[-1]
    assert "site-0.csv" in last and "site-2.csv; only agent 1 was checked" in last


@pytest.mark.parametrize("cost", [TABLE, {"kind": "logistic"}], ids=["other data", "no data"])
def test_a_site_can_name_its_own_file(cost, tmp_path, capsys):
    path = write_problem(tmp_path, cost, L1, 3, {"mine.csv": "a,y\n1,ill\n2,ill\n"})
    check(path, data=tmp_path / "mine.csv")
    out = capsys.readouterr().out
    assert "2 in all" in out and "mine.csv was checked" in out


def test_only_commands_that_take_data_advise_it(tmp_path):
    path = write_problem(tmp_path, {"kind": "logistic"}, L1, 3)
    for command in (check, run, compose, solve_file):
        with pytest.raises(ProblemError, match=r"cost\.data is missing") as caught:
            command(path)
        assert ("--data" in str(caught.value)) == (command is check)


def test_a_missing_file_among_several_is_an_error(tmp_path):
    files = {"site-0.csv": "1,0\n", "site-1.csv": "1,1\n"}
    with pytest.raises(ProblemError, match=r"cannot find .*site-2\.csv"):
        check_problem(load_problem(write_problem(tmp_path, TABLE, L1, 3, files)))


@pytest.mark.parametrize(
    ("body", "set_keys"),
    [
        ("((x**2.5).sum(), 2.5 * x**1.5)", SIMPLEX),
        ("(1e12 + x @ x, 2 * x)", SIMPLEX),
        ("(np.exp(40 * x).sum(), 40 * np.exp(40 * x))", SIMPLEX),
        ("(np.float32(x @ x), np.float32(2 * x))", SIMPLEX),
        ("(0.0, 0 * x)", SIMPLEX),
        ("(x @ x, 2 * x)", {"kind": "box", "lower": [1, 2], "upper": [1, 2]}),
    ],
    ids=["only on the set", "large offset", "steep", "single precision", "zero", "single point"],
)
def test_a_right_gradient_passes(tmp_path, capsys, body, set_keys):
    check_code(tmp_path, body, set_keys)
    assert "agree with finite differences" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("(x @ x, -2 * x)", "agent 0: its gradient is wrong"),
        ("(x @ x, (2 + agent / 50) * x)", "agent 1: its gradient is wrong"),
        ("(-x @ x, -2 * x)", "not convex"),
        ("(x @ x, x[:2])", r"the gradient has shape \(2,\)"),
        ("(np.log(-1), x)", "NaN"),
        ("x @ x", "must return a pair"),
        ("x[9]", r"mine\.py, line 3: the cost of agent 0 raised IndexError"),
    ],
)
def test_a_wrong_cost_is_refused(tmp_path, body, message):
    with pytest.raises(ProblemError, match=message):
        check_code(tmp_path, body)


def test_an_oracle_that_maximizes_is_refused(tmp_path):
    cube = "class Cube:\n    shape = (3,)\n    def lmo(self, d):\n        return np.sign(d)\n"
    with pytest.raises(ProblemError, match="lmo must give the least value"):
        check_code(tmp_path, "(x @ x, 2 * x)", {"kind": "python", "factory": "mine.py:Cube"}, cube)
