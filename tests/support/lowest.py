"""Prints the lowest versions that pyproject.toml allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path

EXTRAS = ("dashboard", "plots", "demo", "formats", "cvxpy")  # those for users that tests reach


def pins():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    extras = (project["optional-dependencies"][extra] for extra in EXTRAS)
    for requirement in sum(extras, project["dependencies"]):
        if not re.fullmatch(r"[\w.-]+>=[\d.]+", requirement):
            raise SystemExit(f"pyproject.toml: write {requirement!r} as NAME>=VERSION")
        yield requirement.replace(">=", "==")


if __name__ == "__main__":
    print(*pins(), sep="\n")
