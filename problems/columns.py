"""What sites tell each other about their tables' columns, and the pooled view of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..common.options import folded, listed, quoted
from ..optim.base import MAX_DIMENSION, Array, ProblemError

Indices: TypeAlias = NDArray[np.intp]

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

    form: str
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

    def order_of(self, names: Sequence[str] | None) -> list[int] | None:
        """Where each of `names` stands among these features, if they are the same names."""
        place = {folded(name): index for index, name in enumerate(self.names)}
        if not names or sorted(map(folded, names)) != sorted(place):
            return None
        return [place[folded(name)] for name in names]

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


def pool_columns(sites: Sequence[Columns], weights: Array, width: int | None) -> Columns:
    """The columns of all sites' rows together. `width` is the set's dimension, if it has one."""
    lead = sites[0]
    for agent, site in enumerate(sites):
        _match(lead, site, agent)
    first, last = min(site.first for site in sites), max(site.last for site in sites)
    found = last - first + 1
    if width is not None and (width < found or (width > found and lead.form != INDEXED)):
        raise ProblemError(
            f"the data have {found:,} features but the set has {width:,} coordinates; "
            "correct [set], or the target and drop keys of [cost]"
        )
    if not 1 <= (width or found) <= MAX_DIMENSION:
        raise ProblemError(f"the data have {found:,} features; give 1 to {MAX_DIMENSION:,}")
    frame = Columns(lead.form, first, first + (width or found) - 1, lead.names, lead.target)
    features = [site.feature_moments for site in sites if site.feature_moments]
    targets = [site.target_moments for site in sites if site.target_moments]
    places = [site.places_in(frame) for site in sites if site.feature_moments]
    return replace(
        frame,
        labels=_classes(sites) if lead.labels else (),
        feature_moments=_pool(features, places, weights, frame.width),
        target_moments=_pool(targets, [np.arange(1)] * len(targets), weights, 1),
    )


def index_warnings(sites: Sequence[Columns]) -> tuple[str, ...]:
    """A warning if some sites seem to count their LIBSVM indices from 0 and others from 1."""
    from_zero = [agent for agent, site in enumerate(sites) if site.first == 0]
    highest = max(site.last for site in sites)
    if not from_zero or max(sites[agent].last for agent in from_zero) != highest - 1:
        return ()
    return (
        f"only agents {listed(from_zero)} use index 0, and only the others index {highest}; "
        "equal indices were taken as the same feature, so make sure that all files count alike",
    )


def _match(lead: Columns, site: Columns, agent: int) -> None:
    if site.form != lead.form:
        raise ProblemError(
            f"agent 0 has {lead.form} but agent {agent} has {site.form}; "
            "save every site's file in the same way"
        )
    if _asked(site) != _asked(lead):
        raise ProblemError(f"agents 0 and {agent} differ in [cost]; give all the same problem file")
    if site.form == NUMBERED and (site.first, site.last) != (lead.first, lead.last):
        raise ProblemError(
            f"agent 0 has {lead.width} features but agent {agent} has {site.width}; "
            "give every site the same columns"
        )
    if folded(site.target) != folded(lead.target):
        raise ProblemError(
            f"the last column is {quoted(lead.target)} at agent 0 but {quoted(site.target)} at "
            f"agent {agent}; name the one to predict with target in [cost]"
        )
    ours, theirs = set(map(folded, lead.names)), set(map(folded, site.names))
    if ours != theirs:
        only = {
            0: [name for name in lead.names if folded(name) not in theirs],
            agent: [name for name in site.names if folded(name) not in ours],
        }
        found = [f"only agent {who} has {listed(names)}" for who, names in only.items() if names]
        raise ProblemError(
            f"the columns of agents 0 and {agent} do not match: {', and '.join(found)}; "
            "rename them, or list them under drop in [cost]"
        )


def _asked(site: Columns) -> tuple[object, ...]:
    return bool(site.labels), site.positive, not site.feature_moments, not site.target_moments


def _classes(sites: Sequence[Columns]) -> tuple[str, str]:
    holder: dict[str, int] = {}
    for agent, site in enumerate(sites):
        for label in site.labels:
            holder.setdefault(label, agent)
    if len(holder) > 2:
        found = [f"{quoted(label)} at agent {agent}" for label, agent in list(holder.items())[:6]]
        raise ProblemError(
            f"logistic needs two labels, but the sites hold {', '.join(found)}; "
            "spell the two classes alike at every site"
        )
    try:
        labels = sorted(holder, key=float)
    except ValueError:
        labels = sorted(holder)
    positive = sites[0].positive
    if positive is None and len(labels) == 1:
        raise ProblemError(
            f"every row has the label {listed(labels)}; check target in [cost], "
            "or say with positive which label is +1"
        )
    if positive is None:
        return labels[0], labels[1]
    others = [label for label in labels if label != positive]
    if len(others) == 2:
        raise ProblemError(f"positive is {quoted(positive)}, but the labels are {listed(labels)}")
    return others[0] if others else "", positive


def _pool(
    sites: Sequence[Moments], places: Sequence[Indices], weights: Array, width: int
) -> Moments | None:
    """Merge moments one site at a time, so that a constant column's variance is exactly 0."""
    if not sites:
        return None
    mean, variance = np.zeros(width), np.zeros(width)
    with np.errstate(all="ignore"):
        for site, place, share in zip(sites, places, weights / weights.cumsum(), strict=True):
            shift = -mean
            shift[place] += site.mean
            mean += share * shift
            variance = (1 - share) * variance + (share * (1 - share) * shift) * shift
            variance[place] += share * site.variance
    if not (np.isfinite(mean).all() and np.isfinite(variance).all()):
        raise ProblemError("the variance of a column overflows; give the data in smaller units")
    return Moments(mean, variance)
