"""A core's state as it is told to others: scalar metrics, and the result."""

import numpy as np

from ..common.limits import MAX_DIMENSION
from ..optim.base import Array
from ..optim.compact import LowRank, dense
from ..problems.tables.remarks import odd_loss, of_site, radius_hint
from ..protocol.messages import Effort, Verdict
from ..protocol.reports import LinkReport, Report
from ..protocol.status import Progress, ResultRecord
from ..protocol.summaries import Layout
from .core.core import Core

TOO_LARGE = "x is too large to hold in full, so the result has only its factors"
ENLARGE = 'try a larger one, or radius = "auto"'
RESCALE = "if the columns are in unlike units, try standardize = true"
LARGEST_WON = 'the largest radius in the list was the best; add larger ones, or try radius = "auto"'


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


def own_remarks(core: Core, verdict: Verdict) -> tuple[str, ...]:
    """What only this agent's user is to know about its data."""
    table, answer = core.iterate.task.table, verdict.answer
    notes = list(table.notes) if table else []
    can_compare = verdict.is_final and verdict.statistics
    if table and answer and can_compare and core.agent in answer.members:
        share = float(core.weights[core.agent] / core.weights[list(answer.members)].sum())
        least = verdict.statistics[-1]
        notes += odd_loss(table.cost, dense(answer.x), answer.objective, least, share)
    return tuple(of_site(core.agent, note) for note in notes)


def _hints(core: Core, verdict: Verdict, x: Array) -> list[str]:
    table, chosen, answer = core.iterate.task.table, core.selection, verdict.answer
    if not (table and answer and verdict.is_final):
        return []
    if table.radius is None or not table.is_binding(x):
        return []
    if chosen and core.task.tuning and core.task.tuning.radii:
        return [LARGEST_WON] if chosen.path[-1].radius == chosen.radius else []
    if chosen and table.is_standardized:
        return []
    if len(verdict.statistics) != 3:
        return []
    mean, square, least = verdict.statistics
    constant = table.cost.constant_loss(mean, square)
    if constant is None and (rows := core.audit_log.history.rows()):
        constant = rows[0].objective  # A run starts from x = 0.
    if constant is None:
        return []
    if chosen:
        held_out = min(point.loss for point in chosen.path)
        return radius_hint(table.radius, held_out, constant, least, RESCALE)
    return radius_hint(table.radius, answer.objective, constant, least, ENLARGE)


def result_of(core: Core, verdict: Verdict, layout: Layout) -> ResultRecord:
    answer = verdict.answer
    history = core.audit_log.history.rows()
    task = core.iterate.task
    table = task.table
    model = task.model(answer.x) if answer else None
    members = answer.members if answer else core.membership.roster.members
    x, factors, warnings = None, None, list(layout.warnings)
    if answer:
        if isinstance(answer.x, LowRank):
            factors = answer.x
            warnings += task.warnings(factors) + [TOO_LARGE] * (factors.size > MAX_DIMENSION)
        else:
            point = answer.x.reshape(layout.shape)
            x = np.asarray(task.present(point), dtype=float)
            warnings += task.warnings(point) + _hints(core, verdict, point)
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
        model=model,
        units="" if not table else "standardized" if table.is_standardized else "own",
        radius=table.radius if table and not task.tuning else None,
        path=core.selection.path if core.selection else (),
        score="" if not table else "accuracy" if table.cost.target == "classes" else "R²",
    )
