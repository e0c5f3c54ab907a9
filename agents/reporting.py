"""A core's state as it is told to others: scalar metrics, and the result."""

import numpy as np

from ..common.limits import MAX_DIMENSION
from ..optim.compact import LowRank
from ..problems.sites import Task
from ..protocol.messages import Effort, Verdict
from ..protocol.reports import LinkReport, Report
from ..protocol.status import Progress, ResultRecord
from ..protocol.summaries import Layout
from .core.core import Core

TOO_LARGE = "x is too large to hold in full, so the result has only its factors"


def report_of(core: Core, run: str, now: float, dropped: int, busy: float) -> Report:
    return Report(
        run=run,
        agent=core.agent,
        incarnation=core.membership.endpoint.incarnation,
        epoch=core.epoch,
        seconds=core.age(now),
        effort=Effort(core.iterate.steps, core.messages, core.bytes, core.audit_log.audits),
        lost=core.lost,
        dropped=dropped + core.dropped,
        estimate=core.iterate.estimate,
        silent=() if core.verdict or busy else core.membership.silent(now),
        progress=core.audit_log.history.newest,
        busy=busy,
        links=tuple(
            LinkReport(receiver, link.round_trip, link.rate)
            for receiver, link in list(core.outbox.links.items())
            if link.round_trip is not None
        ),
    )


def result_of(core: Core, verdict: Verdict, task: Task, layout: Layout) -> ResultRecord:
    answer, history = verdict.answer, core.audit_log.history.rows()
    members = answer.members if answer else core.membership.roster.members
    x, factors, warnings = None, None, list(layout.warnings)
    if answer:
        if isinstance(answer.x, LowRank):
            factors = answer.x
            warnings += task.warnings(factors) + [TOO_LARGE] * (factors.size > MAX_DIMENSION)
        else:
            point = answer.x.reshape(layout.shape)
            x = np.asarray(task.present(point), dtype=float)
            warnings += task.warnings(point)
        warnings += task.loss_warnings if len(members) < core.settings.agents else ()
        steps = verdict.effort.steps
        last = Progress(verdict.seconds, answer.objective, answer.gap, steps, len(members))
        earlier = (row for row in history if row.steps != steps and row.seconds < last.seconds)
        history = (*earlier, last)
        if answer is core.audit_log.unproven:
            warnings.append("an agent restarted after the last audit, so the gap is not proven")
    return ResultRecord(
        status=verdict.status,
        message=verdict.message,
        x=None if x is None else x.ravel(),
        shape=factors.shape if factors else () if x is None else x.shape,
        names=task.names,
        axes=task.axes,
        objective=answer.objective if answer else None,
        gap=answer.gap if answer and verdict.is_proven else None,
        method=core.iterate.method,
        agents=members,
        missing=tuple(sorted(set(range(core.settings.agents)).difference(members))),
        culprit=verdict.culprit,
        effort=verdict.effort,
        seconds=verdict.seconds,
        warnings=tuple(dict.fromkeys(warnings)),
        history=history,
        factors=factors,
    )
