"""What may import what."""

import ast
import re
import subprocess
import sys
import tomllib
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest
from imports import LAYERS, ROOT, between_siblings, import_graph, reached_from

GRAPH = import_graph()
# These only compute. Anything else may reach a file, a socket, a clock or a source of chance.
PURE = {"abc", "collections", "dataclasses", "difflib", "functools", "hashlib", "itertools", "json"}
PURE |= {"math", "numbers", "numpy", "operator", "scipy", "struct", "typing", "unicodedata"}
PURE |= {
    "contextlib",
    "copy",
    "cryptography",
    "hmac",
    "ipaddress",
    "msgpack",
    "re",
    "statistics",
    "types",
}


def check_order(graph):
    edges = between_siblings(graph)
    for place, layer in enumerate(LAYERS):
        assert set(map(str, edges.get(Path(layer), ()))) <= set(LAYERS[place + 1 :]), layer
    TopologicalSorter(edges).prepare()


def check_core(graph):
    machines = [Path("agents/series_call.py"), Path("coordinator/series.py")]
    reached = reached_from(
        graph, [*machines, *(f for f in graph if f.is_relative_to("agents/core"))]
    )
    assert reached - graph.keys() <= PURE
    return reached & graph.keys()


def with_import(file, imported):
    return GRAPH | {Path(file): GRAPH[Path(file)] | {Path(imported)}}


def test_imports_point_down_and_no_files_or_folders_form_a_circle():
    check_order(GRAPH)
    with pytest.raises(AssertionError, match="results"):
        check_order(with_import("results/result.py", "launchers/job.py"))
    with pytest.raises(CycleError):
        check_order(with_import("results/plot.py", "results/result.py"))


def test_the_state_machines_import_nothing_that_does_io_even_indirectly():
    for file in check_core(GRAPH):
        nodes = list(ast.walk(ast.parse((ROOT / file).read_text())))
        assert not {getattr(node, "id", "") for node in nodes} & {"open", "print", "input"}, file
        assert "random" not in {getattr(node, "attr", "") for node in nodes}, file
    with pytest.raises(AssertionError, match="socket"):
        check_core(with_import("protocol/roster.py", "protocol/transport/resolver.py"))


def check_engine(graph):
    reached = reached_from(graph, [file for file in graph if file.is_relative_to("agents/core")])
    files = {file for file in reached & graph.keys() if file.name != "__init__.py"}
    allowed = "agents/core", "protocol", "optim/graphs", "common"
    assert not [str(file) for file in files if not any(map(file.is_relative_to, allowed))]
    assert not [str(file) for file in files if file.is_relative_to("protocol/coordination")]


def test_the_engine_knows_no_problem():
    check_engine(GRAPH)
    with pytest.raises(AssertionError, match="optim/base"):
        check_engine(with_import("protocol/messages.py", "optim/base.py"))
    words = r"\b(fold|radi(us|i)|rating|table|ball|box|simplex|polytope|gradient|leap)s?\b"
    for file in (ROOT / "agents/core").glob("*.py"):
        assert not re.findall(words, file.read_text().replace("_", " "), re.IGNORECASE), file.name


def test_only_launchers_pickle_and_no_file_imports_the_package_by_name():
    picklers = {file.parts[0] for file in GRAPH if GRAPH[file] & {"pickle", "cloudpickle"}}
    assert picklers == {"launchers"}
    assert not [file for file in GRAPH if "wolfepack" in GRAPH[file]]


def test_an_agent_imports_nothing_heavy():
    program = "import sys, wolfepack.launchers.forkserver, wolfepack.problems.config.file"
    printed = subprocess.check_output([sys.executable, "-c", f"{program}; print(*sys.modules)"])
    heavy = {"scipy", "highspy", "typer", "rich", "aiohttp", "matplotlib", "cryptography"}
    assert not heavy & set(printed.decode().split())


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {".".join(("wolfepack", *file.parent.parts)) for file in GRAPH}
    assert set(listed) == {folder.removesuffix(".api") for folder in folders}
