"""The coordinator from its start to its exit, as a state machine with no I/O.

Give it each request with `handle`, and call `tick` a few times a second. Both return the replies to
send, each with its route. When a run begins or ends, its status is added to `news`.

Invariants: every run that ends is in `news` with its result, however short it was. An agent is
given the result of a run only if it had that run's data, and has not had that result already.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, TypeAlias

from ..common.errors import ProblemError
from ..common.states import StateMachine
from ..common.text import name_agents
from ..problems.config.settings import Settings
from ..protocol.codec import VERSION, Decoder, Malformed, OtherVersion, decoder_of
from ..protocol.coordination import reports
from ..protocol.coordination.reports import INTERVAL
from ..protocol.coordination.series import Seat
from ..protocol.coordination.status import ResultRecord, Status
from ..protocol.coordination.summaries import Summary
from ..protocol.messages import StopReason
from ..protocol.roster import agent_party
from .monitor import Monitor
from .registry import Registry, SitesDiffer

State: TypeAlias = Literal["waiting", "starting", "running", "ended", "failed"]
Event: TypeAlias = Literal[
    "has a plan", "audited", "lost touch", "over", "came back", "new run", "bad input"
]
TRANSITIONS: dict[State, dict[Event, State]] = {
    "waiting": {"has a plan": "starting", "bad input": "failed"},
    # No agent that is reporting has seen an audit, so no work is lost if the run is given up.
    "starting": {"audited": "running", "over": "ended", "new run": "waiting"},
    "running": {"lost touch": "starting", "over": "ended", "new run": "waiting"},
    "ended": {"came back": "starting", "new run": "waiting"},  # Both need `stay`.
    "failed": {},
}

Replies: TypeAlias = list[tuple[bytes, object]]
LONGEST_TICK = 3 * INTERVAL  # Any longer, and it was we who stood still.
LONGEST_HOLD = 10.0
NO_SERIES = "the coordinator has a problem file; for agents written in Python, give it none"


def read_request(decoder: Decoder, frame: bytes, party: str | None) -> object:
    """The request in any bytes from the owner of `party`'s key, or else the `Refusal` of them."""
    try:
        request = decoder.decode(frame)
    except OtherVersion as error:
        reason = f"protocol version {error.version} differs from the coordinator's, {VERSION}"
    except Malformed as error:
        reason = f"the request cannot be read: {error}"
    else:
        if not party or isinstance(request, reports.Query) or party == agent_party(request.agent):
            return request
        reason = f"the key of {party} cannot speak for agent {request.agent}"
    return reports.Refusal(reason)


