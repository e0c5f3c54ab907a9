"""A model with cones, which answers prices by solving itself with Clarabel."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import BadAnswer, ProblemError
from ...common.lanczos import generic_vector
from ...common.text import quoted
from .cone_program import ConeProgram

ATTEMPTS: tuple[tuple[float, dict[str, Any]], ...] = (
    (1e-9, {}),
    (1e-9, {"max_step_fraction": 0.8}),
    (1e-8, {"max_step_fraction": 0.8, "equilibrate_enable": False}),
    (1e-7, {"max_step_fraction": 0.5}),
)
"""The error that is accepted and other settings, from the quickest to the most robust."""
AIM = 1e-11
"""The error at which Clarabel stops, if rounding lets it get so far."""
DOUBT = ATTEMPTS[-1][0]
"""The largest share of its terms by which the value of a response may be wrong."""
SOLVED = "Solved", "AlmostSolved"


def require_compact(plans: ConeProgram) -> None:
    """Whichever way a set is unbounded, a generic direction or its opposite leads along it."""
    size = len(plans.names)
    direction = np.append(generic_vector(size), np.zeros(len(plans.c) - size))
    for sign in 1, -1:
        solution = _solve(plans, sign * direction)
        if str(solution.status) == "PrimalInfeasible":
            raise ProblemError("the model's set is empty: no point meets all of its constraints")
        if str(solution.status) == "DualInfeasible":
            farthest = int(np.abs(solution.x[:size]).argmax())
            raise ProblemError(
                f"the model's set is unbounded in {quoted(plans.names[farthest])}; "
                f"give it {'an upper' if solution.x[farthest] > 0 else 'a lower'} bound"
            )


def best_response(program: ConeProgram, prices: Array) -> Array:
    """The z that minimizes the cost plus prices·usage."""
    slope = program.c + program.usage.T @ prices
    # Clarabel's tolerances are absolute for an objective below 1, and it fails on a huge one.
    largest = float(max(np.abs(slope).max(), abs(program.P).max())) or 1.0
    solution = _solve(program, slope, largest)
    if str(solution.status) not in SOLVED:
        raise BadAnswer(
            f"Clarabel cannot solve the model at these prices ({solution.status}); "
            "bring the model's numbers closer to 1"
        )
    z = np.array(solution.x)
    if 0 < (terms := np.abs(slope) @ np.abs(z) + z @ (program.P @ z)) < 0.01 * largest:
        finer = _solve(program, slope, max(terms, 1e-8 * largest))
        z = np.array(finer.x) if str(finer.status) in SOLVED else z
    return program.linear_constraints.clipped(z)


def _solve(program: ConeProgram, slope: Array, unit: float = 1.0) -> Any:
    """The first attempt that ends with a verdict, or else the last. The cost is in that unit."""
    import clarabel
    from scipy.sparse import csc_matrix, triu

    inequalities = len(program.row_names) - program.equations
    cones = [clarabel.ZeroConeT(program.equations), clarabel.NonnegativeConeT(inequalities)]
    cones += [getattr(clarabel, kind)(*arguments) for kind, arguments in program.cones]
    P, A = csc_matrix(triu(program.P / unit)), csc_matrix(program.A)
    for accepted, others in ATTEMPTS:
        options = {"verbose": False, "max_threads": 1, **others}
        for error in "gap_abs", "gap_rel", "feas":
            options |= {f"tol_{error}": AIM, f"reduced_tol_{error}": accepted}
        settings = clarabel.DefaultSettings()
        for name, value in options.items():
            setattr(settings, name, value)
        solution = clarabel.DefaultSolver(P, slope / unit, A, program.b, cones, settings).solve()
        if str(solution.status) in (*SOLVED, "PrimalInfeasible", "DualInfeasible"):
            break
    return solution
