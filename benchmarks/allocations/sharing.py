"""Allocations in real processes, to a proven 1e-6, beside a solver that has all the data."""

import contextlib
import resource
import statistics
import time
from functools import partial
from types import SimpleNamespace

import psutil
from data.runs import peak_memory

import wolfepack as wp
from allocations import problems
from common import table

GENERATED = {
    "fleet of 100": partial(problems.fleet, 100),
    "valley of 2,000": partial(problems.valley, 2000),
    "dispatch of 600": partial(problems.dispatch, 600),
}
FOR_COLUMNS = ("fleet", "ev_tariff", "opf", "dispatch_rts")
FOR_CPU = ("valley of", "dispatch of", "dispatch_ca", "ev_valley_month")


def cpu_seconds():
    """Of this process, and of all those that it has started and seen end."""
    whose = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    return sum(sum(resource.getrusage(each)[:2]) for each in whose)


def run(blocks, lower, upper, **options):
    """`cpu` counts all: building the parts, starting the processes, and the run."""
    began = cpu_seconds()
    result = wp.allocate(
        list(map(problems.part_of, blocks)), lower, upper, **{"tol": 1e-6, **options}
    )
    if result.status not in ("converged", "max_steps"):
        raise SystemExit(f"this problem did not converge:\n{result}")
    return SimpleNamespace(**vars(result), cpu=cpu_seconds() - began)


def memory_of(problem):
    """The peak of the largest party in MiB, up to the last progress. Watching takes time."""
    peaks = [0]

    def watch(progress):
        for child in psutil.Process().children(recursive=True):
            with contextlib.suppress(OSError):
                peaks.append(peak_memory(child))

    run(*problem, callback=watch)
    return max(peaks)


def sizes(blocks, lower, upper):
    return len(blocks), f"{sum(len(block['c']) for block in blocks):,}", len(lower)


def audits(makers):
    for name, make in makers.items():
        problem = make()
        optimum = problems.solved_in_one_place(*problem)[1]
        runs = [run(*problem), run(*problem, private=True)]
        runs += [run(*problem, method="columns")] if name.startswith(FOR_COLUMNS) else []
        error = max(abs(each.objective / optimum - 1) for each in runs)
        figures = [f"{each.audits} in {each.seconds:.2f} s" for each in runs]
        yield name, *sizes(*problem), *[*figures, ""][:3], f"{error:.0e}"


def costs(makers, repeats):
    """The sides take turns, since a machine's speed may drift. Start-up is a run of one step."""
    for name in (name for name in makers if name.startswith(FOR_CPU)):
        problem = makers[name]()
        times = []
        for _ in range(repeats):
            solver, _, pooled = problems.solved_in_one_place(*problem)
            times.append((run(*problem).cpu, run(*problem, max_steps=1).cpu, pooled))
        ours, start, theirs = map(statistics.median, zip(*times, strict=True))
        ratios = f"{ours / theirs:.1f}×", f"{(ours - start) / theirs:.1f}×"
        figures = f"{ours:.2f} s", f"{start:.2f} s", f"{solver}, {theirs:.2f} s", *ratios
        yield name, *figures, f"{memory_of(problem):.0f}"


def growth():
    for cars, agents in (1000, 8), (10_000, 8), (1000, 10), (10_000, 100):
        problem = problems.fleet(cars, agents)
        ran, variables = run(*problem), sizes(*problem)[1]
        each = f"{ran.bytes / ran.audits / agents / 1000:.1f}"
        figures = ran.audits, f"{ran.seconds:.2f}", f"{ran.cpu:.1f}", f"{memory_of(problem):.0f}"
        yield f"{cars:,}", agents, variables, *figures, each


def building():
    for name, make in (
        ("fleet", partial(problems.fleet, 1270)),
        ("dispatch", partial(problems.dispatch, 1042)),
    ):
        [block], began = make(agents=1)[0], time.process_time()
        problems.part_of(block)
        yield name, f"{len(block['c']):,}", f"{time.process_time() - began:.2f}"


def main(out, repeats):
    makers = GENERATED | problems.public()
    header = ["Problem", "Agents", "Variables", "Resources", "auto", "private", "columns", "Error"]
    table("Audits to a proven 1e-6", header, audits(makers))
    header = ["Problem", "The swarm's CPU", "Its start-up", "Pooled", "Ratio", "Without start-up"]
    table("CPU and memory", [*header, "MiB an agent"], costs(makers, repeats))
    header = ["Cars", "Agents", "Variables", "Audits", "Seconds", "CPU", "MiB an agent"]
    table("Growth", [*header, "kB an agent and audit"], growth())
    table("Building one polytope", ["Problem", "Variables", "Seconds"], building())
