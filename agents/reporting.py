"""A core's state as it is told to others: scalar metrics, and the result."""

from dataclasses import replace

from ..protocol.coordination.reports import LinkReport, Report
from ..protocol.coordination.status import ResultRecord
from ..protocol.coordination.summaries import Layout
from ..protocol.history import Progress
from ..protocol.messages import Effort, Verdict
from .core.core import Core

UNPROVEN = "an agent restarted after the last audit, so the gap is not proven"


def report_of(core: Core, run: str, now: float, dropped: int, busy: float) -> Report:
    return Report(
        run=run,
        agent=core.agent,
        incarnation=core.membership.endpoint.incarnation,
        epoch=core.epoch,
        seconds=core.age(now),
        effort=Effort(core.member.steps, core.messages, core.bytes, core.audit_log.audits),
        lost=core.lost,
        dropped=dropped + core.dropped,
        estimate=core.member.estimate,
        silent=() if core.verdict or busy else core.membership.silent(now),
        progress=core.audit_log.history.newest,
        busy=busy,
        links=tuple(
            LinkReport(receiver, link.round_trip, link.rate)
            for receiver, link in list(core.outbox.links.items())
            if link.round_trip is not None
        ),
        activity=core.audit_log.activity,
    )


def result_of(core: Core, verdict: Verdict, layout: Layout) -> ResultRecord:
    answer, history = verdict.answer, core.audit_log.history.rows()
    members = answer.members if answer else core.membership.roster.members
    if answer:
        steps = verdict.effort.steps
        last = Progress(verdict.seconds, answer.objective, answer.gap, steps, len(members))
        earlier = (row for row in history if row.steps != steps and row.seconds < last.seconds)
        history = (*earlier, last)
    outline = ResultRecord(
        status=verdict.status,
        message=verdict.message,
        method=core.member.method,
        agents=members,
        objective=answer.objective if answer else None,
        gap=answer.gap if answer and verdict.is_proven else None,
        missing=tuple(sorted(set(range(core.settings.agents)).difference(members))),
        culprit=verdict.culprit,
        effort=verdict.effort,
        seconds=verdict.seconds,
        warnings=layout.warnings,
        history=history,
    )
    result = core.member.result(outline, verdict)
    doubts = [UNPROVEN] if answer and answer is core.member.unproven else []
    warnings = tuple(dict.fromkeys([*result.warnings, *doubts]))
    return replace(result, warnings=warnings) if warnings else result
