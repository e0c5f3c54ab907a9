"""What every built-in set must do.

`lmo(direction)` is a point of the set that minimizes ⟨direction, v⟩, and `contains(point)` forgives
rounding error. `project(point)`, if there is one, is the nearest point of the set. No method
changes or keeps its argument, and each answer is a new array.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, Shape
from ...common.errors import ProblemError
from ...common.lanczos import generic_vector, top_eigenpair
from ...common.limits import MATRIX_LIMIT, MAX_DIMENSION, MAX_VERTICES, fits_as_factors
from ...common.options import OptionError, Options, is_whole
from ..arguments import as_radius, as_shape

SLACK = 1e-9
"""How far outside a set `contains` lets a point be, relative to the set's size."""
MAX_DENSE = 64
LANCZOS_STEPS = 48
LANCZOS_TOLERANCE = 1e-6
STIR = 1e-2
EPSILON = float(np.finfo(np.float64).eps)


def safely_scaled(array: Array) -> tuple[Array, float]:
    """`array / scale` and `scale`, such that products of entries neither overflow nor vanish."""
    array = np.asarray(array, dtype=np.float64)
    if 1e-20 < np.vdot(array, array) < 1e20:
        return array, 1.0
    scale = float(np.abs(array).max()) or 1.0
    return array / scale, scale


class BuiltInSet:
    """A subclass gives `lmo` and `_holds`, and says here how a problem file describes it."""

    shape: Shape
    largest_entry: float  # in size, of any point; a set need not say
    prefers_projection = False  # whether `auto` should pick `projected`, not `sliding`
    ndim: ClassVar[int | None] = 1  # 1 for vectors, 2 for matrices, None for either
    file_keys: ClassVar[dict[str, object]] = {"radius": 2, "n": 4}
    """Every key of its `[set]` table, with a value for the contract test, or None to leave out."""
    default_radius: ClassVar[float | None] = None  # in a problem file

    @classmethod
    def read_arguments(cls, keys: Options) -> dict[str, Any]:
        """The constructor's arguments but for the size. All parties must agree on them."""
        if "radius" not in cls.file_keys:
            return {}
        radius = keys.number("radius", least=0) if "radius" in keys else cls.default_radius
        if radius is None:
            keys.missing("radius", "the size of the set")
        return {"radius": radius}

    @classmethod
    def read_shape(cls, keys: Options) -> Shape | None:
        """The shape of x, or None if the data are to settle it."""
        if not cls.file_keys.keys() & {"n", "shape"}:  # The other arguments settle it.
            arguments = cls.read_arguments(keys)
            try:
                return cls(**arguments).shape
            except ProblemError as error:
                raise OptionError(f"{keys.name}: {error}", keys.name) from None
        if "n" in keys and "shape" in keys:
            keys.fail("shape", "and n both give the dimension; keep one")
        if "shape" not in keys:
            n = keys.integer("n", 1, math.isqrt(MAX_DIMENSION) if cls.ndim == 2 else MAX_DIMENSION)
            return (n,) * (cls.ndim or 1) if n else None
        sides: list[Any] = keys.items("shape")
        whole = all(is_whole(side, 1, MAX_DIMENSION) for side in sides)
        if not (whole and fits_as_factors(tuple(sides))):
            keys.expected("shape", f"[rows, columns], with at most {MATRIX_LIMIT}")
        return tuple(map(int, sides))

    @classmethod
    def of_shape(cls, shape: Shape, **arguments: Any) -> Any:
        if "n" in cls.file_keys and len(set(shape)) > 1:
            raise ProblemError(f"{cls.__name__} holds square matrices, but the data are {shape}")
        sizes = {"n": shape[0], "shape": shape}
        return cls(**{key: sizes[key] for key in sizes if key in cls.file_keys}, **arguments)

    def contains(self, point: ArrayLike) -> bool:
        """Say whether `point` is in the set, allowing a relative error of 1e-9."""
        x = np.asarray(point, dtype=np.float64)
        return x.shape == self.shape and bool(np.isfinite(x).all()) and self._holds(x)

    def _holds(self, x: Array) -> bool:
        """Whether x, which is finite and of the right shape, is in the set, give or take SLACK."""
        raise NotImplementedError

    def __repr__(self) -> str:
        shown = [repr(self.shape[0] if "n" in self.file_keys else self.shape)]
        shown += [f"{key}={vars(self)[key]}" for key in self.file_keys if key not in ("n", "shape")]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts cold, so that its answers owe nothing to what the original was asked."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_warm")}


class SetWithRadius(BuiltInSet):
    """A set of n-vectors whose size is given by a radius."""

    has_sparse_vertices = False  # one for each coordinate, of which `sliding` can keep only so many

    def __init__(self, n: int, radius: float = 1.0) -> None:
        self.shape = as_shape(n)
        self.radius = self.largest_entry = as_radius(radius)
        self.prefers_projection |= self.has_sparse_vertices and self.shape[0] > MAX_VERTICES


class SpectralSet(BuiltInSet):
    """A set of matrices whose oracle needs one extreme eigenvector.

    On a large matrix it searches from the last call's, so `lower_bound` stands behind the proof.
    """

    ndim = 2
    _warm_vector: Array | None = None

    def _search(self, times: Callable[[Array], Array], size: int) -> Array:
        start = generic_vector(size)
        if self._warm_vector is not None:
            # Stirred, since Lanczos never leaves an eigenvector, even one that is no longer top.
            start = self._warm_vector + STIR * start
        _, self._warm_vector = top_eigenpair(times, start, LANCZOS_STEPS, LANCZOS_TOLERANCE)
        return self._warm_vector
