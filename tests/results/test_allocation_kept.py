"""An allocation in an output folder, which may hold only the plans of one audit."""

import asyncio
import json
from dataclasses import replace
from itertools import permutations

import pytest
from imagined.statuses import (
    allocation_record,
    at_agent,
    at_launcher,
    infeasible_record,
    result_record,
    status,
)

import wolfepack as wp
from wolfepack import ProblemError, Result
from wolfepack.cli.commands import report
from wolfepack.results.folder import prepare_folder, write_folder

FIRST, SECOND = allocation_record("e.1"), allocation_record("e.2")
NOTHING = replace(result_record(status="failed", gap=None), x=None, objective=None)


def keep(folder, *records, replaces=False):
    for record in records:
        assert write_folder(folder, Result._of(record), None, replaces)


def held(folder):
    """The audit of the result, and the CSV files but the history."""
    audit = json.loads((folder / "result.json").read_text()).get("audit_id")
    return audit, " ".join(sorted({path.stem for path in folder.glob("*.csv")} - {"history"}))


def unfinished(record):
    return replace(record, status="interrupted")


def test_the_files_keep_names_as_text(tmp_path):
    keep(tmp_path, at_launcher(allocation_record(resources=("=steel", "-a,b", "water"))))
    assert held(tmp_path) == ("e.1", "plan-0 plan-1 plan-2 prices")
    assert (tmp_path / "prices.csv").read_text().splitlines() == [
        "resource,lower,upper,usage,price",
        "'=steel,,10.0,10.0,1.5",
        '"\'-a,b",4.0,,4.0,-3.0',
        "water,1.0,8.0,2.5,0.0",
    ]
    assert (tmp_path / "plan-2.csv").read_text() == "name,value\nmake,2.125\n'=buy,7.0\n"


def test_what_has_no_name_is_called_by_its_place(tmp_path):
    keep(tmp_path, at_agent(allocation_record(resources=()), 1, names=()))
    assert (tmp_path / "plan-1.csv").read_text() == "name,value\nx[0],1.125\nx[1],7.0\n"
    assert (tmp_path / "prices.csv").read_text().splitlines()[1] == "0,,10.0,10.0,1.5"


@pytest.mark.parametrize("replaces", [False, True])
@pytest.mark.parametrize(
    "records", list(permutations([at_agent(FIRST, 0), unfinished(at_agent(FIRST, 1)), FIRST]))
)
def test_parties_that_share_a_folder_keep_every_plan(tmp_path, records, replaces):
    keep(tmp_path, *records, replaces=replaces)
    assert held(tmp_path) == ("e.1", "plan-0 plan-1 prices")
    assert not list(tmp_path.glob("earlier-*"))


@pytest.mark.parametrize("replaces", [False, True])
@pytest.mark.parametrize(
    ("newer", "expected"),
    [
        (at_agent(SECOND, 1), ("e.2", "plan-1 prices")),
        (at_launcher(replace(SECOND, agents=(0, 1))), ("e.2", "plan-0 plan-1 prices")),
        (SECOND, ("e.2", "prices")),
        (infeasible_record(), ("", "")),
        (result_record(), (None, "answer")),
    ],
)
def test_no_plan_stays_beside_a_newer_result(tmp_path, newer, expected, replaces):
    keep(tmp_path, at_launcher(FIRST), newer, replaces=replaces)
    assert held(tmp_path) == expected
    shelved = [held(shelf) for shelf in tmp_path.glob("earlier-*")]
    assert shelved == ([] if replaces else [("e.1", "plan-0 plan-1 plan-2 prices")])


@pytest.mark.parametrize("best", [at_agent(FIRST, 0), infeasible_record()])
def test_a_proof_is_not_joined_by_the_plan_of_an_unfinished_audit(tmp_path, best):
    keep(tmp_path, best)
    before = held(tmp_path)
    keep(tmp_path, unfinished(at_agent(SECOND, 1)), NOTHING)
    assert held(tmp_path) == before


def test_agents_that_stopped_at_different_audits_are_kept_apart(tmp_path):
    keep(tmp_path, unfinished(at_agent(FIRST, 0)), unfinished(at_agent(SECOND, 1)))
    assert held(tmp_path) == ("e.2", "plan-1 prices")
    assert held(tmp_path / "earlier-1") == ("e.1", "plan-0 prices")


def test_in_a_series_a_failure_takes_the_plans_away_but_a_late_call_does_not(tmp_path):
    keep(tmp_path, at_agent(FIRST, 0), replace(NOTHING, status="missed"), replaces=True)
    assert held(tmp_path) == ("e.1", "plan-0 prices")
    keep(tmp_path, NOTHING, replaces=True)
    assert held(tmp_path) == (None, "")


async def test_a_series_of_real_agents_that_share_their_folder(tmp_path):
    part = wp.Part(wp.Linear([-1]), wp.Box([0], [1]))
    async with (
        wp.Coordinator("127.0.0.1:0", agents=2, out=tmp_path) as coordinator,
        wp.Agent(coordinator.address, id=0, agents=2, out=tmp_path) as first,
        wp.Agent(coordinator.address, id=1, agents=2, out=tmp_path) as second,
    ):
        for upper, files in (1, "plan-0 plan-1 prices"), (-1, ""):
            results = await asyncio.gather(
                *(a.allocate(part, upper=upper) for a in (first, second))
            )
            assert all(held(tmp_path) == (result.audit_id, files) for result in results)
    assert {(r.status, r.objective, r.x) for r in results} == {("infeasible", None, None)}


def test_a_new_run_moves_the_plans_aside_and_leaves_the_users_files(tmp_path):
    (tmp_path / "plan-b.csv").touch()
    keep(tmp_path, at_agent(FIRST, 2))
    prepare_folder(tmp_path)
    assert held(tmp_path / "earlier-1") == ("e.1", "plan-2 prices")
    (tmp_path / "prices.csv").touch()
    keep(tmp_path, result_record())
    prepare_folder(tmp_path)
    assert {path.name for path in tmp_path.glob("*.*")} == {"plan-b.csv", "prices.csv"}


def test_plans_whose_result_is_damaged_are_moved_aside(tmp_path):
    keep(tmp_path, at_launcher(FIRST))
    (tmp_path / "result.json").write_text("{")
    keep(tmp_path, at_agent(SECOND, 1))
    assert held(tmp_path) == ("e.2", "plan-1 prices")


@pytest.mark.parametrize(
    "record", [at_launcher(FIRST), at_agent(FIRST, 1), FIRST, infeasible_record()]
)
def test_a_report_has_the_totals_and_no_plan(tmp_path, monkeypatch, record):
    monkeypatch.setattr(report, "saved_page", lambda *inside: json.dumps(inside))
    write_folder(tmp_path, Result._of(record), status(record))
    report.report(tmp_path)
    seen, downloads = json.loads(page := (tmp_path / "report.html").read_text())
    assert json.loads(seen) == json.loads((tmp_path / "status.json").read_text())
    assert ".125" not in page and "buy" not in page
    files = (path for path in tmp_path.glob("*.csv") if "plan" not in path.name)
    assert downloads == {path.name: path.read_bytes().decode() for path in files}


@pytest.mark.parametrize(("old", "new"), [("1.5, -3.0", "1.5"), ("2.5", "null"), ("lower", "low")])
def test_damaged_totals_are_refused(tmp_path, old, new):
    keep(tmp_path, FIRST)
    path = tmp_path / "result.json"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ProblemError, match=r"result\.json is damaged"):
        report.report(tmp_path)
