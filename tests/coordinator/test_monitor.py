"""What the coordinator makes of the agents' reports, and how a terminal shows it."""

import pickle
from dataclasses import replace

import pytest
from imagined.statuses import HISTORY, report, result_record, ring, roster, status

from wolfepack.cli.commands.status import status_table
from wolfepack.cli.display import Display, describe_status
from wolfepack.coordinator.monitor import FIRST_WORD, MAX_INCIDENTS
from wolfepack.protocol.coordination.reports import ResultReport
from wolfepack.protocol.coordination.status import Estimates
from wolfepack.protocol.history import CAPACITY, Progress


def pass_time(monitor, start, end, agents=(0, 1, 2), deaf=None, incarnations=(1, 1, 1)):
    """The agents report four times a second; `deaf` says whom each does not hear."""
    for quarter in range(4 * start + 1, 4 * end + 1):
        now = quarter / 4
        for agent in agents:
            silent = (deaf or {}).get(agent, ())
            monitor.hear(report(agent, now, 25 * quarter, incarnations[agent], silent), now)
        monitor.tick(now)
    return monitor.status(end, full=True)


def healths(items):
    return [item.health for item in items]


def story(seen):
    return [(incident.seconds, incident.kind, incident.agent) for incident in seen.incidents]


def test_a_crash_and_a_restart():
    monitor = ring()
    assert describe_status(pass_time(monitor, 0, 1)).endswith("300 steps/s  3/3 agents up")

    seen = pass_time(monitor, 1, 6, agents=(0, 2), deaf={2: (1,)})
    assert healths(seen.agents) == ["up", "silent", "waiting"]
    links = {(link.sender, link.receiver): link.health for link in seen.links}
    assert links == {(0, 1): "unknown", (1, 2): "down", (2, 0): "up"}
    assert describe_status(seen) == "6.0 s  no audit yet  no word from agent 1"
    assert "choosing the radius" in describe_status(replace(seen, terms=(("set.folds", "5"),)))

    monitor.follow("run", roster(incarnations=(1, 2, 1)), 6.0)
    seen = pass_time(monitor, 6, 7, incarnations=(1, 2, 1))
    assert healths(seen.agents) == healths(seen.links) == ["up"] * 3
    assert [agent.restarts for agent in seen.agents] == [0, 1, 0]
    assert story(seen) == [
        (0, "start", None),
        (1, "silent", 1),
        (6, "restart", 1),
        (6, "epoch", None),
    ]


def test_a_frozen_agent_comes_back_in_the_same_epoch():
    monitor = ring()
    pass_time(monitor, 0, 1)
    pass_time(monitor, 1, 4, agents=(0, 1))
    seen = pass_time(monitor, 4, 5)
    assert story(seen)[1:] == [(1, "silent", 2), (4.25, "back", 2)]
    assert seen.epochs == 1


def test_a_partition_is_noted_once_and_a_blip_not_at_all():
    monitor = ring()
    pass_time(monitor, 0, 1, deaf={1: (0,)})
    pass_time(monitor, 1, 2)
    pass_time(monitor, 2, 8, deaf={1: (0,)})
    seen = pass_time(monitor, 8, 9)
    assert story(seen)[1:] == [(2, "cut", None), (8.25, "heal", None)]
    assert "from agent 0 to agent 1" in seen.incidents[1].text


def test_an_agent_that_never_reports_is_silent_in_the_end():
    monitor = ring()
    assert pass_time(monitor, 0, 1, agents=(0, 1)).agents[2].health == "ready"
    assert pass_time(monitor, 1, int(FIRST_WORD) + 1, agents=(0, 1)).agents[2].health == "silent"


def test_losing_an_agent_is_said_loudly():
    monitor = ring()
    monitor.follow("run", roster(members=(0, 2), revision=1), 5.0)
    seen = monitor.status(5.0, full=True)
    assert seen.agents[1].health == "excluded"
    assert {(link.sender, link.receiver) for link in seen.links} == {(0, 2), (2, 0)}
    assert "WITHOUT agent 1" in seen.incidents[-1].text


def test_an_audit_counts_once_and_estimates_are_summed_up():
    monitor = ring()
    for agent, estimate in enumerate([0.4, 0.1, 0.2]):
        heard = replace(HISTORY[0], seconds=0.5 + agent / 100)
        monitor.hear(report(agent, 1.0, estimate=estimate, progress=heard), 1.0)
    monitor.tick(1.0)
    seen = monitor.status(1.0, full=True)
    assert seen.history == HISTORY[:1]
    assert seen.estimates == (Estimates(1.0, 0.1, 0.2, 0.4),)


def test_the_history_is_that_of_an_agent_who_saw_all_of_it():
    monitor = ring()
    for agent, history in enumerate([HISTORY[1:], HISTORY, HISTORY[1:]]):
        monitor.hear_result(ResultReport("run", agent, result_record(history=history), True), 2.0)
    seen = monitor.status(9.0, full=True)
    assert (seen.phase, seen.seconds, seen.history) == ("ended", 2.0, HISTORY)
    assert story(seen)[1:] == [(2, "end", None)]


def test_one_agent_giving_up_does_not_end_the_run():
    monitor = ring()
    pass_time(monitor, 0, 1)
    monitor.hear_result(ResultReport("run", 0, result_record(status="failed"), True), 1.0)
    assert monitor.status(1.0, full=True).phase == "running"
    monitor.hear_result(ResultReport("run", 1, result_record(), True), 1.0)
    assert monitor.status(1.0, full=True).result.status == "converged"


def test_an_answer_must_fit_its_shape():
    with pytest.raises(ValueError, match="shape"):
        result_record(shape=(2, 2))


def test_memory_is_bounded_over_a_long_run_with_endless_restarts():
    monitor, sizes = ring(), []
    for second in range(1, 4 * CAPACITY):
        incarnation = 1 + second // 2
        monitor.follow("run", roster(incarnations=(1, incarnation, 1)), second)
        progress = Progress(second, 1.0, 1 / second, second, 3)
        monitor.hear(
            report(1, second, second, incarnation, estimate=0.5, progress=progress), second
        )
        monitor.tick(second)
        if second + 1 in (2 * CAPACITY, 4 * CAPACITY):
            sizes.append(len(pickle.dumps(monitor)))
    assert sizes[1] < 1.05 * sizes[0]
    seen = monitor.status(second, full=True)
    assert len(seen.incidents) == MAX_INCIDENTS
    assert (seen.history[0].seconds, seen.history[-1].seconds) == (1, second)


def test_each_incident_is_logged_once(caplog):
    monitor, display = ring(), Display()
    pass_time(monitor, 0, 1)
    with caplog.at_level("INFO", "wolfepack"):
        for second in range(1, 6):
            display.watch(pass_time(monitor, second, second + 1, agents=(0, 1)))
    assert caplog.messages.count("1.0 s  agent 2 went silent") == 1


def test_a_terminal_does_not_obey_a_host_name():
    seen = status()
    odd = replace(seen.agents[0], address="<script>\x1b[2J=1+1:9000")
    table = status_table(replace(seen, agents=(odd, *seen.agents[1:])))
    assert r"<script>\x1b[2J=1+1:9000" in table
