"""The site of an agent whose part is a program in a file.

The rows that have the resources' names give its usage, and their sides are not used. All other rows
and the bounds make its private set.
"""

from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import islice
from typing import Any

import numpy as np

from ..common.arrays import Indices
from ..common.errors import ProblemError
from ..common.text import listed, quoted
from ..optim.base import Cost
from ..optim.costs.linear import Linear
from ..optim.costs.quadratic import Quadratic
from ..optim.sets.polytope.constraints import Constraints
from ..optim.sets.polytope.polytope import Polytope
from ..readers.programs.program import Program
from ..readers.programs.reading import read_program
from ..readers.source import Source, digest
from .limits import Limits
from .part import Part
from .row_names import ambiguous_rows, near_misses, require_named, rows_by_resource
from .site import PartSite, part_site

# Pyomo and PuLP add these fixed variables, to have one for a constant or an empty sum.
PLACEHOLDERS = ("ONE_VAR_CONSTANT", "__dummy")
MOST_WARNINGS = 3  # about one file


def program_site(source: Source, limits: Limits) -> PartSite:
    program = read_program(source)
    try:
        split = _Split(program, limits)
        part = split.part()
    except ProblemError as error:
        raise source.error(str(error)) from None
    objective = program.maximizes, program.linear, sorted(program.quadratic.items())
    hashed = digest(*objective, program.constant, *_fields_of(program.constraints))
    doubts = (str(source.error(doubt)) for doubt in islice(split.doubts(), MOST_WARNINGS))
    site = part_site(part, limits, "the program", hashed)
    return replace(site, unmentioned=split.unmentioned, warnings=(*source.warnings, *doubts))


class _Split:
    """A program's rows, divided between the resources and the private set."""

    def __init__(self, program: Program, limits: Limits) -> None:
        from scipy.sparse import csr_array

        self.program, self.limits = program, limits
        held = self.held = program.constraints
        is_placeholder = np.array([name in PLACEHOLDERS for name in held.column_names], bool)
        if is_placeholder.all():
            raise ProblemError("the program has no variables")
        # The user sees the first `shown` entries of a plan.
        self.order, self.shown = np.argsort(is_placeholder, kind="stable"), (~is_placeholder).sum()
        shape = len(held.row_names), len(held.column_names)
        self.matrix = csr_array((held.values, (held.rows, held.columns)), shape)[:, self.order]
        self.shared = rows_by_resource(held.row_names, limits.names)
        self.unmentioned = tuple(i for i in range(len(limits.names)) if i not in self.shared)
        is_private = (held.row_lower > -np.inf) | (held.row_upper < np.inf)
        is_private[[row for rows in self.shared.values() for row in rows]] = False
        self.private: Indices = np.flatnonzero(is_private)
        if not self.shared:
            require_named([held.row_names[row] for row in self.private])

    def part(self) -> Part:
        usage, cost, feasible_set = self._usage(), self._cost(), self._private_set()
        part = Part(cost, feasible_set, usage)
        part._names = feasible_set.constraints.column_names[: self.shown]
        part._shape, part._maximizes = (len(part._names),), self.program.maximizes
        return part

    def doubts(self) -> Iterator[str]:
        """What may be as the user meant it, but would spoil the answer if it is not."""
        held, names = self.held, self.limits.names
        shared = {row for rows in self.shared.values() for row in rows}
        others = (name for row, name in enumerate(held.row_names) if row not in shared)
        own = tuple(name for name in others if name != self.program.objective_name)
        for private, name in near_misses(own, (names[i] for i in self.unmentioned)):
            yield (
                f"no row gives the use of {quoted(name)}, and {quoted(private)} counts as a "
                "private row; if that is a resource's row, name it as the table of limits does"
            )
        if not self.shared:
            yield f"no row has the name of a resource ({listed(names, 3)}), so it uses none"
        for resource, rows in self.shared.items():
            if len(rows) == 1 and self._seems_negated(resource, rows[0]):
                yield (
                    f"{held.row(rows[0])} is limited on the other side than its resource, so its "
                    "sign may have been turned; its terms, as the file has them, count as the use"
                )

    def _seems_negated(self, resource: int, row: int) -> bool:
        """A library may write `use <= limit` as `-use >= -limit`."""
        sides = self.held.row_lower[row], self.held.row_upper[row]
        limits = self.limits.lower[resource], self.limits.upper[resource]
        has_side, has_limit = np.isfinite(sides), np.isfinite(limits)
        is_opposite = has_side.sum() == 1 and (has_side != has_limit).all()
        return bool(is_opposite and (self.matrix[[row]].data < 0).any())

    def _usage(self) -> Any:
        from scipy.sparse import csr_array

        names, objective = self.limits.names, self.program.objective_name
        if objective and (found := rows_by_resource((objective,), names)):
            raise ProblemError(
                f"the objective {quoted(objective)} has the name of the resource "
                f"{quoted(names[min(found)])}; give the objective a row of its own, before that one"
            )
        for resource, (first, *others) in self.shared.items():
            if any((self.matrix[[row]] != self.matrix[[first]]).nnz for row in others):
                twins = (self.held.row_names[row] for row in (first, *others))
                raise ambiguous_rows(twins, names[resource])
        resources, rows = list(self.shared), [own[0] for own in self.shared.values()]
        shape = len(names), self.matrix.shape[0]
        return csr_array((np.ones(len(rows)), (resources, rows)), shape) @ self.matrix

    def _cost(self) -> Cost:
        from scipy.sparse import csr_array

        program, size = self.program, len(self.order)
        sign = -1.0 if program.maximizes else 1.0
        linear, constant = sign * program.linear[self.order], sign * program.constant
        if not any(program.quadratic.values()):
            return Linear(linear) + constant
        entries = list(program.quadratic.values()), np.array(list(program.quadratic)).T
        matrix = sign * csr_array(entries, (size, size))
        try:
            return Quadratic(matrix[self.order][:, self.order], linear) + constant
        except ProblemError:
            raise self._not_convex(matrix) from None

    def _not_convex(self, matrix: Any) -> ProblemError:
        is_wrong = (matrix.diagonal() <= 0) & (abs(matrix + matrix.T).sum(axis=1) > 0)
        where = f" in {self.held.column(int(is_wrong.argmax()))}" if is_wrong.any() else ""
        fault = "maximized, but is not concave" if self.program.maximizes else "not convex"
        return ProblemError(
            f"the objective is {fault}{where}, so the problem is not convex; "
            "correct its quadratic terms, or its sense"
        )

    def _private_set(self) -> Polytope:
        held, entries = self.held, self.matrix[self.private].tocoo()
        constraints = Constraints(
            entries.row.astype(np.intp),
            entries.col.astype(np.intp),
            entries.data,
            held.row_lower[self.private],
            held.row_upper[self.private],
            held.lower[self.order],
            held.upper[self.order],
            tuple(held.row_names[row] for row in self.private),
            tuple(held.column_names[column] for column in self.order),
        )
        try:
            return Polytope._of(constraints)
        except ProblemError as error:
            doubt = "".join(f" (also, {doubt})" for doubt in islice(self.doubts(), 1))
            raise ProblemError(f"without the rows of the resources, {error}{doubt}") from None


def _fields_of(held: Constraints) -> list[object]:
    return [getattr(held, field.name) for field in fields(held)]
