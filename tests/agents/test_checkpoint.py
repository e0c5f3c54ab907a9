"""An output folder: what it opens, what it keeps aside, and who may write it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest
from problem_files import write_problem
from scipy.optimize import minimize

from wolfepack import Simplex, solve_file
from wolfepack.agents.checkpoint import Checkpoint, identity_of
from wolfepack.agents.host import Start
from wolfepack.agents.io.state_file import StateFile
from wolfepack.agents.lifecycle import Lifecycle
from wolfepack.common.errors import ProblemError
from wolfepack.problems.config.file import load_problem
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.problems.given_site import GivenSite
from wolfepack.protocol.coordination.status import ResultRecord
from wolfepack.results.folder import read_folder, write_folder
from wolfepack.results.result import Result

STORED = Path(__file__).parents[1] / "support" / "stored"
RELEASED = json.loads((STORED / "identities.json").read_text())


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda content: content[:-9], "is damaged"),
        (lambda content: b"", "is damaged"),
        (lambda content: content.replace(b"state 1", b"state 4"), "a later release wrote it"),
        (lambda content: content, "belongs to another problem"),
    ],
)
def test_unusable_state_is_reported_and_kept(tmp_path, caplog, spoil, complaint):
    shutil.copytree(STORED / "out" / "state", tmp_path / "state")
    path = tmp_path / "state/agent-0.state"
    path.write_bytes(content := spoil(path.read_bytes()))
    file, settings = StateFile(tmp_path, 0), parse_settings({"agents": 2})
    lifecycle = Lifecycle(file, settings, {}, Start(0, "token", 1), now=0.0)
    lifecycle.loaded(GivenSite(None, Simplex(2)), file.read())
    assert lifecycle.saved is None
    assert complaint in caplog.text
    assert (tmp_path / "earlier-1/state/agent-0.state").read_bytes() == content


@pytest.mark.parametrize(
    ("saver", "opener", "resumes"),
    [("", "all", True), ("all", "", True), ("all", "all", True), ("all", "other", False)],
)
def test_a_launcher_and_a_lone_agent_resume_each_others_state(saver, opener, resumes, tmp_path):
    site, settings = GivenSite(None, Simplex(2)), parse_settings({"agents": 2})
    stored = Checkpoint.from_bytes((STORED / "out/state/agent-0.state").read_bytes())
    saved = replace(stored, identity=identity_of({}, saver + site.digest), all_data=saver)
    start = Start(0, "token", 1, all_data=opener)
    lifecycle = Lifecycle(StateFile(tmp_path, 0), settings, {}, start, now=0.0)
    lifecycle.loaded(site, saved.to_bytes())
    assert (lifecycle.saved is not None) == resumes


def test_two_processes_cannot_share_an_agents_state(tmp_path):
    first = StateFile(tmp_path, 0)
    with pytest.raises(ProblemError, match="agent 0 is already running"):
        StateFile(first.folder, 0)


@pytest.mark.parametrize("case", RELEASED["problems"], ids=lambda case: case["cost"]["kind"])
def test_a_problem_keeps_the_identity_under_which_release_0_1_saved_its_runs(case, tmp_path):
    problem = load_problem(write_problem(tmp_path, case["cost"], case["set"], 2, RELEASED["files"]))
    summary = problem.site(1).summary
    assert identity_of(problem.terms(), summary.digest) == case["identity"]
    assert summary.set_digest == case["set_digest"]


def test_a_state_of_version_1_is_saved_again_in_version_3_with_its_plan_and_points():
    first = (STORED / "out/state/agent-0.state").read_bytes()
    second = Checkpoint.from_bytes(first).to_bytes()
    assert (first[:18], second[:18]) == (b"wolfepack state 1\n", b"wolfepack state 3\n")

    def fields(file):
        """Past the header and the checksum, with each frame's version and name left out."""
        *heading, plan, state = msgpack.unpackb(file[18 + 32 :])[2:7]
        _, _, run, layout, *rest = msgpack.unpackb(plan)
        return heading, run, rest, msgpack.unpackb(layout)[2:], *msgpack.unpackb(state)[2:]

    *kept, (_, best_x, _, _) = fields(first)
    for endpoint in kept[2][1][2]:
        endpoint.append("")  # its token
    kept[2][1].append(None)  # the roster's stage
    kept[3] += [], [], None, False, None  # the layout's fields from `features` to `agreement`
    assert fields(second) == (*kept, [best_x])
    assert Checkpoint.from_bytes(second).state.count > 0


@pytest.mark.parametrize(
    ("out", "keywords", "resumes"),
    [
        ("plain", {}, True),
        ("private", {"private": True, "min_count": 1}, True),
        ("private", {"private": True}, True),
        ("private", {"private": True, "min_count": 3}, False),  # Its plan has had no census.
        ("plain", {"private": True}, False),
    ],
)
def test_a_run_that_was_saved_in_version_2_resumes_if_it_may(
    out, keywords, resumes, tmp_path, caplog
):
    shutil.copytree(STORED / "version-2", tmp_path, dirs_exist_ok=True)
    state = tmp_path / out / "state/agent-0.state"
    assert state.read_bytes().startswith(b"wolfepack state 2\n")
    run = Checkpoint.from_bytes(state.read_bytes()).plan.run
    result = solve_file(tmp_path / "problem.toml", out=tmp_path / out, **keywords)
    assert (Checkpoint.from_bytes(state.read_bytes()).plan.run == run) == resumes
    assert ("began without min_count" in caplog.text) == (resumes and keywords == {"private": True})
    assert (tmp_path / out / "state/digests.key").exists() != resumes

    rows = np.loadtxt(tmp_path / "rows.csv", str, delimiter=",", skiprows=1)
    A, signs = np.c_[rows[:, 0].astype(float), rows[:, 1] == "east"], 2 * (rows[:, 2] == "yes") - 1
    best = minimize(lambda x: np.logaddexp(0, -signs * (A @ x[1:] + x[0])).mean(), np.zeros(3))
    assert (result.status, result.objective) == ("converged", pytest.approx(best.fun, rel=1e-7))


@pytest.mark.parametrize("lesser", ["failed", "interrupted", "max_time"])
def test_a_shared_folder_keeps_every_converged_result(tmp_path, lesser):
    def write(status, x):
        record = ResultRecord(status, "", "projected", (0,), np.array([x]), (1,), objective=x)
        assert write_folder(tmp_path, Result._of(record), None)

    def read(folder):
        return read_folder(folder).result.x.tolist()

    write(lesser, 1.0)
    write("converged", 2.0)
    write(lesser, 3.0)
    assert read(tmp_path) == [2.0]
    write("converged", 4.0)
    assert (read(tmp_path), read(tmp_path / "earlier-1")) == ([4.0], [2.0])
