"""An audit's sums in a private swarm: masked by each agent, and read only in the total.

Invariants: a mask is bound to the run, the roster and the audit, and each number has its own place
in it. Every process brings a new token to the roster, and answers an audit once at most. What an
agent sends has the same size whatever its data are.
"""

import math
from itertools import accumulate, takewhile

import numpy as np

from ...common.arrays import Array, Shape, dense, symmetric
from ...common.errors import BadAnswer
from ...protocol.codec import encode
from ...protocol.messages import Roster
from ...protocol.private import fixed_point
from ...protocol.private.masks import Masks
from ...protocol.roles import Sums


class PrivateSums:
    """The masked numbers are a count for each sum, of the agents that lack it, and then the sums.

    An agent that lacks one sum, or has one that is too large, lacks all after it. A matrix is
    symmetric, so only its lower triangle is sent.
    """

    def __init__(self, masks: Masks, run: str, roster: Roster) -> None:
        self.masks, self.context = masks, encode(roster) + run.encode()
        self.largest = fixed_point.RANGE / (2 * len(roster.members))

    def hide(self, sums: Sums, shapes: dict[str, Shape], number: int) -> bytes:
        given = (_flat(dense(sums[name])) for name in takewhile(sums.__contains__, shapes))
        parts = list(takewhile(lambda part: np.abs(part).max(initial=0.0) < self.largest, given))
        known = np.concatenate([np.arange(len(shapes)) >= len(parts), *parts])
        numbers = np.zeros(_ends(shapes)[-1])
        numbers[: len(known)] = known
        context = self.context + number.to_bytes(8)
        return self.masks.cover(fixed_point.from_floats(numbers), context, len(known))

    def reveal(self, masked: bytes, shapes: dict[str, Shape]) -> Sums:
        numbers = fixed_point.to_floats(fixed_point.unpacked(masked))
        lacking, *parts = np.split(numbers, _ends(shapes)[:-1])
        if not np.isin(lacking, np.arange(len(self.masks.secrets) + 1)).all():
            raise BadAnswer("the masks do not cancel; every agent must trust the same keys")
        found = zip(shapes.items(), parts, lacking, strict=True)
        return {name: _whole(part, shape) for (name, shape), part, count in found if not count}


def _ends(shapes: dict[str, Shape]) -> list[int]:
    sizes = (math.comb(s[0] + 1, 2) if len(s) == 2 else s[0] for s in shapes.values())
    return list(accumulate(sizes, initial=len(shapes)))


def _flat(term: Array) -> Array:
    return term[np.tri(len(term), dtype=bool)] if term.ndim == 2 else term


def _whole(numbers: Array, shape: Shape) -> Array:
    return symmetric(numbers, shape[0]) if len(shape) == 2 else numbers
