"""Limited-memory BFGS: curvature learnt from how the audited gradients change."""

from collections import deque

import numpy as np

from ...common.arrays import Array, Indices
from .model import Dense, Hessian, Updated

MAX_PAIRS, MAX_STORED_NUMBERS = 30, 4_000_000
MAX_DENSE = 100  # coordinates, up to which a matrix is quicker than a list of updates


class Secants:
    """The latest moves, each with the gradient's change along it."""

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
