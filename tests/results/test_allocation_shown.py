"""An allocation's result in Python, as JSON, in a terminal, in a notebook and as a plot."""

import io
import json
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from imagined.statuses import (
    AWKWARD,
    allocation_record,
    at_agent,
    at_launcher,
    infeasible_record,
    result_record,
    status,
)

from wolfepack import ProblemError, Result
from wolfepack.cli.commands.status import status_table
from wolfepack.cli.output import Output

matplotlib.use("agg")
RECORD = allocation_record()
TABLE = [
    "resource  lower  upper  usage  price",
    "steel     none   10     10     1.5",
    "shifts    4      none   4      -3",
    "water     1      8      2.5    0",
]


def lines_of(shown):
    return [line.strip() for line in str(shown).splitlines()]


def many(prices):
    """Resources without names, each used up to a limit of 1 more than its place."""
    sizes = np.arange(1.0, len(prices) + 1)
    limits = {"resources": (), "lower": (None,) * len(sizes), "upper": tuple(sizes)}
    return Result._of(allocation_record(**limits, usage=sizes, prices=np.array(prices, float)))


def test_a_launcher_has_every_plan_an_agent_its_own_and_the_coordinator_none():
    saved = [
        json.loads(Result._of(record).to_json())
        for record in (at_launcher(RECORD), at_agent(RECORD, 1), RECORD)
    ]
    keys = "plans", "plan_names", "x", "names", "owner"
    assert [[each[key] for key in keys] for each in saved] == [
        [[[0.125, 7], [1.125, 7], [2.125, 7]], [["make", "=buy"]] * 3, None, None, None],
        [None, None, [1.125, 7], ["make", "=buy"], 1],
        [None] * 5,
    ]
    totals = {"usage": [10, 4, 2.5], "prices": [1.5, -3, 0], "violation": 0, "objective": 3.5}
    totals |= {"resources": ["steel", "shifts", "water"], "upper": [10, None, 8]}
    assert all(totals.items() <= each.items() for each in saved)


def test_a_missing_agent_has_no_plan():
    result = Result._of(at_launcher(replace(RECORD, agents=(0, 2), missing=(1,))))
    assert json.loads(result.to_json())["plans"] == [[0.125, 7], None, [2.125, 7]]
    assert result.plan_names[1] is None


def test_the_json_of_a_solve_has_no_keys_of_an_allocation():
    assert " ".join(json.loads(Result._of(result_record()).to_json())) == (
        "version status message x names axes objective gap method agents missing steps messages "
        "bytes seconds startup_seconds warnings audits factors units radius path score"
    )


@pytest.mark.parametrize("record", [at_launcher(RECORD), at_agent(RECORD, 1)])
def test_the_arrays_are_the_users_own(record):
    result = Result._of(record)
    before = result.to_json()
    for array in result.usage, result.prices, *(result.plans or [result.x]):
        array[:] = -1
    assert Result._of(record).to_json() == before


def test_the_text_shows_the_fit_the_resources_and_an_agents_own_plan():
    lines = lines_of(Result._of(at_agent(allocation_record(maximizes=True), 1)))
    assert {"objective  3.5 (maximized)", "plans      fit the limits"} <= set(lines)
    assert lines[-7:] == [*TABLE, "the plan of agent 1, x", "=buy   7", "make   1.125"]
    assert lines_of(Result._of(RECORD))[-4:] == TABLE


def test_plans_that_do_not_fit_are_called_so():
    result = Result._of(replace(allocation_record(violation=0.02), status="max_time", gap=None))
    for shown in repr(result), result._repr_html_():
        assert "DO NOT FIT: they break a limit by 0.02 of its terms" in shown


def test_the_dearest_of_many_resources_come_first():
    heading, _, *rows = lines_of(many([0, 1, -9, 2, 0, 3, 4, 5, 6, 7]))[-10:]
    assert heading == "dearest 8 of 10 resources"
    assert [int(row.split()[0]) for row in rows] == [2, 9, 8, 7, 6, 5, 3, 1]


def test_names_stay_text():
    names = AWKWARD[0], AWKWARD[3], "$a^$"
    result = Result._of(at_agent(allocation_record(resources=names), 0, names[:2]))
    assert "\x1b" not in repr(result) and "<script" not in result._repr_html_()
    figure = result.plot()
    figure.canvas.draw()  # The last name is bad TeX.
    assert figure.axes[3].get_xticklabels()[2].get_text() == "$a^$"


def test_the_plot_shows_use_limits_and_prices():
    _, _, use, prices = Result._of(RECORD).plot().axes
    assert [bar.get_height() for bar in use.patches] == [10, 4, 2.5]
    assert [bar.get_height() for bar in prices.patches] == [1.5, -3, 0]
    levels = {
        lines.get_label(): [
            ends.mean(axis=0).tolist() for ends in lines.get_segments() if len(ends)
        ]
        for lines in use.collections
    }
    assert levels == {"upper limit": [[0, 10], [2, 8]], "lower limit": [[1, 4], [2, 1]]}


def test_many_resources_of_unlike_sizes_are_plotted_as_shares():
    _, _, use, prices = many(range(96)).plot().axes
    assert use.get_title() == "Use, as a share of the limit"
    assert use.patches[0].get_data().values.tolist() == [1] * 96
    assert prices.patches[0].get_data().values.tolist() == list(range(96))


def test_an_infeasible_result_has_only_its_message():
    record, output = infeasible_record(), Output(False, None, stdout=io.StringIO())
    output.deliver(record)
    assert (output.exit_status, output.stdout.getvalue()) == (1, f"infeasible: {record.message}\n")
    result = Result._of(record)
    assert (result.plans, result.x, result.usage, result.objective) == (None,) * 4
    with pytest.raises(ProblemError, match="nothing to plot: it is proven"):
        result.plot()


def test_the_status_command():
    assert lines_of(status_table(status(RECORD)))[4:8] == TABLE
    first, second = lines_of(status_table(status(infeasible_record())))[:2]
    assert first.startswith("ended: 2.0 s  no answer") and second.startswith("infeasible: ")
