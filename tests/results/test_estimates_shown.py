"""The table of estimates in the terminal, the output folder, a saved model and the report."""

import csv
import json
import math

import numpy as np
import pytest
from known.studies import FEATURES, KEYS, fit, pooled, sites_of, study
from problem_files import write_problem

import wolfepack as wp
from wolfepack.cli.commands.check import check_problem
from wolfepack.cli.commands.report import report
from wolfepack.problems.config.file import load_problem

ROWS = study()
FORMULA = '=HYPERLINK("x")</script>'


def read_csv(path):
    with path.open(newline="") as file:
        return {row.pop("term"): row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("kind", "effect"),
    [("least_squares", "coefficient"), ("poisson", "rate ratio"), ("cox", "hazard ratio")],
)
def test_a_problem_file_gives_the_table_everywhere(kind, effect, tmp_path, capsys):
    files = {f"site-{i}.csv": own.to_csv(index=False) for i, own in enumerate(sites_of(ROWS))}
    cost = {"kind": kind, "data": "site-{agent}.csv", "features": FEATURES, **KEYS[kind]}
    path, out = write_problem(tmp_path, cost, {"kind": "none"}, 3, files), tmp_path / "out"
    check_problem(load_problem(path))
    assert "newton" in capsys.readouterr().out
    result = wp.solve_file(path, launcher="simulator", out=out)
    reference, model = pooled(ROWS, kind), wp.Model.load(out)
    reference.check(result)
    assert model.summary() == result.model.summary() and f"{effect}  95% interval" in str(result)
    assert all(line in str(result) for line in model.summary().splitlines())
    np.testing.assert_array_equal(model.predict(ROWS), result.model.predict(ROWS))

    table, found = read_csv(out / "estimates.csv"), reference.found
    at, shown = reference.names.index("smoker"), float if effect == "coefficient" else math.exp
    estimate, error, p, ends = (
        np.asarray(each)[at] for each in (found.params, found.bse, found.pvalues, found.conf_int())
    )
    expected = [estimate, error, *map(shown, (estimate, *ends))]
    *numbers, shown_p, note = table["smoker"].values()
    assert list(map(float, numbers)) == pytest.approx(expected, rel=1e-3, abs=0) and not note
    assert math.log(float(shown_p)) == pytest.approx(math.log(p), rel=1e-3)
    assert table["region=east"]["note"] == "baseline"


def test_names_stay_text_and_the_report_has_the_table(tmp_path):
    rows = ROWS.assign(**{FORMULA: ROWS.smoker, "twin": ROWS.smoker})
    result = fit(rows, "logistic", features=[FORMULA, "twin"], out=tmp_path)
    table = read_csv(tmp_path / "estimates.csv")
    assert list(table) == [f"'{FORMULA}", "twin", "intercept"]
    assert set(table["twin"].values()) == {"", "collinear"}
    assert FORMULA not in result._repr_html_()
    json.loads(result.to_json(), parse_constant=pytest.fail)
    report(tmp_path)
    page = (tmp_path / "report.html").read_text()
    saved = json.loads(page.split('type="application/json">')[1].split("</script>")[0])
    drawn = saved["status"]["result"]["inference"]["intervals"]
    assert drawn[0][1:] == pytest.approx(np.exp(result.model.intervals()[FORMULA]))
    assert drawn[1:] == [[None] * 3]
    assert saved["downloads"]["estimates.csv"] == (tmp_path / "estimates.csv").read_bytes().decode()

    fit(ROWS, "logistic", set="l1", radius=1, out=tmp_path)
    assert not (tmp_path / "estimates.csv").exists() and list(tmp_path.glob("*/**/estimates.csv"))


def test_a_damaged_table_and_a_wrong_level_are_refused(tmp_path):
    model = fit(ROWS, "least_squares").model
    with pytest.raises(wp.ProblemError, match=r"such as 0\.95"):
        model.intervals(95)
    content = json.loads(model._json())
    content["inference"]["terms"][0]["error"] = "small"
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(wp.ProblemError, match="damaged"):
        wp.Model.load(tmp_path)
