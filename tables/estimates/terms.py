"""The terms that a study reports: a coefficient for each coded column, and then any intercept.

They are in the data's own units, so each is a linear form of x. A category's levels are compared
with its *baseline*, whose coefficient is held at 0.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Array, Indices
from ...common.errors import ProblemError
from ...common.text import folded, listed, quoted, suggest
from ...protocol.coordination.summaries import Feature, Layout
from ...readers.grid.codes import Levels
from ..coding import coded_names
from .directions import Basis

MOST_NAMED = 3  # sets of collinear columns
IMPRECISE = "the rows hardly tell their effects apart"


@dataclass(frozen=True)
class Terms:
    names: tuple[str, ...]
    centre: Array  # of each coded column: what was taken from it,
    scale: Array  # and what it was then multiplied by
    features: tuple[Feature, ...]
    baselines: tuple[int, ...]
    held: tuple[int, ...]  # at 0, by `min_count`

    @property
    def has_intercept(self) -> bool:
        return len(self.names) > len(self.scale)

    @cached_property
    def owners(self) -> list[str]:
        """The user's column that each coded one is of. It is empty if all are plain numbers."""
        return [feature.name for feature in self.features for _ in range(feature.width)]

    @cached_property
    def forms(self) -> Array:
        """How each term changes with x, in a row."""
        if not self.has_intercept:
            return np.diag(self.scale)
        forms = np.diag(np.append(self.scale, 1.0))
        forms[-1, :-1] = -self.centre * self.scale
        return forms

    def basis(self, hessian: Array) -> Basis:
        """The intercept comes first, so that it is never the one to be left out."""
        width, fixed = len(self.scale), {*self.baselines, *self.held}
        order = [*range(width, len(hessian)), *(j for j in range(width) if j not in fixed)]
        return Basis.of(hessian, np.array(order, np.intp))

    def listed(self, terms: Iterable[int]) -> str:
        return listed((self.names[term] for term in terms), 8)

    def partners(self, basis: Basis, column: int) -> list[int]:
        """The earlier columns of which this one is a combination. A constant one has none."""
        is_exact = column in basis.aliases
        direction = basis.aliases[column] if is_exact else basis.near[column]
        parts = np.abs(direction * basis.sizes)[: len(self.scale)]
        found = np.flatnonzero(parts > (1e-5 if is_exact else 0.05) * parts.max())
        return [j for j in found.tolist() if j != column]

    def collinearity(self, basis: Basis, outcome: str) -> Iterator[str]:
        """Warnings. `outcome` is what comes of a column that is exactly a combination of others."""
        cases = (basis.aliases, "collinear", outcome), (basis.near, "nearly collinear", IMPRECISE)
        for columns, what, so in cases:
            found = [(j, others) for j in columns if (others := self.partners(basis, j))]
            for column, others in found[:MOST_NAMED]:
                yield f"{self.listed([column])} is {what} with {self.listed(others)}, so {so}"
            if rest := [column for column, _ in found[MOST_NAMED:]]:
                yield f"each of {self.listed(rest)} is {what} with earlier columns, so {so}"

    def confounded(self, basis: Basis) -> Indices:
        """The terms that would change their meaning, as a category loses only some of its levels.

        Without a whole column, the fit is that of a smaller model. Without one level, its rows
        would join the baseline, which is no model that the user asked for.
        """
        owners, gone = self.owners, {*self.baselines, *self.held, *basis.aliases}
        kept = Counter(owner for j, owner in enumerate(owners) if j not in gone)
        levels = [j for j in basis.aliases if owners and kept[owners[j]]]
        directions = [basis.aliases[j] for j in levels if self.partners(basis, j)]
        return basis.moved(np.reshape(directions, (-1, len(self.names))), self.forms)


def baselines_of(layout: Layout, chosen: Mapping[str, str], has_level: bool) -> tuple[int, ...]:
    """The coded column of each category's baseline: the `chosen` level, or its first with rows.

    Unless something else sets the predictions' overall level (`has_level`), the first category
    does, and so needs no baseline.
    """
    assert layout.columns
    moments, held = layout.columns.feature_moments, layout.census.held if layout.census else ()
    categories = [feature.name for feature in layout.features if feature.kind == "category"]
    for name in chosen:
        if folded(name) not in map(folded, categories):
            advice = suggest(name, categories) if categories else "list it under categorical"
            raise ProblemError(f"baseline names {quoted(name)}, which is no category; {advice}")
    wanted = {folded(name): level for name, level in chosen.items()}
    found, start = [], 0
    for feature in layout.features:
        columns = enumerate(coded_names(feature), start)
        start += feature.width
        levels = {
            name.removeprefix(f"{feature.name}="): j
            for j, name in columns
            if j not in held and (not moments or moments.mean[j] > 0)
        }
        if (level := wanted.get(folded(feature.name))) is not None:
            found.append(_place_of(level, levels, feature.name))
        elif feature.kind == "category" and levels:
            found += [min(levels.values())] * has_level
            has_level = True
    return tuple(found)


def _place_of(level: str, levels: Mapping[str, int], column: str) -> int:
    if (index := Levels(levels).find(level)) < 0:
        raise ProblemError(
            f"the baseline of {quoted(column)} is {quoted(level)}, but no row that is fitted has "
            f"that level; {suggest(level, levels)}"
        )
    return list(levels.values())[index]
