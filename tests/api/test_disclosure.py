"""What leaves a site of a private swarm: every frame and file is searched for marked values."""

import struct
from dataclasses import replace

import msgpack
import numpy as np
import pandas as pd
import pytest
from problem_files import write_problem

import wolfepack as wp
from wolfepack.launchers.job import Job
from wolfepack.launchers.simulator import Simulation
from wolfepack.problems.config.file import load_problem

PRIVATE = {"private": True, "launcher": "simulator", "seed": 0}
MARK, MARKED_NUMBER = "zq-mark", 48151.62342
BALL = {"kind": "l1", "radius": 1.0}


def table(site, rows=60):
    chance = np.random.default_rng(site)
    columns = {"age": chance.normal(50, 9, rows), "ward": chance.choice(["east", "west"], rows)}
    return pd.DataFrame(columns | {"ill": chance.choice(["no", "yes"], rows)})


def marked(site):
    """A site's table, with marks in every place from which they must not travel."""
    rows = table(site).assign(dose=0.0, smoker="no")
    rows["PatientID"] = [f"{MARK} patient {site}{row // 20}" for row in range(60)]
    rows["code"] = pd.Categorical([f"{MARK} code {site}{row // 4}" for row in range(60)])
    if site == 1:
        rows.loc[[3, 4], "ward"] = MARK, f"{MARK}."
        rows.loc[7, ["dose", "smoker"]] = MARKED_NUMBER, f"{MARK} maybe"
        rows.loc[0, ["ward", "ill"]] = "wEsT", "yEs"
        rows.loc[9, "age"] = np.nan
    return rows


def marks_in(contents):
    marks = [MARK, "wEsT", "yEs", str(MARKED_NUMBER)[:9]]
    patterns = [*map(str.encode, marks), *(struct.pack(o + "d", MARKED_NUMBER) for o in "<>")]
    return {pattern for pattern in patterns for content in contents if pattern in content}


def files_in(folder):
    return [path.read_bytes() for path in folder.rglob("*") if path.is_file()]


def summaries(frames):
    hellos = [fields for fields in map(msgpack.unpackb, frames) if fields[1] == "Hello"]
    return {hello[3]: msgpack.unpackb(hello[7]) for hello in hellos if hello[7]}


@pytest.mark.parametrize("private", [True, False])
def test_no_frame_or_file_holds_a_marked_value(private, frames, tmp_path):
    options = PRIVATE | {"private": private, "missing": "drop", "standardize": True}
    tables = [marked(site) for site in range(3)]
    result = wp.fit(tables, "logistic", target="ill", radius=[1], folds=2, out=tmp_path, **options)
    assert result.status == "converged"
    assert bool(marks_in(frames)) == bool(marks_in(files_in(tmp_path))) == (not private)
    assert any(b"1 of 60" in frame or b"of its" in frame for frame in frames) != private
    assert "1 of 60 rows lack" in str(result.warnings)
    if private:
        for column in ("ward", "dose", "smoker", "PatientID", "code"):
            assert any(f'"{column}"' in w for w in result.warnings if not w.startswith("at agent"))


@pytest.mark.slow
def test_nor_does_the_saved_state_of_real_processes(tmp_path):
    tables, options = [marked(site) for site in range(3)], {"missing": "mean", "private": True}
    wp.fit(tables, "logistic", target="ill", radius=1, max_steps=1, out=tmp_path, **options)
    assert len(list(tmp_path.glob("state/*.state"))) == 3 and not marks_in(files_in(tmp_path))
    again = wp.fit(tables, "logistic", target="ill", radius=1, out=tmp_path, **options)
    assert again.status == "converged" and not list(tmp_path.glob("earlier-*/state"))


def test_an_identifier_is_shared_if_categorical_names_it():
    tables = [table(site).assign(site_id=f"clinic {site}") for site in range(3)]
    options = {"target": "ill", "radius": 1, "intercept": True, **PRIVATE}
    result = wp.fit(tables, "logistic", min_count=1, **options)
    assert result.warnings[0].startswith('"site_id" had to be left out')
    without = wp.fit(list(map(table, range(3))), "logistic", **options).model
    np.testing.assert_allclose(result.model.probability(table(3)), without.probability(table(3)))
    result = wp.fit(tables, "logistic", categorical=["site_id"], **options)
    assert result.model.categories["site_id"] == ["clinic 0", "clinic 1", "clinic 2"]


