"""Run one of the paper's schemes in lockstep, and record where every agent goes."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..common.errors import ProblemError
from ..common.options import as_count, as_number
from ..optim.arguments import as_shape
from ..optim.base import Cost, FeasibleSet
from ..optim.graphs.adjacency import graph_of
from ..problems.python_objects import given_sites
from ..solvers.steps.rules import FrankWolfe
from . import schemes
from .schemes import Lockstep

SCHEMES = {
    "discrete": ("delta", "step", "beta"),
    "discrete_as_printed": ("delta", "step", "beta"),
    "defw": ("delta", "step", "beta"),
    "dcpf": ("dt", "beta"),
    "yang": ("dt",),
    "zeng": ("dt",),
}
"""Each scheme, and the options that it takes."""

MAX_RECORDED = 200_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """The states that `trajectory` recorded. Each array's first axis is time, from the start on.

    Attributes:
        t: The time of a continuous scheme, or the rounds completed by a discrete one.
        x: The agents' points, as time × agent × the set's shape.
        z: Their tracked gradients, shaped like `x`. It is None for `yang` and `zeng`, which track
            nothing.
        seconds: The CPU time so far, for all agents together.
        subproblem_seconds: The part of `seconds` spent in the set's oracle or projection.
    """

    t: Array
    x: Array
    z: Array | None
    seconds: Array
    subproblem_seconds: Array

    def __repr__(self) -> str:
        states, agents = self.x.shape[:2]
        return f"<Trajectory of {agents} agents: {states} states up to t = {self.t[-1]:g}>"


def trajectory(
    costs: Sequence[Cost],
    feasible_set: FeasibleSet,
    *,
    until: float,
    scheme: str = "discrete",
    graph: str | Sequence[Sequence[float]] = "ring",
    x0: ArrayLike | None = None,
    delta: float | None = None,
    step: Mapping[str, float] | None = None,
    beta: Callable[[float], float] | None = None,
    dt: float | None = None,
    every: int = 1,
) -> Trajectory:
    """Run one of the paper's schemes in synchronous rounds, and record where every agent goes.

    All agents run in this process, with no network and no proof. `docs/internals/paper.md` has each
    scheme's equations. Below, L is the graph's Laplacian and d its largest weighted degree.

    Args:
        costs: As in `solve`.
        feasible_set: As in `solve`.
        until: The time, or the round, at which to stop.
        scheme: One of these. The first three go by rounds, and take `delta`, `step` and `beta`. The
            others are flows in continuous time, and take `dt`.

            - `"discrete"` is the paper's discretization, with each step taken from the mix of the
              neighbours' points, so that it stays in the set.
            - `"discrete_as_printed"` may leave the set, so the costs must be defined outside it.
            - `"defw"` is decentralized Frank-Wolfe, which needs an undirected graph.
            - `"dcpf"` is the paper's Algorithm 1. It also takes `beta`.
            - `"yang"` and `"zeng"` are the projected flows that the paper compares itself with.
              They need an undirected graph, and a set with `project`.
        graph: As in `solve`, but a ring by default.
        x0: As in `solve`.
        delta: In each round, the agents mix their points by the matrix I − δL/d. By default δ is
            chosen from the graph.
        step: The step size in round k = 1, 2, ..., as a dict of any of the arguments of
            `FrankWolfe`. By default it is 2 / (k + 1).
        beta: The paper's gain β, as a function of the time or round. For `"dcpf"` it is 2 / (t + 2)
            by default. For a scheme of rounds, give it with `delta` in place of `step`; the step
            size is then min(1, δ·β(k)).
        dt: The longest time step, 0.1 / max(d, 2) by default. `"dcpf"` needs at most 1/d, and
            `"yang"` and `"zeng"` need a shorter one for steeper costs.
        every: Record one state in this many, and the last.

    Returns:
        The recorded states.

    Raises:
        ProblemError: An argument is bad or does not suit the scheme, or the record would hold more
            than 200,000,000 numbers.

    Examples:
        >>> import wolfepack as wp
        >>> costs = [wp.SquaredDistance([centre]) for centre in (0, 1, 2)]
        >>> run = wp.trajectory(costs, wp.Box(-2, 2), until=500, every=100)
        >>> run.t
        array([  0., 100., 200., 300., 400., 500.])
        >>> run.x[-1].round(1).tolist()
        [[1.0], [1.0], [1.0]]
    """
    _, tasks = given_sites(costs, feasible_set, x0, strict=False)
    as_shape(*feasible_set.shape)  # These schemes hold x in full, even where `solve` need not.
    lockstep = Lockstep([task.cost for task in tasks], feasible_set)
    network = graph_of(graph, len(tasks))
    _check_options(scheme, delta=delta, step=step, beta=beta, dt=dt)
    if scheme in ("defw", "yang", "zeng") and not network.is_undirected:
        raise ProblemError(
            f'scheme "{scheme}" needs an undirected graph, with equal weights both ways, '
            'such as "ring"; "dcpf" and "discrete" run on any graph'
        )
    if scheme in ("yang", "zeng") and not hasattr(feasible_set, "project"):
        raise ProblemError(
            f'scheme "{scheme}" needs a projection, and {type(feasible_set).__name__} has no '
            '`project`; "dcpf", "discrete" and "defw" need only the oracle'
        )
    start = np.array([lockstep.oracle.start() if t.x0 is None else t.x0.ravel() for t in tasks])
    span = as_number(until, "until", zero_allowed=True)

    if "dt" in SCHEMES[scheme]:
        laplacian = network.laplacian()
        steps, tick = _time_steps(span, dt, float(laplacian.max()), scheme)
        if scheme == "dcpf":
            gain = _checked(beta) if beta else lambda t: 2 / (t + 2)
            states = schemes.dcpf(lockstep, start, laplacian, tick, gain)
        else:
            flow = schemes.yang if scheme == "yang" else schemes.zeng
            states = flow(lockstep, start, laplacian, tick)
    else:
        if span % 1:
            raise ProblemError(f'scheme "{scheme}" counts whole rounds, but until is {until}')
        steps, tick = int(span), 1.0
        mixing = network.mixing_matrix(delta)
        rate = _rate(step, beta, delta)
        if scheme == "defw":
            states = schemes.defw(lockstep, start, mixing, rate)
        else:
            as_printed = scheme == "discrete_as_printed"
            states = schemes.discrete(lockstep, start, mixing, rate, as_printed)
    return _record(lockstep, states, steps, tick, as_count(every, "every"))


def _check_options(scheme: str, **options: object) -> None:
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise ProblemError(f"unknown scheme {scheme!r}; choose from {', '.join(SCHEMES)}")
    for name, value in options.items():
        if value is not None and name not in SCHEMES[scheme]:
            raise ProblemError(
                f'scheme "{scheme}" has no use for {name}; it takes {", ".join(SCHEMES[scheme])}'
            )
    if options["beta"] is not None and not callable(options["beta"]):
        raise ProblemError("beta must be a function of the time or round, such as lambda t: 1 / t")


def _time_steps(span: float, dt: float | None, degree: float, scheme: str) -> tuple[int, float]:
    """How many equal steps fill the span, and their length."""
    longest = 0.1 / max(degree, 2.0) if dt is None else as_number(dt, "dt")
    if scheme == "dcpf" and longest * degree > 1:
        raise ProblemError(
            f"dt = {dt} could step outside the set; on this graph it may be at most {1 / degree:g}"
        )
    steps = math.ceil(min(span / longest * (1 - 1e-12), 1e18))
    return steps, span / steps if steps else longest


def _rate(
    step: Mapping[str, float] | None, beta: Callable[[float], float] | None, delta: float | None
) -> schemes.Rate:
    if beta:
        if step is not None or delta is None:
            raise ProblemError(
                "the step size is delta · beta(k): give beta with delta, and no step"
            )
        gain = _checked(beta)
        return lambda k: min(1.0, delta * gain(k))
    step = {} if step is None else step
    if not isinstance(step, Mapping) or not set(step) <= {"scale", "shift", "power"}:
        raise ProblemError(f"step must be a dict with any of scale, shift and power, not {step!r}")
    sizes = {k: as_number(v, f"step's {k}", zero_allowed=k != "scale") for k, v in step.items()}
    return FrankWolfe(**sizes).share


def _checked(beta: Callable[[float], float]) -> Callable[[float], float]:
    return lambda t: as_number(beta(t), f"beta({t:g})", zero_allowed=True)


def _record(
    lockstep: Lockstep, states: schemes.States, steps: int, tick: float, every: int
) -> Trajectory:
    shape = (-(-steps // every) + 1, len(lockstep.costs), *lockstep.oracle.shape)
    if math.prod(shape) > MAX_RECORDED:
        raise ProblemError(
            f"{shape[0]:,} states would hold {math.prod(shape):,} numbers, and the limit is "
            f"{MAX_RECORDED:,}; keep fewer by raising `every`"
        )
    t, seconds, subproblem_seconds = np.empty((3, shape[0]))
    xs, zs = np.empty(shape), np.empty(shape)
    began, row = time.process_time(), 0
    for done, (x, z) in enumerate(islice(states, steps + 1)):
        if done % every and done < steps:
            continue
        t[row], xs[row] = done * tick, x.reshape(shape[1:])
        if z is not None:
            zs[row] = z.reshape(shape[1:])
        seconds[row] = time.process_time() - began
        subproblem_seconds[row] = lockstep.subproblem_seconds
        row += 1
    return Trajectory(t, xs, None if z is None else zs, seconds, subproblem_seconds)
