"""From CVXPY's objects to a `ConeProgram`. No other file imports CVXPY."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ...common.arrays import Array, Indices, Shape
from ...common.errors import ProblemError
from ...common.text import one_line, quoted
from ...optim.names import Names
from .cone_program import AUXILIARY, ConeProgram


class Model:
    """A problem and a usage that have been checked. Neither is changed."""

    def __init__(self, problem: Any, usage: Any) -> None:
        if not isinstance(problem, cp.Problem):
            raise ProblemError(f"the model must be a cvxpy.Problem, not a {type(problem).__name__}")
        self.usage = _as_vector(usage)
        _require_usable(problem, self.usage)
        self.variables, self.constraints = problem.variables(), problem.constraints
        self.maximizes = isinstance(problem.objective, cp.Maximize)
        self.cost = -problem.objective.expr if self.maximizes else problem.objective.expr
        self.names = tuple(name for v in self.variables for name in _entries(v.name(), v.shape))
        has_shape = len(self.variables) == 1 and self.variables[0].shape
        self.shape: Shape = self.variables[0].shape if has_shape else (len(self.names),)

    def program(self) -> ConeProgram:
        return self._translated(self.cost, [])

    def program_without_cost(self) -> ConeProgram:
        """The plans that meet the constraints and lie in the domain of the cost."""
        return self._translated(0, [rule for rule in self.cost.domain if rule.is_dcp()])

    def _translated(self, cost: Any, domain: list[Any]) -> ConeProgram:
        # CVXPY replaces and reorders variables. The rows that tie a probe to the plan and the usage
        # show what has become of them.
        shown = cp.hstack([*map(_flat, self.variables), self.usage])
        probe, size = cp.Variable(shown.size), len(self.names)
        problem = cp.Problem(cp.Minimize(cost), [*self.constraints, *domain, probe == shown])
        try:
            data, _, inverse = problem.get_problem_data(cp.CLARABEL, ignore_dpp=True)
        except (cp.SolverError, ValueError, NotImplementedError) as error:
            raise ProblemError(f"CVXPY cannot convert the model: {one_line(str(error))}") from None
        A, b, dims, width = sp.csr_array(data["A"]), data["b"], data["dims"], len(data["c"])
        if np.isnan(b).any() or not np.isfinite(np.append(A.data, data["c"])).all():
            raise ProblemError("the model or its usage holds NaN, or an infinite factor")
        A.eliminate_zeros()
        probes = data["param_prob"].var_id_to_col[probe.id] + np.arange(probe.size)
        ties = A[:, probes].tocsc()
        # Each probe is `maps @ z + offsets`.
        maps = sp.csr_array(sp.eye_array(width, format="csr")[probes] - ties.T @ A)
        offsets = ties.T @ b
        maps.eliminate_zeros()

        plan = _plan_columns(maps[:size], offsets[:size], probes[:size])
        columns = np.append(plan, np.setdiff1d(np.arange(width), np.append(plan, probes)))
        rows = np.setdiff1d(np.arange(len(b)), ties.indices[~np.isin(probes, plan)])
        row_names = _row_names(data["param_prob"].constraints, self.constraints)
        dropped = len(b) - len(rows)
        program = ConeProgram(
            P=sp.csr_array(data.get("P", (width, width)), dtype=float)[columns][:, columns],
            c=data["c"][columns],
            constant=float(inverse[-1][cp.settings.OFFSET]),
            A=A[rows][:, columns],
            b=b[rows],
            cones=_cones(dims),
            usage=maps[size:][:, columns],
            names=self.names,
            row_names=tuple(row_names[row] for row in rows[: dims.zero + dims.nonneg - dropped]),
            equations=dims.zero - dropped,
        )
        return program.with_constant_use(offsets[size:])


def _as_vector(usage: Any) -> Any:
    if isinstance(usage, np.ndarray):
        usage = usage.tolist()
    if isinstance(usage, list | tuple):
        entries = [_as_vector(entry) for entry in usage]
        if not entries or any(entry.size > 1 for entry in entries):
            raise ProblemError(
                "a list for usage needs a scalar for each resource; join vectors with cvxpy.hstack"
            )
        return cp.hstack(entries)
    if isinstance(usage, Real):
        return cp.Constant([float(usage)])
    if not isinstance(usage, cp.Expression):
        raise ProblemError(f"usage must be a CVXPY expression, not a {type(usage).__name__}")
    if not usage.size or usage.size > max(usage.shape, default=1):
        raise ProblemError(
            f"usage has shape {usage.shape}; it must be a vector with an entry for each resource"
        )
    return _flat(usage)


def _require_usable(problem: Any, usage: Any) -> None:
    known = {variable.id for variable in problem.variables()}
    if not known:
        raise ProblemError("the model has no variables")
    for variable in *problem.variables(), *usage.variables():
        name = f"the variable {quoted(variable.name())}"
        if variable.id not in known:
            raise ProblemError(f"usage has {name}, but the model has not; add its constraints")
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise ProblemError(f"{name} is integer or boolean; make it continuous, with bounds")
        if variable.is_complex():
            raise ProblemError(f"{name} is complex; use one real variable for each of its parts")
    for parameter in *problem.parameters(), *usage.parameters():
        if parameter.value is None:
            raise ProblemError(f"the parameter {quoted(parameter.name())} has no value; set one")
    rules = {f"constraints[{k}]": rule for k, rule in enumerate(problem.constraints)}
    for name, rule in {"the objective": problem.objective, **rules}.items():
        if not rule.is_dcp() or isinstance(rule, cp.FiniteSet):
            raise ProblemError(
                f"{name} of the model is not convex, or not by CVXPY's rules (DCP); rewrite it"
            )
    if not usage.is_affine() or usage.is_complex():
        raise ProblemError(
            "usage must be real and affine; for a convex use, add a bounded variable that is at "
            "least as large, and give that"
        )


def _plan_columns(maps: Any, offsets: Array, probes: Indices) -> Indices:
    """For each entry of the plan, a column of its own that equals it, or else its probe.

    The probe is needed for the mirror image in a symmetric matrix, or the zeros of a diagonal one.
    """
    single = np.flatnonzero((np.diff(maps.indptr) == 1) & (maps.sum(axis=1) == 1) & (offsets == 0))
    own, firsts = np.unique(maps[single].indices, return_index=True)
    columns = probes.copy()
    columns[single[firsts]] = own
    return columns


def _cones(dims: Any) -> tuple[tuple[str, tuple[Any, ...]], ...]:
    """Those that are not linear, in the order of CVXPY's rows."""
    return (
        *(("SecondOrderConeT", (size,)) for size in dims.soc),
        *(("PSDTriangleConeT", (size,)) for size in dims.psd),
        *[("ExponentialConeT", ())] * dims.exp,
        *(("PowerConeT", (power,)) for power in dims.p3d),
        *(("GenPowerConeT", (powers, 1)) for powers in getattr(dims, "pnd", ())),
    )


def _row_names(converted: Sequence[Any], written: Sequence[Any]) -> Names:
    """CVXPY's rows go down the columns of a matrix, and it adds some of its own."""
    known = {rule.id: (f"constraints[{k}]", rule.shape) for k, rule in enumerate(written)}
    names: list[str] = []
    for rule in converted:
        name, shape = known.get(rule.id, (AUXILIARY, ()))
        entries = np.reshape(_entries(name, shape), shape).ravel(order="F").tolist()
        names += entries if len(entries) == rule.size else [name] * rule.size
    return tuple(names)


def _entries(name: str, shape: Shape) -> list[str]:
    return [f"{name}[{','.join(map(str, at))}]" for at in np.ndindex(shape)] if shape else [name]


def _flat(expression: Any) -> Any:
    return cp.reshape(expression, (expression.size,), order="C")
