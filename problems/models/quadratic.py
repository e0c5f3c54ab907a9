"""`quadratic`: ½ x·Qx + c·x. Its file, which holds what `[cost]` does not, is never shared out."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import ProblemError
from ...common.options import Options
from ...common.text import listed
from ...optim.costs.combined import with_axes
from ...optim.costs.quadratic import Quadratic, with_linear
from ...optim.names import Names, distinct, places_of
from ...protocol.coordination.summaries import Census, Layout, Summary
from ...readers.formats import dense, format_of, read_array
from ...readers.grid.roles import Roles
from ...readers.source import Source, digest
from ...readers.table import Entries, arrays_of
from ...sites.cost_spec import TEXT_KEYS, CostSpec
from ...sites.set_spec import Kind, SetSpec
from ...sites.site import Site
from ...solvers.consensus.task import Task
from ..given_site import GivenSite


class QuadraticSpec(CostSpec):
    inline_key = "Q"

    def __init__(self, keys: Options, origin: Path) -> None:
        super().__init__(keys, origin)
        self.Q, self.c = keys.array("Q"), keys.array("c")
        self.terms |= {"Q": self.Q, "c": self.c}

    def read(self, source: Source, set_spec: SetSpec) -> Site:
        matrix: Array | Entries | None = self.Q
        c = self.c
        names: Names = ()
        if matrix is None:
            matrix, c, names = _read_quadratic(replace(source, agent=0, agents=1), c)
        n = matrix.shape[0] if matrix.shape else 0
        if matrix.shape != (n, n):
            raise source.error(f"Q has shape {matrix.shape}; it must be a square matrix")
        if set_spec.ndim != 1 or set_spec.shape not in (None, (n,)):
            held = f"has shape {set_spec.shape}" if set_spec.shape else "holds matrices"
            raise source.error(f"Q is {n} × {n}, but the set {held}; correct one of them")
        if c is not None and c.shape not in ((), (n,)):
            raise source.error(
                f"c has shape {c.shape}; it must have {n} entries, as Q has {n} rows"
            )
        linear = np.zeros(n) + (0.0 if c is None else c)
        held_matrix: Any = matrix
        if isinstance(matrix, Entries):
            held_matrix = matrix.sparse() if matrix.is_worth_keeping_sparse else matrix.dense()
        try:
            cost = Quadratic(held_matrix, linear)
            with_axes(cost, distinct(names, "the header"))
        except ProblemError as error:
            raise source.error(str(error)) from None
        hashed = digest(*arrays_of(matrix), linear)
        given = cost, set_spec.build((n,)), None, hashed, set_spec.digest()
        return HeadedSite(*given, linear=linear) if names else GivenSite(*given)


@dataclass(frozen=True, kw_only=True)
class HeadedSite(GivenSite):
    """A Q whose file names the columns. The `c` of `[cost]` is in the order of x, not in theirs."""

    linear: Array

    def guarded(self, census: Census) -> Summary:
        return self.summary

    def task(self, layout: Layout) -> Task:
        task = super().task(layout)
        places = places_of(self.axes[0], task.names or ())
        if places is None or layout.columns is None:
            return task
        turned = with_linear(self.cost, self.linear[places])
        return GivenSite(turned, self.feasible_set).task(layout)


def _read_quadratic(source: Source, c: Array | None) -> tuple[Array | Entries, Array | None, Names]:
    if not (read_arrays := format_of(source).arrays):
        matrix, names = read_array(source, Roles())
        return matrix, c, names
    arrays = read_arrays(source)
    if len(arrays) == 1:
        return next(iter(arrays.values())), c, ()
    if set(arrays) != {"Q", "c"}:
        raise source.error(f'expected the arrays "Q" and "c", but found {listed(arrays)}')
    if c is not None:
        raise source.error("both this file and [cost] give c; keep one")
    return arrays["Q"], dense(source, arrays["c"]), ()


KIND = Kind({"Q": [[2, 1], [1, 3]], "c": 1, "data": None, **TEXT_KEYS}, QuadraticSpec)
