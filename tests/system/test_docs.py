"""The manual's commands and code run as they are printed, and its links lead somewhere."""

import dataclasses
import json
import os
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import get_args

import msgpack
import numpy as np
import pytest
from problem_files import Pooled, write_problem

import wolfepack as wp
from wolfepack.cli.commands.check import check_problem
from wolfepack.common.arrays import LowRank, Sparse
from wolfepack.problems.config.costs import COSTS
from wolfepack.problems.config.file import load_problem
from wolfepack.protocol import messages
from wolfepack.protocol.codec import decode_as
from wolfepack.protocol.coordination import reports
from wolfepack.protocol.coordination.status import ResultRecord, Status
from wolfepack.protocol.coordination.summaries import Layout, Summary
from wolfepack.solvers.allocation import records as allocation
from wolfepack.solvers.consensus.records import Judgement, Question
from wolfepack.tables.estimates.records import Fit, Trial
from wolfepack.tables.spec import regression

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
PROTOCOL = ROOT / "docs/internals/protocol.md"
# These need a person, an installation or an engine. `make test-docker` runs Compose.
NOT_RUN = ("make test", "docker ", "pip ", "python3 -m venv", "source ", "--stay")
RUNS = r"^(?:make demo|wolfepack run|wolfepack coordinator)\b"  # Each prints how it ended.
# A page need not print its results, so this does.
TELLING = """
import wolfepack

def telling(solve):
    def told(*arguments, **keywords):
        result = solve(*arguments, **keywords)
        print("ended as", result.status)
        return result
    return told

for name in "solve", "fit", "allocate":
    setattr(wolfepack, name, telling(getattr(wolfepack, name)))
"""


