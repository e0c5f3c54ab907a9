"""A model with cones, which answers prices by solving itself with Clarabel."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import BadAnswer, ProblemError
from ...common.lanczos import generic_vector
from ...common.text import quoted
from .cone_program import ConeProgram

ATTEMPTS = (
    (1.0, 1e-11, 0.99),
    (1e3, 1e-10, 0.8),
    (1e-3, 1e-10, 0.8),
    (1.0, 1e-9, 0.5),
    (1.0, 1e-8, 0.9),
)
"""A factor for the objective, the error to aim for, and the share of each step that is taken."""
DOUBT = 1e-7
"""The largest error that is accepted, where rounding keeps Clarabel from its aim."""
LOPSIDED = 30
"""A cone is balanced anew if that changes its numbers by this factor or more."""
FLOOR = 1e-4
"""A smaller term of a cone may stand for 0, and says nothing of its size."""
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
    if balanced := _balanced(program, np.array(solution.x)):
        again = _solve(balanced, slope, largest)
        if str(again.status) in SOLVED:
            program, solution = balanced, again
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


def _balanced(program: ConeProgram, z: Array) -> ConeProgram | None:
    """The same program in a form that is more accurate near z, if there is need of one.

    CVXPY writes u v ≥ ‖w‖² as the cone u + v ≥ ‖(u − v, 2w)‖, in which a large u drowns v. The
    product is the same for u / k and k v.
    """
    from scipy.sparse import csr_array, eye_array

    sizes = [arguments[0] for kind, arguments in program.cones if kind == "SecondOrderConeT"]
    first = np.cumsum([len(program.row_names), *sizes])[:-1]
    second, slacks = first + 1, program.b - program.A @ z
    u, v = (np.fmax(np.abs(slacks[first] + sign * slacks[second]), FLOOR) for sign in (1, -1))
    k = np.sqrt(u / v)
    if (np.maximum(k, 1 / k) < LOPSIDED).all():
        return None
    same, across = (1 / k + k) / 2 - 1, (1 / k - k) / 2
    places = np.r_[first, second, first, second], np.r_[first, second, second, first]
    mixing = eye_array(len(slacks), format="csr")
    mixing += csr_array((np.r_[same, same, across, across], places), mixing.shape)
    return replace(program, A=mixing @ program.A, b=mixing @ program.b)


def _solve(program: ConeProgram, slope: Array, unit: float = 1.0) -> Any:
    """The first attempt that ends with a verdict, or else the last. The cost is in that unit."""
    import clarabel
    from scipy.sparse import csc_matrix, triu

    inequalities = len(program.row_names) - program.equations
    cones = [clarabel.ZeroConeT(program.equations), clarabel.NonnegativeConeT(inequalities)]
    cones += [getattr(clarabel, kind)(*arguments) for kind, arguments in program.cones]
    P, A = csc_matrix(triu(program.P / unit)), csc_matrix(program.A)
    for factor, aim, step in ATTEMPTS:
        options = {"verbose": False, "max_threads": 1, "max_step_fraction": step}
        options["tol_infeas_rel"] = 1e-13  # or a set with large numbers seems unbounded
        for error in "gap_abs", "gap_rel", "feas":
            options |= {f"tol_{error}": aim, f"reduced_tol_{error}": min(100 * aim, DOUBT)}
        settings = clarabel.DefaultSettings()
        for name, value in options.items():
            setattr(settings, name, value)
        objective = factor * P, factor * slope / unit
        solution = clarabel.DefaultSolver(*objective, A, program.b, cones, settings).solve()
        if str(solution.status) in (*SOLVED, "PrimalInfeasible", "DualInfeasible"):
            break
    return solution
