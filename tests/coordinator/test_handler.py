"""The coordinator's answers to requests, with no sockets."""

import pickle
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from records import spoiled

from wolfepack.coordinator.handler import Handler
from wolfepack.launchers.job import empty_result
from wolfepack.problems.config.settings import parse_settings
from wolfepack.protocol.codec import encode
from wolfepack.protocol.messages import Effort
from wolfepack.protocol.reports import (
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
from wolfepack.protocol.summaries import Summary

SETTINGS = parse_settings({"agents": 2})


def hello(agent, token=None, **changes):
    terms, summary = tuple(SETTINGS.terms().items()), encode(Summary("data", shape=(2,)))
    request = Hello(token or f"token-{agent}", agent, terms, 1, "127.0.0.1:1", summary, None, None)
    return replace(request, **changes)


def report(plan, agent):
    return Report(plan.run, agent, 1, 0, 0.5, Effort(), 0, 0, None, (), None)


def ask(handler, request, now=0.0):
    return handler.handle(b"asker", encode(request), None, now)[0][1]


def running():
    handler = Handler(SETTINGS, SETTINGS.terms())
    ask(handler, hello(0))
    return handler, ask(handler, hello(1)).plan


PLAN = running()[1]
REQUESTS = [
    hello(1, "new"),
    hello(1, plan=PLAN),
    report(PLAN, 0),
    ResultReport(PLAN.run, 0, empty_result(SETTINGS, "failed", "why"), True),
    Query(True),
]
FRAMES = [encode(request) for request in REQUESTS]


def relearnt():
    handler = Handler(SETTINGS, SETTINGS.terms())
    assert ask(handler, hello(0, plan=PLAN)) == Welcome(0, PLAN, False)
    return handler


def test_the_last_agent_to_come_starts_them_all():
    handler = Handler(SETTINGS, SETTINGS.terms())
    assert handler.handle(b"first", encode(hello(1)), None, 0.0) == [(b"first", Wait(1, (0,)))]
    replies = dict(handler.handle(b"second", encode(hello(0)), None, 0.1))
    assert (replies[b"first"].agent, replies[b"second"].agent) == (1, 0)
    assert replies[b"first"].plan == replies[b"second"].plan


def test_agents_without_an_id_get_one_each():
    handler = Handler(SETTINGS, SETTINGS.terms())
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
    refusal = ask(Handler(SETTINGS, SETTINGS.terms()), hello(0, terms=terms))
    assert "solve.tol is 0.5 at the agent but 0.0001 at the coordinator" in refusal.reason


def test_a_restarted_coordinator_learns_the_run_and_disowns_any_other():
    handler = relearnt()
    assert handler.status(0.0).run == PLAN.run
    assert ask(handler, hello(1, plan=replace(PLAN, run="older"))) == Outdated("older")


def test_an_agent_that_comes_after_the_end_gets_the_result():
    handler, plan = running()
    ask(handler, ResultReport(plan.run, 0, empty_result(SETTINGS, "converged", "done"), True))
    assert ask(handler, hello(1, "late"), now=5.0).result.message == "done"


@settings(max_examples=200)
@given(st.binary(max_size=40) | spoiled(FRAMES, wrong_type=True))
def test_arbitrary_bytes_and_wrong_types_change_nothing(frame):
    handler = relearnt()
    before = pickle.dumps((handler.registry, handler.status(1.0)))
    [(route, reply)] = handler.handle(b"asker", frame, None, 1.0)
    assert (route, type(reply)) == (b"asker", Refusal)
    assert pickle.dumps((handler.registry, handler.status(1.0))) == before


@pytest.mark.parametrize("make", [relearnt, lambda: Handler(SETTINGS, SETTINGS.terms())])
@settings(max_examples=150)
@given(frame=spoiled(FRAMES))
def test_any_field_at_all_gets_a_reply(make, frame):
    handler = make()
    [(_, reply)] = handler.handle(b"asker", frame, None, 1.0)
    assert encode(reply) and encode(handler.status(2.0))
