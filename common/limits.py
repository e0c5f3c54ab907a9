"""Sizes beyond which input is refused, or a cheaper form is used."""

MAX_AGENTS = 10_000
MAX_DIMENSION = 50_000_000  # of any array that is held in full
MAX_ENTRIES, MAX_SHORTER_SIDE = 4_000_000_000, 10_000  # of a matrix that is held as factors
MAX_FULL_CURVATURE = 160  # the side of a matrix by which steps are scaled
MAX_HESSIAN = 2500  # the side of a matrix by which leaps are made, or prices found
MAX_RESOURCES = 10_000  # of an allocation
MAX_VERTICES = 300  # that `sliding` keeps

MATRIX_LIMIT = f"{MAX_ENTRIES:,} entries, and {MAX_SHORTER_SIDE:,} on the shorter side"


def fits_as_factors(shape: tuple[int, ...]) -> bool:
    """Whether it is the shape of a matrix that can be completed."""
    return len(shape) == 2 and shape[0] * shape[1] <= MAX_ENTRIES and min(shape) <= MAX_SHORTER_SIDE
