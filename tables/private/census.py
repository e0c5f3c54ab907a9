"""The smallest groups of a private swarm: no total may come from fewer than `min_count` rows.

A *group* is a set of rows that a total can single out, such as those with a flag set, or those
with it not set. Before anything else is summed, the sites count their rows in each group under
masks. The coordinator reads the totals, says in a new draft of the layout what is to be left out,
and they count again until all is safe. A site keeps nothing between rounds: `Rows` works out from
any draft what it leaves out.

Invariants, once the census is done:
- A group has no rows or at least `min_count`, also without the rows of any one site.
- Without the root's rows, so has its part in each fold, and its part that is in no fold.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, Indices
from ...common.errors import ProblemError
from ...common.text import listed
from ...optim.arguments import is_sparse
from ...optim.costs.table import TableCost
from ...protocol.coordination.summaries import Census, Layout
from ...protocol.private import fixed_point
from .. import moments
from ..tuning.folds import ROOT, fold_of_rows

C = TypeVar("C", bound=TableCost)
Flags: TypeAlias = NDArray[np.bool_]

UNUSUAL, NOT_0, NOT_1, GAPS = BLOCKS = range(4)
ALL = 0  # the group of all rows
WHOLE = 2**30  # the count that stands for the weight of all rows
ENOUGH_FOLDS = 5  # Down to this many, fewer folds do less harm than rows that are in none.
MOST_LOST = 0.05  # Rather than lose a larger share of the rows to rare columns, we hold those at 0.


class Groups:
    """How the groups of a layout are numbered.

    After `ALL`, each *family* of 0/1 columns has one: the rows that are 0 in all of them, which
    the root can single out by subtracting. Then come four blocks, with a group for each column
    and last the target: the rows that differ from the site's usual value; from 0; from 1; and the
    rows with a gap. Gaps matter only in a column that hardly varies, where their filling shows.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, pooled = layout, layout.columns
        self.width = pooled.width if pooled else math.prod(layout.shape)
        first = pooled.first if pooled else 1
        # Of each column: the name or the number that it has in the user's tables.
        coded = [feature.name for feature in layout.features for _ in range(feature.width)]
        numbers = range(first, first + self.width)
        self.names: Sequence[object] = coded or (pooled and pooled.names) or numbers
        self.categories = [f.name for f in layout.features if f.kind == "category" and f.width]
        self.families = _families(self.names, self.categories)
        self.first = 1 + len(self.families)
        self.size = self.first + len(BLOCKS) * (self.width + 1)

    def by_column(self, values: Any) -> Any:
        """A view of a number for each group, with a column for each column and the target."""
        return values[self.first :].reshape(len(BLOCKS), -1)

    def titles(self, groups: Sequence[int] = (), columns: Sequence[int] = ()) -> str:
        """The user's columns that they belong to."""
        target = (self.layout.columns and self.layout.columns.target) or "target"
        places = {(g - self.first) % (self.width + 1) for g in groups if g >= self.first}
        places.update(columns, *(self.families[g - 1] for g in groups if ALL < g < self.first))
        found = dict.fromkeys(self.names[j] if j < self.width else target for j in sorted(places))
        return f"column{'s' * (len(found) > 1)} {listed(found)}" if found else ""


def _families(names: Sequence[object], categories: Sequence[str]) -> list[list[int]]:
    """The levels of each category; then columns that may be the user's own, as in "job_clerk"."""
    levels: dict[str, list[int]] = {name: [] for name in categories}
    alike: dict[str, list[int]] = {}
    for column, name in enumerate(() if isinstance(names, range) else map(str, names)):
        if name in levels:
            levels[name].append(column)
        else:
            for mark in re.finditer(r"[_=\[]", name):
                alike.setdefault(name[: mark.end()], []).append(column)
    return [*levels.values(), *(family for family in alike.values() if len(family) > 1)]


