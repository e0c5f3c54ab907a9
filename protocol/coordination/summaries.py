"""What sites say about their data at bootstrap, and the layout that they all agree on.

The `repr` of `Columns` is hashed into each site's digest, by which a saved run is recognized.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...common.arrays import Array, Indices
from ...common.limits import MAX_DIMENSION
from ...common.text import folded

NAMED, NUMBERED, INDEXED = "named columns", "columns without names", "LIBSVM indices"


@dataclass(frozen=True)
class Moments:
    """The mean and the population variance of each of some columns."""

    mean: Array
    variance: Array


@dataclass(frozen=True)
class Columns:
    """The features and the target of a table, at one site or over all of them.

    The features are numbered `first` to `last`. Sites match them by name if the form is NAMED and
    by number otherwise; only INDEXED sites may differ in that range. Once pooled, `labels` holds
    the negative class and then the positive one; a class that no site holds is "".
    """

    form: str  # NAMED, NUMBERED or INDEXED
    first: int
    last: int
    names: tuple[str, ...] = ()
    target: str = ""
    labels: tuple[str, ...] = ()
    positive: str | None = None
    feature_moments: Moments | None = None
    target_moments: Moments | None = None

    @property
    def width(self) -> int:
        return self.last - self.first + 1

    def places_in(self, pooled: "Columns") -> Indices:
        """Where each of these features stands among the pooled ones."""
        if self.form != NAMED:
            return np.arange(self.width) + (self.first - pooled.first)
        place = {folded(name): index for index, name in enumerate(pooled.names)}
        return np.array([place[folded(name)] for name in self.names], dtype=np.intp)

    def is_sound(self) -> bool:
        """Whether the fields fit each other, which those from a stranger may not."""
        sizes = ((self.feature_moments, self.width), (self.target_moments, 1))
        return (
            self.form in (NAMED, NUMBERED, INDEXED)
            and self.first in (0, 1)
            and 0 <= self.width <= MAX_DIMENSION
            and len(self.names) == (self.width if self.form == NAMED else 0)
            and len(set(map(folded, self.names))) == len(self.names)
            and all(
                moments.mean.shape == moments.variance.shape == (size,)
                and bool((moments.variance >= 0).all())
                for moments, size in sizes
                if moments is not None
            )
        )


@dataclass(frozen=True)
class Feature:
    """One column of a table as it is written, at one site or over all of them.

    A site's "text" may still turn out to be booleans, which are pooled as a "number".
    """

    kind: Literal["number", "text", "category"]
    levels: tuple[str, ...] = ()
    weights: tuple[float, ...] = ()  # of the rows at each level
    missing: float = 0.0  # the weight of the rows that have no value
    name: str = ""  # once pooled

    @property
    def width(self) -> int:
        """How many columns of numbers it becomes, once pooled."""
        return len(self.levels) + bool(self.missing) if self.kind == "category" else 1

    def is_sound(self) -> bool:
        are_weights = all(0 <= weight < 1e16 for weight in (self.missing, *self.weights))
        return are_weights and len(self.levels) == len(self.weights)


@dataclass(frozen=True)
class Axis:
    """The ids along one side of the matrix, and how many ratings each has."""

    ids: tuple[str, ...]
    counts: tuple[int, ...]


@dataclass(frozen=True)
class Ids:
    """Both sides of the matrix; `fields` names the file's three columns, if it has a header."""

    rows: Axis
    columns: Axis
    fields: tuple[str, ...] = ()
    min_count: int = 0

    def is_sound(self) -> bool:
        return all(
            len(axis.ids) == len(axis.counts) and all(0 <= count < 2**40 for count in axis.counts)
            for axis in (self.rows, self.columns)
        )


@dataclass(frozen=True)
class Census:
    """How far a private swarm has come in counting rows, and what it has agreed to leave out.

    `tables/private/census.py` numbers the groups of rows, and fills in all from `stage` on.
    """

    min_count: int
    is_strict: bool = False  # whether the user gave min_count, so unprotected rows are an error
    folds: int = 0  # of cross-validation that all but the root deal their rows to
    stage: Literal["rows", "folds", "done", "given up"] = "rows"
    rare: tuple[int, ...] = ()  # groups that a site leaves out if it has few rows in them
    lost: float = 0.0  # the share of all weight that those rows have
    held: tuple[int, ...] = ()  # columns that every site holds at 0
    unfolded: tuple[int, ...] = ()  # groups that only the root holds out in cross-validation
    unnamed: tuple[str, ...] = ()  # categories in which some rows are fitted without a level


@dataclass(frozen=True)
class Offer:
    """What an agent of an allocation says of the resources, and of the kind of its part."""

    names: tuple[str, ...]
    lower: tuple[float | None, ...]  # one entry for all resources, or one for each
    upper: tuple[float | None, ...]
    shared_cost: tuple[float, ...] | None  # its values at some points, if there is one
    unmentioned: tuple[int, ...]  # the resources that its file has no row for
    maximizes: bool
    responds: bool  # whether the part is known only by its responses to prices
    has_interior: bool  # whether the method of that name can work on it


@dataclass(frozen=True)
class Agreement:
    """What the offers of an allocation come to."""

    maximizes: bool  # whether every part does
    responders: tuple[int, ...]
    without_interior: tuple[int, ...]


@dataclass(frozen=True)
class Summary:
    """What one site tells the coordinator.

    `digest` is a hash of the site's own data or code, and `set_digest` one of the files that
    define the set. `shape` is None where only the pooled data settle it. It leaves out the
    coordinate that an intercept takes: always with `extra_coordinate`, and with `spare_coordinate`
    only in a swarm that could go on without a site.

    A site `is_given` if its cost was made without regard to the others. It then has `columns` or
    `ids` only to tell the names and labels in that cost, if there are any.
    """

    digest: str
    weight: float = 1.0  # its rows or their weight, or 1
    shape: tuple[int, ...] | None = None
    set_digest: str = ""  # the same at all sites
    extra_coordinate: bool = False
    columns: Columns | None = None
    ids: Ids | None = None
    warnings: tuple[str, ...] = ()
    is_given: bool = False
    spare_coordinate: bool = False
    unweighted_rows: int = 0  # for a warning, if the user has not said how to weight a given cost
    features: tuple[Feature, ...] = ()  # of a table, unless all its cells are numbers
    spellings: tuple[str, ...] = ()  # its labels as they are written
    absent: tuple[str, ...] = ()  # the columns under `drop` that it does not have
    census: Census | None = None  # from a site of a private swarm whose rows can be counted
    on_factors: bool = False  # whether a given cost can work on the factors of a matrix
    offer: Offer | None = None  # in an allocation, where `shape` is that of the prices
    order: tuple[str, ...] = ()  # the labels of its target's type, first to last, if it is ordered

    def is_sound(self) -> bool:
        if not self.features:
            return True
        columns = self.columns
        if not columns or columns.form == INDEXED or columns.first != 1:
            return False
        return columns.width == len(self.features) and all(f.is_sound() for f in self.features)


@dataclass(frozen=True)
class Layout:
    """What all sites agree on. `shape` is that of the variable which agents iterate on."""

    weights: Array  # one for each site
    shape: tuple[int, ...]
    columns: Columns | None = None
    ids: Ids | None = None
    warnings: tuple[str, ...] = ()
    features: tuple[Feature, ...] = ()  # which `columns` are made of, unless all are numbers
    spellings: tuple[str, ...] = ()  # of the labels
    census: Census | None = None
    on_factors: bool = False  # whether every given cost can
    agreement: Agreement | None = None  # in an allocation
