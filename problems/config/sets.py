"""The `[set]` table: a `Region` describes the set, and is a `Domain` once its files are read."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import ProblemError
from ...common.limits import MAX_DIMENSION
from ...common.options import Options, canonical, is_whole, plain
from ...common.text import quoted
from ...optim.base import Array, FeasibleSet
from ...optim.sets.base import Birkhoff, Box, KSparse, L1Ball, L2Ball, Product, Simplex
from ...optim.sets.nuclear_ball import NuclearBall, Spectrahedron
from ...optim.sets.polytope.polytope import Polytope
from ..factories import Factory, data_argument
from ..readers.source import Source, digest, locate
from ..sites import checked_shape

_KEYS = {
    "l1": ("radius", "n"),
    "l2": ("radius", "n"),
    "box": ("radius", "lower", "upper", "n", "shape"),
    "simplex": ("radius", "n"),
    "k_sparse": ("k", "radius", "n"),
    "birkhoff": ("n",),
    "nuclear": ("radius", "shape"),
    "spectrahedron": ("radius", "n"),
    "polytope": ("file",),
    "product": ("parts",),
    "python": ("factory", "data"),
}
_SQUARE = ("birkhoff", "spectrahedron")
_RANKS = {"box": None, "python": None, "nuclear": 2, "birkhoff": 2, "spectrahedron": 2}


@dataclass(frozen=True)
class Domain:
    """A set that lacks at most its shape. `digest` is a hash of the files that define it."""

    kind: str
    shape: tuple[int, ...] | None
    build: Callable[[tuple[int, ...]], FeasibleSet]
    digest: str = ""
    names: tuple[str, ...] | None = None

    @property
    def rank(self) -> int:
        """1 if x is a vector and 2 if it is a matrix."""
        return len(self.shape) if self.shape else _RANKS.get(self.kind) or 1


@dataclass(frozen=True)
class Region:
    """What the problem file says of the set. `shape` is None if the file leaves it open."""

    kind: str
    shape: tuple[int, ...] | None = None
    radius: float = 1.0
    k: int = 0
    bounds: tuple[Array, Array] | None = None
    factory: Factory | None = None
    data: tuple[Path, ...] = ()
    parts: tuple["Region", ...] = ()

    @property
    def rank(self) -> int | None:
        return len(self.shape) if self.shape else _RANKS.get(self.kind, 1)

    @property
    def is_sized(self) -> bool:
        """Whether the set has a shape without the help of any data."""
        return self.shape is not None or bool(self.files())

    def files(self) -> tuple[Path, ...]:
        code = (self.factory.path,) if self.factory else ()
        return (*code, *self.data, *(path for part in self.parts for path in part.files()))

    def terms(self, prefix: str = "set") -> dict[str, str]:
        values: dict[str, object] = {"kind": self.kind, "shape": self.shape}
        if self.bounds:
            values["lower"], values["upper"] = self.bounds
        elif "radius" in _KEYS[self.kind]:
            values["radius"] = self.radius
        if self.k:
            values["k"] = self.k
        if self.factory:
            values["factory"] = self.factory.name
        terms = {f"{prefix}.{key}": canonical(value) for key, value in values.items()}
        for index, part in enumerate(self.parts):
            terms |= part.terms(f"{prefix}.parts[{index}]")
        return terms

    def precheck(self) -> None:
        """Refuse a polytope that is empty or unbounded."""
        if self.kind == "polytope":
            self.open()
        for part in self.parts:
            part.precheck()

    def open(self) -> Domain:
        if self.factory:
            return self._finished(
                _from_factory(self.factory, self.data), self.factory.digest(self.data)
            )
        if self.kind == "polytope":
            return self._finished(Polytope.from_mps(self.data[0]), _mps_digest(self.data[0]))
        if self.parts:
            parts = [part.open() for part in self.parts]
            product = Product(*(part.build(part.shape or ()) for part in parts))
            return self._finished(product, digest(*(part.digest for part in parts)))
        return Domain(self.kind, self.shape, self._build)

    def _finished(self, feasible_set: FeasibleSet, files: str) -> Domain:
        shape = checked_shape(tuple(map(int, feasible_set.shape)))
        names = getattr(feasible_set, "names", None)
        labels = tuple(map(str, names)) if names is not None and (len(names),) == shape else None
        return Domain(self.kind, shape, lambda _: feasible_set, files, labels)

    def _build(self, shape: tuple[int, ...]) -> FeasibleSet:
        if self.bounds:
            return Box(*(np.broadcast_to(bound, shape).copy() for bound in self.bounds))
        if self.kind in _SQUARE and shape[0] != shape[1]:
            raise ProblemError(
                f"a {self.kind} set holds square matrices, but the data are {shape[0]} × {shape[1]}"
            )
        if self.k > shape[0]:
            raise ProblemError(
                f"set.k is {self.k}, but x has only {shape[0]} coordinates; lower it"
            )
        match self.kind:
            case "l1":
                return L1Ball(shape[0], self.radius)
            case "l2":
                return L2Ball(shape[0], self.radius)
            case "simplex":
                return Simplex(shape[0], self.radius)
            case "k_sparse":
                return KSparse(shape[0], self.k, self.radius)
            case "birkhoff":
                return Birkhoff(shape[0])
            case "spectrahedron":
                return Spectrahedron(shape[0], self.radius)
            case _:
                return NuclearBall((shape[0], shape[1]), self.radius)


def parse_region(keys: Options, folder: Path) -> Region:
    keys.allow(sorted({"kind"}.union(*_KEYS.values())))
    kind = keys.choice("kind", _KEYS)
    if kind is None:
        keys.missing("kind", f"one of {', '.join(_KEYS)}")
    keys.allow(("kind", *_KEYS[kind]), f"kind {quoted(kind)}")
    match kind:
        case "python":
            data = tuple(locate(folder, name) for name in keys.texts("data"))
            return Region(kind, factory=Factory.parse(keys, folder), data=data)
        case "polytope":
            file = keys.text("file") or keys.missing("file", "the name of an MPS file")
            return Region(kind, data=(locate(folder, file),))
        case "product":
            return _product(keys, folder)
        case "box":
            return _box(keys)
    radius = keys.number("radius", least=0)
    if radius is None and kind not in ("simplex", *_SQUARE):
        keys.missing("radius", "the size of the set")
    region = Region(kind, _shape(keys, kind), 1.0 if radius is None else radius)
    if kind == "k_sparse":
        k = keys.integer("k", 1, region.shape[0] if region.shape else MAX_DIMENSION)
        return replace(region, k=k or keys.missing("k", "the number of nonzeros in a vertex"))
    return region


def require_size(region: Region, keys: Options) -> None:
    if not region.is_sized:
        key = "shape" if region.kind == "nuclear" else "n"
        keys.missing(key, "the dimension of x, which no data settle")


def _shape(keys: Options, kind: str) -> tuple[int, ...] | None:
    if "n" in keys and "shape" in keys:
        keys.fail("shape", "and n both give the dimension; keep one")
    if kind in _SQUARE:
        side = keys.integer("n", 1, math.isqrt(MAX_DIMENSION))
        return (side, side) if side else None
    if "shape" not in keys:
        n = keys.integer("n", 1, MAX_DIMENSION)
        return (n,) if n else None
    sides: list[Any] = keys.items("shape")
    whole = all(is_whole(side, 1, MAX_DIMENSION) for side in sides)
    if len(sides) != 2 or not whole or math.prod(sides) > MAX_DIMENSION:
        keys.expected("shape", f"[rows, columns], with at most {MAX_DIMENSION:,} entries in all")
    return tuple(map(int, sides))


def _box(keys: Options) -> Region:
    radius, lower, upper = keys.number("radius", least=0), keys.array("lower"), keys.array("upper")
    if radius is not None:
        if lower is not None or upper is not None:
            keys.fail("radius", "cannot stand beside lower or upper; keep one way to bound the box")
        lower, upper = np.array(-radius), np.array(radius)
    if lower is None or upper is None:
        keys.missing("lower" if lower is None else "upper", "both lower and upper, or radius")
    shape = _shape(keys, "box")
    for key, bound in (("lower", lower), ("upper", upper)):
        if bound.ndim and shape not in (None, bound.shape):
            keys.fail(key, f"has shape {bound.shape}, but the box has shape {shape}")
        shape = shape or bound.shape or None
    if (crossed := lower > upper).any():
        place = f" at index {np.argwhere(crossed)[0].tolist()}" if crossed.ndim else ""
        keys.fail("lower", f"is above upper{place}, so the box is empty")
    return Region("box", shape, bounds=(lower, upper))


def _product(keys: Options, folder: Path) -> Region:
    parts = []
    for index, table in enumerate(keys.items("parts")):
        part_keys = Options(table, f"{keys.name}.parts[{index}]")
        parts.append(parse_region(part_keys, folder))
        require_size(parts[-1], part_keys)
    if not parts:
        keys.missing("parts", "a list of sets")
    size = sum(math.prod(part.shape) for part in parts if part.shape)
    if size > MAX_DIMENSION:
        keys.fail("parts", f"have {size:,} coordinates in all; the limit is {MAX_DIMENSION:,}")
    shape = (size,) if all(part.shape for part in parts) else None
    return Region("product", shape, parts=tuple(parts))


def _from_factory(factory: Factory, data: tuple[Path, ...]) -> FeasibleSet:
    made: FeasibleSet = factory(data_argument(data))
    shape = getattr(made, "shape", None)
    sized = isinstance(shape, tuple | list) and all(is_whole(plain(n), 1, 2**62) for n in shape)
    if not sized or not callable(getattr(made, "lmo", None)):
        raise Source(factory.path).error(
            f"{factory.name}() returned {type(made).__name__}; a set needs a method "
            "lmo(direction) and a shape, such as (n,)"
        )
    return made


def _mps_digest(path: Path) -> str:
    """A hash that comments, spacing and line ends do not change."""
    lines = (line for line in Source(path).lines() if not line.startswith("*"))
    return digest(" ".join(word for line in lines for word in line.split()))