class Rows:
    """Which of one site's rows are in each group, and which of them the layout leaves in.

    `matrix` has the pooled columns, and NaN for a gap. Rows of weight 0 do not count, so it has
    none.
    """

    def __init__(self, matrix: Any, targets: Array, weights: Array, layout: Layout) -> None:
        assert layout.census
        self.census = census = layout.census
        self.layout, self.weights = layout, weights
        mark = _sparse_marks if is_sparse(matrix) else _dense_marks
        self.marks, self.is_flipped = mark(matrix, targets, layout, census)
        self.kept = np.ones(len(targets), bool)
        rare = np.array(census.rare, np.intp)
        while len(few := rare[_is_few(self._counts(self.kept)[rare], census)]):
            self.kept &= ~self._within(few)

    def applied_to(self, cost: C, order: Indices | None = None) -> C:
        """The cost without what is left out, scaled so that the swarm minimizes a mean again.

        `order` says where each pooled column stands in the cost, if not in its own place.
        """
        census = self.census
        if not (census.rare or census.held):
            return cost
        held = census.held if order is None else order[list(census.held)].tolist()
        return cost.restricted(np.flatnonzero(self.kept), held, 1 / (1 - census.lost))

    def deal(self, agent: int) -> Indices:
        """The fold of each row that is kept, or -1 for one that stays in every fit."""
        rows, folds = int(self.kept.sum()), self.census.folds
        if not (unfolded := self.census.unfolded):
            return fold_of_rows(rows, folds, agent)
        # The root can work out the totals of those that stay, so a fold's worth of rows joins them.
        stays = self._within(np.array(unfolded))[self.kept]
        return np.where(stays, -1, fold_of_rows(rows, folds + 1, agent) - 1)

    def share(self, agent: int) -> fixed_point.Limbs:
        """What the site adds to the round that is under way, as integers of one limb.

        For "rows": its number of rows; the share of all sites' weight that it leaves out, times
        `WHOLE`; each group's count if that is under `min_count`, or else 0; and for each group, 1
        if it is not. For "folds": each group's count, up to `min_count`, in each fold and then in
        no fold. The root gives zeros for those.
        """
        census, least, sites = self.census, self.census.min_count, self.layout.weights
        if census.stage == "rows":
            counts = self._counts(self.kept)
            lost = self.weights[~self.kept].sum() / self.weights.sum() * sites[agent] / sites.sum()
            head = np.array([counts[ALL], round(WHOLE * lost)])
            parts = [head, counts * _is_few(counts, census), counts >= least]
        else:
            fold_of, folds = np.full(len(self.kept), np.nan), (*range(census.folds), -1)
            if agent != ROOT:  # Only the root is given a fold's totals, and it knows its own part.
                fold_of[self.kept] = self.deal(agent)
            parts = [np.minimum(self._counts(fold_of == fold), least) for fold in folds]
        return np.concatenate(parts).astype(np.int64)[None]

    def _counts(self, rows: Flags) -> Indices:
        marked = np.ravel(self.marks[np.flatnonzero(rows)].sum(axis=0))
        return np.where(self.is_flipped, rows.sum() - marked, marked)

    def _within(self, groups: Indices) -> Flags:
        signs = np.where(self.is_flipped[groups], -1, 1)
        return np.asarray(np.ravel(self.marks[:, groups] @ signs) + (signs < 0).sum() > 0)


def _is_few(counts: Indices, census: Census) -> Flags:
    return (counts > 0) & (counts < census.min_count)


