"""The coordinator's answers to requests, with no sockets."""

import pickle
from dataclasses import replace
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from imagined.records import spoiled

from wolfepack.agents import lifecycle
from wolfepack.coordinator.handler import TRANSITIONS, Handler
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.protocol.codec import encode
from wolfepack.protocol.coordination.reports import (
    Failure,
    Hello,
    Noted,
    Outdated,
    Query,
    Refusal,
    Report,
    ResultReport,
    Wait,
    Welcome,
)
from wolfepack.protocol.coordination.summaries import Summary
from wolfepack.protocol.messages import Effort

SETTINGS = parse_settings({"agents": 2})


def hello(agent, token=None, **changes):
    terms, summary = tuple(SETTINGS.terms().items()), encode(Summary("data", shape=(2,)))
    request = Hello(token or f"token-{agent}", agent, terms, 1, "127.0.0.1:1", summary, None, None)
    return replace(request, **changes)


def report(plan, agent):
    return Report(plan.run, agent, 1, 0, 0.5, Effort(), 0, 0, None, (), None)


def ask(handler, request, now=0.0):
    return handler.handle(b"asker", encode(request), None, now)[0][1]


def new_handler(stay=False):
    return Handler(SETTINGS, SETTINGS.terms(), partial(next, iter(["first", "second"])), stay)


def running(stay=False):
    handler = new_handler(stay)
    ask(handler, hello(0))
    return handler, ask(handler, hello(1)).plan


PLAN = running()[1]
REQUESTS = [
    hello(1, "new"),
    hello(1, plan=PLAN),
    report(PLAN, 0),
    ResultReport(PLAN.run, 0, SETTINGS.empty_result("failed", "why"), True),
    Query(True),
    Failure(1, "why"),
]
FRAMES = [encode(request) for request in REQUESTS]


def relearnt():
    handler = new_handler()
    assert ask(handler, hello(0, plan=PLAN)) == Welcome(0, PLAN, False)
    return handler


def test_the_last_agent_to_come_starts_them_all():
    handler = new_handler()
    assert handler.handle(b"first", encode(hello(1)), None, 0.0) == [(b"first", Wait(1, (0,)))]
    replies = dict(handler.handle(b"second", encode(hello(0)), None, 0.1))
    assert (replies[b"first"].agent, replies[b"second"].agent) == (1, 0)
    assert replies[b"first"].plan == replies[b"second"].plan


def test_agents_without_an_id_get_one_each():
    handler = new_handler()
    ids = [ask(handler, hello(None, token, summary=None)).agent for token in ("a", "b", "a")]
    assert ids == [0, 1, 0]


def test_a_duplicate_is_turned_away_once_the_holder_speaks():
    handler, plan = running()
    assert isinstance(ask(handler, hello(1, "twin"), now=0.1), Noted)
    ask(handler, report(plan, 1), now=0.3)
    assert "agent 1 is already running" in ask(handler, hello(1, "twin"), now=0.4).reason
    assert handler.registry.plan == plan


def test_a_successor_takes_the_seat_of_a_silent_holder():
    handler, _ = running()
    assert isinstance(ask(handler, hello(1, "heir"), now=0.1), Noted)
    welcome = ask(handler, hello(1, "heir", address="127.0.0.1:2"), now=2.0)
    endpoint = welcome.plan.roster.endpoints[1]
    assert (welcome.returning, endpoint.incarnation, endpoint.address) == (True, 2, "127.0.0.1:2")


def test_another_problem_is_turned_away_by_its_key():
    terms = tuple(parse_settings({"agents": 2, "tol": 0.5}).terms().items())
    refusal = ask(new_handler(), hello(0, terms=terms))
    assert "solve.tol is 0.5 at the agent but 0.0001 at the coordinator" in refusal.reason


def test_a_restarted_coordinator_learns_the_run_and_disowns_any_other():
    handler = relearnt()
    assert handler.status(0.0).run == PLAN.run
    assert ask(handler, hello(1, plan=replace(PLAN, run="older"))) == Outdated("older")


