"""`squared_distance`: the distance to some points. Several are shared out; a single one is not."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...common.arrays import Array
from ...common.options import Options
from ...optim.checked import is_finite
from ...optim.costs.combined import with_axes
from ...optim.costs.squared_distance import SquaredDistance
from ...protocol.coordination.summaries import NAMED, Census, Columns, Layout, Summary
from ...protocol.private.fixed_point import Limbs
from ...readers.formats import dense, read_array
from ...readers.grid.roles import Roles
from ...readers.source import Source, digest
from ...sites.cost_spec import TEXT_KEYS, CostSpec
from ...sites.set_spec import Kind, SetSpec
from ...sites.site import Site
from ...solvers.consensus.task import Task
from ...tables.private.census import Rows
from ..given_site import GivenSite


class PointSite:
    """The mean of ½‖x − p‖² over some points p, which are `is_own` unless all agents have them."""

    def __init__(
        self, points: Array, names: tuple[str, ...], set_spec: SetSpec, is_own: bool
    ) -> None:
        self.points, self.set_spec, self.is_own = points, set_spec, is_own
        columns = Columns(NAMED, 1, len(names), names) if names else None
        if columns and (order := set_spec.order_of(columns)) is not None:
            self.points = points.take(order, -1)
            columns = replace(columns, names=tuple(names[index] for index in order))
        hashed, shape = digest(points, names), points.shape[1:]
        self.summary = Summary(hashed, len(points), shape, set_spec.digest(), columns=columns)

    def guarded(self, census: Census) -> Summary:
        return replace(self.summary, census=census if self.is_own else None)

    def share(self, draft: Layout, agent: int) -> Limbs:
        return self._rows(draft).share(agent)

    def task(self, layout: Layout) -> Task:
        points, names, share = self._in_order(layout), self.set_spec.names, 1.0
        if self.summary.columns and layout.columns:
            names = layout.columns.names
        if census := layout.census:
            kept = self._rows(layout).kept
            points, share = points[kept] if kept.any() else points, kept.mean() / (1 - census.lost)
            points = points * ~np.isin(np.arange(points[0].size), census.held).reshape(layout.shape)
        center = points.mean(axis=0)
        spread = 0.5 * float(np.square(points - center).sum()) / len(points)
        cost = share * (SquaredDistance(center) + spread)
        return Task(cost, self.set_spec.build(layout.shape), names=names)

    def _in_order(self, layout: Layout) -> Array:
        if not (self.summary.columns and layout.columns):
            return self.points
        return self.points.take(np.argsort(self.summary.columns.places_in(layout.columns)), -1)

    def _rows(self, layout: Layout) -> Rows:
        rows = len(self.points)
        matrix = self._in_order(layout).reshape(rows, -1)
        return Rows(matrix, np.zeros(rows), np.ones(rows), layout)


class PointsSpec(CostSpec):
    inline_key = "center"

    def __init__(self, keys: Options, origin: Path) -> None:
        super().__init__(keys, origin)
        self.center, self.drop = keys.array("center"), self.columns(keys, "drop")
        self.needs_sized_set = self.center is not None and self.center.ndim == 0
        self.terms["center"] = self.center

    def read(self, source: Source, set_spec: SetSpec) -> Site:
        names: tuple[str, ...] = ()
        center = self.center
        if center is None:
            array, names = read_array(source, Roles(drop=self.drop))
            center = dense(source, array)
        if center.ndim == 0 and set_spec.shape:
            center = np.full(set_spec.shape, center)
        points = center[None] if center.ndim == set_spec.ndim else center
        if points.ndim - 1 != set_spec.ndim or set_spec.shape not in (None, points.shape[1:]):
            open_ended = "vectors" if set_spec.ndim == 1 else "matrices"
            held = f"shape {set_spec.shape}" if set_spec.shape else open_ended
            raise source.error(
                f"points of shape {points.shape[1:]} do not fit a set of {held}; "
                "give one point, or one in each row"
            )
        if not is_finite(points):
            raise source.error("the points are too large to square; give them in smaller units")
        is_own = self.center is None and (len(points) != 1 or source.agents == 1)
        if len(points) != 1:
            block = source.block(len(points))
            points = points[block.start : block.stop]
        if names and set_spec.ndim == 2:  # The file is one matrix, and they name its columns.
            cost = SquaredDistance(center)
            with_axes(cost, (), names)
            feasible_set = set_spec.build(center.shape)
            return GivenSite(cost, feasible_set, None, digest(points, ()), set_spec.digest())
        return PointSite(points, names, set_spec, is_own)


KIND = Kind({"center": None, "data": "rows.csv", "drop": None, **TEXT_KEYS}, PointsSpec)
