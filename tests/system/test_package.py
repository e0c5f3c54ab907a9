"""What an installation holds."""

import json
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest
from imports import LAYERS

ROOT = Path(__file__).parents[2]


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
