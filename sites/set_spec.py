"""A spec is what the problem file says of the cost or the set, before any data are read."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from ..common.arrays import Shape
from ..common.errors import ProblemError
from ..common.options import Options
from ..common.text import listed, quoted
from ..optim.arguments import checked_shape
from ..optim.base import FeasibleSet
from ..optim.names import places_of
from ..protocol.coordination.summaries import Columns
from .set_names import names_of, require_in_place

T = TypeVar("T", covariant=True)


@dataclass(frozen=True)
class Kind(Generic[T]):
    """One value of `kind`. `parse` takes the table and the path of the problem file."""

    keys: Mapping[str, object]  # each with a value for the contract test, or None to leave it out
    parse: Callable[[Options, Path], T]
    model: Callable[[Mapping[str, Any]], Any] | None = None  # of a cost, from its `model.json`


def parse_kind(registry: Mapping[str, Kind[T]], keys: Options, origin: Path) -> T:
    keys.allow(sorted({"kind"}.union(*(kind.keys for kind in registry.values()))))
    name = keys.choice("kind", registry) or keys.missing("kind", f"one of {', '.join(registry)}")
    keys.allow(("kind", *registry[name].keys), f"kind {quoted(name)}")
    keys.values["kind"] = name
    return registry[name].parse(keys, origin)


@dataclass(frozen=True)
class Search:
    """The radius is to be chosen by cross-validation, among `radii` if there are any."""

    radii: tuple[float, ...]
    folds: int
    spec_at: Callable[[float], "SetSpec"]


@dataclass(frozen=True)
class SetSpec:
    """`build` makes the set for a shape of x, which is None here until files or data settle it."""

    build: Callable[[Shape], FeasibleSet]
    terms: Mapping[str, object]  # what all parties must agree on, beside the shape
    shape: Shape | None = None
    ndim: int | None = None  # 1 for vectors, 2 for matrices, None if that is open too
    files: tuple[Path, ...] = ()
    digest: Callable[[], str] = str  # of those files
    parts: tuple["SetSpec", ...] = ()
    names: tuple[str, ...] | None = None
    radius: float | None = None  # if it has one, and grows with it
    search: Search | None = None  # All else is then as for a radius of 1.

    @property
    def kind(self) -> str:
        return str(self.terms["kind"])

    @property
    def is_free(self) -> bool:
        """Whether it stands for no set at all."""
        return self.kind == "none"

    def with_parts(self, name: str = "set") -> Iterator[tuple[str, "SetSpec"]]:
        """This spec and all that are nested in it, each with the name of its table."""
        yield name, self
        for index, part in enumerate(self.parts):
            yield from part.with_parts(f"{name}.parts[{index}]")

    def order_of(self, columns: Columns) -> list[int] | None:
        """Where each coordinate stands among a table's columns, if the set names the same ones."""
        if self.names and (places := places_of(self.names, columns.names)) is not None:
            return list(places)
        if self.names and not self.files:  # Names from an MPS file or from code may be mere labels.
            found = listed(columns.names) or f"{columns.form}; list their indices instead"
            raise ProblemError(f"[set] names {listed(self.names)}, but the features are {found}")
        if self.files and columns.names:
            require_in_place(self.build(self.shape or ()), columns.names)
        return None

    def opened(self) -> "SetSpec":
        """With its files read, so that its shape is known unless the data settle it."""
        if not (self.shape or self.files):
            return replace(self, ndim=self.ndim or 1)
        made = self.build(self.shape or ())
        shape = checked_shape(tuple(map(int, made.shape)))
        names = names_of(made)
        return replace(self, build=lambda _: made, shape=shape, ndim=len(shape), names=names)
