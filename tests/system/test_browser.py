"""The dashboard and the report in a real browser."""

import csv
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from commands import free_address, until, wolfepack
from imagined.statuses import (
    AWKWARD,
    allocation_record,
    infeasible_record,
    result_record,
    small_problem,
    status,
)
from known.studies import fit, study

from wolfepack import Result
from wolfepack.cli.commands.report import report
from wolfepack.protocol.coordination.status import Incident
from wolfepack.results.folder import write_folder

pytestmark = pytest.mark.system
playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=90_000)

PROBLEM = """
cost = { kind = "python", factory = "model.py:distance" }
set = { kind = "python", factory = "model.py:Ball" }
swarm = { agents = 3, graph = "directed_ring", patience = 600 }
solve = { tol = 1e-9 }
"""
# The points' mean is (3, 2), and the ball's nearest point to that is (1.5, 0.5).
MODEL = f"""
import os, threading
import numpy as np
import wolfepack as wp

def distance(agent):
    def cost(x):
        if "HANG" in os.environ:
            threading.Event().wait()
        offset = x - np.array([[0, 1], [3, 5], [6, 0]])[agent]
        return offset @ offset / 2, offset
    return cost

class Ball:
    shape, names, lmo = (2,), {AWKWARD[:2]}, wp.L1Ball(2, 2.0).lmo
"""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.fail("these tests need Chromium: apt-get install chromium")
    quiet = ["--disable-background-networking", "--disable-component-update"]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture
def visit(browser):
    """Opens a page, which must log no error and ask for nothing that is not under `url`."""
    context, faults = browser.new_context(), []
    context.set_default_timeout(90_000)

    def visit(url):
        def vet(route):
            if route.request.url.startswith(url):
                return route.continue_()
            faults.append(route.request.url)
            return route.abort()

        page = context.new_page()
        page.route("**/*", vet)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", faults.append)
        page.goto(url)
        return page

    visit.faults = faults
    yield visit
    context.close()
    assert not faults


def download(page, name):
    with page.expect_download() as arrival:
        page.get_by_role("link", name=name).click()
    with arrival.value.path().open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def plotted(page, chart):
    """The values of the chart's last line, once it has been drawn."""
    expect(page.locator(f"#{chart} .scatterlayer .trace").last).to_be_attached()
    return page.locator(f"#{chart}").evaluate("chart => chart.data.at(-1).y")


def test_a_live_run_through_a_crash_to_its_answer(start, visit, tmp_path):
    problem = tmp_path / "problem.toml"
    problem.write_text(PROBLEM)
    (tmp_path / "model.py").write_text(MODEL)
    listen, http, out = free_address(), free_address(), tmp_path / "out"
    coordinator = start(
        "coordinator", problem, "--listen", listen, "--http", http, "--stay", "--out", out
    )

    def agent(number, **variables):
        options = "--coordinator", listen, "--id", number, "--out", tmp_path / f"agent-{number}"
        return start("agent", problem, *options, env=os.environ | variables)

    agents = [agent(0), agent(1)]
    coordinator.says("dashboard at")
    page = visit(f"http://{http}/")
    expect(page.locator("#notices")).to_have_text("Waiting for agent 2")

    victim = agent(2, HANG="1")  # The run cannot end before this agent has been replaced.
    expect(page.locator("#nodes [data-health=up]")).to_have_count(3)
    expect(page.locator("#state")).to_have_text("Running")
    victim.kill()
    expect(page.locator("#notices")).to_have_text("No word from agent 2")
    expect(page.locator("#nodes > g").nth(2)).to_have_attribute("data-health", "silent")
    expect(page.locator("#network-note")).to_have_text("3 links, 1 down")
    expect(page.locator("#agents tbody tr").first.locator("td").first).to_have_text("2")

    agents.append(agent(2))
    expect(page.locator("#state")).to_have_text("Converged")
    assert [each.wait() for each in agents] == [0, 0, 0]
    story = ["Epoch 2 began", "Agent 2 restarted", "Agent 2 went silent", "3 agents are running"]
    expect(page.locator("#timeline span")).to_contain_text(story)
    expect(page.locator("#answer th")).to_have_text(list(AWKWARD[:2]))
    rows = download(page, "answer.csv")[1:]
    assert [name for name, _ in rows] == [AWKWARD[0], "'=1+1"]
    assert [float(value) for _, value in rows] == pytest.approx([1.5, 0.5], abs=1e-3)
    assert plotted(page, "objective-chart")[-1] == pytest.approx((2.5 + 22.5 + 20.5) / 6)
    page.close()

    until(lambda: coordinator.stdout)
    for folder, rows_of_agents in [(out, 3), (tmp_path / "agent-0", 0)]:
        assert wolfepack("report", folder).returncode == 0
        page = visit((folder / "report.html").as_uri())
        expect(page.locator("#state")).to_have_text("Converged")
        expect(page.locator("#agents tbody tr")).to_have_count(rows_of_agents)
        assert download(page, "answer.csv")[1:] == rows


def test_a_page_says_when_its_coordinator_has_gone(start, visit, tmp_path):
    options = "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"
    coordinator = start("coordinator", small_problem(tmp_path), *options)
    coordinator.says("coordinator of")
    page = visit(re.search(r"dashboard at (\S+)", coordinator.stderr)[1])
    expect(page.locator("#state")).to_have_text("Waiting for agents")
    coordinator.kill()
    expect(page.locator("#state")).to_have_text("Disconnected")
    page.close()
    visit.faults[:] = [fault for fault in visit.faults if "net::ERR_" not in str(fault)]


def report_of(folder, seen):
    write_folder(folder, Result._of(seen.result), seen)
    report(folder)
    return (folder / "report.html").as_uri()


