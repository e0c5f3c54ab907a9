"""A model's minimizer over a set or a product of sets, all parts at once, with no projection.

Where a part's vertices lie along the axes, or it is a ball, its coordinates are the unknowns. Any
other part is replaced by the hull of the current point and the vertices that its oracle has given,
and the unknowns are their weights. More vertices are asked for while the model gains by them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...common.arrays import Array, Indices
from ...optim.checked import Oracle
from ...optim.sets.box import Box
from ...optim.sets.k_sparse import KSparse
from ...optim.sets.l1_ball import L1Ball
from ...optim.sets.l2_ball import L2Ball
from ...optim.sets.simplex import Simplex
from .balls import Ball, minimize_within
from .faces import Budget, Limits
from .model import Dense, Model

MAX_ATOMS, MAX_STORED_NUMBERS = 600, 8_000_000
SPARE_ATOMS = 100  # unused vertices that are kept, as a later model may want them again
SUMMED = (L1Ball, Simplex, KSparse)


@dataclass(frozen=True)
class Part:
    oracle: Oracle
    method: str
    span: slice

    @property
    def has_own_coordinates(self) -> bool:
        """A subclass may be another set, and so is known by its oracle."""
        kind = type(self.oracle.feasible_set)
        return kind in (Box, *SUMMED) or (kind is L2Ball and self.method == "projected")


@dataclass
class Hull:
    part: Part
    room: int
    vertices: dict[bytes, Array] = field(default_factory=dict)  # the least lately used first

    def add(self, vertex: Array) -> bool:
        """False if it is stored already."""
        if is_new := (key := vertex.tobytes()) not in self.vertices:
            self.vertices[key] = np.frombuffer(key)
        return is_new

    def keep(self, weights: Array) -> None:
        spare = min(SPARE_ATOMS, 2 * self.part.oracle.size)
        items = list(self.vertices.items())
        kept = min(int(np.count_nonzero(weights)) + spare, self.room - self.room // 4)
        self.vertices = dict(items[i] for i in weights.argsort(kind="stable")[-kept:])


class ActiveSets:
    def __init__(self, parts: Sequence[Part], size: int) -> None:
        by_oracle = [part for part in parts if not part.has_own_coordinates]
        room = max(4, min(MAX_ATOMS, MAX_STORED_NUMBERS // size) // max(len(by_oracle), 1))
        self.hulls = [Hull(part, room) for part in by_oracle]
        self.was_solved = True  # whether the last search ended for want of better vertices
        self.is_direct = np.ones(size, dtype=bool)
        self.balls: list[tuple[slice, float]] = []
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        sum_of = np.full(size, -1)
        totals: list[float] = []
        is_equality = []
        for part in parts:
            own, span = part.oracle.feasible_set, part.span
            if not part.has_own_coordinates:
                self.is_direct[span] = False
            elif isinstance(own, Box):
                lower[span], upper[span] = own.lower.ravel(), own.upper.ravel()
            elif isinstance(own, L2Ball) and own.radius:
                self.balls.append((span, own.radius))
            elif isinstance(own, SUMMED) and own.radius:
                sum_of[span] = len(totals)
                totals.append(own.radius * getattr(own, "k", 1))
                is_equality.append(isinstance(own, Simplex))
                reach = own.radius if isinstance(own, KSparse) else np.inf
                lower[span] = 0.0 if is_equality[-1] else -reach
                upper[span] = reach
            else:
                lower[span] = upper[span] = 0.0
        self.limits = Limits(lower, upper, sum_of, np.array(totals), np.array(is_equality, bool))

    def remember(self, vertex: Array) -> None:
        for hull in self.hulls:
            hull.add(vertex[hull.part.span])
            if len(hull.vertices) > hull.room:
                del hull.vertices[next(iter(hull.vertices))]

    def minimize(self, model: Model, coordinates: Indices, gap: float, calls: int) -> Array:
        """Down to that gap, or that many oracle calls. The model covers `coordinates` alone."""
        direct = np.flatnonzero(self.is_direct[coordinates])
        limits = self.limits.on(coordinates[direct])
        balls = [Ball(_within(coordinates[direct], span), radius) for span, radius in self.balls]
        budget = Budget(len(coordinates))
        if not self.hulls:
            return minimize_within(limits, balls, model, model.x, budget)
        places = [_within(coordinates, hull.part.span) for hull in self.hulls]
        lifted = _Lifted(model, direct, limits, places)
        for owner, hull in enumerate(self.hulls):
            lifted.add(owner, list(hull.vertices.values()))
        self.was_solved = False
        for calls_left in range(calls, -1, -1):
            z = lifted.minimize(balls, budget)
            is_full = any(len(hull.vertices) >= hull.room for hull in self.hulls)
            if not calls_left or is_full or budget.left <= 0:
                break
            slope, gain, is_news = model.slope(z), 0.0, False
            for owner, (hull, place) in enumerate(zip(self.hulls, places, strict=True)):
                vertex = hull.part.oracle.vertex(slope[place])
                gain += (own := float(slope[place] @ (z[place] - vertex)))
                if own > 0 and hull.add(vertex):
                    lifted.add(owner, [vertex])
                    is_news = True
            if gain <= gap or not is_news:
                self.was_solved = True
                break
        for owner, hull in enumerate(self.hulls):
            hull.keep(lifted.weights(owner))
        return z


class _Lifted:
    """The model in the direct coordinates, and the weights of moves from x to the vertices."""

    def __init__(
        self, model: Model, direct: Indices, limits: Limits, places: list[Indices]
    ) -> None:
        self.model, self.direct, self.limits, self.places = model, direct, limits, places
        self.moves = np.zeros((0, len(model.x)))
        self.owners = np.zeros(0, dtype=np.intp)
        self.vertices: list[Array] = []
        self.gram = model.hessian.block(direct)
        self.unknowns = model.x[direct]

    def weights(self, owner: int) -> Array:
        return np.asarray(self.unknowns[len(self.direct) :][self.owners == owner])

    def add(self, owner: int, vertices: list[Array]) -> None:
        place = self.places[owner]
        moves = np.zeros((len(vertices), len(self.model.x)))
        moves[:, place] = np.reshape(vertices, (-1, len(place))) - self.model.x[place]
        self.moves, self.vertices = np.vstack([self.moves, moves]), self.vertices + vertices
        pushes = self.model.hessian.times(moves)
        border = np.hstack([pushes[:, self.direct], pushes @ self.moves.T])
        known = len(self.gram)
        self.gram = np.vstack([np.hstack([self.gram, border[:, :known].T]), border])
        self.owners = np.append(self.owners, np.full(len(moves), owner))
        self.unknowns = np.append(self.unknowns, np.zeros(len(moves)))

    def minimize(self, balls: list[Ball], budget: Budget) -> Array:
        """The weights of a hull sum to at most 1, and the rest stays with x."""
        model, direct, limits = self.model, self.direct, self.limits
        none = np.zeros(len(self.moves))
        lifted = Limits(
            np.append(limits.lower, none),
            np.append(limits.upper, none + np.inf),
            np.append(limits.sum_of, len(limits.totals) + self.owners),
            np.append(limits.totals, np.ones(len(self.places))),
            np.append(limits.is_equality, np.zeros(len(self.places), dtype=bool)),
        )
        gradient = np.append(model.gradient[direct], self.moves @ model.gradient)
        small = Model(np.append(model.x[direct], none), gradient, Dense(self.gram))
        self.unknowns = minimize_within(lifted, balls, small, self.unknowns, budget)
        z, weights = model.x.copy(), self.unknowns[len(direct) :]
        for owner, place in enumerate(self.places):
            # A mean, not x plus moves: rounding cannot then change a sign.
            used = np.flatnonzero((self.owners == owner) & (weights > 0))
            ends = np.reshape([self.vertices[i] for i in used], (-1, len(place)))
            z[place] = max(0.0, 1 - weights[used].sum()) * z[place] + weights[used] @ ends
        z[direct] = self.unknowns[: len(direct)]
        return z


def _within(coordinates: Indices, span: slice) -> Indices:
    return np.arange(coordinates.searchsorted(span.start), coordinates.searchsorted(span.stop))
