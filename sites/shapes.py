"""The shapes that x may have."""

import math

from ..common.errors import ProblemError
from ..common.limits import MAX_DIMENSION, fits_as_factors
from ..common.text import listed


def checked_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """`shape`, if a variable can have it."""
    is_held = math.prod(shape) <= MAX_DIMENSION or fits_as_factors(shape)
    if not 1 <= len(shape) <= 32 or min(shape) < 1 or not is_held:
        raise ProblemError(
            f"x cannot have shape ({listed(shape)}); it may have 1 to {MAX_DIMENSION:,} coordinates"
        )
    return shape