def _usual(cells: Array, census: Census) -> Array:
    """Each column's median, which is the value that most rows have if there is one.

    It is NaN where there are too few values to call any of them usual.
    """
    present = (~np.isnan(cells)).sum(axis=0)
    medians = np.sort(cells, axis=0)[np.maximum(present - 1, 0) // 2, np.arange(cells.shape[1])]
    return np.where(present >= census.min_count, medians, np.nan)


def _dense_marks(
    matrix: Array, targets: Array, layout: Layout, census: Census
) -> tuple[Any, Flags]:
    cells = np.column_stack([matrix, targets])
    cells[:, list(census.held)] = 0.0
    marks: list[Any] = [np.ones(len(cells), bool)]
    for family in Groups(layout).families:
        dummies = cells[:, family]
        marks.append(~dummies.any(axis=1) & np.isin(np.nan_to_num(dummies), (0, 1)).all())
    gaps = np.isnan(cells)
    marks += [(cells != value) & ~gaps for value in (_usual(cells, census), 0, 1)]
    stacked = np.column_stack([*marks, gaps])
    return stacked, np.zeros(stacked.shape[1], bool)


def _sparse_marks(matrix: Any, targets: Array, layout: Layout, census: Census) -> tuple[Any, Flags]:
    """A group that takes in the zeros is *flipped*: its marks are on the rows outside it."""
    from scipy import sparse

    cells = sparse.hstack([matrix, sparse.csc_array(targets[:, None])], format="csc")
    rows, width = cells.shape
    usual = np.full(width, 0.0 if rows >= census.min_count else np.nan)
    full = np.flatnonzero(2 * np.diff(cells.indptr) >= rows)
    usual[full] = _usual(cells[:, full].toarray(), census)
    stored, first = cells.tocoo(), Groups(layout).first
    marks, is_flipped = [sparse.coo_array((rows, first), dtype=bool)], [np.arange(first) == ALL]
    for values in (usual, np.zeros(width), np.ones(width)):
        value = values[stored.col]
        is_marked = np.where(value == 0, stored.data != 0, stored.data == value)
        marks.append(sparse.coo_array((is_marked, (stored.row, stored.col)), cells.shape))
        is_flipped.append(values != 0)
    marks.append(sparse.coo_array(cells.shape, dtype=bool))  # It has no gaps.
    return sparse.hstack(marks, format="csr"), np.concatenate([*is_flipped, np.zeros(width, bool)])


# The coordinator's part.


def is_counting(layout: Layout) -> bool:
    return bool(layout.census and layout.census.stage in ("rows", "folds"))


def share_size(layout: Layout) -> int:
    """The bytes that each site must add to the draft's next round; 0 if it needs none."""
    if not (layout.census and is_counting(layout)):
        return moments.share_size(layout)
    groups, census = Groups(layout).size, layout.census
    counts = 2 + 2 * groups if census.stage == "rows" else (census.folds + 1) * groups
    return counts * fixed_point.LIMB.itemsize


def no_share(layout: Layout) -> fixed_point.Limbs:
    """That of a site that has no rows to count, or none left."""
    limbs = 1 if is_counting(layout) else moments.LIMBS
    return fixed_point.unpacked(bytes(share_size(layout)), limbs)


def with_shares(layout: Layout, shares: Sequence[bytes]) -> tuple[Layout, bool]:
    """The layout after a round, and whether that was the last. Raises ProblemError to refuse."""
    if not (layout.census and is_counting(layout)):
        return moments.with_pooled(layout, shares), True
    [totals], groups = fixed_point.unpacked(fixed_point.added(shares, 1), 1), Groups(layout)
    after = _after_folds if layout.census.stage == "folds" else _after_rows
    layout = replace(layout, census=(census := after(layout.census, groups, totals)))
    if not is_counting(layout):
        layout = replace(layout, warnings=(*layout.warnings, *_warnings(census, groups)))
    return layout, not share_size(layout)


def _after_rows(census: Census, groups: Groups, totals: Indices) -> Census:
    rows, lost, least = int(totals[0]), int(totals[1]) / WHOLE, census.min_count
    few, enough = totals[2:].reshape(2, -1)  # the rows at sites with few; the sites with enough
    # No site counts for more than `least`, so twice that leaves enough without any one site.
    is_small = few + least * enough < 2 * least
    is_rare = is_small & (few > 0)
    groups.by_column(is_rare)[:, list(census.held)] = False
    groups.by_column(is_rare)[GAPS] &= groups.by_column(is_small)[UNUSUAL]
    # A column that is all 0 or all 1 shows nothing, even of a gap or a site with no usual value.
    groups.by_column(is_rare)[:] &= groups.by_column(few + enough)[[NOT_0, NOT_1]].all(axis=0)
    unnamed = tuple(name for g, name in enumerate(groups.categories, 1) if few[g] or enough[g])
    census = replace(census, unnamed=census.unnamed or unnamed)
    is_hopeless = not rows or (is_rare[ALL] and not enough[ALL])
    if census.is_strict and (is_hopeless or (is_rare[ALL] and not lost)):
        raise ProblemError(
            f"the sites have too few rows for min_count = {least}; add rows or sites, or lower "
            "min_count in [swarm]"
        )
    if is_hopeless:  # Then nothing is left out, since that would leave nothing to fit.
        return Census(least, folds=census.folds, stage="given up", unnamed=census.unnamed)
    if not is_rare.any():
        stage: Literal["folds", "done"] = "folds" if census.folds else "done"
        return replace(census, stage=stage, lost=lost, unnamed=unnamed)
    if is_rare[ALL]:
        return replace(census, rare=(*census.rare, ALL))
    at_stake = groups.by_column(few * is_rare).max(axis=0)[:-1]
    # A small table may spare the rows of one rare column, though they are a larger share.
    if at_stake.sum() > max((MOST_LOST - lost) * rows, min(2 * least, rows / 5)):
        return replace(census, rare=(), held=(*census.held, *np.flatnonzero(at_stake).tolist()))
    return replace(census, rare=(*census.rare, *np.flatnonzero(is_rare).tolist()))


def _after_folds(census: Census, groups: Groups, totals: Indices) -> Census:
    is_rare = np.zeros(groups.size, bool)
    for counts in totals.reshape(census.folds + 1, -1):
        by_column = groups.by_column(counts)
        by_column[GAPS] *= by_column[UNUSUAL] < census.min_count
        is_rare |= _is_few(counts, census)
    groups.by_column(is_rare)[:, list(census.held)] = False
    if not is_rare.any():
        return replace(census, stage="done")
    # Folds without their rare labels would be no fair sample, so these need larger folds.
    is_small = is_rare[ALL] or groups.by_column(is_rare)[:, -1].any()
    if census.folds > (2 if is_small else ENOUGH_FOLDS):
        fewer = max(2 * census.folds // 3, ENOUGH_FOLDS * (census.folds > ENOUGH_FOLDS))
        return replace(census, folds=fewer, unfolded=())
    if is_small or not (more := set(np.flatnonzero(is_rare).tolist()) - set(census.unfolded)):
        return replace(census, stage="done", unfolded=(ALL,))
    return replace(census, unfolded=(*census.unfolded, *sorted(more)))


def _warnings(census: Census, groups: Groups) -> list[str]:
    """They say what was left out, but not at which site."""
    why, found = f"(min_count = {census.min_count})", []
    if census.stage == "given up":
        found.append(
            f"the sites have too few rows to be protected {why}, so the totals may have shown "
            "single rows; set min_count in [swarm] to have such a run refused"
        )
    if ALL in census.rare:
        found.append(f"sites with too few rows {why} were left out")
    if titles := groups.titles(census.rare):
        found.append(f"rows were left out where too few {why} share their value in {titles}")
    if titles := groups.titles(columns=census.held):
        found.append(f"too few rows {why} share some values in {titles}, so those were held at 0")
    if census.unnamed:
        found.append(
            f"in {listed(census.unnamed)}, levels that no site may share {why} were left out, so "
            "their rows were fitted without a level"
        )
    if ALL in census.unfolded:
        found.append(f"the folds were too small {why}, so only agent {ROOT}'s rows were held out")
    elif titles := groups.titles(census.unfolded):
        found.append(
            f"a fold had too few rows {why} with some values in {titles}, so cross-validation kept "
            "those rows in every fit"
        )
    return found
