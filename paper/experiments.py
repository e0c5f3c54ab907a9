"""The numbers of the paper's Figure 1, Figure 2 and Theorem 2."""

import math
import time
from collections.abc import Callable
from itertools import count, product
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..optim.graphs.graph import build_graph
from .problems import RADIUS, GeneralSolver, Quadratics, Rows, Track, bowl, box
from .trajectory import Trajectory, trajectory

STARTS = ((-1.8, 1.8), (-1.8, -1.8), (1.8, 1.8), (1.8, -1.8))
SIZES = (16, 64, 256)
SOLVERS = ("general solvers", "closed forms")
# On a ring of this weight, Euler's rule turns unstable near dt = 2 / (4 · weight + 3).
PRIMAL_DUAL = [
    {"weight": weight, "dt": reach / (4 * weight + 3)}
    for weight, reach in product((4, 8, 16, 32, 64), (0.7, 1.0, 1.4, 1.9))
]
SCALES = (0.5, 0.75, 1.0, 1.5, 2.0)
GRIDS = {
    "dcpf": [{"scale": s, "dt": dt} for s, dt in product(SCALES, (0.3, 0.35, 0.4, 0.45))],
    "defw": [{"scale": s, "delta": delta} for s, delta in product(SCALES, (0.6, 0.7, 0.8, 0.9))],
    "zeng": PRIMAL_DUAL,
    "yang": PRIMAL_DUAL,
}
"""Twenty settings for each scheme: its step, and its balance between descent and agreement."""


def four_agents() -> Rows:
    """Figure 1: the paper's costs and starting points, on a directed ring."""
    costs = [bowl(2.0, 5 / 3 - 2 * j / 3) for j in (1, 2, 3, 4)]
    flow: Any = {"scheme": "dcpf", "beta": lambda t: 1 / (t + 1), "dt": 0.01, "until": 100}
    run = trajectory(costs, box(2), graph="directed_ring", x0=STARTS, **flow)
    return [
        {"t": run.t[row], "agent": agent, "x1": first, "x2": second}
        for row in _spread(len(run.t), 1500)
        for agent, (first, second) in enumerate(run.x[row], start=1)
    ]


