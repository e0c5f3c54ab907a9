"""A series over a whole run, in bounded memory."""

from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")
CAPACITY = 512


@dataclass(frozen=True)
class Progress:
    """One row of a run's history: the best objective and the certified gap at that time."""

    seconds: float
    objective: float
    gap: float
    steps: int
    agents: int


class History(Generic[T]):
    """Evenly spaced rows from the first on, and the newest. When full it keeps every other."""

    def __init__(self) -> None:
        self.kept: list[T] = []
        self.newest: T | None = None
        self.seen = 0
        self.spacing = 1

    def add(self, row: T) -> None:
        if self.seen % self.spacing == 0:
            self.kept.append(row)
            if len(self.kept) > CAPACITY:
                self.kept, self.spacing = self.kept[::2], 2 * self.spacing
        self.newest, self.seen = row, self.seen + 1

    def rows(self) -> tuple[T, ...]:
        if self.newest is None or self.newest is self.kept[-1]:
            return tuple(self.kept)
        return (*self.kept, self.newest)
