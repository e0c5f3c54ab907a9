"""A core's state as it is told to others: scalar metrics, and the result."""

import traceback

import numpy as np

from ..problems.sites import Task
from ..protocol.messages import Effort, Verdict
from ..protocol.reports import Report
from ..protocol.status import Progress, ResultRecord
from ..protocol.summaries import Layout
from .core.core import Core


def report_of(core: Core, now: float, dropped: int = 0) -> Report:
    return Report(
        run=core.run,
        agent=core.agent,
        incarnation=core.membership.incarnation,
        epoch=core.epoch,
        seconds=core.age(now),
        effort=Effort(core.iterate.steps, core.messages, core.bytes),
        lost=core.lost,
        dropped=dropped,
        estimate=core.iterate.estimate,
        silent=() if core.verdict else core.membership.silent(now),
        progress=core.audit_log.history.newest,
    )


def result_of(core: Core, verdict: Verdict, task: Task, layout: Layout) -> ResultRecord:
    answer, history = verdict.answer, core.audit_log.history.rows()
    members = answer.members if answer else core.membership.roster.members
    x, warnings = None, list(layout.warnings)
    if answer:
        point = answer.x.reshape(layout.shape)
        x = np.asarray(task.present(point), dtype=float)
        warnings += task.warnings(point)
        steps = verdict.effort.steps
        last = Progress(verdict.seconds, answer.objective, answer.gap, steps, len(members))
        earlier = (row for row in history if row.steps != steps and row.seconds < last.seconds)
        history = (*earlier, last)
    return ResultRecord(
        status=verdict.status,
        message=verdict.message,
        x=None if x is None else x.ravel(),
        shape=() if x is None else x.shape,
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
    )


def traceback_of(core: Core) -> str:
    return "".join(traceback.format_exception(core.error)) if core.error else ""