def error_against_time(quick: bool, track: Track) -> tuple[Rows, Rows]:
    """Figure 2, and every setting that was tried for it."""
    rounds, budget = (150, 1.0) if quick else (1000, 20.0)
    problems = {n: Quadratics(n) for n in SIZES}
    tuned_at = {n: SIZES[0] if quick else n for n in SIZES}
    candidates = list(product(sorted(set(tuned_at.values())), GRIDS, range(len(GRIDS["dcpf"]))))
    trials: Rows = []
    best: dict[tuple[int, str], tuple[float, int]] = {}
    for n, scheme, index in track(candidates, description="Figure 2, tuning"):
        setting = GRIDS[scheme][index]
        run = _run(problems[n], problems[n].box, scheme, setting, rounds)
        # The mean over the last tenth, since a Frank-Wolfe error jumps about from round to round.
        error = float(problems[n].error(run.x[-rounds // 10 :]).mean())
        best[n, scheme] = min(best.get((n, scheme), (math.inf, 0)), (error, index))
        trials.append({"n": n, "scheme": scheme, "setting": _named(setting), "error": error})

    rows: Rows = []
    for solver, n, scheme in track(list(product(SOLVERS, SIZES, GRIDS)), description="Figure 2"):
        problem, setting = problems[n], GRIDS[scheme][best[tuned_at[n], scheme][1]]
        feasible_set = GeneralSolver(n) if solver == SOLVERS[0] else problem.box
        solve = feasible_set.project if scheme in ("zeng", "yang") else feasible_set.lmo
        affordable = _affordable_rounds(solve, problem.centers, budget)
        run = _run(problem, feasible_set, scheme, setting, min(rounds, affordable))
        errors = problem.error(run.x)
        rows += [
            {"solver": solver, "n": n, "scheme": scheme, "setting": _named(setting), "round": row}
            | {"seconds": run.seconds[row], "subproblem_seconds": run.subproblem_seconds[row]}
            | {"error": errors[row]}
            for row in _spread(len(run.t), 200)
        ]
    return rows, trials


def _affordable_rounds(solve: Callable[[Array], Array], one_round: Array, seconds: float) -> int:
    began = time.process_time()
    for subproblem in one_round:
        solve(subproblem)
    return max(10, int(seconds / max(time.process_time() - began, 1e-6)))


def _run(
    problem: Quadratics, feasible_set: Any, scheme: str, setting: dict[str, float], rounds: int
) -> Trajectory:
    agents = len(problem.costs)
    weight = setting.get("weight", 1.0)
    ring = [(sender, receiver, weight) for sender, receiver, _ in build_graph("ring", agents).edges]
    options: dict[str, Any]
    if scheme == "defw":
        options = {"delta": setting["delta"], "step": {"scale": setting["scale"]}, "until": rounds}
    else:
        options = {"dt": setting["dt"], "until": rounds * setting["dt"]}
    if scheme == "dcpf":
        options["beta"] = lambda t: setting["scale"] / (t + 1)
    origin = np.zeros(feasible_set.shape)
    return trajectory(problem.costs, feasible_set, scheme=scheme, graph=ring, x0=origin, **options)


def _named(setting: dict[str, float]) -> str:
    return " ".join(f"{name}={value:.3g}" for name, value in setting.items())


def theorem_constants(
    second_eigenvalue: float, agents: int, diameter: float, lipschitz: float
) -> dict[str, float]:
    """For each error of Theorem 2, the constant C in its bound C / (k + 1)."""
    allowed = ((k, ((k + 1) ** 2 - 4 * (k + 2)) / (k + 2) / (k + 1)) for k in count(1))
    k0 = next(k for k, most in allowed if second_eigenvalue <= most)
    c_x = 0.5 * math.sqrt(agents) * diameter * (k0 + 1)
    c_z = lipschitz * math.sqrt(agents) * (2 * c_x + diameter) * (k0 + 1)
    objective = 8 * diameter * (c_z + lipschitz * c_x) + 2 * lipschitz * diameter**2
    return {"consensus": 2 * c_x, "tracking": 2 * c_z, "objective": objective}


def theorem_errors(problem: Quadratics, run: Trajectory) -> dict[str, Array]:
    """The three errors of Theorem 2, at each state of the run."""
    mean = run.x.mean(axis=1, keepdims=True)
    mean_gradient = problem.gradients(run.x).mean(axis=1, keepdims=True)
    assert run.z is not None
    return {
        "consensus": np.linalg.norm(run.x - mean, axis=(1, 2)),
        "tracking": np.linalg.norm(run.z - mean_gradient, axis=(1, 2)),
        "objective": problem.excess(mean[:, 0]),
    }


def convergence_bounds(quick: bool, track: Track) -> Rows:
    """Theorem 2 on Figure 2's smallest problem, from random starting points."""
    problem = Quadratics(SIZES[0])
    agents, n = problem.centers.shape
    second_eigenvalue = 1 - build_graph("ring", agents).spectral_gap()
    diameter = 2 * RADIUS * math.sqrt(n)
    lipschitz = float(problem.stiffness.max())
    constants = theorem_constants(second_eigenvalue, agents, diameter, lipschitz)
    starts = np.random.default_rng(1).uniform(-RADIUS, RADIUS, (agents, n))
    rows: Rows = []
    for scheme in track(("discrete_as_printed", "discrete"), description="Theorem 2"):
        rounds = 2_000 if quick else 20_000
        run = trajectory(problem.costs, problem.box, scheme=scheme, x0=starts, until=rounds)
        for measure, errors in theorem_errors(problem, run).items():
            rows += [
                {"scheme": scheme, "measure": measure, "k": k, "error": errors[k - 1]}
                | {"bound": constants[measure] / (k + 1)}
                for k in (row + 1 for row in _spread(len(errors), 300))
            ]
    return rows


def _spread(length: int, most: int) -> list[int]:
    """Indices from the first to the last, evenly spaced on a logarithmic axis."""
    return sorted({round(place) - 1 for place in np.geomspace(1, length, most).tolist()})
