"""The layout: what may import what, and what an installation holds."""

import ast
import json
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LAYERS = [
    "api",
    "cli",
    "paper",
    "launchers",
    "coordinator",
    "agents",
    "results",
    "problems",
    "protocol",
    "optim",
    "common",
]


def imports(path):
    """(dots, first name) for each import in a file."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            for name in [node.module] if node.module else [alias.name for alias in node.names]:
                yield node.level, name.split(".")[0]
        elif isinstance(node, ast.Import):
            yield from ((0, alias.name.split(".")[0]) for alias in node.names)


def test_the_core_has_no_socket_clock_or_randomness():
    found = {name for file in ROOT.glob("agents/core/*.py") for _, name in imports(file)}
    assert not found & {"asyncio", "zmq", "time", "random", "os", "threading"}


def test_an_agent_imports_nothing_heavy():
    program = "import sys, wolfepack.launchers.forkserver, wolfepack.problems.config.file"
    program += "; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert not modules & {"scipy", "highspy", "typer", "rich", "aiohttp", "matplotlib"}


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installation_outside_the_checkout(source, tmp_path):
    def call(*command):
        return subprocess.check_output(list(map(str, command)), cwd=tmp_path, text=True)

    clone, home = tmp_path / "clone", tmp_path / "environment"
    for name in LAYERS:
        shutil.copytree(ROOT / name, clone / name, ignore=shutil.ignore_patterns("__pycache__"))
    sources = {str(path.relative_to(clone)) for path in clone.rglob("*.*")}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, clone)
    pip = sys.executable, "-m", "pip", "--quiet"
    if source == "wheel":
        call(*pip, "wheel", "--no-deps", "--no-build-isolation", clone)
        [target] = tmp_path.glob("*.whl")
        packed = set(zipfile.ZipFile(target).namelist())
        assert {f"wolfepack/{name.removeprefix('api/')}" for name in sources} <= packed
    else:
        git = "git", "-C", clone, "-c", "user.name=Test", "-c", "user.email=test@example.invalid"
        for step in (["init", "--quiet"], ["add", "."], ["commit", "--quiet", "-m", "Add all"]):
            call(*git, *step)
        target = f"git+file://{clone}"

    venv.create(home)
    [packages] = home.glob("lib/*/site-packages")
    # The dependencies come from here. The editable install does not, as it is a .pth file itself.
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    install = "install", "--no-deps", "--no-build-isolation", "--ignore-installed"
    call(*pip, "--python", home / "bin/python", *install, target)
    added = {path.name for path in packages.iterdir() if path.suffix not in (".pth", ".dist-info")}
    assert added == {"wolfepack"}

    shutil.rmtree(clone)
    shutil.copytree(ROOT / "examples/compose", tmp_path / "example")
    result = json.loads(call(home / "bin/wolfepack", "run", "example/problem.toml", "--json"))
    assert (result["status"], result["method"]) == ("converged", "frank_wolfe")
    assert call(home / "bin/python", "-c", "import wolfepack as w; print(w.__file__)").startswith(
        str(home)
    )