class Handler(StateMachine[State, Event]):
    """With `stay`, agents that come back after the end resume the run or start another.

    A launcher's coordinator `waits_for_all`, since it knows that they have been started.
    """

    def __init__(
        self,
        settings: Settings,
        terms: dict[str, str],
        new_run_id: Callable[[], str],
        stay: bool = False,
        waits_for_all: bool = False,
    ) -> None:
        super().__init__(TRANSITIONS, "waiting")
        self.settings, self.stay = settings, stay
        self.may_start_short = settings.on_loss == "continue" and not waits_for_all
        self.short_since = math.inf  # since when enough agents are ready, but not all
        self.decoder = decoder_of(reports.REQUESTS, settings.agents)
        self.registry = Registry(settings, terms, new_run_id)
        self.monitor = Monitor(settings, terms)
        self.routes: dict[int, bytes] = {}  # to the agents that wait for the start
        self.troubles: dict[int, tuple[str, float]] = {}  # why each is missing, and our deadline
        self.news: deque[Status] = deque(maxlen=64)
        self.error = ""  # why we have failed
        self.wants_answer = False
        self.waiting_since: float | None = None
        self.ticked_at, self.frozen_for = math.inf, 0.0

    def status(self, now: float, full: bool = True) -> Status:
        return self._status(self._own_time(now), full)

    def status_at_exit(self, now: float) -> Status:
        """With the best result so far, for a coordinator that is stopped before the end."""
        now = self._own_time(now)
        message = "the coordinator was stopped; running agents go on"
        return self._status(now, True).ended_with(self._result("interrupted", message))

    def tick(self, now: float) -> Replies:
        now, self.ticked_at = self._own_time(now), now
        self.monitor.tick(now)
        self._review(now)
        late = [text for text, deadline in self.troubles.values() if now > deadline]
        if late and self.allows("bad input"):
            return self._fail(late[0])
        return self._start_short(now) if self.may_start_short else []

    def handle(self, route: bytes, frame: bytes, party: str | None, now: float) -> Replies:
        request = read_request(self.decoder, frame, party)
        is_refused = isinstance(request, reports.Refusal)
        return [(route, request)] if is_refused else self.answer(route, request, now)

    def answer(self, route: bytes, request: object, now: float) -> Replies:
        now = self._own_time(now)
        if isinstance(request, reports.Query):
            return [(route, self._status(now, request.full))]
        if isinstance(request, Seat):
            return [(route, reports.Refusal(NO_SERIES))]
        if self.state == "failed":
            return [(route, reports.Refusal(self.error))]
        if isinstance(request, reports.Report):
            return [(route, self._hear_report(request, now))]
        if isinstance(request, reports.ResultReport):
            return [(route, self._hear_result(request, now))]
        if isinstance(request, reports.Failure):
            text = f"agent {request.agent} cannot take part: {request.reason}"
            self._note_trouble(request.agent, text, now + self.settings.patience, now)
            return [(route, reports.Received(""))]
        assert isinstance(request, reports.Hello)
        try:
            return self._greet(route, request, now)
        except SitesDiffer as error:
            self.routes[request.agent or 0] = route
            return self._fail(str(error))
        except ProblemError as error:
            if request.agent in self.registry.missing(now) and self.state == "waiting":
                text = f"agent {request.agent} was turned away: {error}"
                self.troubles.setdefault(request.agent, (text, math.inf))
            return [(route, reports.Refusal(str(error)))]

    def _own_time(self, now: float) -> float:
        """The time, less any for which we were frozen: agents were not silent, we were deaf."""
        if now - self.ticked_at > LONGEST_TICK:
            self.frozen_for += now - self.ticked_at
            self.ticked_at = now
        if self.waiting_since is None:
            self.waiting_since = now
        return now - self.frozen_for

    # Bootstrap.

    def _greet(self, route: bytes, hello: reports.Hello, now: float) -> Replies:
        registry = self.registry
        summary = registry.vet(hello)
        if hello.plan and registry.has_left_behind(hello.plan.run):
            return [(route, reports.Outdated(hello.plan.run))]
        plan = registry.plan
        if summary and plan and (early := self._meet_again(hello, summary, plan, now)):
            return [(route, early)]
        draft = registry.draft
        reply = registry.greet(hello, summary, now)
        if isinstance(reply, reports.Noted):
            return [(route, reply)]
        self.troubles.pop(reply.agent, None)
        if registry.plan is None:
            self.routes[reply.agent] = route
            if registry.draft is not draft:
                return [(each, registry.wait(agent, now)) for agent, each in self.routes.items()]
            if self.troubles and isinstance(reply, reports.Wait):
                reply = replace(reply, trouble=next(iter(self.troubles.values()))[0])
            return [(route, reply)]
        self.monitor.follow(registry.plan.run, registry.plan.roster, now)
        if self.state != "waiting":
            return [(route, reply)]
        self._move("has a plan", now)
        waiting, self.routes = self.routes, {}
        self.troubles.clear()
        if hello.plan:  # Those who wait must each be checked against it, when they ask again.
            return [(route, reply)]
        waiting[reply.agent] = route
        return [(each, registry.welcome(agent)) for agent, each in waiting.items()]

    def _start_short(self, now: float) -> Replies:
        """Stop waiting for those who have not come after `patience`."""
        registry, patience = self.registry, self.settings.patience
        is_troubled = any(deadline < math.inf for _, deadline in self.troubles.values())
        absent = () if self.state != "waiting" or is_troubled else registry.dispensable(now)
        self.short_since = min(self.short_since, now) if absent else math.inf
        if now <= self.short_since + patience:
            return []
        if reason := registry.start_without(absent):
            return self._fail(
                f"{name_agents(absent)} did not come within {patience:g} s (patience), and the "
                f"run cannot start without every agent: {reason}"
            )
        return []

    def _meet_again(
        self, hello: reports.Hello, summary: Summary, plan: reports.Plan, now: float
    ) -> object:
        """An agent has come to a run that exists. Returns the reply, or None to enrol it."""
        registry, monitor = self.registry, self.monitor
        agent = hello.agent or 0
        ask_again = reports.Noted(registry.epoch)
        if not hello.plan and registry.find_id(hello, now) is None:
            return ask_again
        has_changed = bool(registry.what_differs(agent, summary, plan))
        has_had_result = hello.finished_run == plan.run or agent in monitor.informed
        final = self._final(agent)
        if final and not has_changed and not has_had_result:
            # It missed the end; or else it is the first to come for a new run, as others will show.
            hold = min(self.settings.patience, LONGEST_HOLD) if self.stay else 0.0
            return final if registry.waited(hello.token, now) >= hold else ask_again
        if self.state == "ended" and not self.stay:
            return ask_again  # of the next coordinator
        if not (has_had_result or has_changed):
            self._reopen(now)
            return None
        if self.state != "ended" and (final or now - monitor.followed_at < monitor.stale):
            return ask_again  # The others have yet to finish, or to tell us how they fare.
        if self.state == "running" and not has_had_result:
            # The registry turns it away, once a new report shows that there is work at stake.
            asked_at = now - registry.waited(hello.token, now)
            return None if monitor.audit_reported_at > asked_at else ask_again
        registry.retire()
        self.monitor = Monitor(self.settings, registry.terms)
        self.waiting_since = now
        self._move("new run", now)
        return reports.Outdated(plan.run) if hello.plan else None

    def _note_trouble(self, agent: int, text: str, deadline: float, now: float) -> None:
        if self.troubles.get(agent, ("",))[0] != text:
            self.monitor.note(now, "error", agent, text)
        if self.state == "waiting":
            self.registry.release(agent)
        self.troubles[agent] = text, deadline

    def _fail(self, reason: str) -> Replies:
        self.error = reason
        self.fire("bad input")
        return [(route, reports.Refusal(reason)) for route in self.routes.values()]

    # The run.

    def _hear_report(self, report: reports.Report, now: float) -> object:
        if report.run != self.monitor.run or not self.registry.plan:
            return reports.Noted()
        self.registry.touch(report.agent, report.incarnation, now)
        self.monitor.hear(report, now)
        if report.agent not in self.monitor.done:
            self._reopen(now)
        if report.progress and self.allows("audited"):
            self.fire("audited")
        is_cut_off = report.silent or report.agent not in self.monitor.graph.members
        final = self._final(report.agent) if is_cut_off else None
        return final or reports.Noted(self.registry.epoch, self.wants_answer)

    def _hear_result(self, report: reports.ResultReport, now: float) -> object:
        if report.run == self.monitor.run and self.registry.plan:
            if report.result.is_final:
                self._reopen(now)
            if report.is_verdict:
                self.registry.release(report.agent)
            self.monitor.hear_result(report, now)
            self._review(now)
        return reports.Received(report.run)

    def _final(self, agent: int) -> reports.ResultReport | None:
        """The result for an agent that the verdict did not reach, if the run is over for good."""
        if result := self.monitor.final_result:
            return reports.ResultReport(self.monitor.run, agent, result, is_verdict=True)
        return None

    def _reopen(self, now: float) -> None:
        if self.stay and self.allows("came back") and not self.monitor.final_result:
            self.monitor.reopen(now)
            self._move("came back", now)

    def _review(self, now: float) -> None:
        monitor = self.monitor
        patience = max(self.settings.patience, 10.0, 2 * monitor.stale)
        if self.allows("over") and (monitor.has_ended(now) or monitor.silence(now) > patience):
            self._move("over", now)
        elif self.allows("lost touch") and not monitor.has_audits:
            self.fire("lost touch")

    def _move(self, event: Event, now: float) -> None:
        self.fire(event)
        self.news.append(self._status(now, full=True))

    def _status(self, now: float, full: bool) -> Status:
        missing = set(self.registry.missing(now))
        claims = self.registry.claims
        ready = {agent: c.endpoint.address for agent, c in claims.items() if agent not in missing}
        status = self.monitor.status(now, full, ready)
        if self.state != "ended":
            return status
        status = status.ended_with(self._result("failed", "every agent has left or gone silent"))
        return status if full else replace(status, history=(), result=None)

    def _result(self, status: StopReason, message: str) -> ResultRecord:
        """The run's result. `status` and `message` stand in if no agent has reached a verdict."""
        monitor = self.monitor
        result = monitor.best or self.settings.empty_result(status, message)
        if not monitor.has_verdict:
            result = replace(result, status=status, message=message)
        waited = monitor.started_at - (self.waiting_since or 0.0)
        return replace(result, startup_seconds=max(0.0, waited))
