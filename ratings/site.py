"""`matrix_completion`: each site holds some entries of a matrix."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..common.arrays import Indices
from ..common.errors import ProblemError
from ..common.options import Options
from ..common.text import listed
from ..optim.base import Cost
from ..optim.costs.combined import Combined
from ..protocol.coordination.status import ModelRecord
from ..protocol.coordination.summaries import Axis, Census, Ids, Layout, Summary
from ..protocol.private.fixed_point import Limbs
from ..readers.source import Source, digest
from ..sites.cost_spec import TEXT_KEYS, CostSpec
from ..sites.set_spec import Kind, SetSpec
from ..sites.site import Site
from ..solvers.consensus.task import Task
from .completion import CompletionTask
from .cost import NO_PRIVATE_RATINGS, MatrixCompletion
from .predicting import RatingsModel
from .reading import Fields, read_ratings


class RatingsSpec(CostSpec):
    ndim = 2

    def __init__(self, keys: Options, origin: Path) -> None:
        super().__init__(keys, origin)
        self.terms["min_count"] = least = keys.integer("min_count", 0) or 0
        keys.values = {"row": 1, "column": 2} | keys.values  # Defaults are among the terms too.
        row, column, target = (self.column(keys, key) for key in ("row", "column", "target"))
        self.fields = Fields(row or 1, column or 2, target, least)

    def read(self, source: Source, set_spec: SetSpec) -> Site:
        return RatingSite(source, self.fields, set_spec)


_KEYS = {"data": "rows.csv", "row": 1, "column": 2, "target": 3, "min_count": None}
KIND = Kind(_KEYS | TEXT_KEYS, RatingsSpec, RatingsModel.of)


class RatingSite:
    def __init__(self, source: Source, fields: Fields, set_spec: SetSpec) -> None:
        if set_spec.shape is not None and set_spec.ndim != 2:
            raise ProblemError(
                f"matrix_completion needs a set of matrices, not of shape {set_spec.shape}"
            )
        self.ratings = held = read_ratings(source, fields)
        self.set_spec = set_spec
        rows = _axis(held.row_ids, held.rows)
        columns = _axis(held.column_ids, held.columns)
        self.summary = Summary(
            digest(*vars(replace(held, warnings=())).values()),
            weight=len(held.values),
            shape=set_spec.shape,
            set_digest=set_spec.digest(),
            ids=Ids(rows, columns, held.header, fields.min_count),
            warnings=held.warnings,
        )

    def guarded(self, census: Census) -> Summary:
        raise ProblemError(f"private {NO_PRIVATE_RATINGS}")

    def share(self, draft: Layout, agent: int) -> Limbs:
        raise ProblemError(f"private {NO_PRIVATE_RATINGS}")

    def task(self, layout: Layout) -> Task:
        assert layout.ids is not None
        held, axes = self.ratings, (layout.ids.rows.ids, layout.ids.columns.ids)
        if self.set_spec.kind == "spectrahedron" and axes[0] != axes[1]:
            odd = sorted(set(axes[0]) ^ set(axes[1]))
            raise ProblemError(
                f"a spectrahedron's rows and columns have the same ids, but {listed(odd)} "
                "stand on one side only; list those entries in both orders"
            )
        rows = _places(held.row_ids, axes[0])[held.rows]
        columns = _places(held.column_ids, axes[1])[held.columns]
        kept = (rows >= 0) & (columns >= 0)
        # Only this site knows how many of its ratings outlive min_count, and its weight is settled
        # by now. So the others stay in the mean as zeros, and every rating counts alike.
        share = float(kept.mean())
        chosen = kept if share else slice(1)
        shape = (len(axes[0]), len(axes[1]))
        at = rows[chosen].clip(0), columns[chosen].clip(0)
        cost: Cost = MatrixCompletion(shape, *at, held.values[chosen])
        cost = cost if share == 1 else Combined([(share, cost)])
        model = ModelRecord("matrix_completion", names=layout.ids.fields[:2])
        return CompletionTask(cost, self.set_spec.build(shape), axes=axes, model=lambda x: model)


def _axis(ids: tuple[str, ...], codes: Indices) -> Axis:
    return Axis(ids, tuple(np.bincount(codes, minlength=len(ids)).tolist()))


def _places(own: tuple[str, ...], pooled: tuple[str, ...]) -> Indices:
    place = {name: index for index, name in enumerate(pooled)}
    return np.array([place.get(name, -1) for name in own], dtype=np.intp)
