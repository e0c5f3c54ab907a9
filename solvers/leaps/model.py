"""A quadratic model of the objective, its Hessian's two forms, and what secants add to those."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from ...common.arrays import Array, Indices

RIDGE = 1e-13  # at unit diagonal, so that it means the same in every column's units
TINY = 1e-280
MAX_PAIRS, MAX_STORED_NUMBERS = 30, 4_000_000
MAX_DENSE = 100  # coordinates, up to which a matrix is quicker than a list of updates


@dataclass(frozen=True)
class Dense:
    matrix: Array

    @classmethod
    def definite(cls, matrix: Array, floor: Array) -> Self:
        """With a diagonal of at least `floor`, and as much more as makes it positive definite."""
        diagonal = np.maximum(matrix.diagonal(), floor)
        units = np.sqrt(diagonal)
        unit, ridge = matrix / units / units[:, None], RIDGE
        while ridge < len(unit):
            np.fill_diagonal(unit, 1 + ridge)
            try:
                np.linalg.cholesky(unit)
            except np.linalg.LinAlgError:
                ridge *= 100
                continue
            matrix = matrix.copy()
            np.fill_diagonal(matrix, diagonal * (1 + ridge - RIDGE))
            return cls(matrix)
        return cls(np.diag(diagonal))

    @cached_property
    def diagonal(self) -> Array:
        return np.maximum(self.matrix.diagonal(), TINY)

    def times(self, vectors: Array) -> Array:
        """H applied to a vector, or to each row of a matrix."""
        return vectors @ self.matrix

    def block(self, index: Indices) -> Array:
        return self.matrix.take(index, axis=0).take(index, axis=1)

    def shifted(self, shift: Array) -> "Dense":
        return Dense(self.matrix + np.diag(shift))

    def effort(self, size: int) -> float:
        """About the arithmetic of a `solve` on that many coordinates."""
        return size**3 + 20 * self.matrix.size

    def solve(self, free: Indices, rows: Array, pull: Array, lack: Array) -> Array:
        """The move p on `free` that minimizes ½ pᵀHp − ⟨pull, p⟩, given that rows p = lack."""
        size, units = len(free), 1 / np.sqrt(self.diagonal[free])
        rows = rows * units
        lengths = np.abs(rows).max(axis=1, initial=TINY)
        system = np.zeros((size + len(rows),) * 2)
        system[:size, :size] = self.block(free) * units * units[:, None]
        np.fill_diagonal(system[:size, :size], 1 + RIDGE)
        system[size:, :size] = rows / lengths[:, None]
        system[:size, size:] = system[size:, :size].T
        both = np.linalg.solve(system, np.append(pull * units, lack / lengths))
        return np.asarray(both[:size] * units)


@dataclass(frozen=True)
class Updated:
    """A diagonal, plus `sign · u uᵀ` for each row u of `updates`."""

    diagonal: Array
    updates: Array
    signs: Array

    @classmethod
    def of(cls, diagonal: Array) -> Self:
        return cls(diagonal, np.zeros((0, len(diagonal))), np.zeros(0))

    def times(self, vectors: Array) -> Array:
        product = vectors * self.diagonal
        if len(self.signs):
            product += (vectors @ self.updates.T * self.signs) @ self.updates
        return product

    def block(self, index: Indices) -> Array:
        updates = self.updates[:, index]
        return np.asarray(np.diag(self.diagonal[index]) + (updates.T * self.signs) @ updates)

    def shifted(self, shift: Array) -> "Updated":
        return Updated(self.diagonal + shift, self.updates, self.signs)

    def effort(self, size: int) -> float:
        return 2 * size * len(self.signs) ** 2 + (600 + 60 * len(self.signs)) * len(self.diagonal)

    def solve(self, free: Indices, rows: Array, pull: Array, lack: Array) -> Array:
        """As in `Dense`, by Woodbury's identity: an update is like a row with a spring in it."""
        diagonal, rank = self.diagonal[free], len(self.signs)
        border = np.vstack([self.updates.take(free, axis=1), rows])
        scaled = border / diagonal
        system = scaled @ border.T
        system[range(rank), range(rank)] += self.signs
        prices = np.linalg.solve(system, scaled @ pull - np.append(np.zeros(rank), lack))
        return np.asarray((pull - prices @ border) / diagonal)


Hessian: TypeAlias = Dense | Updated


@dataclass(frozen=True)
class Model:
    """⟨gradient, z − x⟩ + ½ (z − x)ᵀ H (z − x), as a function of z."""

    x: Array
    gradient: Array
    hessian: Hessian

    def slope(self, z: Array) -> Array:
        return self.gradient if z is self.x else self.gradient + self.hessian.times(z - self.x)

    def value(self, z: Array) -> float:
        return 0.5 * float((self.gradient + self.slope(z)) @ (z - self.x))

    def free_minimizer(self) -> Array:
        """Where Newton's step leads, with no constraint."""
        size = len(self.x)
        no_rows = np.zeros((0, size))
        return self.x + self.hessian.solve(np.arange(size), no_rows, -self.gradient, np.zeros(0))

    def around(self, z: Array) -> "Model":
        """The same but for a constant, so that small changes near z keep their digits."""
        return Model(z, self.slope(z), self.hessian)


class Secants:
    """Limited-memory BFGS: the latest moves, each with the gradient's change along it."""

    def __init__(self, size: int) -> None:
        pairs = max(3, min(MAX_PAIRS, MAX_STORED_NUMBERS // (2 * size)))
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=pairs)

    def add(self, move: Array, turn: Array) -> None:
        if move @ turn > 1e-10 * (np.abs(move) @ np.abs(turn)):
            self.pairs.append((move, turn))

    def applied_to(self, base: Hessian, coordinates: Indices | None) -> Hessian:
        """`base`, which covers `coordinates` or all, corrected to agree with the pairs."""
        pairs = list(self.pairs)
        if coordinates is not None:
            pairs = [(m[coordinates], t[coordinates]) for m, t in pairs if lies_in(m, coordinates)]
        if not pairs:
            return base
        move, turn = pairs[-1]
        if isinstance(base, Dense):
            scale = float(move @ turn / (move @ base.times(move)))
        else:
            scale = float(turn @ (turn / base.diagonal) / (move @ turn))
        updates = np.empty((2 * len(pairs), len(move)))
        signs, count = np.tile([-1.0, 1.0], len(pairs)), 0
        for move, turn in pairs:
            plain = scale * base.times(move)
            pushed = plain + (updates[:count] @ move * signs[:count]) @ updates[:count]
            if move @ pushed > 1e-13 * (move @ plain):
                updates[count] = pushed / np.sqrt(move @ pushed)
                updates[count + 1] = turn / np.sqrt(move @ turn)
                count += 2
        updates, signs = updates[:count], signs[:count]
        if isinstance(base, Updated) and len(move) > MAX_DENSE:
            return Updated(scale * base.diagonal, updates, signs)
        matrix = scale * base.block(np.arange(len(move))) + (updates.T * signs) @ updates
        return Dense.definite(matrix, 1e-13 * scale * base.diagonal)


def lies_in(vector: Array, coordinates: Indices) -> bool:
    return bool(np.count_nonzero(vector[coordinates]) == np.count_nonzero(vector))
