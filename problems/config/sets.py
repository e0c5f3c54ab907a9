"""The `[set]` table: the registry of its kinds, and those that are made of files or parts."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...common.arrays import Shape
from ...common.limits import MAX_DIMENSION
from ...common.options import Options, is_whole, plain
from ...optim.base import FeasibleSet
from ...optim.sets.base import BuiltInSet
from ...optim.sets.birkhoff import Birkhoff
from ...optim.sets.box import Box
from ...optim.sets.convex_hull import ConvexHull
from ...optim.sets.group_l1_ball import GroupL1Ball
from ...optim.sets.k_sparse import KSparse
from ...optim.sets.l1_ball import L1Ball
from ...optim.sets.l2_ball import L2Ball
from ...optim.sets.lp_ball import LpBall
from ...optim.sets.nuclear_ball import NuclearBall
from ...optim.sets.polytope.polytope import Polytope
from ...optim.sets.product import Product
from ...optim.sets.simplex import Simplex
from ...optim.sets.spectrahedron import Spectrahedron
from ...readers.source import Source, digest, locate
from ...sites.set_spec import Kind, Search, SetSpec, parse_kind
from ..factories import Factory


def built_in(set_type: type[BuiltInSet]) -> Kind[SetSpec]:
    def parse(keys: Options, origin: Path) -> SetSpec:
        shape = set_type.read_shape(keys)
        arguments = set_type.read_arguments(keys)
        build = partial(set_type.of_shape, **arguments)
        ndim = len(shape or ()) or set_type.ndim
        return SetSpec(build, {"kind": keys.values["kind"], **arguments}, shape, ndim)

    return Kind(set_type.file_keys, parse)


def _polytope(keys: Options, origin: Path) -> SetSpec:
    name = keys.text("file") or keys.missing("file", "the name of an MPS file")
    path, terms = locate(origin.parent, name), {"kind": "polytope"}

    def hash_words() -> str:  # so that comments, spacing and line ends change nothing
        lines = (line for line in Source(path).lines() if not line.startswith("*"))
        return digest(" ".join(word for line in lines for word in line.split()))

    return SetSpec(lambda _: Polytope.from_mps(path), terms, None, 1, (path,), hash_words)


def _product(keys: Options, origin: Path) -> SetSpec:
    tables = enumerate(keys.items("parts") or keys.missing("parts", "a list of sets"))
    parts = tuple(parse_set(Options(t, f"{keys.name}.parts[{i}]"), origin, True) for i, t in tables)
    size = sum(math.prod(part.shape) for part in parts if part.shape)
    if size > MAX_DIMENSION:
        keys.fail("parts", f"have {size:,} coordinates in all; the limit is {MAX_DIMENSION:,}")

    def build(_: Shape) -> FeasibleSet:
        opened = [part.opened() for part in parts]
        if any(part.names and not part.files for part in opened):
            raise Source(origin).error("a part of a product cannot name columns; list its indices")
        return Product(*(part.build(()) for part in opened))

    shape = (size,) if all(part.shape for part in parts) else None
    files = tuple(path for part in parts for path in part.files)
    spec = SetSpec(build, {"kind": "product"}, shape, 1, files, parts=parts)
    return replace(spec, digest=lambda: digest(*(part.digest() for part in parts)))


def _python(keys: Options, origin: Path) -> SetSpec:
    factory = Factory.parse(keys, origin.parent)
    data = tuple(locate(origin.parent, name) for name in keys.texts("data"))

    def build(_: Shape) -> FeasibleSet:
        made: FeasibleSet = factory(data)
        shape = getattr(made, "shape", None)
        sized = isinstance(shape, tuple | list) and all(is_whole(plain(n), 1, 2**62) for n in shape)
        if not sized or not callable(getattr(made, "lmo", None)):
            raise Source(factory.path).error(
                f"{factory.name}() returned {type(made).__name__}; a set needs a method "
                "lmo(direction) and a shape, such as (n,)"
            )
        return made

    terms = {"kind": "python", "factory": factory.name}
    return SetSpec(build, terms, files=(factory.path, *data), digest=lambda: factory.digest(data))


SETS: dict[str, Kind[SetSpec]] = {
    "l1": built_in(L1Ball),
    "l2": built_in(L2Ball),
    "lp": built_in(LpBall),
    "group_l1": built_in(GroupL1Ball),
    "box": built_in(Box),
    "simplex": built_in(Simplex),
    "k_sparse": built_in(KSparse),
    "birkhoff": built_in(Birkhoff),
    "nuclear": built_in(NuclearBall),
    "spectrahedron": built_in(Spectrahedron),
    "convex_hull": built_in(ConvexHull),
    "polytope": Kind({"file": "set.mps"}, _polytope),
    "product": Kind({"parts": [{"kind": "simplex", "n": 2}] * 2}, _product),
    "python": Kind({"factory": "mine.py:make_set", "data": None}, _python),
}

# Only a regression may go without a set. `wolfepack check` then tries its cost in a unit box.
NO_SET = SetSpec(partial(Box.of_shape, lower=-1.0, upper=1.0), {"kind": "none"}, ndim=1)

NESTED = ("l1", "l2", "lp", "group_l1", "box", "k_sparse")  # A larger radius holds the smaller.
MOST_RADII = 100


def parse_searched_set(keys: Options, origin: Path, folds: int) -> SetSpec:
    """For a radius that is "auto" or a list."""

    def spec_at(radius: float) -> SetSpec:
        own = Options(keys.values | {"radius": radius}, keys.name)
        return parse_set(own, origin, False).opened()

    radii = () if keys.values["radius"] == "auto" else keys.array("radius")
    what = f'a number, "auto", or a list of up to {MOST_RADII} numbers above 0'
    if radii is None or np.ndim(radii) != 1:
        keys.expected("radius", what)
    if len(radii) > MOST_RADII or min(radii, default=1) <= 0:
        keys.expected("radius", what)
    if (spec := spec_at(1.0)).kind not in NESTED:
        keys.fail("radius", f"can be chosen only for the kinds {', '.join(NESTED)}; give a number")
    search = Search(tuple(sorted(set(map(float, radii)))), folds, spec_at)
    terms = {**spec.terms, "radius": search.radii or "auto", "folds": folds}
    return replace(spec, terms=terms, search=search)


def parse_set(keys: Options, origin: Path, needs_size: bool) -> SetSpec:
    """`needs_size` if there are no data to settle the shape of x."""
    spec = parse_kind(SETS, keys, origin)
    if spec.kind in NESTED:
        spec = replace(spec, radius=keys.number("radius"))
    if needs_size and not (spec.shape or spec.files):
        key = "n" if "n" in SETS[spec.kind].keys else "shape"
        keys.missing(key, "the dimension of x, which no data settle")
    return spec