def test_an_agent_that_comes_after_the_end_gets_the_result():
    handler, plan = running()
    ask(handler, ResultReport(plan.run, 0, SETTINGS.empty_result("converged", "done"), True))
    assert ask(handler, hello(1, "late"), now=5.0).result.message == "done"


def test_a_launchers_replacement_need_not_wait_for_the_id():
    handler, _ = running()
    assert ask(handler, hello(1, "heir", incarnation=2, is_replacement=True), now=0.1).returning


def test_a_coordinator_that_stays_never_replays_the_last_run():
    handler, plan = running(stay=True)
    for agent in (0, 1):
        ask(handler, report(plan, agent))
        ask(handler, ResultReport(plan.run, agent, SETTINGS.empty_result("converged", ""), True))
    assert ask(handler, hello(0, "again"), now=0.1) == Wait(0, (1,))
    changed = hello(1, "changed", summary=encode(Summary("new rows", shape=(2,))))
    assert ask(handler, changed, now=0.2).plan.run == "second"
    assert [(status.run, bool(status.result)) for status in handler.news] == [
        ("first", False),
        ("first", True),
        ("", False),
        ("second", False),
    ]


def test_those_who_wait_are_told_of_bad_data_and_then_let_go():
    handler = new_handler()
    ask(handler, Failure(1, "site.csv is empty"))
    assert ask(handler, hello(0)).trouble == "agent 1 cannot take part: site.csv is empty"
    ticks = [handler.tick(quarter / 4) for quarter in range(4 * int(SETTINGS.patience) + 2)]
    assert not any(ticks[:-1])
    assert ticks[-1] == [(b"asker", Refusal("agent 1 cannot take part: site.csv is empty"))]


@pytest.mark.parametrize(
    ("agents", "present", "on_loss", "weight", "expected"),
    [
        (3, 2, "continue", 1, "Welcome"),
        (3, 2, "wait", 1, "missing=(2,)"),
        (4, 2, "continue", 1, "missing=(2, 3)"),
        (2, 1, "continue", 1, "agent 1 did not come within 2 s (patience)"),
        (3, 2, "continue", 50, "agent 2 did not come within 2 s (patience)"),
    ],
)
def test_only_a_majority_that_needs_nobody_starts_short(agents, present, on_loss, weight, expected):
    chosen = parse_settings({"agents": agents, "on_loss": on_loss, "patience": 2})
    handler, summary = Handler(chosen, {}, str), encode(Summary("data", weight, (2,)))
    for quarter in range(12):
        for agent in range(present):
            reply = ask(handler, hello(agent, terms=(), summary=summary), quarter / 4)
        assert quarter > 8 or isinstance(reply, Wait)
        handler.tick(quarter / 4)
    assert expected in repr(reply)


@pytest.mark.parametrize(
    "table", [lifecycle.TRANSITIONS, TRANSITIONS], ids=["agent", "coordinator"]
)
def test_every_state_is_reached_from_the_first_and_can_lead_to_an_end(table):
    def reached_from(state):
        found = {state}
        for _ in table:
            found |= {after for each in found for after in table[each].values()}
        return found

    assert reached_from(next(iter(table))) == set(table)
    assert all(any(not table[end] for end in reached_from(state)) for state in table)


@settings(max_examples=200)
@given(st.binary(max_size=40) | spoiled(FRAMES, wrong_type=True))
def test_arbitrary_bytes_and_wrong_types_change_nothing(frame):
    handler = relearnt()
    before = pickle.dumps((handler.registry, handler.status(1.0)))
    [(route, reply)] = handler.handle(b"asker", frame, None, 1.0)
    assert (route, type(reply)) == (b"asker", Refusal)
    assert pickle.dumps((handler.registry, handler.status(1.0))) == before


@pytest.mark.parametrize("make", [relearnt, new_handler])
@settings(max_examples=150)
@given(frame=spoiled(FRAMES))
def test_any_field_at_all_gets_a_reply(make, frame):
    handler = make()
    [(_, reply)] = handler.handle(b"asker", frame, None, 1.0)
    assert encode(reply) and encode(handler.status(2.0))
