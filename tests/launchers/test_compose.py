"""What `wolfepack compose` prints. `test_docker.py` runs it."""

import os
import re
from pathlib import Path

import pytest
import yaml
from commands import wolfepack
from parties.braked import Braked

from wolfepack import ProblemError
from wolfepack.launchers import compose
from wolfepack.problems.config.file import load_problem

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem_with(data, folder=Path()):
    folder.mkdir(exist_ok=True)
    path = folder / "problem.toml"
    path.write_text(
        f'[cost]\nkind = "least_squares"\ndata = "{data}"\n'
        '[set]\nkind = "l1"\nradius = 1\n[swarm]\nagents = 2\n'
    )
    return path


def services(path, **overrides):
    text = compose.compose_file(load_problem(path, overrides), overrides)
    return yaml.safe_load(text)["services"]


def mounts(service):
    """The host's file behind each path in the container."""
    binds = [volume for volume in service["volumes"] if isinstance(volume, dict)]
    assert all(bind["read_only"] for bind in binds)
    return {bind["target"]: bind["source"] for bind in binds}


def test_the_repositorys_file_is_what_the_command_prints():
    printed = wolfepack("compose", "examples/compose/problem.toml", cwd=ROOT).stdout
    as_anyone = printed.replace(f":-{os.getuid()}:{os.getgid()}}}", ":-1000:1000}")
    assert as_anyone == (ROOT / "docker-compose.yml").read_text()


def test_the_base_is_the_dockerfiles_own_default(tmp_path):
    [default] = re.findall(r"^ARG BASE=(.+)$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    build = services(Braked(tmp_path, 2).path)["setup"]["build"]
    assert build == {"context": str(ROOT), "args": {"BASE": f"${{WOLFEPACK_BASE:-{default}}}"}}


def test_without_a_clone_nothing_is_built(tmp_path, monkeypatch):
    monkeypatch.setattr(compose, "_checkout", lambda: None)
    assert not any("build" in service for service in services(Braked(tmp_path, 2).path).values())


def test_each_party_gets_only_its_own_data_and_key(tmp_path):
    (tmp_path / "helpers.py").touch()
    found = services(Braked(tmp_path, 3).path)
    assert list(found) == ["setup", "coordinator", "agent-0", "agent-1", "agent-2"]
    assert mounts(found["coordinator"]) == {"/problem/problem.toml": "./problem.toml"}
    for agent in range(3):
        service = found[f"agent-{agent}"]
        names = "problem.toml", "cost.py", "helpers.py", "brake", f"centre-{agent}.txt"
        assert mounts(service) == {f"/problem/{name}": f"./{name}" for name in names}
        assert [v for v in service["volumes"] if isinstance(v, str)] == [f"agent-{agent}:/party"]
        assert "ports" not in service


def test_the_dashboard_checks_the_host_that_it_is_asked_for(tmp_path):
    command = services(Braked(tmp_path, 2).path)["coordinator"]["command"]
    assert "--http-public" not in command
    assert command[command.index("--http-hosts") + 1] == "coordinator,${WOLFEPACK_HTTP_HOSTS:-}"


def test_overrides_reach_every_party(tmp_path):
    found = services(Braked(tmp_path, 3).path, agents=2, tol=1e-7, graph=None)
    assert list(found) == ["setup", "coordinator", "agent-0", "agent-1"]
    for name in list(found)[1:]:
        environment = found[name]["environment"]
        assert (environment["WOLFEPACK_AGENTS"], float(environment["WOLFEPACK_TOL"])) == ("2", 1e-7)
        assert "WOLFEPACK_GRAPH" not in environment


@pytest.mark.parametrize("name", ["$HOME", "${x:?}", "a: b #c", "{x}, [y]", "it's", "é🐺"])
def test_odd_names_stay_text(name):
    path = problem_with(f"{name}.csv", Path(name))
    (path.parent / f"{name}.csv").touch()
    escaped = name.replace("$", "$$")
    assert mounts(services(path)["agent-1"]) == {
        "/problem/problem.toml": f"./{escaped}/problem.toml",
        f"/problem/{escaped}.csv": f"./{escaped}/{escaped}.csv",
    }


@pytest.mark.parametrize("prefix", ["..", "~", "{tmp_path}"])
def test_files_outside_the_problems_folder_keep_their_place(tmp_path, monkeypatch, prefix):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "rows.csv").touch()
    path = problem_with(f"{prefix.format(tmp_path=tmp_path)}/rows.csv", tmp_path / "study")
    agent = services(path)["agent-0"]
    assert mounts(agent) == {
        str(path): "./study/problem.toml",
        f"{tmp_path}/rows.csv": "./rows.csv",
    }
    assert (agent["command"][1], agent["environment"]["HOME"]) == (str(path), str(tmp_path))


def test_what_could_not_run_is_refused():
    with pytest.raises(ProblemError, match=r"site-0\.csv: there is no such file"):
        services(problem_with("site-{agent}.csv"))
    Path("two\nlines.csv").touch()
    with pytest.raises(ProblemError, match="rename it"):
        services(problem_with(r"two\nlines.csv"))
