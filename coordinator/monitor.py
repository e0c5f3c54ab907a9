"""The picture of a run that the agents' reports add up to, in bounded memory and with no I/O."""

import statistics
from collections import Counter, deque
from dataclasses import dataclass
from functools import cached_property

from ..common.text import name_agents
from ..problems.config.settings import Settings
from ..protocol.coordination.reports import LinkReport, Report, ResultReport
from ..protocol.coordination.status import (
    PROVEN,
    AgentHealth,
    AgentStatus,
    Estimates,
    Incident,
    IncidentKind,
    LinkHealth,
    LinkStatus,
    ResultRecord,
    Status,
)
from ..protocol.history import History, Progress
from ..protocol.messages import Roster
from ..protocol.roster import describe_busy, epoch_of, heartbeat_of, long_call
from .claims import STALE

MAX_INCIDENTS = 500
FIRST_WORD = 10.0  # Before it reports, an agent may have a large task to set up.


@dataclass
class _LastReport:
    report: Report
    seen_at: float
    rate: float = 0.0
    is_silent: bool = False

    @cached_property
    def links(self) -> dict[int, LinkReport]:
        return {link.receiver: link for link in self.report.links}


class Monitor:
    def __init__(self, settings: Settings, terms: dict[str, str]) -> None:
        self.settings = settings
        self.terms = tuple(sorted(terms.items()))
        self.stale = STALE * heartbeat_of(settings.agents)
        self.run = ""
        self.roster: Roster | None = None
        self.graph = settings.graph
        self.epochs = 0
        self.started_at = self.followed_at = self.audit_reported_at = 0.0
        self.latest: dict[int, _LastReport] = {}
        self.done: set[int] = set()
        self.informed: set[int] = set()  # those who have delivered a result that is final
        self.restarts: Counter[int] = Counter()
        self.whole_at = 0.0  # when every link between reporting agents was last up
        self.is_cut = False
        self.history: History[Progress] = History()
        self.estimates: History[Estimates] = History()
        self.incidents: deque[Incident] = deque(maxlen=MAX_INCIDENTS)
        self.best: ResultRecord | None = None
        self.has_verdict = False

    def follow(self, run: str, roster: Roster, now: float) -> None:
        """Take note of the current roster."""
        before, self.roster, self.run = self.roster, roster, run
        if before and epoch_of(before) == epoch_of(roster):
            return None
        self.epochs += 1
        if roster.members != self.graph.members:
            self.graph = self.settings.graph.among(roster.members)
        if before is None:
            self.started_at = self.followed_at = self.whole_at = now
            count = len(roster.members)
            who = f"{count} agents are" if count > 1 else "1 agent is"
            absent = sorted(set(range(self.settings.agents)) - set(roster.members))
            without = f", WITHOUT {name_agents(absent)}" if absent else ""
            return self.note(now, "start", None, f"{who} running{without}")
        for agent, (old, new) in enumerate(zip(before.endpoints, roster.endpoints, strict=True)):
            if old.address and old.incarnation != new.incarnation:
                self.restarts[agent] += 1
                self.note(now, "restart", agent, f"agent {agent} restarted")
        text = f"epoch {self.epochs} began"
        if roster.stage != before.stage:
            text += " with the next stage of the run"
        if gone := sorted(set(before.members) - set(roster.members)):
            text += f" WITHOUT {name_agents(gone)}, so the objective has changed"
        if back := sorted(set(roster.members) - set(before.members)):
            text += f" with {name_agents(back)} back in the objective"
        return self.note(now, "epoch", None, text)

    def hear(self, report: Report, now: float) -> None:
        last = self.latest.get(report.agent)
        if last and report.incarnation < last.report.incarnation:
            return
        elapsed, steps = report.seconds, report.effort.steps
        if last and last.report.incarnation == report.incarnation:
            elapsed = now - last.seen_at
            steps -= last.report.effort.steps
            if self._is_busy(report) and not self._is_busy(last.report):
                self.note(now, "busy", report.agent, describe_busy(report.agent, report.busy))
            if last.is_silent:
                self.note(now, "back", report.agent, f"agent {report.agent} is back")
        else:
            self.done.discard(report.agent)
        rate = max(steps, 0) / elapsed if elapsed > 0.01 else last.rate if last else 0.0
        self.latest[report.agent] = _LastReport(report, now, rate)
        self.started_at = min(self.started_at, now - report.seconds)
        if progress := report.progress:
            self.audit_reported_at, newest = now, self.history.newest
            if newest is None or _is_later(progress, newest):
                self.history.add(progress)

    def hear_result(self, report: ResultReport, now: float) -> None:
        offered = report.result
        if report.is_verdict:
            self.done.add(report.agent)
        if offered.is_final:
            self.informed.add(report.agent)
        rank = report.is_verdict, offered.rank
        if self.best is None or rank > (self.has_verdict, self.best.rank):
            known = self.best.status if self.best and self.has_verdict else None
            is_now_proven = offered.status in PROVEN and known not in PROVEN
            if report.is_verdict and (known is None or is_now_proven):
                self.note(now, "end", None, offered.message)
            self.best, self.has_verdict = offered, report.is_verdict

    def tick(self, now: float) -> None:
        """Notice silences and cut links, and sample the agents' estimates."""
        for agent, last in self.latest.items():
            if not last.is_silent and agent not in self.done and now - last.seen_at > self.stale:
                last.is_silent = True
                self.note(last.seen_at, "silent", agent, f"agent {agent} went silent")
        self._notice_cuts(now)
        guesses = [w.report.estimate for w in self._working() if w.report.estimate is not None]
        if guesses and not self.has_verdict:
            spread = min(guesses), statistics.median(guesses), max(guesses)
            self.estimates.add(Estimates(now - self.started_at, *spread))

    def has_ended(self, now: float) -> bool:
        """Whether there is a verdict, and no agent that could still bring a better one."""
        have_all_reported = len(self.latest) >= len(self.graph.members)
        is_known = have_all_reported or now - self.followed_at > self.stale
        return self.has_verdict and is_known and not self._working()

    @property
    def final_result(self) -> ResultRecord | None:
        """The result, if the run is over for good."""
        return self.best if self.best and self.best.is_final else None

    @property
    def has_audits(self) -> bool:
        """Whether an agent that is still reporting has seen an audit since it started."""
        return any(last.report.progress for last in self._working())

    def reopen(self, now: float) -> None:
        """Agents have come back to a run that had ended unfinished."""
        self.best, self.has_verdict, self.followed_at = None, False, now

    def silence(self, now: float) -> float:
        """How long it is since any agent reported."""
        return now - max([self.followed_at, *(last.seen_at for last in self.latest.values())])

    def status(self, now: float, full: bool, ready: dict[int, str] | None = None) -> Status:
        """`ready` holds the addresses of the agents that have come, while the run has not begun."""
        result = self.best if self.has_verdict else None
        if result and result.status not in PROVEN and not self.has_ended(now):
            result = None  # Another agent may yet do better.
        history = (result and result.history) or self.history.rows()
        age = now - self.started_at if self.roster else 0.0
        agents = (self._agent(agent, ready or {}, now) for agent in range(self.settings.agents))
        activities = [last.report.activity for last in self._working() if last.report.activity]
        return Status(
            run=self.run,
            phase="ended" if result else "running" if self.roster else "waiting",
            terms=self.terms,
            seconds=result.seconds if result else age,
            epochs=self.epochs,
            progress=history[-1] if history else None,
            agents=tuple(agents),
            links=tuple(self._link(j, i) for j, i, _ in self.graph.edges) if full else (),
            incidents=tuple(sorted(self.incidents, key=lambda incident: incident.seconds)),
            history=history if full else (),
            estimates=self.estimates.rows() if full else (),
            result=result if full else None,
            activity=None if history else max(activities, key=lambda a: a.seconds, default=None),
        )

    def _working(self) -> list[_LastReport]:
        return [r for agent, r in self.latest.items() if not (r.is_silent or agent in self.done)]

    def _is_busy(self, report: Report) -> bool:
        return report.busy > long_call(self.settings.patience)

    def _notice_cuts(self, now: float) -> None:
        """A link counts as cut once it has been down for too long for a crash to explain it."""
        reports = {last.report.agent: last.report for last in self._working()}
        cuts = [(j, i) for i, report in reports.items() for j in report.silent if j in reports]
        if not cuts:
            if self.is_cut and not self.has_verdict:
                self.note(now, "heal", None, "every link between running agents is up again")
            self.whole_at, self.is_cut = now, False
        elif not self.is_cut and now - self.whole_at > self.stale:
            self.is_cut = True
            deaf, unheard = (name_agents(sorted({cut[end] for cut in cuts})) for end in (1, 0))
            self.note(self.whole_at, "cut", None, f"links from {unheard} to {deaf} went down")

    def _agent(self, agent: int, ready: dict[int, str], now: float) -> AgentStatus:
        last, roster = self.latest.get(agent), self.roster
        address = roster.endpoints[agent].address if roster else ready.get(agent, "")
        health: AgentHealth = "ready" if address else "absent"
        if roster and agent not in roster.members:
            health = "excluded"
        elif agent in self.done:
            health = "done"
        elif last:
            health = self._health_of(last)
        elif roster and now - self.followed_at > FIRST_WORD:
            health = "silent"
        if last is None:
            return AgentStatus(agent, health, address, restarts=self.restarts[agent])
        report, effort = last.report, last.report.effort
        rate = 0.0 if last.is_silent else last.rate
        if agent in self.done and report.seconds > 0:
            rate = effort.steps / report.seconds
        counts = effort.steps, rate, effort.messages, effort.bytes, report.lost, report.dropped
        return AgentStatus(agent, health, address, *counts, report.estimate, self.restarts[agent])

    def _health_of(self, last: _LastReport) -> AgentHealth:
        if last.is_silent:
            return "silent"
        if last.report.silent:
            return "waiting"
        return "busy" if self._is_busy(last.report) else "up"

    def _link(self, sender: int, receiver: int) -> LinkStatus:
        last = self.latest.get(receiver)
        theirs = self.latest.get(sender)
        health: LinkHealth = "unknown"
        if last and not last.is_silent:
            health = "down" if sender in last.report.silent else "up"
        if link := theirs and theirs.links.get(receiver):
            return LinkStatus(sender, receiver, health, link.round_trip, link.rate or None)
        return LinkStatus(sender, receiver, health)

    def note(self, now: float, kind: IncidentKind, agent: int | None, text: str) -> None:
        seconds = max(0.0, now - self.started_at) if self.roster else 0.0
        self.incidents.append(Incident(seconds, kind, agent, text))


def _is_later(progress: Progress, than: Progress) -> bool:
    """Every agent reports each audit, at about the same time; count it once."""
    return progress.seconds > than.seconds and progress.steps != than.steps