def test_a_type_does_not_make_levels_of_names(frames):
    names = pd.Categorical(f"{MARK} {row}" for row in range(60))
    tables = [table(site).assign(who=names) for site in range(3)]
    options = {"target": "ill", "radius": 1, **PRIVATE}
    result = wp.fit(tables, "logistic", **options)
    assert result.warnings[0].startswith('"who" had to be left out') and not marks_in(frames)
    without = wp.fit(list(map(table, range(3))), "logistic", **options)
    np.testing.assert_allclose(result.x, without.x)


@pytest.mark.parametrize("min_count", [1, 3])
def test_a_summary_does_not_show_the_order_of_the_rows(min_count, frames):
    tables = [table(0).sort_values(["ill", "ward"], ascending=way) for way in (True, False, True)]
    wp.fit(tables, "logistic", target="ill", radius=1, min_count=min_count, **PRIVATE)
    first, second = (summaries(frames)[agent] for agent in (0, 1))
    assert first[3:] == second[3:] and "yes" in str(first)


def test_a_summary_does_not_tell_a_few_rows_from_none(frames):
    rows = table(0).assign(ill="no")
    odd = rows.copy()
    odd.loc[0, ["ward", "ill"]] = None, "yes"
    tables = [table(1), rows.assign(gap=None), odd.assign(gap=None)]
    tables[0]["gap"] = 1.0
    wp.fit(tables, "logistic", target="ill", radius=1, missing="mean", **PRIVATE)
    assert summaries(frames)[1][3:] == summaries(frames)[2][3:]


@pytest.mark.parametrize(
    ("first", "keys", "is_a_row"),
    [
        (f"{MARK},west,yes", {}, True),
        ("unknown,east,no", {"na": ["unknown"], "missing": "drop"}, True),
        ("age,ward,ill", {}, False),
        ("age,west,y", {}, False),
    ],
)
def test_a_first_row_is_not_taken_for_names(first, keys, is_a_row, tmp_path):
    (path := tmp_path / "rows.csv").write_text(
        f"{first}\n{table(0).to_csv(index=False, header=False)}"
    )
    if is_a_row:
        with pytest.raises(wp.ProblemError, match="names look like a row"):
            wp.fit([path] * 3, "logistic", radius=1, **keys, **PRIVATE)
    else:
        assert wp.fit([path] * 3, "logistic", radius=1, **PRIVATE).status == "converged"


def test_the_others_are_not_told_why_a_site_cannot_take_part(frames, tmp_path):
    files = {f"{site}.csv": "a,y\n1,2\n2,3\n" for site in range(3)}
    cost = {"kind": "least_squares", "data": "{agent}.csv"}
    problem = load_problem(write_problem(tmp_path, cost, BALL, 3, files), {"private": True})
    error = wp.ProblemError(f'2.csv, line 7: column "{MARK}" has 3 gaps')
    Simulation(problem.settings, [problem.site(0), problem.site(1), error], seed=0).run(events=40)
    assert any(b"cannot be used" in frame for frame in frames) and not marks_in(frames)


def test_a_cost_that_fails_tells_its_message_to_its_own_user_alone(frames):
    def failing(x):
        raise KeyError(MARK)

    with pytest.raises(wp.AgentError, match="agent 2 failed: KeyError") as caught:
        wp.solve([wp.SquaredDistance([1, 2])] * 2 + [failing], wp.L2Ball(2, 1), **PRIVATE)
    assert MARK in caught.value.traceback and not marks_in(frames)


def test_a_launcher_gives_no_agent_a_digest_that_a_guess_could_be_tried_against(tmp_path):
    cost = {"kind": "least_squares", "data": "rows.csv"}
    path = write_problem(tmp_path, cost, BALL, 3, {"rows.csv": "a,y\n1,2\n"})
    job = Job.of(load_problem(path, {"private": True}), None, tmp_path / "out")
    salts, elsewhere = job.all_data_by_agent(), replace(job, out=tmp_path / "other")
    assert job.all_data_by_agent() == salts
    others = *elsewhere.all_data_by_agent(), *replace(job, all_data="0").all_data_by_agent()
    assert len({job.all_data, *salts, *others}) == 10
    assert replace(job, out=None).all_data_by_agent() == [""] * 3
