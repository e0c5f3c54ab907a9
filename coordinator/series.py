"""A coordinator with no problem file, for agents that solve one problem after another. No I/O.

Invariant: the swarm is at the highest number that any agent has reached. No run starts for a lower
one, so calls with different numbers never meet, and one late agent holds up one solve at most.
"""

import math
from collections import deque
from collections.abc import Callable

from ..common.errors import ProblemError
from ..protocol.codec import decoder_of, encode
from ..protocol.coordination import reports
from ..protocol.coordination.reports import Hello, Refusal
from ..protocol.coordination.series import Seat, Turn
from ..protocol.coordination.status import AgentStatus, Status
from ..protocol.roster import agent_party
from .claims import Seats
from .handler import LONGEST_TICK, Handler, Replies, read_request
from .solve import MISSED, Solve

ROLL_CALL = 1.0  # seconds after our start, in which any agent that is further on will speak


class Series:
    error = ""  # A bad solve is no reason to stop serving.

    def __init__(self, agents: int, new_run_id: Callable[[], str]) -> None:
        self.agents, self.new_run_id = agents, new_run_id
        self.decoder = decoder_of(reports.REQUESTS, agents)
        self.shown: Handler | None = None
        self.news: deque[Status] = deque(maxlen=64)
        self.started_at = self.ticked_at = math.inf
        self.is_over = False  # whether all agents have left for good
        self._start_counting()

    def status(self, now: float, full: bool = True) -> Status:
        if self.shown:
            return self.shown.status(now, full)
        present, everyone = self.seats.present(now), range(self.agents)
        agents = (AgentStatus(a, "ready" if a in present else "absent", "") for a in everyone)
        return Status(agents=tuple(agents))

    def tick(self, now: float) -> Replies:
        self._keep_time(now)
        self.ticked_at = now
        return [each for solve in self.solves for each in self._enclosed(solve, solve.tick(now))]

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

    def _start_counting(self) -> None:
        self.seats = Seats(self.agents)
        # The solve before the last still tells its outcome to those who have yet to hear it.
        self.solves = deque([Solve(0, self.seats, self.new_run_id)], maxlen=2)
        self.latest: dict[int, tuple[bytes, Seat]] = {}  # each agent's route and last request

    def _keep_time(self, now: float) -> None:
        self.started_at = min(self.started_at, now)
        if now - self.ticked_at > LONGEST_TICK:
            self.seats.excuse(now - self.ticked_at)
            self.ticked_at = now

    def _hear(self, route: bytes, seat: Seat, agent: int, now: float) -> Replies:
        self.is_over = self.seats.are_all_done
        if self.is_over:
            self._start_counting()
            return []
        self.latest[agent], replies = (route, seat), []
        earlier = [solve for solve in self.solves if solve.number < seat.solve]
        if seat.solve > self.solves[-1].number:
            self.solves.append(Solve(seat.solve, self.seats, self.new_run_id))
        for solve in earlier:
            replies += self._enclosed(solve, solve.note_gone(agent))
        return replies + (self._answer if seat.request else self._attend)(route, seat, agent, now)

    def _attend(self, route: bytes, seat: Seat, agent: int, now: float) -> Replies:
        """The agent is in no solve."""
        last = self.solves[-1]
        replies = self._enclosed(last, last.note_idle(agent, now))
        is_early = now < self.started_at + ROLL_CALL and len(self.seats.claims) < self.agents
        if is_early and seat.solve:  # Its checkpoint may be older than another's.
            return [*replies, (route, _turn(seat, reports.Noted()))]
        return [*replies, (route, self._next_turn(agent, seat))]

    def _answer(self, route: bytes, seat: Seat, agent: int, now: float) -> Replies:
        request = read_request(self.decoder, seat.request, agent_party(agent))
        if isinstance(request, Refusal):
            raise ProblemError(request.reason)
        if solve := next((each for each in self.solves if each.number == seat.solve), None):
            return self._enclosed(solve, solve.answer(agent, request, seat.outline, now))
        if isinstance(request, Hello):
            return [(route, self._next_turn(agent, seat))]
        is_report = isinstance(request, reports.Report)
        return [(route, _turn(seat, reports.Noted() if is_report else reports.Received("")))]

    def _next_turn(self, agent: int, seat: Seat) -> Turn:
        last = self.solves[-1]
        return Turn(agent, last.number + bool(last.outcome), seat.call)

    def _enclosed(self, solve: Solve, replies: dict[int, object]) -> Replies:
        """Those of a solve's replies whose agents are in a call for it."""
        while solve.handler and solve.handler.news:
            self.news.append(solve.handler.news.popleft())
        self.shown = self.solves[-1].handler or solve.handler or self.shown
        found: Replies = []
        for agent in replies.keys() & self.latest.keys():
            (route, seat), reply = self.latest[agent], replies[agent]
            if seat.request and seat.solve == solve.number:
                turn = self._next_turn(agent, seat) if reply is MISSED else _turn(seat, reply)
                found.append((route, turn))
        return found


def _turn(seat: Seat, reply: object) -> Turn:
    return Turn(None, seat.solve, seat.call, encode(reply))
