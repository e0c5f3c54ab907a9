"""A coordinator with no problem file, for agents that solve one problem after another. No I/O.

It gathers the agents' k-th calls, compares them, and hands them to a `Handler` of their own.

Invariant: a solve is decided only once every agent that is alive has called for it, so all of
them count it, whether it gives a result or an error.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ..common.errors import ProblemError
from ..common.text import name_agents
from ..optim.graphs.graph import build_graph
from ..problems.config.settings import Settings
from ..protocol import reports
from ..protocol.codec import decoder_of, encode
from ..protocol.reports import Hello, Refusal, ResultReport
from ..protocol.roster import agent_party
from ..protocol.series import Outline, Seat, Turn
from ..protocol.status import AgentStatus, ResultRecord, Status
from ..protocol.terms import describe_differences
from .handler import LONGEST_TICK, Handler, Replies, read_request
from .outcome import empty_result
from .seats import Seats

ROLL_CALL = 1.0  # seconds after our start, in which any agent that is further on will speak
GRACE = 2.0  # seconds that a call for another problem waits for the rest to leave their run too


@dataclass
class _Solve:
    number: int
    callers: dict[int, tuple[bytes, Seat]] = field(default_factory=dict)  # route and seat, by id
    hellos: dict[int, Hello] = field(default_factory=dict)  # until there is a handler
    settings: Settings | None = None
    opened_at: float = math.inf
    handler: Handler | None = None
    outcome: Refusal | ResultRecord | None = None  # if it came to no run
    idle: set[int] = field(default_factory=set)  # members who have left its run
    refused_at: dict[tuple[str, int], float] = field(default_factory=dict)  # by token and call

    def awaits(self, agent: int) -> bool:
        if handler := self.handler:
            is_over = handler.error or handler.monitor.has_verdict
            return not is_over and agent in handler.registry.members
        return self.outcome is None


class Series:
    error = ""  # A bad solve is no reason to stop serving.

    def __init__(self, agents: int, new_run_id: Callable[[], str]) -> None:
        self.agents, self.new_run_id = agents, new_run_id
        self.decoder = decoder_of(reports.REQUESTS, agents)
        self.seats = Seats(agents)
        self.solves = deque([_Solve(0)], maxlen=2)  # The one before still serves latecomers.
        self.shown: Handler | None = None
        self.news: deque[Status] = deque(maxlen=64)
        self.started_at = self.ticked_at = math.inf
        self.is_over = False  # whether all agents have left for good

    def status(self, now: float, full: bool = True) -> Status:
        if self.shown:
            return self.shown.status(now, full)
        present = self.seats.present(now)
        agents = (
            AgentStatus(a, "ready" if a in present else "absent", "") for a in range(self.agents)
        )
        return Status(agents=tuple(agents))

    def tick(self, now: float) -> Replies:
        self._keep_time(now)
        self.ticked_at, replies = now, []
        for solve in self.solves:
            found = solve.handler.tick(now) if solve.handler else self._begin_if_ready(solve, now)
            replies += self._enclosed(solve, found)
        return replies

    def handle(self, route: bytes, frame: bytes, party: str | None, now: float) -> Replies:
        self._keep_time(now)
        seat = read_request(self.decoder, frame, party)
        if isinstance(seat, reports.Query):
            return [(route, self.status(now, seat.full))]
        if not isinstance(seat, Seat):
            reason = "the coordinator has no problem file; give it the one that this agent has"
            return [(route, seat if isinstance(seat, Refusal) else Refusal(reason))]
        try:
            if (agent := self.seats.claim(seat, now)) is None:
                return [(route, _turn(seat, reports.Noted()))]
            return self._hear(route, seat, agent, now)
        except ProblemError as error:
            return [(route, _turn(seat, Refusal(str(error))))]

    def _keep_time(self, now: float) -> None:
        self.started_at = min(self.started_at, now)
        if now - self.ticked_at > LONGEST_TICK:
            self.seats.excuse(now - self.ticked_at)
            self.ticked_at = now

    def _hear(self, route: bytes, seat: Seat, agent: int, now: float) -> Replies:
        self.is_over = self.seats.are_all_done
        if self.is_over:
            self.seats = Seats(self.agents)
            self.solves.clear()
            self.solves.append(_Solve(0))
            return []
        if seat.solve > self.solves[-1].number:
            self.solves.append(_Solve(seat.solve))
        if not seat.request:
            return self._attend(route, seat, agent, now)
        request = read_request(self.decoder, seat.request, agent_party(agent))
        if isinstance(request, Refusal):
            raise ProblemError(request.reason)
        solve = next((each for each in self.solves if each.number == seat.solve), None)
        if solve and (solve.handler or solve.outcome or solve is self.solves[-1]):
            solve.callers[agent] = route, seat
            solve.idle.discard(agent)
            return self._enclosed(solve, self._answer(solve, agent, request, now))
        if isinstance(request, Hello):
            return [(route, Turn(agent, self._next_for(agent, seat), seat.call))]
        return [(route, _turn(seat, _unheeded(request)))]

    def _attend(self, route: bytes, seat: Seat, agent: int, now: float) -> Replies:
        """The agent is in no solve."""
        self._note_leaving(self.solves[-1], agent, now)
        is_early = now < self.started_at + ROLL_CALL and len(self.seats.holders) < self.agents
        if is_early and seat.solve:  # Its checkpoint may be older than another's.
            return [(route, _turn(seat, reports.Noted()))]
        return [(route, Turn(agent, self._next_for(agent, seat), seat.call))]

    def _note_leaving(self, solve: _Solve, agent: int, now: float) -> None:
        """A solve that all have left unfinished starts again."""
        solve.hellos.pop(agent, None)
        solve.idle.add(agent)
        if solve.handler and solve.awaits(agent) and solve is self.solves[-1]:
            gone = solve.idle | set(range(self.agents)).difference(self.seats.present(now))
            if gone.issuperset(solve.handler.registry.members):
                self.solves[-1] = _Solve(solve.number)

    def _next_for(self, agent: int, seat: Seat) -> int:
        last = self.solves[-1]
        live = (each for each in self.solves if each.handler or each is last)
        found = (each.number for each in live if each.number >= seat.solve and each.awaits(agent))
        return next(found, last.number + 1)

    def _answer(self, solve: _Solve, agent: int, request: object, now: float) -> Replies:
        route, seat = solve.callers[agent]
        if not isinstance(request, Hello):
            handler = solve.handler
            return handler.answer(route, request, now) if handler else [(route, _unheeded(request))]
        if solve.outcome:
            return [(route, _told(solve.outcome, agent))]
        if solve.handler:
            replies = self._pass_on(solve, solve.handler, agent, request, now)
            if solve.awaits(agent) and any(isinstance(reply, Refusal) for _, reply in replies):
                # All may have cancelled the run, and this call be the first that we hear of it.
                self._note_leaving(solve, agent, now)
                if now < solve.refused_at.setdefault((seat.token, seat.call), now) + GRACE:
                    return [(route, reports.Noted())]
            return replies
        if request.summary and seat.outline:
            solve.settings = solve.settings or _settings_of(seat.outline, self.agents)
            solve.hellos[agent], solve.opened_at = request, min(solve.opened_at, now)
            if request.plan:  # It shows us a run that is under way.
                absent = tuple(a for a, digest in enumerate(request.plan.digests) if not digest)
                solve.hellos = {agent: request}
                return self._begin(solve, absent, now)
        missing = tuple(a for a in range(self.agents) if a not in solve.hellos)
        return self._begin_if_ready(solve, now) or [(route, reports.Wait(agent, missing))]

    def _pass_on(
        self, solve: _Solve, handler: Handler, agent: int, hello: Hello, now: float
    ) -> Replies:
        route, monitor = solve.callers[agent][0], handler.monitor
        if agent in handler.registry.members:
            # We have seen to it that no other process holds the id.
            replies = handler.answer(route, replace(hello, is_replacement=True), now)
            if not (replies and isinstance(replies[0][1], reports.Noted)):
                return replies
        if handler.state == "ended" and (result := handler.status(now).result):
            return [(route, ResultReport(monitor.run, agent, result, is_verdict=True))]
        return [(route, reports.Noted(handler.registry.epoch))]

    def _begin_if_ready(self, solve: _Solve, now: float) -> Replies:
        settings, present = solve.settings, self.seats.present(now)
        solve.hellos = {agent: hello for agent, hello in solve.hellos.items() if agent in present}
        if not (settings and solve.hellos) or solve.outcome:
            return []
        missing = tuple(agent for agent in range(self.agents) if agent not in solve.hellos)
        may_go_on = settings.on_loss == "continue" and 2 * len(solve.hellos) > self.agents
        for agent in missing:
            silence = self.seats.silence(agent, now)
            if silence is None:  # People may yet start it, unless it has been here before us.
                silence = (now - self.started_at) * (solve.number > 0)
            waited = silence if may_go_on else min(silence, now - solve.opened_at)
            if agent in present or waited <= settings.patience:
                return []
        if missing and not may_go_on:
            text = f"{name_agents(missing)} did not answer for {settings.patience:g} s (patience)"
            solve.outcome = empty_result(settings, "failed", text)
        elif difference := _difference(solve.hellos):
            solve.outcome = Refusal(f"the agents' problems differ: {difference}")
        else:
            return self._begin(solve, missing, now)
        return [(solve.callers[agent][0], _told(solve.outcome, agent)) for agent in solve.hellos]

    def _begin(self, solve: _Solve, absent: tuple[int, ...], now: float) -> Replies:
        assert solve.settings
        hellos, solve.hellos, solve.idle = solve.hellos, {}, set()
        terms = dict(hellos[min(hellos)].terms)
        self.shown = solve.handler = Handler(solve.settings, terms, self.new_run_id, False, absent)
        last: dict[bytes, object] = {}
        for agent in sorted(hellos):
            last.update(self._pass_on(solve, solve.handler, agent, hellos[agent], now))
        return list(last.items())

    def _enclosed(self, solve: _Solve, replies: Replies) -> Replies:
        while solve.handler and solve.handler.news:
            self.news.append(solve.handler.news.popleft())
        seats = dict(solve.callers.values())
        return [(route, _turn(seats[route], reply)) for route, reply in replies if route in seats]


def _turn(seat: Seat, reply: object) -> Turn:
    return Turn(None, seat.solve, seat.call, encode(reply))


def _told(outcome: Refusal | ResultRecord, agent: int) -> object:
    return outcome if isinstance(outcome, Refusal) else ResultReport("", agent, outcome, True)


def _unheeded(request: object) -> object:
    """The reply to a request about a run that we do not know."""
    is_report = isinstance(request, reports.Report)
    return reports.Noted() if is_report else reports.Received("")


def _difference(hellos: dict[int, Hello]) -> str:
    lead, *others = sorted(hellos)
    ours, here = dict(hellos[lead].terms), f"at agent {lead}"
    found = (
        describe_differences(ours, here, dict(hellos[a].terms), f"at agent {a}") for a in others
    )
    return next(filter(None, found), "")


def _settings_of(outline: Outline, agents: int) -> Settings:
    graph = build_graph(outline.graph or outline.edges, agents)
    given = outline.on_loss, outline.patience, outline.method
    return Settings(agents, graph, *given, private=outline.private)
