"""`wolfepack check`: read everything, try the costs and the set, and describe the problem."""

import math
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...common.errors import ProblemError
from ...common.text import listed, one_line, quoted
from ...problems.config.file import Problem
from ...problems.layout import agree, rehearsed
from ...problems.verifying import verify, verify_part
from ...protocol.coordination.summaries import Columns, Layout, Summary
from ...ratings.completion import Completion
from ...readers.source import shown
from ...sharing.describing import describe_allocation, message_bytes
from ...solvers.allocation.task import AllocationTask
from ...solvers.consensus.task import Task
from ...tables.remarks import of_site
from .. import options


def check(
    problem: options.ProblemFile,
    agents: options.Agents = None,
    graph: options.Graph = None,
    data: options.Data = None,
) -> None:
    """Read everything, check the gradients, and describe the data and the graph."""
    check_problem(options.load(problem, agents, graph), data)


def check_problem(problem: Problem, data: Path | None = None) -> None:
    """Print what the problem is, or raise ProblemError for whatever would spoil a run.

    `data` is one site's own file, which is checked alone, as agent 0's.
    """
    here = [0] if data else _agents_here(problem)
    sites = [problem.site(agent, data) for agent in here]
    summaries = [site.summary for site in sites]
    whole = len(here) == problem.settings.agents
    layout = rehearsed(sites, problem.settings) if whole else agree([_alone(summaries[0])])
    made = {agent: site.task(layout) for agent, site in zip(here, sites, strict=True)}
    tasks = {agent: task for agent, task in made.items() if isinstance(task, Task)}
    parts = {agent: task for agent, task in made.items() if isinstance(task, AllocationTask)}

    _say("problem", shown(problem.path))
    if parts:
        _check_parts(problem, parts)
    else:
        _describe_data(problem, summaries, layout, whole)
        _check_tasks(problem, tasks, layout)
    for warning in layout.warnings:
        _say("warning", warning)
    for agent, task in tasks.items():
        for note in task.notes:
            _say("warning", of_site(agent, note))
    if data and not whole:
        alone = f"only {shown(data)} was checked, and the figures are its own"
        _say("absent", f"the other agents' data; {alone}")
    elif not whole:
        others = _absent(problem, set(range(problem.settings.agents)) - set(here))
        _say("absent", f"{others}; only agent {here[0]} was checked, and the figures are its own")


def _check_tasks(problem: Problem, tasks: dict[int, Task], layout: Layout) -> None:
    _describe_swarm(problem, task := tasks[min(tasks)], layout)
    if not _is_factored(task, problem):  # Then the cost and the set are our own.
        verify(problem, tasks, layout.weights)
        _say("gradients", "agree with finite differences inside the set")


def _check_parts(problem: Problem, parts: dict[int, AllocationTask]) -> None:
    _say("cost", problem.cost_spec.kind)
    for topic, text in describe_allocation(list(parts.values()), problem.settings):
        _say(topic, text)
    _describe_graph(problem)
    size = _size(message_bytes(parts[min(parts)], problem.settings))
    _say("message", f"up to about {size} an audit, however large the parts are")
    if not problem.cost_spec.code:  # Then the costs and the sets are our own.
        return
    for agent, part in parts.items():
        verify_part(problem, agent, part)
    if any(part.cost for part in parts.values()):
        _say("gradients", "agree with finite differences inside the sets")
    if not all(part.cost for part in parts.values()):
        _say("responses", "agree with each other at a few prices")


def _is_factored(task: Task, problem: Problem) -> bool:
    return isinstance(task.member(problem.settings), Completion)


