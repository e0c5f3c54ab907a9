"""A core's state as it is told to others: scalar metrics, and the conclusion."""

import numpy as np

from ..problems.sites import Layout, Task
from ..protocol.messages import Effort, Outcome
from ..protocol.reports import Conclusion, Progress, Report
from .core.core import Core


def report_of(core: Core, now: float, dropped: int = 0) -> Report:
    return Report(
        run=core.run,
        agent=core.agent,
        life=core.membership.life,
        epoch=core.epoch,
        seconds=core.age(now),
        effort=Effort(core.iterate.steps, core.messages, core.bytes),
        lost=core.lost,
        dropped=dropped,
        estimate=core.iterate.estimate,
        silent=() if core.outcome else core.membership.silent(now),
        progress=core.ledger.history.newest,
    )


def conclusion_of(core: Core, outcome: Outcome, task: Task, layout: Layout) -> Conclusion:
    answer, history = outcome.answer, core.ledger.history.rows()
    members = answer.members if answer else core.membership.roster.members
    x, warnings = None, list(layout.warnings)
    if answer:
        point = answer.x.reshape(layout.shape)
        x = np.asarray(task.present(point), dtype=float)
        warnings += task.warnings(point)
        last = Progress(
            outcome.seconds, answer.objective, answer.gap, outcome.effort.steps, len(members)
        )
        earlier = (row for row in history if row.steps != last.steps and row.seconds < last.seconds)
        history = (*earlier, last)
    return Conclusion(
        status=outcome.status,
        message=outcome.message,
        x=None if x is None else x.ravel(),
        shape=() if x is None else x.shape,
        names=task.names,
        axes=task.axes,
        objective=answer.objective if answer else None,
        gap=answer.gap if answer and outcome.is_proven else None,
        method=core.iterate.method,
        agents=members,
        missing=tuple(sorted(set(range(core.settings.agents)).difference(members))),
        culprit=outcome.culprit,
        effort=outcome.effort,
        seconds=outcome.seconds,
        warnings=tuple(dict.fromkeys(warnings)),
        history=history,
    )
