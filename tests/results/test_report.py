"""What is kept of a run: the output folder, its report, and the result as Python shows it."""

import csv
import json
import re
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from imagined.statuses import AWKWARD, result_record, status
from typer.testing import CliRunner

from wolfepack import ProblemError, Result
from wolfepack.cli import main as cli
from wolfepack.cli.commands import report
from wolfepack.results.folder import write_folder

matplotlib.use("agg")
NO_ANSWER = replace(result_record(status="failed", gap=None, history=()), x=None, objective=None)


def result_of(ended):
    return Result._of(ended, status(ended).incidents)


def keep(folder, ended, by_an_agent=False):
    assert write_folder(folder, result_of(ended), None if by_an_agent else status(ended))


def inside_report(folder):
    report.report(folder)
    page = (folder / "report.html").read_text()
    return json.loads(re.search(r'<script id="saved"[^>]*>(.*?)</script>', page)[1])


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_the_csv_files_keep_every_digit_and_no_formula(tmp_path):
    keep(tmp_path, result_record([[1 / 3, -2], [0, 1e-30]], axes=(("-a", "b"), ("=1+1", "@c"))))
    assert rows_of(tmp_path / "answer.csv") == [
        ["", "'=1+1", "'@c"],
        ["'-a", "0.3333333333333333", "-2.0"],
        ["b", "0.0", "1e-30"],
    ]
    assert rows_of(tmp_path / "history.csv") == [
        ["seconds", "objective", "gap", "steps", "agents"],
        ["0.5", "4.0", "1.0", "30", "3"],
        ["2.0", "3.5", "1e-05", "120", "3"],
    ]


def test_a_long_answer_is_written_whole(tmp_path):
    keep(tmp_path, result_record(np.arange(10_000)))
    assert rows_of(tmp_path / "answer.csv")[1:] == [[f"x[{i}]", f"{i}.0"] for i in range(10_000)]


@pytest.mark.parametrize(
    "ended", [result_record([1, 2, 3, 4], names=AWKWARD), result_record(np.eye(2)), NO_ANSWER]
)
def test_a_report_holds_the_folder(tmp_path, ended):
    keep(tmp_path, ended)
    inside = inside_report(tmp_path)
    assert inside["status"] == json.loads((tmp_path / "status.json").read_text())
    files = {path.name: path.read_bytes().decode() for path in tmp_path.glob("*.csv")}
    assert inside["downloads"] == files


def test_a_report_of_an_agents_folder(tmp_path):
    keep(tmp_path, result_record(), by_an_agent=True)
    seen = inside_report(tmp_path)["status"]
    assert (seen["agents"], seen["result"]["objective"]) == ([], 3.5)
    assert [row["gap"] for row in seen["history"]] == [1, 1e-5]


def test_a_huge_answer_stays_out_of_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "LARGEST_EMBEDDED", 2)
    keep(tmp_path, result_record([1, 2, 3]))
    assert list(inside_report(tmp_path)["downloads"]) == ["history.csv"]


def test_keys_added_by_a_later_release_are_passed_over(tmp_path):
    keep(tmp_path, result_record())
    path = tmp_path / "status.json"
    path.write_text(path.read_text().replace('"health"', '"mood": 1, "health"'))
    assert len(inside_report(tmp_path)["status"]["agents"]) == 3


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        ("result.json", "}", "", "is damaged"),
        ("result.json", '"version": 1', '"version": 2', "version 2 of the format"),
        ("result.json", '"gap"', '"gasp"', "lacks 'gap'"),
        ("result.json", "3.5", '"low"', "a finite number"),
        ("result.json", "-2.0", "null", "finite numbers"),
        ("status.json", '"version": 1', '"version": 2', "version 2 of the format"),
        ("status.json", '"done"', '"gone"', "is damaged"),
        ("status.json", '"links": [', '"links": [7, ', "is damaged"),
        ("history.csv", "4.0", "four", "is damaged"),
        ("history.csv", ",30,3", "", "is damaged"),
    ],
)
def test_a_bad_file_is_named(tmp_path, name, old, new, complaint):
    keep(tmp_path, result_record())
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(ProblemError, match=f"{name}.*{complaint}"):
        report.report(tmp_path)
    assert not (tmp_path / "report.html").exists()


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    with pytest.raises(ProblemError, match="nowhere is not a folder"):
        report.report(tmp_path / "nowhere")
    with pytest.raises(ProblemError, match=r"holds no result\.json"):
        report.report(tmp_path)
    keep(tmp_path, result_record())
    (tmp_path / "history.csv").unlink()
    with pytest.raises(ProblemError, match=r"cannot read .*history\.csv"):
        report.report(tmp_path)
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(ProblemError, match=r"wolfepack\[dashboard\]"):
        report.report(tmp_path)


def test_the_command_prints_where_the_report_is(tmp_path, monkeypatch):
    monkeypatch.setattr(cli, "log_to_stderr", lambda: None)
    keep(tmp_path, result_record())
    ran = CliRunner().invoke(cli.app, ["report", str(tmp_path)])
    assert (ran.exit_code, ran.stdout) == (0, f"{tmp_path / 'report.html'}\n")


def test_a_result_prints_its_largest_entries_first():
    x = np.zeros(20)
    x[[3, 17]] = 0.5, -2
    lines = repr(result_of(result_record(x, missing=(3,)))).splitlines()
    assert lines[:3] == [
        "converged: the gap is within the tolerance",
        "MISSING: the objective leaves out agent 3",
        "  objective  3.5",
    ]
    assert lines[-3:] == [
        "  largest 2 of 20 coefficients (the rest are zero)",
        "    x[17]  -2",
        "    x[3]    0.5",
    ]


def test_names_stay_text_in_a_terminal_and_a_notebook():
    result = result_of(result_record([1, 2, 3, 4], names=AWKWARD, warnings=AWKWARD))
    assert AWKWARD[0] in repr(result)
    assert "\x1b" not in repr(result)
    assert "&lt;script&gt;window.ran" in result._repr_html_()
    assert "<script" not in result._repr_html_()


@pytest.mark.parametrize(("shift", "scale"), [(0, "log"), (-3.75, "linear")])
def test_the_plot_shows_the_history(shift, scale):
    history = [replace(row, objective=row.objective + shift) for row in result_record().history]
    objective, gap = result_of(result_record(history=history)).plot().axes
    assert objective.lines[0].get_xydata().tolist() == [[0.5, 4 + shift], [2, 3.5 + shift]]
    assert gap.lines[0].get_xydata().tolist() == [[0.5, 1], [2, 1e-5]]
    assert (objective.get_yscale(), gap.get_yscale()) == (scale, "log")


def test_the_plot_says_what_it_lacks(monkeypatch):
    with pytest.raises(ProblemError, match="before its first audit"):
        result_of(NO_ANSWER).plot()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ProblemError, match=r"wolfepack\[plots\]"):
        result_of(result_record()).plot()