def test_every_name_stays_text(visit, tmp_path):
    odd = '<img src="data:," onerror="window.ran = 1"></script>'
    ended = result_record(
        np.eye(2), axes=((odd, "=1+1"), AWKWARD[:2]), message=odd, warnings=(odd,)
    )
    seen = status(ended)
    seen = replace(
        seen,
        terms=(("cost.kind", odd),),
        agents=tuple(replace(agent, address=odd) for agent in seen.agents),
        incidents=(Incident(1.0, "silent", 0, odd),),
    )
    page = visit(report_of(tmp_path, seen))
    for view in ["problem", "notices", "timeline", "answer", "agents", "terms"]:
        expect(page.locator(f"#{view}")).to_contain_text(odd)
    expect(page.locator("img")).to_have_count(0)
    assert page.evaluate("window.ran") is None


def test_a_run_that_failed_before_any_audit(visit, tmp_path):
    failed = result_record(status="failed", message="agent 1 failed", gap=None, history=())
    seen = status(replace(failed, x=None, objective=None, missing=(3,)))
    page = visit(report_of(tmp_path, replace(seen, progress=None, history=(), estimates=())))
    expect(page.locator("#state")).to_have_text("Failed")
    notices = ["The objective leaves out agent 3", "Agent 1 failed"]
    expect(page.locator("#notices p")).to_have_text(notices)
    expect(page.get_by_role("link")).to_have_count(0)


def test_an_allocation_draws_its_resources_whose_names_stay_text(visit, tmp_path):
    names = ["<b>steel</b>", "$x^2$ &amp;", "<br>constructor"]
    page = visit(report_of(tmp_path, status(allocation_record(resources=names, maximizes=True))))
    expect(page.locator("#problem")).to_contain_text("interior method")
    expect(page.locator("#figures")).to_contain_text(re.compile("maximized.*PlansFit"))
    expect(page.locator("#answer")).to_be_hidden()
    expect(page.locator("#use-chart .xtick")).to_have_text(names)
    drawn = "({ data }) => data.map(({ y }) => y.filter((value) => value !== null))"
    assert page.locator("#use-chart").evaluate(drawn) == [
        [10, 4, 2.5],
        [4, 4, 1, 1],
        [10, 10, 8, 8],
    ]
    assert page.locator("#price-chart").evaluate(drawn) == [[1.5, -3, 0]]
    page.locator("#use-chart .point").first.hover(force=True)
    expect(page.locator("#use-chart .hovertext")).to_contain_text(names[0])
    assert download(page, "prices.csv")[1] == [names[0], "", "10.0", "10.0", "1.5"]


def test_many_resources_of_unlike_sizes_are_drawn_as_shares(visit, tmp_path):
    sizes = np.arange(1.0, 2001)
    limits = {"resources": (), "lower": (None,) * 2000, "upper": tuple(sizes)}
    ended = allocation_record(**limits, usage=1.5 * sizes, prices=-sizes, violation=0.5)
    page = visit(report_of(tmp_path, status(replace(ended, status="max_time", gap=None))))
    expect(page.locator("#figures")).to_contain_text("Do not fit")
    assert set(plotted(page, "use-chart")) == {1}
    assert plotted(page, "price-chart") == (-sizes).tolist()
    expect(page.locator("#use-chart .xtick")).to_have_count(12)


def test_an_infeasible_allocation(visit, tmp_path):
    page = visit(report_of(tmp_path, status(infeasible_record())))
    expect(page.locator("#state")).to_have_text("Infeasible")
    expect(page.locator("#notices")).to_contain_text('the upper limit of "steel"')
    for view in "#resources-view", "#answer", "#objective-chart .trace":
        expect(page.locator(view)).to_be_hidden()


def test_the_charts_and_the_table_in_a_narrow_window(visit, tmp_path):
    page = visit(report_of(tmp_path, status(result_record())))
    assert plotted(page, "error-chart") == [1, 1e-5]
    assert plotted(page, "objective-chart") == [4, 3.5]
    page.get_by_label("Logarithmic time").check()
    scales = "({ layout }) => [layout.xaxis.type, layout.yaxis.type]"
    assert page.locator("#error-chart").evaluate(scales) == ["log", "log"]
    page.set_viewport_size({"width": 360, "height": 700})
    page.get_by_role("button", name="Agent").dblclick()
    expect(page.locator("#agents td:first-child")).to_have_text(["2", "1", "0"])
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_report_draws_each_ratio_and_its_interval_on_a_logarithmic_scale(visit, tmp_path):
    rows = study().assign(**{AWKWARD[0]: lambda rows: 2 * rows.smoker})
    model = fit(rows, "logistic", features=["smoker", AWKWARD[0], "region"], out=tmp_path).model
    report(tmp_path)
    page = visit((tmp_path / "report.html").as_uri())
    smoker, twin, baseline = (page.locator("#forest tbody tr").nth(row) for row in range(3))
    expect(twin).to_contain_text(f"{AWKWARD[0]}none(collinear)")
    expect(twin.locator("circle")).to_have_count(0)
    expect(page.locator("#answer-view")).to_be_hidden()

    def place(mark, attribute):
        return float(mark.get_attribute(attribute).removesuffix("%"))

    one = place(baseline.locator("circle"), "cx")
    unit = (place(smoker.locator("circle"), "cx") - one) / model.coefficients["smoker"]
    ends = [(place(smoker.locator(".interval"), end) - one) / unit for end in ("x1", "x2")]
    assert ends == pytest.approx(model.intervals()["smoker"])
    assert download(page, "estimates.csv")[0][3] == "odds_ratio"
