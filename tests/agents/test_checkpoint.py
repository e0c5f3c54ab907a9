"""The state file: what it opens, what it keeps aside, and who may write it."""

import json
import shutil
from pathlib import Path

import msgpack
import pytest
from problem_files import write_problem

from wolfepack.agents.checkpoint import Checkpoint, identity_of, parse
from wolfepack.common.errors import ProblemError
from wolfepack.problems.config.file import load_problem

STORED = Path(__file__).parents[1] / "support" / "stored"
RELEASED = json.loads((STORED / "identities.json").read_text())


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda content: content[:-9], "is damaged"),
        (lambda content: b"", "is damaged"),
        (lambda content: content.replace(b"state 1", b"state 3"), "a later release wrote it"),
        (lambda content: content, "belongs to another problem"),
    ],
)
def test_unusable_state_is_reported_and_kept(tmp_path, caplog, spoil, complaint):
    shutil.copytree(STORED / "out" / "state", tmp_path / "state")
    path = tmp_path / "state/agent-0.state"
    path.write_bytes(content := spoil(path.read_bytes()))
    assert Checkpoint(tmp_path, 0, "this problem").load() is None
    assert complaint in caplog.text
    assert (tmp_path / "earlier-1/state/agent-0.state").read_bytes() == content


def test_two_processes_cannot_share_an_agents_state(tmp_path):
    first = Checkpoint(tmp_path, 0, "problem")
    with pytest.raises(ProblemError, match="agent 0 is already running"):
        Checkpoint(first.folder, 0, "problem")


@pytest.mark.parametrize("case", RELEASED["problems"], ids=lambda case: case["cost"]["kind"])
def test_a_problem_keeps_the_identity_under_which_release_0_1_saved_its_runs(case, tmp_path):
    problem = load_problem(write_problem(tmp_path, case["cost"], case["set"], 2, RELEASED["files"]))
    summary = problem.site(1).summary
    assert identity_of(problem.terms(), summary.digest) == case["identity"]
    assert summary.set_digest == case["set_digest"]


def test_a_state_of_version_1_is_saved_again_in_version_2_with_nothing_lost(tmp_path):
    first = (STORED / "out/state/agent-0.state").read_bytes()
    record, plan, state = parse(first)
    Checkpoint(tmp_path, 0, record.identity).save(plan, state, is_finished=False, is_last=True)
    second = (tmp_path / "state/agent-0.state").read_bytes()
    assert (first[:18], second[:18]) == (b"wolfepack state 1\n", b"wolfepack state 2\n")

    def fields(file):
        """Past the header and the checksum, with each frame's version and name left out."""
        _, _, *heading, plan, state = msgpack.unpackb(file[18 + 32 :])
        _, _, run, layout, *rest = msgpack.unpackb(plan)
        return heading, run, rest, msgpack.unpackb(layout)[2:], msgpack.unpackb(state)[2:]

    assert fields(second) == fields(first)
    assert parse(second)[2].count == state.count > 0
