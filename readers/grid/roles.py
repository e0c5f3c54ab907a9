"""Which of a table's columns play which role."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...common.text import quoted
from .cells import Column, Heading
from .numerals import MISSING

OTHER_TARGET = "name another target in [cost]"
# Marks for a missing cell that are words too. A categorical type has its own way to say missing.
WORDS = frozenset({"na", "n/a", "null"})


@dataclass(frozen=True)
class Roles:
    """The keys of `[cost]` that say how to read a table. The default `target` is the last."""

    target: Column | None = None
    drop: tuple[Column, ...] = ()
    classes: bool = False  # whether the target holds labels
    positives: tuple[str, ...] = ()  # if a list was given, which allows any number of labels
    features: tuple[Column, ...] = ()
    categorical: tuple[Column, ...] = ()
    weight: Column | None = None
    missing: str = "refuse"
    na: Mapping[Column | None, tuple[str, ...]] = field(default_factory=dict)  # None for any column
    min_count: int = 0  # that of a private swarm, and 0 for any other
    not_na: Mapping[Column | None, tuple[str, ...]] = field(default_factory=dict)
    counts: bool = False  # whether the target holds counts
    has_coded_target: bool = False  # whether `positives` were given as text, and are compared so
    events: bool = False  # whether the target says if a row ends in an event
    extras: Mapping[str, Column] = field(default_factory=dict)  # such as "time", by their keys

    @property
    def named(self) -> tuple[Column | None, ...]:
        """The columns that every site has."""
        return self.target, self.weight, *self.features, *self.categorical, *self.extras.values()

    def gaps(self, table: Heading) -> tuple[dict[int, frozenset[str]], frozenset[str]]:
        """The texts that mark a missing cell: in each column that has its own, and in the rest."""
        usual = MISSING.union(self.na.get(None, ())).difference(self.not_na.get(None, ()))
        own: dict[int, frozenset[str]] = {}
        for listed, change in (self.not_na, frozenset.difference), (self.na, frozenset.union):
            for column, texts in listed.items():
                if column is not None:
                    index = table.find(column)
                    own[index] = change(own.get(index, usual), texts)
        return own, usual

    def split(self, table: Heading) -> tuple[list[int], int]:
        """The indices of the features, and of the target."""
        kept = self.kept(table)
        chosen = list(dict.fromkeys(map(table.find, self.features)))
        if self.target is not None:
            target = table.find(self.target)
        elif others := [index for index in kept if index not in chosen]:
            target = others[-1]
        if len(kept) < 2 or (self.target is None and not others):
            raise table.error(
                f"found {len(kept)} column{'s' * (len(kept) != 1)} to use, but a table needs a "
                "feature and a target; check drop and delimiter in [cost]"
            )
        if target not in kept or target in chosen:
            keys = [key for key, column in self.extras.items() if table.find(column) == target]
            other = f"under {'features' if target in chosen else (*keys, 'drop or weight')[0]}"
            raise table.error(f"column {quoted(self.target)} is both the target and {other}")
        return chosen or [index for index in kept if index != target], target

    def kept(self, table: Heading) -> list[int]:
        """All columns but the weight, the extras, and those under `drop`, which may be absent."""
        absent = self.absent(table)
        here = [column for column in self.drop if column not in absent]
        gone = {table.find(c) for c in (*here, self.weight, *self.extras.values()) if c is not None}
        return [index for index in range(table.width) if index not in gone]

    def absent(self, table: Heading) -> list[str]:
        """The names under `drop` that the table does not have."""
        return [c for c in self.drop if isinstance(c, str) and table.names and not table.named(c)]
