"""The lifecycle of one call in a series of solves, which has a number and may have a deadline.

Invariant: an answer that it delivers was audited with this call's cost, unless it lists the agent
as missing. The coordinator sees to that by giving each set of calls a run of its own. Only while it
is down does a call join the run of an earlier one, from a checkpoint.
"""

import math
from dataclasses import replace

from ..problems.config.settings import Settings
from ..protocol.coordination import reports
from ..protocol.coordination.series import Outline, Turn
from ..protocol.messages import StopReason, Verdict
from ..protocol.roster import long_call
from ..sites.site import Site
from .bootstrap import layout_of
from .checkpoint import Checkpoint
from .core.core import Core
from .host import Host, Start
from .lifecycle import Lifecycle

AGREEMENT = 0.1  # seconds to wait for the coordinator's word on which audit a stopped solve ends at


class SeriesCall(Lifecycle):
    """Once it has a result, `next_solve` is the number that the agent goes on to."""

    def __init__(
        self,
        host: Host,
        settings: Settings,
        terms: dict[str, str],
        start: Start,
        now: float,
        stop_at: float = math.inf,
    ) -> None:
        super().__init__(host, settings, terms, start, now)
        self.number = self.next_solve = start.solve
        self.stop_at, self.deadline = stop_at, min(self.deadline, stop_at)
        self.warn_at = now + long_call(settings.patience)
        self.proposed: Verdict | None = None  # that we have put to the coordinator

    def loaded(self, site: Site, checkpoint: bytes | None) -> None:
        super().loaded(site, checkpoint)
        if self.saved and layout_of(self.saved.plan).weights[self.agent] != site.summary.weight:
            self.saved = None

    def stop(self, status: StopReason, message: str, now: float) -> None:
        """End the solve for all agents, with the best answer so far.

        This only reads the core, since another thread may be stuck in its cost.
        """
        if self.state == "running" and not self.proposed:
            verdict = self.core.verdict or self.core.verdict_now(status, message, now)
            self.host.connect(None)
            self.proposed, self.stop_at = verdict, now + AGREEMENT
            if self.core.member.pieces() and not self.core.verdict:
                # All must end at one audit, so the coordinator settles on the first that it hears.
                self.host.request(self._result_report(verdict, is_verdict=True))
            else:
                self._settle(now)
        elif self.state != "running" and self.allows("has a result"):
            self._deliver(self._no_answer(status, message), self.saved, None, now)

    def hear(self, reply: object, now: float) -> None:
        if self.state == "resuming":  # The coordinator is there, so the saved run is not needed.
            self._start_afresh(now)
        if self.state != "running" and isinstance(reply, Turn) and self.allows("has a result"):
            self.next_solve = reply.solve
            return self._miss(now)
        if self.state == "running" and self.proposed:
            if isinstance(reply, reports.ResultReport) and reply.run == self.first_plan.run:
                self._deliver(reply, self._checkpoint(), self.core, now)
            if isinstance(reply, reports.ResultReport | reports.Received):
                self._settle(now)
            return None
        if self.state == "running" and not self.core.verdict:
            if reply == reports.Outdated(self.first_plan.run):
                self.saved = self._checkpoint()
                self.start = replace(self.start, age=self.core.age(now))
                return self._leave_run(now)
            if isinstance(reply, reports.ResultReport) and reply.run == self.first_plan.run:
                told = reply.result
                is_empty = told.objective is None and told.culprit is None
                if is_empty and not self.core.member.pieces():  # We may have an answer of our own.
                    return self.stop(told.status, told.message, now)
        return super().hear(reply, now)

    def advance(self, now: float) -> None:
        if now >= self.stop_at and self.proposed:
            self._settle(now)
        elif now >= self.stop_at:
            cause = f": {self.obstacle}" if self.obstacle else ""
            self.stop_at = math.inf
            self.stop("max_time", f"the deadline of agent {self.agent} passed{cause}", now)
        if self.state == "joining" and self.obstacle and now >= self.warn_at:
            self.warn_at = math.inf
            self.host.say(f"agent {self.agent}, solve {self.number}: {self.obstacle}", True)
        super().advance(now)
        self.deadline = min(self.deadline, self.stop_at)

    def _settle(self, now: float) -> None:
        if self.state == "running" and self.proposed:
            self._end(self.proposed, now)
        self.lingering, self.stop_at = None, math.inf

    def _is_of_an_earlier_solve(self, saved: Checkpoint) -> bool:
        return saved.is_finished or saved.solve != self.number

    def _greeting(self) -> reports.Hello:
        return replace(self.hello, plan=None)

    def _start_afresh(self, now: float) -> None:
        """The next run of this solve goes on from the saved point."""
        self.hello = replace(self.hello, plan=None, share=None)
        self._move("outdated", now)

    def _no_answer(self, status: StopReason, message: str) -> reports.ResultReport:
        result = self.settings.empty_result(status, message)
        return reports.ResultReport("", self.agent, result, is_verdict=True)

    def _miss(self, now: float) -> None:
        self._deliver(self._no_answer("missed", describe_miss(self.number)), self.saved, None, now)

    def _result_report(self, verdict: Verdict, is_verdict: bool) -> reports.ResultReport:
        # The best answer from before an agent's new call has the cost of its earlier one.
        has_new_call = self.core.membership.roster.endpoints != self.first_plan.roster.endpoints
        if (has_new_call or self.core.is_returning) and not verdict.is_proven:
            verdict = replace(verdict, answer=None)
        return super()._result_report(verdict, is_verdict)

    def _deliver(
        self, report: reports.ResultReport, saved: Checkpoint | None, core: Core | None, now: float
    ) -> None:
        is_ours = hasattr(self, "core") and report.run == self.first_plan.run
        if is_ours and self.core.is_newcomer and report.result.objective is not None:
            return self._miss(now)  # The run ended before it had audited our cost.
        if report.is_verdict:
            self.next_solve = max(self.next_solve, self.number + 1)
            saved = saved and replace(saved, is_finished=True)
        return super()._deliver(report, saved, core, now)


def describe_miss(number: int) -> str:
    return f"solve {number} is over, or was passed over; next_solve tells where the swarm is"


def outline_of(settings: Settings, has_deadline: bool) -> Outline:
    graph, patience = settings.graph, settings.patience
    wiring = graph.family or "", () if graph.family else graph.edges
    # Only a call with a time limit stops waiting for an agent that is alive.
    lateness = patience if has_deadline else settings.max_time and max(patience, settings.max_time)
    return Outline(*wiring, settings.on_loss, patience, settings.method, settings.private, lateness)
