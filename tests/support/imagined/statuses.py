"""Records of an imagined run, for tests of what shows them."""

from dataclasses import replace

import numpy as np

from wolfepack.coordinator.monitor import Monitor
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.protocol.coordination.reports import Report, ResultReport
from wolfepack.protocol.coordination.status import Allocation, Piece, ResultRecord
from wolfepack.protocol.history import Progress
from wolfepack.protocol.messages import Effort, Endpoint, Roster
from wolfepack.results.plans import with_all_plans, with_own_plan

HISTORY = (Progress(0.5, 4.0, 1.0, 30, 3), Progress(2.0, 3.5, 1e-5, 120, 3))
AWKWARD = ("<script>window.ran = 1</script>", "=1+1", "<!--$nonce", '\x1b[31m[red]é,"')


def roster(incarnations=(1, 1, 1), members=(0, 1, 2), revision=0):
    endpoints = (
        Endpoint(incarnation, f"127.0.0.1:{9000 + agent}")
        for agent, incarnation in enumerate(incarnations)
    )
    return Roster(revision, members, tuple(endpoints))


def ring():
    """The monitor of the ring 0 -> 1 -> 2 -> 0, which began at time 0."""
    settings = parse_settings({"agents": 3, "graph": "directed_ring"})
    monitor = Monitor(settings, settings.terms())
    monitor.follow("run", roster(), 0.0)
    return monitor


def report(agent, now, steps=0, incarnation=1, silent=(), estimate=None, progress=None):
    effort = Effort(steps, 2 * steps, 100 * steps)
    return Report("run", agent, incarnation, 1, now, effort, 3, 1, estimate, silent, progress)


def result_record(x=(0.5, -2.0, 0.0), **changes):
    x = np.asarray(x, dtype=float)
    converged = ResultRecord(
        status="converged",
        message="the gap is within the tolerance",
        x=x.ravel(),
        shape=x.shape,
        names=None,
        axes=None,
        objective=3.5,
        gap=1e-5,
        method="sliding",
        agents=(0, 1, 2),
        missing=(),
        culprit=None,
        effort=Effort(120, 240, 12_000),
        seconds=2.0,
        warnings=(),
        history=HISTORY,
    )
    return replace(converged, **changes)


def allocation_record(audit="e.1", **changes):
    """As the coordinator has it. Steel is at its upper limit, and shifts at their lower one."""
    limits = ("steel", "shifts", "water"), (None, 4.0, 1.0), (10.0, None, 8.0)
    totals = np.array([10.0, 4.0, 2.5]), np.array([1.5, -3.0, 0.0])
    shared = replace(Allocation(*limits, False, audit, *totals, violation=0.0), **changes)
    return replace(result_record(method="interior"), x=None, shape=(), allocation=shared)


def infeasible_record():
    record = allocation_record("", usage=None, prices=None, violation=None)
    message = 'it is proven that no plans meet the upper limit of "steel"'
    return replace(record, status="infeasible", message=message, objective=None, gap=None)


def at_agent(record, agent, names=("make", "=buy")):
    """The same for the user of one agent, whose plan is (agent + 0.125, 7)."""
    piece = Piece(agent, record.allocation.audit, np.array([agent + 0.125, 7]), (2,), names)
    return with_own_plan(record, agent, (piece,))


def at_launcher(record, **options):
    return with_all_plans(record, [at_agent(record, agent, **options) for agent in record.agents])


def status(ended=None):
    """The ring after two seconds, in which each agent has taken 40 steps."""
    monitor = ring()
    for agent in range(3):
        monitor.hear(report(agent, 2.0, 40, estimate=0.25, progress=HISTORY[0]), 2.0)
    monitor.tick(2.0)
    for agent in range(3) if ended else ():
        monitor.hear_result(ResultReport("run", agent, ended, True), 2.0)
    return monitor.status(2.0, full=True)


def small_problem(folder):
    (folder / "points.csv").write_text("<script>,=1+1\n0,1\n3,5\n6,0\n")
    problem = folder / "problem.toml"
    problem.write_text(
        'cost = { kind = "squared_distance", data = "points.csv" }\n'
        'set = { kind = "l1", radius = 2 }\n'
        "swarm = { agents = 3 }\n"
    )
    return problem
