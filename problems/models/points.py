"""Sites whose cost is a formula or the user's code: squared_distance, quadratic and python."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import ProblemError
from ...common.text import listed
from ...optim.base import Array, Cost
from ...optim.checked import is_finite
from ...optim.costs.table import Quadratic, SquaredDistance
from ...protocol.summaries import NAMED, Columns, Layout, Summary
from ..config.sets import Domain
from ..factories import Factory, data_argument
from ..readers.formats import dense, read_array
from ..readers.npz import is_numpy, read_arrays
from ..readers.source import Source, digest
from ..readers.table import Entries, Roles, arrays_of
from ..sites import Site, Task


@dataclass(frozen=True)
class Rescaled:
    """`factor * cost + constant`."""

    cost: Cost
    factor: float = 1.0
    constant: float = 0.0

    def __call__(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.cost(x)
        return self.factor * value + self.constant, self.factor * gradient


@dataclass(frozen=True)
class ReadySite:
    """A site whose cost owes nothing to the other sites."""

    summary: Summary
    cost: Cost
    domain: Domain

    def task(self, layout: Layout) -> Task:
        return Task(self.cost, self.domain.build(layout.shape), names=self.domain.names)


class PointSite:
    """The mean of ½‖x − p‖² over some points p. Their mean and their spread are all it takes."""

    def __init__(self, points: Array, names: tuple[str, ...], domain: Domain) -> None:
        self.domain = domain
        self.centre = points.mean(axis=0)
        self.spread = 0.5 * float(np.square(points - self.centre).sum()) / len(points)
        columns = Columns(NAMED, 1, len(names), names) if names else None
        if columns and (order := columns.order_of(domain.names)) is not None:
            self.centre = self.centre[order]
            columns = replace(columns, names=tuple(names[index] for index in order))
        shape = self.centre.shape
        self.summary = Summary(
            digest(points, names), len(points), shape, domain.digest, columns=columns
        )

    def task(self, layout: Layout) -> Task:
        centre, names = self.centre, self.domain.names
        if self.summary.columns and layout.columns:
            centre = centre[np.argsort(self.summary.columns.places_in(layout.columns))]
            names = layout.columns.names
        cost = SquaredDistance(centre)
        shifted: Cost = Rescaled(cost, constant=self.spread) if self.spread else cost
        return Task(shifted, self.domain.build(layout.shape), names=names)


def point_site(source: Source, center: Array | None, roles: Roles, domain: Domain) -> Site:
    """A site for `center`, or else for the file. Several points are shared out; one is not."""
    names: tuple[str, ...] = ()
    if center is None:
        array, names = read_array(replace(source, agent=0, agents=1), roles)
        center = dense(source, array)
    if center.ndim == 0 and domain.shape:
        center = np.full(domain.shape, center)
    points = center[None] if center.ndim == domain.rank else center
    if points.ndim != domain.rank + 1 or domain.shape not in (None, points.shape[1:]):
        open_ended = "vectors" if domain.rank == 1 else "matrices"
        held = f"shape {domain.shape}" if domain.shape else open_ended
        raise source.error(
            f"points of shape {points.shape[1:]} do not fit a set of {held}; "
            "give one point, or one in each row"
        )
    if not is_finite(points):
        raise source.error("the points are too large to square; give them in smaller units")
    if len(points) != 1:
        block = source.block(len(points))
        points = points[block.start : block.stop]
    return PointSite(points, names if domain.rank == 1 else (), domain)


def quadratic_site(source: Source, Q: Array | None, c: Array | None, domain: Domain) -> Site:
    """A site for ½ x·Qx + c·x. The file, which is never shared out, holds whatever is None."""
    matrix: Array | Entries | None = Q
    if matrix is None:
        matrix, c = _read_quadratic(replace(source, agent=0, agents=1), c)
    n = matrix.shape[0] if matrix.shape else 0
    if matrix.shape != (n, n):
        raise source.error(f"Q has shape {matrix.shape}; it must be a square matrix")
    if domain.rank != 1 or domain.shape not in (None, (n,)):
        held = f"has shape {domain.shape}" if domain.shape else "holds matrices"
        raise source.error(f"Q is {n} × {n}, but the set {held}; correct one of them")
    if c is not None and c.shape not in ((), (n,)):
        raise source.error(f"c has shape {c.shape}; it must have {n} entries, as Q has {n} rows")
    linear = np.zeros(n) + (0.0 if c is None else c)
    held_matrix: Any = matrix
    if isinstance(matrix, Entries):
        held_matrix = matrix.sparse() if matrix.is_worth_keeping_sparse else matrix.dense()
    try:
        cost = Quadratic(held_matrix, linear)
    except ProblemError as error:
        raise source.error(str(error)) from None
    summary = Summary(digest(*arrays_of(matrix), linear), shape=(n,), set_digest=domain.digest)
    return ReadySite(summary, cost, domain)


def python_site(
    factory: Factory, agent: int, agents: int, data: tuple[Path, ...], domain: Domain
) -> Site:
    cost = factory({"agent": agent, "agents": agents, **data_argument(data)})
    if not callable(cost):
        raise Source(factory.path).error(
            f"{factory.name}() returned {type(cost).__name__}; "
            "it must return a function x -> (value, gradient)"
        )
    summary = Summary(factory.digest(data), shape=domain.shape, set_digest=domain.digest)
    return ReadySite(summary, cost, domain)


def _read_quadratic(source: Source, c: Array | None) -> tuple[Array | Entries, Array | None]:
    if not is_numpy(source):
        return read_array(source, Roles())[0], c
    arrays = read_arrays(source)
    if len(arrays) == 1:
        return next(iter(arrays.values())), c
    if set(arrays) != {"Q", "c"}:
        raise source.error(f'expected the arrays "Q" and "c", but found {listed(arrays)}')
    if c is not None:
        raise source.error("both this file and [cost] give c; keep one")
    return arrays["Q"], dense(source, arrays["c"])