def _say(topic: str, text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(f"{topic:<10} {one_line(text).encode(encoding, 'backslashreplace').decode(encoding)}")


def _agents_here(problem: Problem) -> list[int]:
    """All agents, or the one whose site this machine is."""
    everyone = range(problem.settings.agents)
    here = [agent for agent in everyone if all(map(os.path.exists, problem.files(agent)))]
    if len(here) not in (1, len(everyone)):
        raise ProblemError(
            f"cannot find {_absent(problem, set(everyone) - set(here))}; "
            "check needs every agent's files, or those of just one"
        )
    return here


def _absent(problem: Problem, agents: set[int]) -> str:
    paths = dict.fromkeys(path for agent in sorted(agents) for path in problem.files(agent))
    return listed((path for path in paths if not os.path.exists(path)), show=shown)


def _alone(summary: Summary) -> Summary:
    """A summary that asks nothing of absent sites: no other label, ratings or resources' rows."""
    summary = replace(summary, absent=())
    if summary.offer:
        return replace(summary, offer=replace(summary.offer, unmentioned=()))
    if summary.columns and len(summary.columns.labels) == 1:
        positive = summary.columns.positive or summary.columns.labels[0]
        return replace(summary, columns=replace(summary.columns, positive=positive))
    if summary.ids:
        return replace(summary, ids=replace(summary.ids, min_count=0))
    return summary


def _describe_data(
    problem: Problem, summaries: Sequence[Summary], layout: Layout, whole: bool
) -> None:
    terms = problem.terms()
    options = [key for key in ("standardize", "intercept") if terms.get(f"cost.{key}") == "true"]
    _say("cost", ", ".join([problem.cost_spec.kind, *options]))
    if summaries[0].is_given:
        return  # It was made in Python, and tells us no more than its names.
    if layout.columns or layout.ids:
        fewest, most, total = (f"{f(layout.weights):,.0f}" for f in (np.min, np.max, np.sum))
        each = most if fewest == most else f"{fewest} to {most}"
        _say("ratings" if layout.ids else "rows", f"{total} in all, {each} at each agent")
    if layout.columns:
        _describe_columns(layout.columns, whole)
    if layout.ids:
        if layout.ids.fields:
            _say("read from", listed(layout.ids.fields))
        held = [summary.ids for summary in summaries if summary.ids]
        for side in ("rows", "columns"):
            kept = getattr(layout.ids, side).ids
            thinned = len(set().union(*(getattr(ids, side).ids for ids in held))) - len(kept)
            note = f"; min_count thins out {thinned:,} others" if thinned else ""
            _say(side, f"{len(kept):,} ids: {listed(kept, 5)}{note}")


def _describe_columns(columns: Columns, whole: bool) -> None:
    numbers = range(columns.first, columns.last + 1)
    names = listed(columns.names) or f"{columns.form}, {columns.first} to {columns.last}"
    _say("features", f"{columns.width:,}: {names}")
    if columns.target:
        _say("target", quoted(columns.target))
    if columns.labels and whole:
        classes = zip(columns.labels, ("-1", "+1"), strict=True)
        _say("labels", ", ".join(f"{quoted(label)} is {sign}" for label, sign in classes if label))
    if columns.feature_moments:
        constant = np.flatnonzero(columns.feature_moments.variance == 0)
        if len(constant):
            _say("constant", listed((columns.names or numbers)[index] for index in constant))


def _describe_swarm(problem: Problem, task: Task, layout: Layout) -> None:
    assert problem.set_spec
    settings, graph = problem.settings, problem.settings.graph
    n, heard = math.prod(layout.shape), _in_degree(problem)
    _say("set", f"{problem.set_spec.kind}, of dimension {' × '.join(map(str, layout.shape))}")
    if problem.set_spec.is_free:
        _say("method", task.member(settings).method)
        _describe_graph(problem)
        _say("message", f"about {_size(4 * n * (n + 5) * (4 if settings.private else 1))} an audit")
        return
    _say("method", settings.method_for(task.feasible_set))
    _describe_graph(problem)
    gap = graph.spectral_gap(settings.delta)
    if settings.agents > 1 and gap > 0:
        rounds = math.ceil(math.log(0.1) / math.log1p(-gap)) if gap < 0.9 else 1
        soon = f"{rounds:,} round{'s' * (rounds > 1)}"
        _say("mixing", f"spectral gap {gap:.3g}: disagreement shrinks tenfold in {soon}")
    if _is_factored(task, problem):
        column = 8 * sum(layout.shape)
        each = "for each unit of the answer's rank"
        _say("memory", f"about {_size(24 * column)} an agent {each}, beyond imports and data")
        _say("message", f"about {_size(column)} a leap {each}")
    else:
        _say("memory", f"about {_size((24 + 8 * heard) * 8 * n)} an agent, beyond imports and data")
        _say("message", f"up to {_size(16 * n + 60)} a step")


def _describe_graph(problem: Problem) -> None:
    agents, graph = problem.settings.agents, problem.settings.graph
    size = f"{agents:,} agents, {len(graph.edges):,} edges, in-degree up to {_in_degree(problem)}"
    _say("graph", f"{graph.family or 'given edges'}: {size}, depth {graph.depth}")


def _in_degree(problem: Problem) -> int:
    settings = problem.settings
    return max(len(settings.graph.senders(agent)) for agent in range(settings.agents))


def _size(count: int) -> str:
    for power, unit in ((30, "GiB"), (20, "MiB"), (10, "KiB")):
        if count >= 2**power:
            return f"{count / 2**power:.1f} {unit}"
    return f"{count} bytes"
