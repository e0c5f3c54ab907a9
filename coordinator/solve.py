"""One solve of a series: it gathers the agents' calls, compares them, and starts a run. No I/O.

Invariant: a run is of a fixed set of calls, and its result goes to those calls alone. Another call
may have another cost, which no hash would show. So when one comes, the run is *recalled*: its
agents register again, and a new run starts. A call that comes after the outcome has missed it.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from ..common.text import name_agents
from ..optim.graphs.graph import build_graph
from ..problems.config.settings import Settings
from ..protocol.coordination import reports
from ..protocol.coordination.reports import INTERVAL, Hello, Outdated, Refusal, Report, ResultReport
from ..protocol.coordination.series import Outline
from ..protocol.messages import Endpoint
from ..protocol.terms import describe_differences
from .claims import Seats
from .handler import Handler

GRACE = 2.0  # seconds that a call for another problem waits for the rest to leave their run too
MISSED = "missed"  # the reply to a call that comes too late
STOPS = ("max_time", "interrupted")  # how a call ends by its deadline, and by its callback

Replies = dict[int, object]  # by agent


class Solve:
    def __init__(self, number: int, seats: Seats, new_run_id: Callable[[], str]) -> None:
        self.number, self.seats, self.new_run_id = number, seats, new_run_id
        self.hellos: dict[int, Hello] = {}  # the calls that wait for a run
        self.outline: Outline | None = None
        self.opened_at = math.inf
        self.handler: Handler | None = None  # of the latest run
        self.calls: dict[int, Endpoint] = {}  # that the run, or else the outcome, is of
        self.left: set[int] = set()  # the agents whose call in the run has been cancelled
        self.recalled: set[str] = set()
        self.refused_at: dict[str, float] = {}  # by the call's token
        self.outcome: Refusal | ResultReport | None = None
        self.ended_at = math.inf
        self.is_passed_over = False

    @property
    def run(self) -> str:
        return self.handler.monitor.run if self.handler else ""

    @property
    def running(self) -> Handler | None:
        return None if self.outcome or self.run in self.recalled else self.handler

    def tick(self, now: float) -> Replies:
        if self.handler and (self.running or self.handler.monitor.has_verdict):
            return self._heard_from(self.handler, self.handler.tick(now), now)
        return self._begin_if_ready(now)

    def answer(self, agent: int, request: object, outline: Outline | None, now: float) -> Replies:
        if isinstance(request, Hello) and not request.plan:
            return self._hear_call(agent, request, outline, now)
        if isinstance(request, Hello) and request.plan:
            return self._hear_of_run(agent, request, request.plan, outline, now)
        if isinstance(request, Report):
            return self._hear_report(request, now)
        replies = self._ask(agent, request, now) if self.handler else {}
        if isinstance(request, ResultReport) and self._is_ended_by(request):
            replies = self._end(replace(request, run=self.run) if self.running else request, now)
        is_astray = isinstance(request, ResultReport) and self._has_other_plans(request)
        return replies | {agent: self._outcome_for(agent) if is_astray else reports.Received("")}

    def note_idle(self, agent: int, now: float) -> Replies:
        """The agent has no call for this solve. A run that all have left is over."""
        self.hellos.pop(agent, None)
        self.left.add(agent)
        staying = self.calls.keys() - self.left
        return {} if staying.intersection(self.seats.present(now)) else self._recall()

    def note_gone(self, agent: int) -> Replies:
        """The agent is at a later solve, so this one ends unless it is running without it."""
        self.is_passed_over = True
        waiting, self.hellos = self.hellos, {}
        replies: Replies = dict.fromkeys(waiting, MISSED)
        is_done = self.handler and agent in self.handler.monitor.done
        if self._is_member(agent) and not is_done:
            replies |= self._recall()
        return replies

    # Requests.

    def _hear_call(self, agent: int, hello: Hello, outline: Outline | None, now: float) -> Replies:
        known = self.calls.get(agent)
        if not (is_known := known and known.token == hello.token):
            self.left.add(agent)
        if self.outcome:
            return {agent: self._outcome_for(agent) if is_known else MISSED}
        if (handler := self.running) and known == hello.endpoint and handler.state != "ended":
            return self._ask(agent, hello, now)
        if self.is_passed_over:
            return {agent: MISSED}
        if not (hello.summary and outline):
            return {agent: reports.Wait(agent, ())}
        if handler and (found := _difference(handler.registry.terms, "in the solve", agent, hello)):
            self.note_idle(agent, now)
            if self.running:  # All may have cancelled, and this call be the first that we hear.
                may_wait = now < self.refused_at.setdefault(hello.token, now) + GRACE
                refusal = Refusal(f"the agent's problem differs: {found}")
                return {agent: reports.Noted() if may_wait else refusal}
        replies = self._recall()
        self.hellos[agent], self.outline = hello, outline
        self.opened_at = min(self.opened_at, now)
        replies[agent] = reports.Wait(agent, self._missing())
        return replies | self._begin_if_ready(now)

    def _hear_of_run(
        self, agent: int, hello: Hello, plan: reports.Plan, outline: Outline | None, now: float
    ) -> Replies:
        """A running agent shows its plan, which teaches us the run if we have restarted."""
        if outline and not (self.handler or self.outcome):
            endpoints = enumerate(plan.roster.endpoints)
            self.outline = outline
            self._open({each: at for each, at in endpoints if at.token}, hello)
        if self.running and plan.run not in self.recalled:
            return self._ask(agent, hello, now)
        return {agent: self._news_of(plan.run, agent, now) or reports.Noted()}

    def _hear_report(self, report: Report, now: float) -> Replies:
        replies = self._ask(report.agent, report, now) if self.handler else {}
        news = self._news_of(report.run, report.agent, now)
        return {report.agent: news or replies.get(report.agent, reports.Noted())}

    def _news_of(self, run: str, agent: int, now: float) -> object:
        """What an agent that is still in that run must be told, if anything."""
        if isinstance(self.outcome, ResultReport) and self.outcome.run == run:
            is_late = now > self.ended_at + INTERVAL / 5  # Its peers tell it sooner, as a rule.
            return self._outcome_for(agent) if is_late else None
        return Outdated(run) if self.outcome or run in self.recalled else None

    def _ask(self, agent: int, request: object, now: float) -> Replies:
        assert self.handler
        if isinstance(request, Hello):  # We have seen to it that no other process holds the id.
            request = replace(request, is_replacement=True)
        found = self.handler.answer(b"%d" % agent, request, now)
        return self._heard_from(self.handler, found, now)

    def _heard_from(
        self, handler: Handler, replies: list[tuple[bytes, object]], now: float
    ) -> Replies:
        if handler.error and self.running:
            return self._end(Refusal(handler.error), now)
        return {int(route): reply for route, reply in replies}

    # The start.

    def _missing(self) -> tuple[int, ...]:
        return tuple(agent for agent in range(self.seats.agents) if agent not in self.hellos)

    def _begin_if_ready(self, now: float) -> Replies:
        present = self.seats.present(now)
        self.hellos = {agent: hello for agent, hello in self.hellos.items() if agent in present}
        if not (self.hellos and (outline := self.outline)):
            return {}
        missing, (lead, *others) = self._missing(), sorted(self.hellos)
        may_go_on = outline.on_loss == "continue" and 2 * len(self.hellos) > self.seats.agents
        awaited = [agent for agent in missing if self._awaits(agent, outline, may_go_on, now)]
        if awaited:
            return {}
        if missing and not may_go_on:
            text = f"{name_agents(missing)} did not answer for {outline.patience:g} s (patience)"
            result = self._settings().empty_result("failed", text)
            return self._end(ResultReport("", lead, result, is_verdict=True), now)
        terms, hellos = dict(self.hellos[lead].terms), self.hellos
        for agent in others:
            if found := _difference(terms, f"at agent {lead}", agent, hellos[agent]):
                return self._end(Refusal(f"the agents' problems differ: {found}"), now)
        self._open({agent: hello.endpoint for agent, hello in hellos.items()}, hellos[lead])
        replies: Replies = {}
        for agent in (lead, *others):
            replies |= self._ask(agent, hellos[agent], now)
        return replies

    def _awaits(self, agent: int, outline: Outline, may_go_on: bool, now: float) -> bool:
        """Whether to wait any longer for an agent that has not called."""
        seats = self.seats
        lateness, silence = seats.lateness(agent, now), seats.silence(agent, now)
        if seats.is_live(agent, now):
            return not may_go_on or outline.lateness is None or lateness <= outline.lateness
        if silence is None and outline.on_loss == "wait" and seats.is_new:
            return True  # People may yet start it.
        silence = lateness if silence is None else silence
        return (silence if may_go_on else min(silence, now - self.opened_at)) <= outline.patience

    def _open(self, calls: dict[int, Endpoint], hello: Hello) -> None:
        self.calls, self.hellos, self.left, self.opened_at = calls, {}, set(), math.inf
        self.recalled.discard("")
        terms = dict(hello.terms)
        self.handler = Handler(self._settings(), terms, self.new_run_id, waits_for_all=True)
        self.handler.registry.members = tuple(sorted(calls))

    def _settings(self) -> Settings:
        outline, agents = self.outline, self.seats.agents
        assert outline
        graph = build_graph(outline.graph or outline.edges, agents)
        given = outline.on_loss, outline.patience
        return Settings(agents, graph, *given, method=outline.method, private=outline.private)

    # The end.

    def _is_member(self, agent: int) -> bool:
        roster = self.handler.monitor.roster if self.handler else None
        return agent in (roster.members if roster else self.calls)

    def _recall(self) -> Replies:
        if not self.running:
            return {}
        self.recalled.add(self.run)
        return dict.fromkeys(self.calls.keys() - self.left, Outdated(self.run))

    def _is_ended_by(self, report: ResultReport) -> bool:
        """A result of no run is that of a call which was stopped while it waited."""
        has_ended = report.is_verdict and report.result.status != "missed"
        if self.outcome or not has_ended or report.run not in ("", self.run):
            return False
        if not (report.run or self.running):
            return report.agent in self.hellos
        assert self.outline
        # A minority that is cut off fails for itself, and the majority goes on.
        is_lost = report.result.status == "failed" and report.result.culprit is None
        is_in_it = self._is_member(report.agent) and (report.run or report.agent not in self.left)
        return bool(is_in_it) and not (is_lost and self.outline.on_loss == "continue")

    def _has_other_plans(self, report: ResultReport) -> bool:
        """Whether it would end an allocation at another audit than the outcome did."""
        if not (isinstance(self.outcome, ResultReport) and self.outcome.run == report.run):
            return False
        ours, theirs = (each.result.allocation for each in (self.outcome, report))
        return (ours.audit if ours else "") != (theirs.audit if theirs else "")

    def _end(self, outcome: Refusal | ResultReport, now: float) -> Replies:
        is_of_the_run = self.running or (isinstance(outcome, ResultReport) and outcome.run)
        waiting, self.hellos = self.hellos, {}
        if not is_of_the_run:
            self.calls = self.calls | {agent: hello.endpoint for agent, hello in waiting.items()}
        self.outcome, self.ended_at = outcome, now
        replies: Replies = {}
        for agent, hello in waiting.items():
            replies |= self._hear_call(agent, hello, None, now)
        # A verdict passes from peer to peer, but a call that is stopped tells only us.
        if is_of_the_run and (isinstance(outcome, Refusal) or outcome.result.status in STOPS):
            replies |= {agent: self._outcome_for(agent) for agent in self.calls.keys() - self.left}
        return replies

    def _outcome_for(self, agent: int) -> object:
        outcome = self.outcome
        return replace(outcome, agent=agent) if isinstance(outcome, ResultReport) else outcome


def _difference(terms: dict[str, str], where: str, agent: int, hello: Hello) -> str:
    return describe_differences(terms, where, dict(hello.terms), f"at agent {agent}")