def blocks(page):
    """Each fenced block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README.md", "docs/start/tutorial.md", "docs/guides/estimates.md"]
)
def test_the_page_runs(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    # In this order, so that `make demo` finds this environment with nothing left to install.
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / "pyproject.toml").touch()
    (tmp_path / "has-demo").touch()
    tools = Path(sys.executable).parent
    flags = f"BIN={tools} VENV=."
    environment = {**os.environ, "PATH": f"{tools}:{os.environ['PATH']}", "MAKEFLAGS": flags}
    script, output, runs = "", "", 0
    for language, text in blocks(ROOT / page):
        if language == "toml":
            (tmp_path / text.split()[1]).write_text(text)  # Its first line is "# name.toml".
        elif language == "python":
            script += text
        elif language == "sh":
            lines = [line for line in text.splitlines() if not any(map(line.count, NOT_RUN))]
            command = ["sh", "-ec", text := "\n".join(lines)]
            output = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
            endings = re.findall(rf"^({'|'.join(get_args(messages.StopReason))}):", output, re.M)
            assert endings == ["converged"] * len(re.findall(RUNS, text, re.M)), text
            runs += len(endings)
            if "agent-$i.json" in text:  # The shell ignores how a command in the background ends.
                ends = [json.loads((tmp_path / f"agent-{i}.json").read_text()) for i in range(4)]
                assert all((end["status"], end["x"]) == ("converged", ends[0]["x"]) for end in ends)
        elif language == "text":
            # It has the words, if not the digits, of what the commands before it print.
            assert set(re.findall(r"[a-z_]{3,}", text)) <= set(re.findall(r"[a-z_]{3,}", output))
    command = [sys.executable, "-c", TELLING + script]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    calls = re.findall(r"\bwp\.(?:solve|fit|allocate)\(", script)
    assert runs and calls
    assert re.findall(r"^ended as (\w+)", printed, re.M) == ["converged"] * len(calls)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "optimum"), [("allocation", 4.5), ("research", 5 / 9)])
def test_the_page_asserts_what_is_so(name, optimum, monkeypatch):
    monkeypatch.setattr(wp, "allocate", partial(wp.allocate, launcher="simulator"))
    page = blocks(ROOT / f"docs/guides/{name}.md")
    exec("".join(text for language, text in page if language == "python"), names := {})
    assert names["result"].objective == pytest.approx(optimum, rel=1e-3)


def test_the_models_page_finds_the_effects_that_made_its_data(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples/study", tmp_path / "examples/study")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setattr(wp, "fit", partial(wp.fit, launcher="simulator"))
    names = {}
    for language, text in blocks(ROOT / "docs/guides/models.md"):
        if language == "sh":
            subprocess.check_call(["sh", "-ec", text])
        else:
            exec(text, names)
    assert names["result"].status == names["listed"].status == "converged"
    # The log odds of make_data.py, to within about two standard errors.
    found = names["model"].coefficients
    assert found["age"] == pytest.approx(np.log(1.03), abs=0.012)
    assert found["stage=advanced"] - found["stage=early"] == pytest.approx(np.log(2.8), abs=0.3)
    printed = np.loadtxt("predictions.csv", delimiter=",", skiprows=1)
    assert printed[:, 1] == pytest.approx(names["model"].probability("site-2.csv"))


@pytest.mark.slow
def test_the_solving_page_asserts_what_is_so(monkeypatch):
    monkeypatch.setattr(wp, "solve", partial(wp.solve, launcher="simulator"))
    exec("".join(text for _, text in blocks(ROOT / "docs/guides/solving.md")), names := {})
    assert names["result"].objective == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_the_embedding_page_runs_with_its_tests(tmp_path):
    code = "\n".join(text for _, text in blocks(ROOT / "docs/guides/embedding.md"))
    (tmp_path / "test_page.py").write_text(code)
    printed = subprocess.check_output(
        [sys.executable, "-m", "pytest", "-s"], cwd=tmp_path, text=True
    )
    assert "converged: the gap" in printed and "9 passed" in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def records_in(hint):
    """The dataclasses in a type, at any depth."""
    parts = get_args(hint)
    if dataclasses.is_dataclass(hint):
        yield hint
        parts = field_types(hint).values()
    for part in parts:
        yield from records_in(part)


def field_types(record):
    return {field.name: field.type for field in dataclasses.fields(record)}


def test_the_protocol_page_has_each_records_fields_in_order_or_names_its_file():
    text = PROTOCOL.read_text()
    rows = dict(re.findall(r"^\| `([A-Z]\w+)` \|(.*?)\|", text, re.MULTILINE))
    between_agents = *messages.PUBLISHED, *messages.CONTROL, Question, Judgement
    with_coordinator = *reports.REQUESTS, *reports.REPLIES, Summary, Layout
    of_other_solvers = Trial, Fit, allocation.Question, allocation.Standing, allocation.Outcome
    to_join = reports.Query, reports.Hello, reports.Welcome, reports.Plan, reports.Report
    needed = {*records_in(tuple[between_agents]), *to_join}
    others = set(records_in(tuple[with_coordinator + of_other_solvers])) - needed
    forms = {LowRank, Sparse}  # The page has a table of its own for arrays.
    for record in [*needed - forms, *others - forms]:  # Two are named Question; one has the row.
        if record in needed or record.__name__ in rows:
            own = list(field_types(record))[2 * issubclass(record, messages.PeerMessage) :]
            assert re.findall(r"`(\w+)`", rows.pop(record.__name__)) == own, record
        else:
            path = record.__module__.removeprefix("wolfepack.").replace(".", "/")
            assert f"`{path}.py`" in text, record
    assert not rows


def test_the_protocol_page_is_right_about_the_records_that_it_gives_in_part():
    [(_, example)] = blocks(PROTOCOL)
    assert decode_as(Summary, msgpack.packb(json.loads(example))) == Summary("digest", 1.0, (6,))
    assert list(field_types(Summary))[:4] == ["digest", "weight", "shape", "set_digest"]
    assert list(field_types(Layout))[:1] == ["weights"]
    assert list(field_types(Status))[2] == "terms"
    assert list(field_types(ResultRecord))[:2] == ["status", "message"]


def test_the_extending_pages_new_cost_works_once_registered(tmp_path, monkeypatch, capsys):
    [code] = [
        text
        for language, text in blocks(ROOT / "docs/internals/extending.md")
        if language == "python"
    ]
    module = {"__name__": "wolfepack.optim.costs.log_cosh", "__package__": "wolfepack.optim.costs"}
    exec(code, module)
    monkeypatch.setitem(COSTS, "log_cosh", regression(module["LogCosh"]))
    cost = {"kind": "log_cosh", "data": "rows.csv", "intercept": True}
    rows = {"rows.csv": "a,y\n1,2\n2,9\n4,1\n5,3\n"}
    check_problem(load_problem(write_problem(tmp_path, cost, agents=2, files=rows)))
    assert "agree with finite differences" in capsys.readouterr().out
    value, _ = Pooled(tmp_path, cost, agents=2)(np.zeros(2))
    assert value == pytest.approx(np.log(np.cosh(np.array([2, 9, 1, 3]) - 3.75)).mean())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    for path in re.findall(r"`((?:\w+/)+\w+\.py)`", page.read_text()):
        assert (ROOT / path).exists() or path == "optim/costs/log_cosh.py", path
