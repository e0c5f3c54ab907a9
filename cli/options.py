"""The options that several commands share. Each can also come from a WOLFEPACK_ variable."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from ..problems.config.file import Problem, load_problem

OVERRIDES = ("agents", "graph", "method", "tol", "max_time", "radius")


def option(name: str, text: str, metavar: str | None = None, **more: Any) -> Any:
    variable = "WOLFEPACK_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", help=text, metavar=metavar, envvar=variable, **more)


def _override(name: str, text: str, metavar: str) -> Any:
    return option(name, text, metavar, rich_help_panel="Overrides of the problem file")


ProblemFile = Annotated[Path, typer.Argument(help="The problem file.", metavar="PROBLEM")]
Agents = Annotated[int | None, _override("agents", "How many agents.", "N")]
Graph = Annotated[str | None, _override("graph", "Who hears whom.", "NAME")]
Method = Annotated[str | None, _override("method", "How agents step.", "NAME")]
Tol = Annotated[float | None, _override("tol", "The relative gap to stop at.", "GAP")]
MaxTime = Annotated[float | None, _override("max-time", "When to stop anyway.", "SECONDS")]
Radius = Annotated[str | None, _override("radius", "A number, a list such as 1,2,4, or auto.", "R")]
Record = Annotated[bool, option("record", "Keep a trace of each agent's steps under --out.")]
Data = Annotated[Path | None, option("data", "This agent's own data.", "FILE")]
Json = Annotated[bool, option("json", "Print JSON, and nothing else, on standard output.")]
Out = Annotated[Path | None, option("out", "Keep the result and the state to resume from.", "DIR")]
Http = Annotated[str | None, option("http", "Serve the dashboard and metrics.", "HOST:PORT")]
HttpHosts = Annotated[
    str, option("http-hosts", "Allow --http beyond loopback, under these names.", "HOST,...")
]
HttpPublic = Annotated[bool, option("http-public", "Allow --http beyond loopback, under any name.")]
Stay = Annotated[bool, option("stay", "Go on serving after the run has ended.")]
KeyFolder = Annotated[Path | None, option("keys", "Keys from `wolfepack keys`.", "DIR")]
Insecure = Annotated[bool, option("insecure", "Listen beyond loopback without keys.")]
CoordinatorAt = Annotated[str, option("coordinator", "The coordinator's address.", "HOST:PORT")]


def load(path: Path, *overrides: object, record: bool = False) -> Problem:
    return load_problem(path, keys_of(*overrides) | {"record": record or None})


def keys_of(*overrides: object) -> dict[str, object]:
    """The overrides, in the order of `OVERRIDES`, as a problem file would have them."""
    keys = dict(zip(OVERRIDES, overrides, strict=False))
    with contextlib.suppress(ValueError):
        if isinstance(radius := keys.get("radius"), str):
            radii = list(map(float, radius.strip("[]").split(",")))
            keys["radius"] = radii if len(radii) > 1 else radii[0]
    return keys
