"""An agent from its start to its exit, as a state machine with no I/O.

Give it each reply of the coordinator with `hear`, and call `advance` when `deadline` has come or
the core has a verdict. It acts through its `Host`: a real process, or the simulator.

Invariants: it delivers one result at most, and that is of a run whose plan names this agent's data.
It saves a checkpoint as finished, and tells the coordinator, only after the result is delivered.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias

from ..common.errors import ProblemError
from ..common.states import StateMachine
from ..common.text import name_agents
from ..problems.config.settings import Settings
from ..protocol.codec import Malformed, encode
from ..protocol.coordination import reports
from ..protocol.coordination.reports import INTERVAL
from ..protocol.messages import Verdict
from ..protocol.private.masks import Masks
from ..protocol.roles import SavedState
from ..protocol.roster import heartbeat_of
from ..results.plans import with_own_plan
from ..results.traces import with_own_trace
from ..sites.site import Site
from ..tables.remarks import of_site
from .bootstrap import UNGUARDED, failure_of, share_of, task_of, to_show
from .checkpoint import Checkpoint, identities_of
from .core.core import Core, Entry
from .host import Host, Start
from .reporting import report_of, result_of

State: TypeAlias = Literal[
    "asking for an id", "loading", "resuming", "joining", "running", "reporting", "failing", "done"
]
Success: TypeAlias = Literal["got an id", "ready", "ready to resume", "has a plan", "has a result"]
Event: TypeAlias = Literal[Success, "finished", "outdated", "bad input", "gave up"]
ENDS: dict[Event, State] = {"has a result": "reporting", "gave up": "done"}
TRANSITIONS: dict[State, dict[Event, State]] = {
    "asking for an id": {"got an id": "loading", "gave up": "done"},
    "loading": {"ready": "joining", "ready to resume": "resuming", "bad input": "failing", **ENDS},
    "resuming": {"has a plan": "running", "outdated": "joining", **ENDS},
    "joining": {"has a plan": "running", "bad input": "failing", **ENDS},
    "running": {"outdated": "joining", "bad input": "failing", **ENDS},
    # In these two it tells the coordinator its result, or why it has none.
    "reporting": {"finished": "done", "gave up": "done"},
    "failing": {"finished": "done", "gave up": "done"},
    "done": {},
}

SHORTEST_WAIT = 10.0  # However small `patience` is, people need a moment to start the coordinator.
RESUME_WAIT, FAILURE_WAIT = 1.0, 3.0
SAVE_INTERVAL, SAVED_BYTES_PER_SECOND = 0.5, 2e6


class NobodyFound(ConnectionError):
    """There is no coordinator, and no checkpoint to go on without it."""


class Lifecycle(StateMachine[State, Event]):
    site: Site
    core: Core
    last_word: reports.ResultReport | reports.Failure

    def __init__(
        self, host: Host, settings: Settings, terms: dict[str, str], start: Start, now: float
    ) -> None:
        super().__init__(TRANSITIONS, "asking for an id" if start.agent is None else "loading")
        self.host, self.settings, self.terms, self.start = host, settings, terms, start
        greeting = start.token, start.agent, tuple(sorted(terms.items())), start.clock
        self.hello = reports.Hello(*greeting, "", None, None, None, is_replacement=start.age > 0)
        self.saved: Checkpoint | None = None
        self.error: Exception | None = None  # to raise, once done
        self.deadline = now + INTERVAL * (start.agent is not None)
        # Counted in requests, not read from a clock, which also runs while this process is frozen.
        self.unanswered_for = self.joining_for = 0.0
        self.tries_left, self.is_received = 0, False  # of our last word to the coordinator
        self.lingering: Core | None = None  # one that may still have to pass its verdict on
        self.may_show_plan, self.reported = False, 0  # the epoch of our last report
        self.save_at, self.saved_at_step = now, (0, -1)
        self.said, self.quiet_until = "", now + 1.0
        self.obstacle = ""  # what keeps the run from starting

    # What the host tells us.

    def loaded(self, site: Site, checkpoint: bytes | None) -> None:
        """The data are read, and so is the checkpoint if there is one."""
        self.site, summary = site, site.summary
        self.shown = to_show(site, self.settings, self.start, self.host)
        try:
            saved = None if checkpoint is None else Checkpoint.from_bytes(checkpoint)
        except Malformed as error:
            return self.host.keep_aside(f"is damaged ({error})")
        if saved is None or self._is_of_an_earlier_solve(saved):
            return None
        # Only a launcher knows every agent's data, so between it and a lone agent ours must do.
        ours = self.start.all_data
        found = map(self._identities, (ours, "") if ours else (saved.all_data,))
        identities = next((each for each in found if saved.identity in each), None)
        if not identities or saved.set_digest not in (None, summary.set_digest):
            return self.host.keep_aside("belongs to another problem")
        if self.start.masks and self.shown.digest not in saved.plan.digests:
            return self.host.keep_aside("is of a private run with other keys")
        if saved.is_finished:
            self.hello = replace(self.hello, finished_run=saved.plan.run)
            return self.host.keep_aside(None)
        if saved.identity != identities[0]:
            self.host.say(UNGUARDED, is_warning=True)
        self.saved = saved
        return None

    def listening(self, address: str, now: float) -> None:
        """Peers can reach this agent at `address`."""
        self.hello = replace(self.hello, address=address, summary=encode(self.shown))
        if self.saved:
            ours = self.hello.endpoint.after(self.saved.plan.roster.endpoints[self.agent])
            plan = self.saved.plan.moving(self.agent, ours)
            self.hello = replace(self.hello, incarnation=ours.incarnation, plan=plan)
            self.unanswered_for = 0.0
        self._move("ready to resume" if self.saved else "ready", now)

    def fail(self, error: ProblemError, now: float) -> None:
        """The data or the address cannot be used. The others need to know why we do not come."""
        self.error, self.last_word = error, failure_of(self.agent, error, self.settings)
        self.tries_left = math.ceil(FAILURE_WAIT / INTERVAL)
        self._move("bad input", now)

    def give_up(self, error: Exception | None) -> None:
        if self.allows("gave up"):
            self.error = self.error or error
            self.fire("gave up")

    def interrupt(self, now: float) -> None:
        """End with the best answer so far, or at once if there is no run under way."""
        if self.state == "running":
            self.core.interrupt(now)
        else:
            self.give_up(None)

    def hear(self, reply: object, now: float) -> None:
        self.unanswered_for = 0.0
        if self.state in ("reporting", "failing"):
            if isinstance(reply, reports.Received):
                self.tries_left, self.is_received = 0, True
        elif self.state == "running":
            self._hear_while_running(reply, now)
        elif self.state != "done":
            self._hear_at_bootstrap(reply, now)

    def advance(self, now: float) -> None:
        if self.state == "running" and self.core.verdict:
            self._end(self.core.verdict, now)
        elif self.state == "running" and self.core.is_root and self.core.epoch != self.reported:
            self.deadline = now  # The run may end before the next report is due.
        if self.state == "done" or (now < self.deadline and not self.is_received):
            return
        if self.state == "running":
            self.report(now)
            self._save_if_due(now)
            interval = heartbeat_of(self.settings.agents)
            self.unanswered_for += interval
            self.deadline = now + interval
        elif self.state in ("reporting", "failing"):
            self._say_last_word(now)
        else:
            self._greet(now)

    def report(self, now: float) -> None:
        self.may_show_plan, self.reported = True, self.core.epoch
        self.host.request(self.metrics(now))

    def metrics(self, now: float, busy: float = 0.0) -> reports.Report:
        """This only reads, so another thread may call it while the core is `busy`."""
        return report_of(self.core, self.first_plan.run, now, self.host.dropped(), busy)

    @property
    def agent(self) -> int:
        assert self.hello.agent is not None
        return self.hello.agent

    # Bootstrap.

    def _is_of_an_earlier_solve(self, saved: Checkpoint) -> bool:
        return False

    def _identities(self, all_data: str) -> list[str]:
        return identities_of(self.settings, self.terms, all_data + self.site.summary.digest)

    def _greeting(self) -> reports.Hello:
        return self.hello

    def _share_moments(self, draft: reports.Plan, masks: Masks, now: float) -> None:
        is_ours = draft.roster.endpoints[self.agent].token == self.hello.token
        if is_ours and not (self.hello.share and self.hello.share.run == draft.run):
            try:
                share = share_of(self.site, draft, masks)
            except ProblemError as error:
                return self.fail(error, now)
            self.hello = replace(self.hello, share=share)
            self.deadline = now
        return None

    def _greet(self, now: float) -> None:
        patience = max(self.settings.patience, SHORTEST_WAIT)
        if self.state == "resuming" and self.hello.plan and self.unanswered_for >= RESUME_WAIT:
            return self._run(reports.Welcome(self.agent, self.hello.plan, returning=True), now)
        if self.state != "loading" and self.unanswered_for > 1.0:
            trouble = self.host.describe_silence()
            if self.unanswered_for > patience:
                return self.give_up(NobodyFound(f"found nobody in {patience:g} s: {trouble}"))
            self._say(f"{trouble} (trying for {patience:g} s)", now)
        self.joining_for += INTERVAL * (self.state == "joining")
        if self.hello.is_replacement and self.joining_for > patience + 1:
            # People may yet start the other agents, but a launcher will not.
            return self.give_up(NobodyFound(f"found nobody in {patience:g} s: {self.said}"))
        self.unanswered_for += INTERVAL
        self.deadline = now + INTERVAL
        return self.host.request(self._greeting())

    def _hear_at_bootstrap(self, reply: object, now: float) -> None:
        if isinstance(reply, reports.Refusal):
            self.give_up(ProblemError(reply.reason))
        elif isinstance(reply, reports.Wait) and self.allows("got an id"):
            self.hello = replace(self.hello, agent=reply.agent)
            self.fire("got an id")
        elif isinstance(reply, reports.Wait) and self.state == "joining":
            if reply.missing:
                text = f"waiting for {name_agents(reply.missing)}"
                self._say(f"{text}: {reply.trouble}" if reply.trouble else text, now)
            elif reply.draft and self.start.masks:
                self._share_moments(reply.draft, self.start.masks, now)
        elif isinstance(reply, reports.Outdated) and self.allows("outdated"):
            self._start_afresh(now)
        elif isinstance(reply, reports.ResultReport) and self.allows("has a result"):
            self.host.say("the run has ended already; this is its result, from the coordinator")
            self._deliver(replace(reply, agent=self.agent), self.saved, None, now)
        elif isinstance(reply, reports.Welcome) and self.state == "resuming" and self.hello.plan:
            self._run(reports.Welcome(self.agent, self.hello.plan, returning=True), now)
            self.hear(reply, now)
        elif isinstance(reply, reports.Welcome) and self.state == "joining":
            theirs = reply.plan.roster.endpoints[self.agent]
            if theirs.token == self.hello.token and theirs.incarnation >= self.hello.incarnation:
                self._run(reply, now)

    def _start_afresh(self, now: float) -> None:
        self.host.keep_aside("is of a run that the coordinator has left behind")
        self.saved, self.hello = None, replace(self.hello, plan=None)
        self._move("outdated", now)

    def _say(self, text: str, now: float) -> None:
        self.obstacle = text
        if text != self.said and now > self.quiet_until:
            self.host.say(text)
            self.said, self.quiet_until = text, now + 1.0

    # The run.

    def _run(self, welcome: reports.Welcome, now: float) -> None:
        self._move("has a plan", now)
        self.first_plan, summary = welcome.plan, self.site.summary
        self.hello, self.obstacle = replace(self.hello, share=None), ""
        try:
            self.layout, task = task_of(self.site, welcome.plan)
            terms = self.terms | {"the hash of the set's files": summary.set_digest or "none"}
            saved = self.saved
            state = saved.state if saved and saved.plan.layout == welcome.plan.layout else None
            last, start, plan = self.start.last_answer, self.start, welcome.plan
            if last is not None and last.size == math.prod(self.layout.shape):
                state = state or SavedState(last, 1, ())
            place = self.agent, plan.run, plan.roster, self.layout.weights
            entry = Entry(*place, welcome.returning, state, start.age, start.masks)
            self.core = Core(entry, self.settings, terms, partial(task.member, self.settings), now)
        except ProblemError as error:
            return self.fail(error, now)
        if saved and state is saved.state:
            self.host.say(f"agent {self.agent} resumes from step {state.count}")
        return self.host.connect(self.core)

    def _hear_while_running(self, reply: object, now: float) -> None:
        core, run = self.core, self.first_plan.run
        if isinstance(reply, reports.Noted):
            if reply.epoch != core.epoch and self.may_show_plan:
                self.may_show_plan, incarnation = False, core.membership.endpoint.incarnation
                self.host.request(replace(self.hello, incarnation=incarnation, plan=self._plan()))
            if reply.wants_answer:
                verdict = core.verdict_now("interrupted", "the swarm goes on without it", now)
                self.host.request(self._result_report(verdict, is_verdict=False))
        elif isinstance(reply, reports.Refusal) and reply.reason != self.said:
            self.said = reply.reason
            self.host.say(f"going on without the coordinator, which says: {reply.reason}", True)
        elif core.verdict:
            return
        elif isinstance(reply, reports.Welcome) and reply.plan.run == run:
            core.learn(reply.plan.roster, now)
        elif isinstance(reply, reports.ResultReport) and reply.run == run:
            core.interrupt(now)  # The verdict has missed us.
            self._deliver(replace(reply, agent=self.agent), self._checkpoint(), core, now)
        elif reply == reports.Outdated(run) and core.membership.roll_calls:
            self._leave_run(now)  # Our peers are gone, and the coordinator has another run.

    def _leave_run(self, now: float) -> None:
        self.host.connect(None)
        # Should we ever be let into this run again, it must be in a new epoch.
        self.hello = replace(self.hello, incarnation=self.core.membership.endpoint.incarnation + 1)
        self._start_afresh(now)

    def _plan(self) -> reports.Plan:
        return replace(self.first_plan, roster=self.core.membership.roster)

    def _checkpoint(self) -> Checkpoint:
        set_digest, state = self.site.summary.set_digest, self.core.saved_state
        all_data = self.start.all_data
        identity = self._identities(all_data)[0]
        if self.saved and self.saved.plan.run == self.first_plan.run:
            identity, all_data = self.saved.identity, self.saved.all_data
        plan, solve = self._plan(), self.start.solve
        return Checkpoint(identity, set_digest, plan, state, solve=solve, all_data=all_data)

    def _save_if_due(self, now: float) -> None:
        member = self.core.member
        if now >= self.save_at and (step := (self.core.epoch, member.count)) != self.saved_at_step:
            self.save_at = now + SAVE_INTERVAL + 3 * member.x.nbytes / SAVED_BYTES_PER_SECOND
            self.saved_at_step = step
            self.host.save(self._checkpoint(), is_last=False)

    # The end.

    def _result_report(self, verdict: Verdict, is_verdict: bool) -> reports.ResultReport:
        result = result_of(self.core, verdict, self.layout)
        return reports.ResultReport(self.first_plan.run, self.agent, result, is_verdict)

    def _end(self, verdict: Verdict, now: float) -> None:
        if self.core.mismatch:
            self.give_up(ProblemError(self.core.mismatch))
        else:
            report = self._result_report(verdict, not self.core.is_leaving)
            self._deliver(report, self._checkpoint(), self.core, now)

    def _deliver(
        self, report: reports.ResultReport, saved: Checkpoint | None, core: Core | None, now: float
    ) -> None:
        result = with_own_plan(report.result, self.agent, core.member.pieces() if core else ())
        if core:
            verdict = core.verdict or core.verdict_now(result.status, result.message, now)
            own = (of_site(self.agent, note) for note in core.member.remarks(verdict))
            result = replace(result, warnings=(*result.warnings, *own))  # for our user alone
            result = with_own_trace(result, self.agent, core.member.trace())
        self.host.deliver(result, core.error if core else None)
        if saved:
            is_finished = saved.is_finished or report.result.is_final
            self.host.save(replace(saved, is_finished=is_finished), is_last=True)
        if core:
            self.host.request(self.metrics(now))
        self.last_word, self.tries_left, self.lingering = report, 2, core
        self._move("has a result", now)

    def _say_last_word(self, now: float) -> None:
        """Repeat it a few times, without waiting long for a coordinator that is gone."""
        wait = INTERVAL
        if isinstance(self.last_word, reports.ResultReport):
            is_there = self.unanswered_for < 8 * heartbeat_of(self.settings.agents)
            held = self.last_word.result.answer
            sending = 0.0 if held is None else held.nbytes / reports.SLOWEST_RATE
            wait = 0.5 + min(sending, self.settings.patience / 2) if is_there else INTERVAL / 2
        self.deadline = now + wait
        if self.tries_left:
            self.tries_left -= 1
            self.host.request(self.last_word)
        elif not self.lingering or self.lingering.is_finished(now):
            self.fire("finished")

    def _move(self, event: Event, now: float) -> None:
        self.fire(event)
        self.deadline = now
