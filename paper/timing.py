"""The paper's Table I: what one linear subproblem costs, against one projection."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..optim.sets.nuclear_ball import NuclearBall
from ..optim.sets.polytope.polytope import Polytope
from .problems import RADIUS, GeneralSolver, Rows, Track, box

SIZES = (16, 64, 256, 1024, 4096)
DRIFT = 0.05

PAPER = {
    ("linear", "DCPf"): (11.5, 12.0, 12.6, 13.3, 14.1),
    ("linear", "DeFW"): (11.5, 12.1, 12.8, 13.1, 14.4),
    ("projection", "DCPb-Zeng"): (8.7, 13.2, 19.8, 27.9, 40.7),
    ("projection", "DCPb-Yang"): (8.7, 13.1, 19.5, 28.4, 43.0),
}
"""The milliseconds that the paper reports at each of `SIZES`."""


class Method(NamedTuple):
    """A line of the table. `make(n)` gives its solver, timed up to the size `largest`."""

    set: str
    subproblem: str
    method: str
    make: Callable[[int], Callable[[Array], Array]]
    largest: int = SIZES[-1]
    largest_if_quick: int = SIZES[-1]


def _faces(n: int) -> Any:
    """n / 2 random inequalities, of five terms on average."""
    from scipy.sparse import csr_array

    random = np.random.default_rng(0)
    return csr_array(random.normal(size=(n // 2, n)) * (random.random((n // 2, n)) < 5 / n))


def _polytope(n: int) -> Polytope:
    return Polytope(_faces(n), np.ones(n // 2), lower=-RADIUS, upper=RADIUS)


def _by_quasi_newton(point: Array) -> Array:
    from scipy.optimize import Bounds, minimize

    def distance(x: Array) -> tuple[float, Array]:
        return 0.5 * float((x - point) @ (x - point)), x - point

    origin, bounds = np.zeros(len(point)), Bounds(-RADIUS, RADIUS)
    return np.asarray(minimize(distance, origin, jac=True, bounds=bounds, method="L-BFGS-B").x)


GENERAL, CLOSED = "box, general solvers", "box, closed forms"
CUT, NUCLEAR = "polytope", "nuclear ball, n × n"
METHODS = (
    Method(GENERAL, "linear", "HiGHS LP", lambda n: GeneralSolver(n).lmo),
    Method(GENERAL, "projection", "HiGHS QP", lambda n: GeneralSolver(n).project, 4096, 1024),
    Method(GENERAL, "projection", "L-BFGS-B", lambda n: _by_quasi_newton),
    Method(CLOSED, "linear", "sign", lambda n: box(n).lmo),
    Method(CLOSED, "projection", "clip", lambda n: box(n).project),
    Method(CUT, "linear", "HiGHS LP", lambda n: GeneralSolver(n, _faces(n)).lmo),
    Method(CUT, "linear", "Polytope.lmo, warm", lambda n: _polytope(n).lmo),
    Method(CUT, "projection", "HiGHS QP", lambda n: GeneralSolver(n, _faces(n)).project, 1024, 256),
    Method(NUCLEAR, "linear", "top singular pair", lambda n: NuclearBall((n, n)).lmo, 1024, 256),
    Method(NUCLEAR, "projection", "full SVD", lambda n: NuclearBall((n, n)).project, 1024, 256),
)


def subproblem_times(quick: bool, track: Track) -> Rows:
    rows: Rows = [
        {"set": "box, in the paper", "subproblem": subproblem, "method": method, "n": n, "ms": ms}
        for (subproblem, method), times in PAPER.items()
        for n, ms in zip(SIZES, times, strict=True)
    ]
    largest = {line: line.largest_if_quick if quick else line.largest for line in METHODS}
    cells = [(line, n) for line in METHODS for n in SIZES if n <= largest[line]]
    for line, n in track(cells, description="Table I"):
        inputs = _drifting((n, n) if line.set == NUCLEAR else (n,))
        seconds = _mean_seconds(line.make(n), inputs, 0.05 if quick else 1.0)
        names = {"set": line.set, "subproblem": line.subproblem, "method": line.method}
        rows.append(names | {"n": n, "ms": 1000 * seconds})
    return rows


def _drifting(shape: tuple[int, ...]) -> Iterator[Array]:
    """Inputs that stay near each other, as those of a run's successive rounds do."""
    random = np.random.default_rng(0)
    center = random.uniform(-3, 3, shape)
    while True:
        yield center + DRIFT * random.normal(size=shape)


def _mean_seconds(solve: Callable[[Array], Array], inputs: Iterator[Array], span: float) -> float:
    """The CPU time of a call, over a batch that lasts at least half of `span`.

    The earlier, shorter batches absorb imports and cold starts, unless one call takes seconds.
    """
    calls = 1
    while True:
        batch = [next(inputs) for _ in range(min(calls, 64))] * max(1, calls // 64)
        began = time.process_time()
        for given in batch:
            solve(given)
        seconds = time.process_time() - began
        if seconds >= (span / 2 if calls > 1 else 5.0):
            return seconds / calls
        calls *= 2


def as_markdown(rows: Rows) -> str:
    """The table, in milliseconds."""
    table: dict[tuple[str, ...], dict[int, str]] = {}
    for row in rows:
        shown = f"{row['ms']:#.3g}" if row["ms"] < 99.9 else f"{row['ms']:,.0f}"
        table.setdefault((row["set"], row["subproblem"], row["method"]), {})[row["n"]] = shown
    lines = [
        ["Set", "Subproblem", "Method", *(f"n = {n:,}" for n in SIZES)],
        ["---"] * 3 + ["---:"] * len(SIZES),
        *([*names, *(times.get(n, "–") for n in SIZES)] for names, times in table.items()),
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
